"""Sampling from the model as it is: Monte Carlo or RQMC, as the point set has it.

Fits every model, and reaches probabilities down to about 100 over the number of samples.
"""

import numpy as np

from ..arrays import Vector
from ..measures import Curve, Tail, Targets
from ..measures.edges import design_edges, survey_edges
from ..measures.tail import Tally
from ..models import Model
from ..points import Draws, Sobol
from .plan import Plan


def calibrate(model: Model, targets: Targets, seed: int, *, pilot_samples: int = 4096) -> Plan:
    """The pilot only finds the range of the losses, for the bins."""
    draws = Draws.pilot(Sobol, seed, 0, pilot_samples)
    survey = _sample(model, survey_edges(model.support, targets), draws)
    return Plan(edges=design_edges(Curve([survey], model.support), targets))


def replicate(model: Model, plan: Plan, draws: Draws) -> Tail:
    return _sample(model, plan.edges, draws)


def _sample(model: Model, edges: Vector, draws: Draws) -> Tail:
    losses = model.losses(draws.points(model.dimension), draws.noise_keys())[:, None]
    tally = Tally(edges)
    tally.add(losses, np.ones_like(losses))
    return tally.tail(len(draws))
