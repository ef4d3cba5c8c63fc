"""The table of measures, and what a request for some of them asks of a simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .targets import Layer, Targets


@dataclass(frozen=True)
class Measure:
    along: str | None
    """The name of its argument, which is a dimension of the results."""
    title: str
    """With the places {at} and {component}."""
    by_component: bool = False
    note: str = ""
    """What a reader must be told with it."""


MEASURES = {
    "tail_probability": Measure("threshold", "P(L > {at})"),
    "stop_loss": Measure("deductible", "E(L - {at})+"),
    "layer": Measure("layer", "layer {at}"),
    "value_at_risk": Measure("level", "VaR {at}"),
    "expected_shortfall": Measure("level", "ES {at}"),
    "economic_capital": Measure("level", "economic capital {at}"),
    "shortfall_contribution": Measure("level", "ES {at} from {component}", by_component=True),
    "value_at_risk_contribution": Measure(
        "level",
        "VaR {at} from {component}",
        by_component=True,
        note="Contributions to VaR are smoothed over losses near it, unless it is a large atom.",
    ),
    "standalone_value_at_risk": Measure("level", "VaR {at} of {component} alone", True),
    "diversification": Measure("level", "diversification {at}"),
    "expected_loss": Measure(None, "E(L)"),
    "standard_deviation": Measure(None, "standard deviation"),
}
"""Each is a method of `LossEstimates`."""

Asked = Mapping[str, tuple[Any, ...]]
"""The arguments of each measure that is wanted; none for one that takes none."""


def request(given: Mapping[str, Any]) -> Asked:
    """From a number or several for each measure, or a switch. Raises ValueError for a wrong one."""
    given = {**given, "diversification": given.get("standalone_value_at_risk", ())}
    asked: dict[str, tuple[Any, ...]] = {}
    for name, measure in MEASURES.items():
        if measure.along is None:
            asked |= {name: ()} if given.get(name) else {}
        elif arguments := _arguments(measure, given.get(name, ())):
            asked[name] = arguments
    targets_of(asked)
    return asked


def paired(attachment: ArrayLike, limit: ArrayLike) -> list[list[float]]:
    return list(np.stack(np.broadcast_arrays(attachment, limit), axis=-1).reshape(-1, 2).tolist())


def targets_of(asked: Asked, knows_mean: bool = False) -> Targets:
    def arguments(*names: str) -> tuple[Any, ...]:
        return tuple(x for name in names for x in asked.get(name, ()))

    return Targets(
        thresholds=arguments("tail_probability"),
        deductibles=arguments("stop_loss"),
        levels=arguments("value_at_risk", "expected_shortfall", "economic_capital"),
        contributions=arguments("shortfall_contribution"),
        mean=not knows_mean and ("expected_loss" in asked or "economic_capital" in asked),
        variance="standard_deviation" in asked,
        layers=arguments("layer"),
        var_contributions=arguments("value_at_risk_contribution"),
        standalone=arguments("standalone_value_at_risk", "diversification"),
    )


def by_component(asked: Asked) -> list[str]:
    return [name for name in asked if MEASURES[name].by_component]


def _arguments(measure: Measure, given: Any) -> tuple[Any, ...]:
    is_many = isinstance(given, Iterable) and getattr(given, "ndim", None) != 0
    each = list(given) if is_many else [given]
    if measure.along != "layer":
        return tuple(sorted(set(np.asarray(each, dtype=np.float64).ravel().tolist())))
    return tuple(sorted(set(map(Layer.of, [each] if each and np.isscalar(each[0]) else each))))
