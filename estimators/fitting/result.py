"""What every fit returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Generic, TypeVar

import numpy as np

from ..description import Summarised, brief, html_table

Law = TypeVar("Law", covariant=True)


class NormalLimit(str):
    """The failure of a df that would rise without end, towards a law as good as any other."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Summarised, Generic[Law]):
    family: str
    method: str
    law: Law
    parameters: Mapping[str, Any]
    """By the names that the law's constructor and a study use."""
    log_likelihood: float
    n_parameters: int
    n_rows: int
    columns: tuple[str, ...]
    failures: tuple[str, ...] = ()
    """Why this is not an optimum inside the family, if it is not."""
    cautions: tuple[str, ...] = ()
    """Why it may mislead all the same."""

    def __post_init__(self) -> None:
        frozen = {name: _frozen(value) for name, value in self.parameters.items()}
        object.__setattr__(self, "parameters", MappingProxyType(frozen))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"parameters": dict(self.parameters)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def name(self) -> str:
        """The family, as in "gumbel" or "flipped-gumbel"."""
        return f"flipped-{self.family}" if self.parameters.get("flipped") else self.family

    @property
    def converged(self) -> bool:
        return not self.failures

    @property
    def aic(self) -> float:
        return aic_of(self.log_likelihood, self.n_parameters)

    @property
    def bic(self) -> float:
        return bic_of(self.log_likelihood, self.n_parameters, self.n_rows)

    def _summary(self) -> Mapping[str, Any]:
        hidden = "flipped", "vinecop"
        parameters = {key: value for key, value in self.parameters.items() if key not in hidden}
        doubts = {"failures": self.failures, "cautions": self.cautions}
        quality = {"log_likelihood": self.log_likelihood, "aic": self.aic, "n_rows": self.n_rows}
        remarks = {key: " ".join(texts) for key, texts in doubts.items() if texts}
        return {"name": self.name, **parameters, **quality, **remarks}


class Ranking(list[Fit[Law]]):
    """Fits, the best first."""

    def __repr__(self) -> str:
        return "[" + ",\n ".join(map(repr, self)) + "]"

    def _repr_html_(self) -> str:
        header = "family", "parameters", "log-likelihood", "AIC", "BIC", "doubts"
        rows = (
            [
                fit.name,
                ", ".join(f"{key} = {brief(x)}" for key, x in fit.parameters.items()),
                *(f"{number:,.1f}" for number in (fit.log_likelihood, fit.aic, fit.bic)),
                " ".join(fit.failures + fit.cautions),
            ]
            for fit in self
        )
        return html_table("Fits, the best AIC first", header, rows)


def aic_of(log_likelihood: float, n_parameters: int) -> float:
    return 2 * n_parameters - 2 * log_likelihood


def bic_of(log_likelihood: float, n_parameters: int, n_rows: int) -> float:
    return math.log(n_rows) * n_parameters - 2 * log_likelihood


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value
