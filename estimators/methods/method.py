"""What the pipeline knows of an estimator."""

import inspect
import math
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import NoneType, UnionType
from typing import Any, Self

import numpy as np

from ..measures import Tail, Targets
from ..measures.tail import first_half
from ..models import FactorDefaults, LossModel
from ..points import Draws
from . import calibration, proposal
from .plan import Plan
from .proposal import Proposal, ProposalPlan
from .sample import LEAF

State = dict[str, np.ndarray]


@dataclass(frozen=True)
class Method:
    calibrate: Callable[..., Plan]
    replicate: Callable[[Any, Any, Draws], Tail]
    plan: type[Plan]
    needs: type = LossModel
    """The capability that a model must declare."""
    suits: Callable[[Any], bool] | None = None
    """Whether such a model has all else that the method needs."""
    tried: Callable[[LossModel], bool] | None = None
    """Whether `auto` gives it a trial on a model."""
    check: Callable[[Any, Mapping[str, Any]], None] | None = None
    """Raises ValueError, with the reason, if the options or such a model do not fit."""
    advance: Callable[[Any, Any, Draws, State], State | Tail] | None = None
    """`replicate` one stage at a time, from an empty state, for a method whose plan has stages."""
    fit: Callable[..., Proposal] | None = None
    """For a general method: its proposal, from the model and the pilot sample."""
    adopt: Callable[[Any, Targets, int, Any, Mapping[str, Any]], Plan] | None = None
    """In place of `calibrate`: a plan that draws as another model's does. Raises Unsuited."""
    takes_periods: bool = False
    """Whether it runs on a book with outputs. Other models' outputs take a general method."""
    version: int = 1
    """Part of every stored key: raise it when the same inputs would give other numbers."""

    @classmethod
    def general(cls, fit: Callable[..., Proposal], plan: type[ProposalPlan], **more: Any) -> Self:
        """A method that is no more than the fit of a proposal to the pilot sample."""
        calibrate = partial(calibration.calibrate, fit, plan)
        usual: dict[str, Any] = {"replicate": proposal.replicate, "adopt": calibration.adopt}
        usual["calibrate"] = calibrate
        return cls(plan=plan, fit=fit, **usual | more)

    @cached_property
    def options(self) -> dict[str, Any]:
        """The keyword-only arguments of `fit` and `calibrate`, with their types."""
        functions = filter(None, (self.fit, self.calibrate))
        parameters = (p for each in functions for p in inspect.signature(each).parameters.values())
        return {p.name: p.annotation for p in parameters if p.kind is p.KEYWORD_ONLY}

    def fits(self, model: LossModel) -> bool:
        """A book's outputs each read their own inputs, so a general pilot cannot explore them."""
        takes_outputs = self.takes_periods if isinstance(model, FactorDefaults) else self.fit
        if not isinstance(model, self.needs) or (model.outputs and not takes_outputs):
            return False
        return self.suits is None or self.suits(model)

    def is_tried_on(self, model: LossModel) -> bool:
        return bool(self.tried and self.fits(model) and self.tried(model))

    def simulate(self, model: LossModel, plan: Plan, draws: Draws) -> Tail:
        """Any number of samples, leaf by leaf along the tree of `tail.merge`."""
        if len(draws) <= LEAF:
            return self.replicate(model, plan, draws)
        middle = draws.start + first_half(len(draws))
        first, second = draws.between(draws.start, middle), draws.between(middle, draws.stop)
        return self.simulate(model, plan, first) + self.simulate(model, plan, second)


def check_options(options: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name not in known:
            raise ValueError(f'"{name}" is unknown. The keys are {", ".join(known)}.')
        if wanted := _wanted(known[name], value):
            raise ValueError(f"{name} should be {wanted}, not {value!r}.")


def _wanted(kind: Any, value: Any) -> str:
    """What an option of this type has to be, or nothing if the value is that."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, UnionType):
        each = [_wanted(choice, value) for choice in inner if choice is not NoneType]
        return " or ".join(each) if all(each) else ""
    if origin is list:
        fits = isinstance(value, list) and value and not any(_wanted(inner[0], v) for v in value)
        return "" if fits else f"a list, each of whose items is {_wanted(inner[0], None)}"
    if origin is typing.Literal:
        return "" if value in inner else " or ".join(f'"{choice}"' for choice in inner)
    if kind is int:
        return "" if type(value) is int and 0 < value <= 2**20 else "a whole number from 1 to 2^20"
    if kind is float:
        return "" if type(value) in (int, float) and math.isfinite(value) else "a number"
    return "" if type(value) is bool else "true or false"
