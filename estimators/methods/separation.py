"""Separation of variables: each sample is a path that stays inside the event, with its weight.

Fits rectangles under a normal mixture. Genz (1992) and Hintz (2022), algorithm 3.2.2, tilted as in
Botev (2017). The model works the tilt out from its limits, so there is nothing left for a pilot.
"""

import math

import numpy as np

from ..measures import Tail, Targets
from ..models import Separable
from ..points import Draws
from .plan import Plan
from .sample import Sample


def calibrate(model: Separable, targets: Targets, seed: int, *, pilot_samples: int = 1) -> Plan:
    """`pilot_samples` is taken, as by every estimator, and has no effect."""
    log_bound = model.paths.log_bound if model.paths else 0.0
    # A path says nothing of the losses of 0, so they lie below the one bin.
    return Plan.design(
        model, targets, None, floor=0.0, weight_bound=max(math.exp(log_bound), 1e-300)
    )


def replicate(model: Separable, plan: Plan, draws: Draws) -> Tail:
    tally = plan.tally()
    if paths := model.paths:
        logs = paths.log_integrand(draws.points(max(paths.dim, 1))[:, : paths.dim])
        return Sample(np.ones(len(draws)), np.exp(logs)).tail(tally)
    return tally.tail(len(draws))
