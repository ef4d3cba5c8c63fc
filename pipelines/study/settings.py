"""The keys of a study outside [sweep], and their rules."""

from functools import cache, cached_property
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    create_model,
    model_validator,
)

from ...estimators.measures import Asked, Layer, Targets, request, targets_of
from ..limits import MAX_TARGETS
from .aggregate import AggregateSettings
from .credit import CreditSettings
from .function import FunctionSettings
from .market import MarketSettings
from .option import OptionSettings
from .rectangle import RectangleSettings
from .section import ModelSettings, Section, Whole, as_list
from .simulation import Simulation
from .uncertainty import Uncertainty

KINDS: dict[str, type[ModelSettings]] = {
    "credit": CreditSettings,
    "aggregate": AggregateSettings,
    "market": MarketSettings,
    "option": OptionSettings,
    "python": FunctionSettings,
    "rectangle": RectangleSettings,
}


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


def _as_layers(layers: Any) -> list[Layer]:
    pairs = as_list(layers)
    if pairs and not any(isinstance(pair, list) for pair in pairs):
        pairs = [pairs]
    for pair in pairs:
        if not isinstance(pair, list) or any(type(x) not in (int, float) for x in pair):
            raise ValueError(f"A layer is a pair [attachment, limit], not {pair!r:.60}.")
    return sorted(set(map(Layer.of, pairs)))


class Measures(Section):
    tail_probability: Losses
    stop_loss: Losses
    layer: Annotated[list[Any], _AS_SET[0], BeforeValidator(_as_layers)]
    value_at_risk: Levels
    expected_shortfall: Levels
    economic_capital: Levels
    shortfall_contribution: Levels
    value_at_risk_contribution: Levels
    capital_contribution: Levels
    standalone_value_at_risk: Levels
    incremental_shortfall: Levels
    tail_scenario: Levels
    expected_loss: bool = False
    standard_deviation: bool = False

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not self.asked:
            known = ", ".join(type(self).model_fields)
            raise ValueError(f"nothing is asked for. Set any of {known}.")
        return self

    @cached_property
    def asked(self) -> Asked:
        return request(vars(self))


class Settings(Section):
    """Everything that decides one cell."""

    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    model: ModelSettings
    measures: Measures
    simulation: Simulation = Simulation()
    uncertainty: Uncertainty | None = None

    @model_validator(mode="after")
    def _keeps_to_the_budget(self) -> Self:
        if self.simulation.max_evaluations and self.measures.standalone_value_at_risk:
            raise ValueError(
                "max_evaluations is the budget of one run, but standalone_value_at_risk takes one "
                "for each component."
            )
        if self.simulation.max_evaluations and self.uncertainty:
            raise ValueError(
                "max_evaluations is the budget of one run, but [uncertainty] takes one for each "
                "draw."
            )
        return self

    @property
    def targets(self) -> Targets:
        return targets_of(self.measures.asked, self.model.knows_mean)


@cache
def schema_for(keys: type[ModelSettings]) -> type[Settings]:
    """That of a study with these keys under [model]."""
    return create_model("Settings", __base__=Settings, model=(keys, ...))
