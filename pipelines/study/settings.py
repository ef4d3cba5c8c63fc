"""The keys of a study outside [sweep], and their rules."""

from functools import cache
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    create_model,
    model_validator,
)

from ...estimators.measures import MEASURES, Targets
from ..limits import MAX_TARGETS
from .aggregate import AggregateSettings
from .credit import CreditSettings
from .function import FunctionSettings
from .market import MarketSettings
from .option import OptionSettings
from .rectangle import RectangleSettings
from .section import ModelSettings, Section, Whole, as_list
from .simulation import Simulation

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


@cache
def schema_for(keys: type[ModelSettings]) -> type[Settings]:
    """That of a study with these keys under [model]."""
    return create_model("Settings", __base__=Settings, model=(keys, ...))
