"""The table of measures, and what a request for some of them asks of a simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .targets import Layer, Targets

COMPONENT, DRIVER, CANDIDATE, LINE, TREATY = "component", "driver", "candidate", "line", "treaty"
ANY = "any"
_BY = "_by_"


@dataclass(frozen=True)
class Measure:
    along: str | None
    """The name of its argument, which is a dimension of the results."""
    title: str
    """With the places {at} and {component}."""
    by: str = ""
    """The dimension along which it has a value for each of the model's labels."""
    note: str = ""
    """What a reader must be told with it."""
    adds_up: bool = False
    """Whether a group of components has the sum of their values."""
    follows: str = ""
    """The measure with which it comes unasked, from a model that has it, or `ANY`."""
    output: str = ""
    """If it is given once and not for each output, the output beside which it is shown."""


_SMOOTHED = "Contributions to VaR are smoothed over losses near it, unless it is a large atom."


def _of_treaty(title: str) -> Measure:
    return Measure(None, title, TREATY, follows=ANY, output="ceded")


MEASURES = {
    "tail_probability": Measure("threshold", "P(L > {at})"),
    "reliability_index": Measure(
        "threshold", "reliability index of L > {at}", follows="tail_probability"
    ),
    "stop_loss": Measure("deductible", "E(L - {at})+"),
    "layer": Measure("layer", "layer {at}"),
    "value_at_risk": Measure("level", "VaR {at}"),
    "expected_shortfall": Measure("level", "ES {at}"),
    "default_shortfall": Measure("level", "ES {at} from default", follows="expected_shortfall"),
    "migration_shortfall": Measure("level", "ES {at} from migration", follows="expected_shortfall"),
    "economic_capital": Measure("level", "economic capital {at}"),
    "one_factor_capital": Measure("level", "one-factor capital {at}", follows="economic_capital"),
    "concentration_add_on": Measure(
        "level", "concentration add-on {at}", follows="economic_capital"
    ),
    "basel_capital": Measure(None, "Basel IRB capital", follows="economic_capital"),
    "shortfall_contribution": Measure("level", "ES {at} from {component}", COMPONENT, adds_up=True),
    "value_at_risk_contribution": Measure(
        "level", "VaR {at} from {component}", COMPONENT, _SMOOTHED, adds_up=True
    ),
    "capital_contribution": Measure(
        "level", "capital {at} from {component}", COMPONENT, _SMOOTHED, adds_up=True
    ),
    "standalone_value_at_risk": Measure("level", "VaR {at} of {component} alone", COMPONENT),
    "diversification": Measure("level", "diversification {at}"),
    "incremental_shortfall": Measure("level", "ES {at} added by {component}", CANDIDATE),
    "tail_scenario": Measure("level", "mean of {component} beyond VaR {at}", DRIVER),
    "expected_loss": Measure(None, "E(L)"),
    "expected_default_loss": Measure(None, "E(L) from default", follows="expected_loss"),
    "expected_migration_loss": Measure(None, "E(L) from migration", follows="expected_loss"),
    "standard_deviation": Measure(None, "standard deviation"),
    "largest_event_probability": Measure(
        "threshold",
        "P(largest event of {component} > {at})",
        LINE,
        follows="tail_probability",
        output="gross",
    ),
    "largest_event_value_at_risk": Measure(
        "level",
        "VaR {at} of the largest event of {component}",
        LINE,
        follows="value_at_risk",
        output="gross",
    ),
    "treaty_recovery": _of_treaty("expected recovery from {component}"),
    "treaty_hit_probability": _of_treaty("P({component} is hit)"),
    "treaty_exhaustion_probability": _of_treaty("P({component} is used up)"),
}
"""Each is a method of `LossEstimates`."""

Asked = Mapping[str, tuple[Any, ...]]
"""The arguments of each measure that is wanted; none for one that takes none."""


def request(given: Mapping[str, Any]) -> Asked:
    """From a number or several for each measure, or a switch. Raises ValueError for a wrong one."""
    given = {**given, "diversification": given.get("standalone_value_at_risk", ())}
    asked: dict[str, tuple[Any, ...]] = {}
    for name, measure in MEASURES.items():
        if measure.follows:
            continue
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

    needs_mean = asked.keys() & {"expected_loss", "economic_capital"}
    return Targets(
        thresholds=arguments("tail_probability"),
        deductibles=arguments("stop_loss"),
        levels=arguments("value_at_risk", "expected_shortfall", "economic_capital"),
        contributions=arguments("shortfall_contribution"),
        mean=not knows_mean and bool(needs_mean),
        variance="standard_deviation" in asked,
        layers=arguments("layer"),
        var_contributions=arguments("value_at_risk_contribution"),
        standalone=arguments("standalone_value_at_risk", "diversification"),
        capital_contributions=arguments("capital_contribution"),
        tail_scenarios=arguments("tail_scenario"),
        increments=arguments("incremental_shortfall"),
        capital="economic_capital" in asked,
    )


def by_component(asked: Asked) -> list[str]:
    return [name for name in asked if MEASURES[name].by == COMPONENT]


def variable_of(name: str, grouping: str) -> str:
    """Its name in the results."""
    return name + _BY + grouping if grouping else name


def parts_of_name(variable: str) -> tuple[str, str]:
    """The inverse: the measure, and the dimension of its labels if it has one."""
    name, _, grouping = variable.partition(_BY)
    return name, grouping or MEASURES[name].by


def _arguments(measure: Measure, given: Any) -> tuple[Any, ...]:
    is_many = isinstance(given, Iterable) and getattr(given, "ndim", None) != 0
    each = list(given) if is_many else [given]
    if measure.along != "layer":
        return tuple(sorted(set(np.asarray(each, dtype=np.float64).ravel().tolist())))
    return tuple(sorted(set(map(Layer.of, [each] if each and np.isscalar(each[0]) else each))))
