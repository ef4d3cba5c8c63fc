"""The multilevel cross-entropy method, with a mixture of normals on the inputs' normal scores.

Fits every model. Lam (2021), section 2.3.1. A single normal that is refitted level by level locks
on to one failure region and misses the others without a sign. So here Markov chains climb the
levels, and the family has a component for each region that is found. That is the exploration
itself (`pilot`), whose last mixture is the proposal.
"""

from dataclasses import dataclass

from ..arrays import Matrix, Vector, Words
from ..models import LossModel
from ..numerics.logits import logit_of_normal
from ..points import Draws
from .normals import GaussianMixture
from .pilot import PilotSample
from .proposal import Proposal, ProposalPlan
from .sample import Sample


@dataclass(frozen=True, eq=False)
class CrossEntropy(Proposal):
    mixture: GaussianMixture

    def points(self, model: LossModel, draws: Draws) -> Matrix:
        return draws.points(model.dimension + 1)

    def sample(self, model: LossModel, points: Matrix, keys: Words) -> Sample:
        scores = self.mixture.draw(points)
        return Sample.at(model, logit_of_normal(scores), keys, self.mixture.weights(scores))

    def weights(self, model: LossModel, scores: Matrix) -> Vector:
        return self.mixture.weights(scores)

    def work(self, model: LossModel) -> int:
        return self.mixture.work


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossEntropyPlan(ProposalPlan):
    proposal: CrossEntropy


def fit(model: LossModel, pilot: PilotSample) -> CrossEntropy:
    return CrossEntropy(pilot.mixture)
