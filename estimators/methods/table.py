"""The table of estimators, and the choice among them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..measures import Tail, Targets
from ..measures.tail import first_half
from ..models import FactorDefaults, Model
from ..points import Draws
from . import line, plain
from .plan import Plan

AUTO = "auto"

LEAF = 4096
"""The most samples that a method sees at once, so that memory does not grow with n."""


@dataclass(frozen=True)
class Method:
    calibrate: Callable[..., Plan]
    replicate: Callable[[Any, Any, Draws], Tail]
    plan: type[Plan]
    needs: type
    """The protocol that a model must offer."""
    version: int
    """Part of every stored key: raise it when the same inputs would give other numbers."""

    def check_options(self, options: Mapping[str, Any]) -> None:
        """Options are the keyword-only arguments of `calibrate`, and counts must be positive."""
        parameters = inspect.signature(self.calibrate).parameters.values()
        kinds = {p.name: type(p.default) for p in parameters if p.kind is p.KEYWORD_ONLY}
        for name, value in options.items():
            if name not in kinds:
                raise ValueError(f'"{name}" is unknown. The keys are {", ".join(kinds)}.')
            if type(value) is not kinds[name] or (kinds[name] is int and not 0 < value <= 2**20):
                wanted = (
                    "a whole number from 1 to 2^20" if kinds[name] is int else kinds[name].__name__
                )
                raise ValueError(f"{name} should be {wanted}, not {value!r}.")

    def simulate(self, model: Model, plan: Plan, draws: Draws) -> Tail:
        """Any number of samples, leaf by leaf along the tree of `tail.merge`."""
        if len(draws) <= LEAF:
            return self.replicate(model, plan, draws)
        middle = draws.start + first_half(len(draws))
        first, second = draws.between(draws.start, middle), draws.between(middle, draws.stop)
        return self.simulate(model, plan, first) + self.simulate(model, plan, second)


METHODS = {
    "plain": Method(plain.calibrate, plain.replicate, Plan, needs=object, version=1),
    "line": Method(line.calibrate, line.replicate, line.LinePlan, needs=FactorDefaults, version=1),
}


def choose(name: str, model: Model, targets: Targets) -> str:
    """The estimator that `name` stands for. Raises ValueError if it does not fit the model."""
    if name == AUTO:
        support = model.support
        in_tail = targets.levels or any(support.low <= x < support.high for x in targets.losses)
        return "line" if in_tail and isinstance(model, FactorDefaults) else "plain"
    if name not in METHODS:
        raise ValueError(f"Unknown estimator {name!r}. Choose from {AUTO}, {', '.join(METHODS)}.")
    if not isinstance(model, METHODS[name].needs):
        raise ValueError(f"The estimator {name!r} does not fit a {type(model).__name__}.")
    return name
