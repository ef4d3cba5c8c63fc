"""The main run: two-phase sampling, in which the surrogate picks what the function evaluates.

A pool of M points z_i comes from a mixture q with the weights w_i. Each sample is one of them,
picked with the probability pi_i, and has the weight w_i / (M pi_i). Given the pool, its mean is the
pool's own, so the estimate is unbiased for the true function however poor the surrogate is. The
variance is least for pi_i in proportion to w_i sqrt(E h(L(z_i))^2), under the surrogate's law.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Matrix, Vector
from ...models import CopulaRisks
from ...numerics.logits import logit_of_normal
from ...points import Draws
from ..estimands import Estimands, scales_of
from ..normals import GaussianMixture
from .kriging import Kriging
from .prediction import Prediction, features

POOL = 2048
# So many samples share a pool. In a long run more do, as drawing would else take most of the time.
_BLOCK, _LONG_BLOCK = 64, 256
# The shares of the samples that go by E h, by the root of E h^2, by that root under a surrogate
# that is doubted, and by nothing. The first keeps the weights in the event even.
_SHARES = np.array([0.5, 0.12, 0.28, 0.1])
_DOUBT = 2.5  # the factor on its deviations
_SHIFTS = 3  # random directions in which its slope is taken


@dataclass(frozen=True, eq=False)
class Candidates:
    """A pool."""

    scores: Matrix
    weights: Vector
    prediction: Prediction

    @classmethod
    def of(
        cls, model: CopulaRisks, fits: tuple[Kriging, ...], mixture: GaussianMixture, draws: Draws
    ) -> "Candidates":
        scores = mixture.draw(draws.points(model.dimension + 1))
        prediction = Prediction.at(fits, features(model, logit_of_normal(scores)))
        return cls(scores, mixture.weights(scores), prediction)

    @property
    def masses(self) -> Vector:
        return self.weights / len(self.weights)


@dataclass(frozen=True, eq=False)
class Selection:
    fits: tuple[Kriging, ...]
    mixture: GaussianMixture
    estimands: Estimands
    shift: float
    """The distance by which a surrogate that is doubted may misplace its values."""

    def chances(self, model: CopulaRisks, pool: Candidates, draws: Draws) -> tuple[Vector, Vector]:
        """pi, and the size of the payoff that each point is expected to have."""
        first, second = pool.prediction.payoff_moments(self.estimands)
        doubted = self.doubted(model, pool, draws).payoff_moments(self.estimands)
        sizes = [
            np.hypot.reduce(own / scales_of(means, pool.masses), axis=1, initial=0.0)
            for own, means in [
                (first, first),
                (np.sqrt(second), first),
                (np.sqrt(doubted[1]), doubted[0]),
            ]
        ]
        parts = np.array([*(size * pool.weights for size in sizes), np.ones(len(pool.weights))])
        totals = parts.sum(axis=1)
        shares = _SHARES * (totals > 0)
        return shares / np.where(totals > 0, totals, 1) @ parts / shares.sum(), sizes[0]

    def draw(self, model: CopulaRisks, draws: Draws) -> tuple[Matrix, Vector]:
        """Normal scores and weights. A sample does not depend on how many there are."""
        ranks = draws.evenly(draws.points(1)[:, 0])
        scores, weights = np.empty((len(draws), model.dimension)), np.empty(len(draws))
        numbers = np.arange(draws.start, draws.stop)
        blocks = numbers // np.where(numbers < _LONG_BLOCK, _BLOCK, _LONG_BLOCK)
        blocks += (numbers >= _LONG_BLOCK) * (_LONG_BLOCK // _BLOCK)
        for block in np.unique(blocks).tolist():
            own, stream = blocks == block, draws.between(0, POOL).branch(block)
            pool = Candidates.of(model, self.fits, self.mixture, stream)
            chances, sizes = self.chances(model, pool, stream)
            # In the order of what each is expected to add, so that the ranks stratify that.
            order = np.argsort(sizes * pool.weights / chances, kind="stable")
            ends = np.cumsum(chances[order])
            rows = order[np.searchsorted(ends[:-1], ends[-1] * ranks[own])]
            scores[own], weights[own] = pool.scores[rows], pool.masses[rows] / chances[rows]
        return scores, weights

    def doubted(self, model: CopulaRisks, pool: Candidates, draws: Draws) -> Prediction:
        """With wider deviations, which also take in how the prediction changes over the `shift`.
        A process that is smooth is far too sure beside a kink or a jump."""
        rng, prediction = draws.generator(), pool.prediction
        squares = np.square(_DOUBT * prediction.deviations)
        for step in self.shift * rng.standard_normal((_SHIFTS, *pool.scores.shape)):
            points = features(model, logit_of_normal(pool.scores + step))
            means = np.column_stack([fit.mean(points) for fit in self.fits])
            squares += np.square(means - prediction.means) / _SHIFTS
        return replace(prediction, deviations=np.sqrt(squares))
