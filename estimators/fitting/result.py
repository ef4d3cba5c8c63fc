"""What every fit returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Generic, TypeVar

import numpy as np

Law = TypeVar("Law", covariant=True)


class NormalLimit(str):
    """The failure of a df that would rise without end, towards a law as good as any other."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Generic[Law]):
    family: str
    method: str
    law: Law = field(repr=False)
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


def aic_of(log_likelihood: float, n_parameters: int) -> float:
    return 2 * n_parameters - 2 * log_likelihood


def bic_of(log_likelihood: float, n_parameters: int, n_rows: int) -> float:
    return math.log(n_rows) * n_parameters - 2 * log_likelihood


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value
