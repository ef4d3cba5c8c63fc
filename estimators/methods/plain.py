"""Sampling from the model as it is: Monte Carlo or RQMC, as the point set has it.

Fits every model, and reaches probabilities down to about 100 over the number of samples.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Matrix, Vector, Words
from ..measures import MissedMass, Targets
from ..models import LossModel
from ..numerics.logits import logit
from ..points import Draws
from .calibration import trial_curves
from .pilot import PilotSample
from .proposal import Proposal, ProposalPlan
from .sample import Sample


@dataclass(frozen=True)
class Plain(Proposal):
    weight_bound = 1.0

    def points(self, model: LossModel, draws: Draws) -> Matrix:
        return draws.points(model.dimension)

    def sample(self, model: LossModel, points: Matrix, keys: Words) -> Sample:
        return Sample.at(model, logit(points), keys, np.ones(len(points)))

    def weights(self, model: LossModel, scores: Matrix) -> Vector:
        return np.ones(len(scores))

    def work(self, model: LossModel) -> int:
        return 0


@dataclass(frozen=True, eq=False, kw_only=True)
class PlainPlan(ProposalPlan):
    proposal: Plain = field(default_factory=Plain)


def fit(model: LossModel, pilot: PilotSample) -> Plain:
    return Plain()


def calibrate(
    model: LossModel, targets: Targets, seed: int, *, pilot_samples: int = 4096
) -> PlainPlan:
    """By name it needs no exploration: a trial finds the range of the losses, for the bins."""
    curves = trial_curves(model, targets, Plain(), seed, pilot_samples)
    return PlainPlan.for_outputs(model, targets, curves, [MissedMass()] * len(curves))
