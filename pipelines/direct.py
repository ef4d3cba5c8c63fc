"""A simulation in the calling process, with no file, store or cluster."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

from ..estimators.clock import cpu_seconds
from ..estimators.counting import Count, counting
from ..estimators.measures import Tail, Targets, request, targets_of
from ..estimators.methods import AUTO, Estimator, Runs, calibrate_runs, check_fit
from ..estimators.methods.surrogate import REPLICATIONS, SURROGATE, Budget, SurrogateRun
from ..estimators.models import Additive, LossFunction, LossModel, Model, as_loss_model
from ..estimators.points import Draws, Points, imbalance, kind_of
from ..estimators.points.base import Kind
from .estimates import Effort, Estimates

Several = float | Iterable[float]


class _Usual(int):
    """A default that a budget overrides."""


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
    n: int = _Usual(4096),
    replications: int = _Usual(32),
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
    max_evaluations: int | None = None,
) -> Estimates:
    """Run a pilot and the replications. The numbers are those of a study with the same settings.

    The simulation aims at the given thresholds, deductibles, `layers` and levels. The result
    answers those, and any others from the lowest of them up. `contributions` and
    `var_contributions` are the levels at which the ES and the VaR are to be allocated, and
    `standalone` those of each component's own VaR. `expected_loss` aims at the mean as well, for a
    model that does not know its own. `capital_contributions`, `incremental_shortfall` and
    `tail_scenario` are the levels of those measures.

    `points` is a name as in a study, a class of point set, or a SciPy `QMCEngine`.

    `max_evaluations` bounds all evaluations of a function of your own: checks, pilot and main run.
    There are then 16 replications unless you say, and as large an `n` as the budget allows.
    """
    if n < 1 or replications < 2:
        raise ValueError(f"Need n >= 1 and replications >= 2, got {n} and {replications}.")
    if isinstance(estimator, type):  # as in a study, the options are its arguments
        estimator, options = estimator(**options or {}), None
    kind, loss = kind_of(points, n), as_loss_model(model)
    if max_evaluations is None and (caution := imbalance(kind, n)):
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
    targets = targets_of(asked, loss.moments.mean is not None)
    if max_evaluations is None:
        streams = [Draws.replication(kind, seed, number, n) for number in range(replications)]
        runs, tails, effort = _in_full(loss, targets, streams, estimator, options or {}, per_target)
    elif estimator not in (AUTO, SURROGATE) or options or per_target or targets.standalone:
        raise ValueError(
            f'max_evaluations is the budget of one run of "{AUTO}". It goes with no other '
            "estimator, and with no options, per_target or standalone."
        )
    else:
        count = REPLICATIONS if isinstance(replications, _Usual) else replications
        budget, most = Budget(loss, max_evaluations, count), None if isinstance(n, _Usual) else n
        runs, tails, effort = _within(budget, cast(LossFunction, loss), targets, kind, seed, most)
    names = loss.component_names if targets.by_component and isinstance(loss, Additive) else ()
    return Estimates(
        dict(zip(loss.outputs or [""], runs.estimates(tails, targets), strict=True)),
        asked or {"expected_loss": ()},
        names,
        effort,
        *runs.choice,
        loss.line_names,
        loss.treaty_names,
    )


def _in_full(
    loss: LossModel,
    targets: Targets,
    streams: list[Draws],
    estimator: str | Estimator,
    options: Mapping[str, Any],
    per_target: bool,
) -> tuple[Runs, list[Tail], Effort]:
    began, rows = cpu_seconds(), loss.check_rows() if isinstance(loss, LossFunction) else Count()
    runs = calibrate_runs(estimator, loss, targets, streams[0].seed, options, per_target)
    runs = replace(runs, checks=runs.checks + rows)
    pilot_seconds, own = cpu_seconds() - began, None if isinstance(estimator, str) else estimator
    tails = [runs.simulate(loss, draws, own) for draws in streams]
    sizes, seconds = (len(streams[0]), len(streams)), cpu_seconds() - began
    return runs, tails, Effort(*sizes, seconds, pilot_seconds, **runs.evaluations(tails))


def _within(
    budget: Budget, loss: LossFunction, targets: Targets, kind: Kind, seed: int, most_n: int | None
) -> tuple[Runs, list[Tail], Effort]:
    check_fit(AUTO, loss, targets, {})
    run, began, count = SurrogateRun(loss, budget), cpu_seconds(), budget.replications
    with counting(pulls_in=False) as counter:
        checks, runs = loss.check_mixing().evaluations, run.calibrate(targets, seed)
        pilot_seconds, in_pilot = cpu_seconds() - began, counter.count.evaluations - checks
        n = min(run.n, most_n or run.n)
        tails = [run.replicate(Draws.replication(kind, seed, k, n)) for k in range(count)]
    counts = loss.check_evaluations + counter.count.evaluations, in_pilot, counter.count.failed
    return runs, tails, Effort(n, count, cpu_seconds() - began, pilot_seconds, *counts)
