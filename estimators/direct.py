"""A simulation in the calling process, from arrays, with no file, store or cluster."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from .measures import Estimates, Targets
from .methods import AUTO, METHODS, run_pilot
from .methods.replica import replica
from .models import Model
from .points import Draws, Points, imbalance, kind_of


def simulate(
    model: Model,
    *,
    thresholds: Iterable[float] = (),
    deductibles: Iterable[float] = (),
    levels: Iterable[float] = (),
    contributions: Iterable[float] = (),
    expected_loss: bool = False,
    estimator: str = AUTO,
    points: Points = "sobol",
    n: int = 4096,
    replications: int = 32,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
) -> Estimates:
    """Run a pilot and the replications. The numbers are those of a study with the same settings.

    The simulation aims at the given thresholds, deductibles and levels. The result answers those,
    and any others from the lowest of them up. `contributions` are the levels at which the ES is to
    be allocated. `expected_loss` aims at the mean as well, for a model that does not know its own.
    `points` is a name as in a study, a class of point set, or a SciPy `QMCEngine`.
    """
    if n < 1 or replications < 2:
        raise ValueError(f"Need n >= 1 and replications >= 2, got {n} and {replications}.")
    kind = kind_of(points, n)
    if caution := imbalance(kind, n):
        warnings.warn(caution, stacklevel=2)
    targets = Targets(
        tuple(thresholds), tuple(deductibles), tuple(levels), tuple(contributions), expected_loss
    )
    choice = run_pilot(estimator, model, targets, seed, options or {})
    method, plan = METHODS[choice.estimator], choice.plan
    streams = (Draws.replication(kind, seed, number, n) for number in range(replications))
    tails = [method.simulate(replica(model, draws), plan, draws) for draws in streams]
    return replace(
        plan.estimates(tails, model),
        aimed_at_mean=expected_loss or not (targets.losses or targets.levels),
        estimator=choice.estimator,
        reason=choice.reason,
        pilot=plan.facts,
    )
