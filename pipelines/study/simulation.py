"""The keys of [simulation]."""

import warnings
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ...estimators.methods import AUTO, METHODS, check_options, options_of
from ...estimators.points import POINT_SETS, imbalance
from ..limits import MAX_N, MAX_REPLICATIONS
from .mistakes import not_one_of
from .section import Section, Whole, as_whole

_BUDGET = 256  # with rtol and no max_n, the factor by which n may grow
_warned: set[str] = set()  # Python's own record is lost whenever a warning filter changes


class Simulation(Section):
    estimator: str = AUTO
    points: str = "sobol"
    n: Annotated[Whole, Field(ge=1, le=MAX_N)] = 4096
    replications: Annotated[Whole, Field(ge=2, le=MAX_REPLICATIONS)] = 32
    rtol: Annotated[float, Field(gt=0, lt=1)] | None = None
    max_n: Annotated[Whole, Field(ge=1, le=MAX_N)] | None = None
    options: dict[str, Annotated[Any, BeforeValidator(as_whole)]] = Field(default_factory=dict)

    @field_validator("estimator", "points")
    @classmethod
    def _is_known(cls, name: str, field: Any) -> str:
        known = [AUTO, *METHODS] if field.field_name == "estimator" else list(POINT_SETS)
        if name not in known:
            raise ValueError(not_one_of(name, known))
        return name

    @model_validator(mode="after")
    def _is_consistent(self, info: ValidationInfo) -> Self:
        if self.max_n is not None and self.rtol is None:
            raise ValueError("max_n is the budget for reaching rtol, but rtol is not set.")
        if self.max_n is not None and self.max_n < self.n:
            raise ValueError(f"max_n = {self.max_n} is below n = {self.n}.")
        # A sweep over estimators has one set of options, and each cell takes those that it uses.
        others = METHODS if "simulation.estimator" in (info.context or ()) else ()
        known = {k: v for name in (*others, self.estimator) for k, v in options_of(name).items()}
        try:
            check_options(self.options, known)
        except ValueError as error:
            raise ValueError(f"in the options of {self.estimator}, {error}") from None
        return self

    @model_validator(mode="after")
    def _warn_of_imbalance(self, info: ValidationInfo) -> Self:
        caution, swept = imbalance(POINT_SETS[self.points], self.n), bool(info.context)
        if caution and not (swept and caution in _warned):
            # The cause is in the study, so no line of this file is shown with it.
            warnings.warn_explicit(caution, UserWarning, "[simulation]", 0, __name__)
            _warned.add(caution)
        return self

    @property
    def own_options(self) -> dict[str, Any]:
        return {k: v for k, v in self.options.items() if k in options_of(self.estimator)}

    @property
    def sizes(self) -> list[int]:
        """The values that n goes through, for as long as rtol is not met."""
        budget = self.n if self.rtol is None else self.max_n or min(_BUDGET * self.n, MAX_N)
        return [self.n << k for k in range((budget // self.n).bit_length())]
