"""A simulation in the calling process, from arrays, with no file, store or cluster."""

from collections.abc import Iterable, Mapping
from typing import Any

from .measures import Estimates, Targets
from .methods import AUTO, METHODS, run_pilot
from .models import Model
from .points import POINT_SETS, Draws


def simulate(
    model: Model,
    *,
    thresholds: Iterable[float] = (),
    deductibles: Iterable[float] = (),
    levels: Iterable[float] = (),
    contributions: Iterable[float] = (),
    estimator: str = AUTO,
    points: str = "sobol",
    n: int = 4096,
    replications: int = 32,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
) -> Estimates:
    """Run a pilot and the replications. The numbers are those of a study with the same settings.

    The simulation aims at the given thresholds, deductibles and levels. The result answers those,
    and any others from the lowest of them up. `contributions` are the levels at which the ES is to
    be allocated.
    """
    if points not in POINT_SETS:
        raise ValueError(f"Unknown points {points!r}. Choose from {', '.join(POINT_SETS)}.")
    if n < 1 or replications < 2:
        raise ValueError(f"Need n >= 1 and replications >= 2, got {n} and {replications}.")
    targets = Targets(*map(tuple, (thresholds, deductibles, levels, contributions)))
    choice = run_pilot(estimator, model, targets, seed, options or {})
    method, plan = METHODS[choice.estimator], choice.plan
    tails = [
        method.simulate(model, plan, Draws.replication(POINT_SETS[points], seed, number, n))
        for number in range(replications)
    ]
    estimates = plan.estimates(tails, model.support)
    estimates.estimator, estimates.reason, estimates.pilot = (
        choice.estimator,
        choice.reason,
        plan.facts,
    )
    return estimates
