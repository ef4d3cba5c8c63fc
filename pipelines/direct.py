"""A simulation in the calling process, with no file, store or cluster."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from ..estimators.clock import cpu_seconds
from ..estimators.measures import request, targets_of
from ..estimators.methods import AUTO, Estimator, calibrate_runs
from ..estimators.models import Additive, Ceding, Model, as_loss_model
from ..estimators.points import Draws, Points, imbalance, kind_of
from .estimates import Effort, Estimates

Several = float | Iterable[float]


def simulate(
    model: Model,
    *,
    thresholds: Several = (),
    deductibles: Several = (),
    levels: Several = (),
    contributions: Several = (),
    expected_loss: bool = False,
    estimator: str | Estimator | type[Estimator] = AUTO,
    points: Points = "sobol",
    n: int = 4096,
    replications: int = 32,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    layers: Iterable[Several] = (),
    economic_capital: Several = (),
    standard_deviation: bool = False,
    var_contributions: Several = (),
    standalone: Several = (),
    per_target: bool = False,
    capital_contributions: Several = (),
    incremental_shortfall: Several = (),
    tail_scenario: Several = (),
) -> Estimates:
    """Run a pilot and the replications. The numbers are those of a study with the same settings.

    The simulation aims at the given thresholds, deductibles, `layers` and levels. The result
    answers those, and any others from the lowest of them up. `contributions` and
    `var_contributions` are the levels at which the ES and the VaR are to be allocated, and
    `standalone` those of each component's own VaR. `expected_loss` aims at the mean as well, for a
    model that does not know its own. `capital_contributions`, `incremental_shortfall` and
    `tail_scenario` are the levels of those measures.

    `points` is a name as in a study, a class of point set, or a SciPy `QMCEngine`.
    """
    if n < 1 or replications < 2:
        raise ValueError(f"Need n >= 1 and replications >= 2, got {n} and {replications}.")
    if isinstance(estimator, type):  # as in a study, the options are its arguments
        estimator, options = estimator(**options or {}), None
    kind, loss = kind_of(points, n), as_loss_model(model)
    if caution := imbalance(kind, n):
        warnings.warn(caution, stacklevel=2)
    levels = request({"value_at_risk": levels}).get("value_at_risk", ())  # it may be an iterator
    asked = request(
        {
            "tail_probability": thresholds,
            "stop_loss": deductibles,
            "layer": layers,
            "value_at_risk": levels,
            "expected_shortfall": levels,
            "economic_capital": economic_capital,
            "shortfall_contribution": contributions,
            "value_at_risk_contribution": var_contributions,
            "capital_contribution": capital_contributions,
            "incremental_shortfall": incremental_shortfall,
            "tail_scenario": tail_scenario,
            "standalone_value_at_risk": standalone,
            "expected_loss": expected_loss,
            "standard_deviation": standard_deviation,
        }
    )
    targets, began = targets_of(asked, loss.moments.mean is not None), cpu_seconds()
    runs = calibrate_runs(estimator, loss, targets, seed, options or {}, per_target)
    pilot_seconds, own = cpu_seconds() - began, None if isinstance(estimator, str) else estimator
    streams = (Draws.replication(kind, seed, number, n) for number in range(replications))
    tails = [runs.simulate(loss, draws, own) for draws in streams]
    effort = Effort(n, replications, cpu_seconds() - began, pilot_seconds)
    names = loss.component_names if targets.by_component and isinstance(loss, Additive) else ()
    return Estimates(
        dict(zip(loss.outputs or [""], runs.estimates(tails, targets), strict=True)),
        asked or {"expected_loss": ()},
        names,
        effort,
        *runs.choice,
        loss.line_names,
        loss.treaty_names if isinstance(loss, Ceding) else (),
    )
