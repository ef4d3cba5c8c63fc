"""The keys of a study outside [sweep], and their rules."""

from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from ...estimators.measures import MEASURES, Targets
from ...estimators.methods import AUTO, METHODS, check_options, options_of
from ...estimators.points import POINT_SETS
from ..limits import MAX_N, MAX_REPLICATIONS, MAX_TARGETS
from .aggregate import AggregateSettings
from .credit import CreditSettings
from .function import FunctionSettings
from .mistakes import not_one_of
from .option import OptionSettings
from .rectangle import RectangleSettings
from .section import ModelSettings, Section, Whole, as_list, as_whole

KINDS: dict[str, type[ModelSettings]] = {
    "credit": CreditSettings,
    "aggregate": AggregateSettings,
    "option": OptionSettings,
    "python": FunctionSettings,
    "rectangle": RectangleSettings,
}

_BUDGET = 256  # with rtol and no max_n, the factor by which n may grow


def _level(value: float) -> float:
    if not 0 < value < 1:
        percent = f" If it is in percent, write {value / 100:.12g}." if 1 < value < 100 else ""
        raise ValueError(f"{value:g} is not a level, which lies strictly between 0 and 1.{percent}")
    return value


_AS_SET: tuple[Any, ...] = (
    Field(default_factory=list, max_length=MAX_TARGETS),
    BeforeValidator(as_list),
    AfterValidator(lambda values: sorted(set(values))),
)
Losses = Annotated[list[Annotated[float, Field(allow_inf_nan=False)]], *_AS_SET]
Levels = Annotated[list[Annotated[float, AfterValidator(_level)]], *_AS_SET]


class Measures(Section):
    tail_probability: Losses
    stop_loss: Losses
    value_at_risk: Levels
    expected_shortfall: Levels
    shortfall_contribution: Levels
    expected_loss: bool = False

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not self.asked:
            raise ValueError(f"nothing is asked for. Set any of {', '.join(MEASURES)}.")
        return self

    @property
    def asked(self) -> dict[str, tuple[float, ...]]:
        """The arguments of each measure that is wanted; none for one that takes none."""
        return {
            name: tuple(getattr(self, name)) if argument else ()
            for name, argument in MEASURES.items()
            if getattr(self, name)
        }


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

    @property
    def own_options(self) -> dict[str, Any]:
        return {k: v for k, v in self.options.items() if k in options_of(self.estimator)}

    @property
    def sizes(self) -> list[int]:
        """The values that n goes through, for as long as rtol is not met."""
        budget = self.n if self.rtol is None else self.max_n or min(_BUDGET * self.n, MAX_N)
        return [self.n << k for k in range((budget // self.n).bit_length())]


class Settings(Section):
    """Everything that decides one cell."""

    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    model: ModelSettings
    measures: Measures
    simulation: Simulation = Simulation()

    @property
    def targets(self) -> Targets:
        asked = self.measures
        return Targets(
            tuple(asked.tail_probability),
            tuple(asked.stop_loss),
            (*asked.value_at_risk, *asked.expected_shortfall),
            tuple(asked.shortfall_contribution),
            mean=asked.expected_loss and not self.model.knows_mean,
        )


SETTINGS = {
    kind: create_model("Settings", __base__=Settings, model=(keys, ...))
    for kind, keys in KINDS.items()
}
