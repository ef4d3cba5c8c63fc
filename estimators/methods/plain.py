"""Sampling from the model as it is: Monte Carlo or RQMC, as the point set has it.

Fits every model, and reaches probabilities down to about 100 over the number of samples.
"""

from functools import partial

import numpy as np

from ..measures import Tail, Targets
from ..models import Model
from ..numerics.logits import logit
from ..points import Draws
from .plan import Plan
from .sample import Sample, rehearse


def calibrate(model: Model, targets: Targets, seed: int, *, pilot_samples: int = 4096) -> Plan:
    """The pilot only finds the range of the losses, for the bins."""
    pilot = rehearse(model, targets, partial(_draw, model), seed, pilot_samples)
    return Plan.design(model, targets, pilot)


def replicate(model: Model, plan: Plan, draws: Draws) -> Tail:
    return _draw(model, draws).tail(plan.tally())


def _draw(model: Model, draws: Draws) -> Sample:
    inputs = logit(draws.points(model.dimension))
    return Sample.at(model, inputs, draws.noise_keys(), np.ones(len(draws)))
