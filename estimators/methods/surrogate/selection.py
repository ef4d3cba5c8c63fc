"""The main run: two-phase sampling, in which the surrogate picks what the function evaluates.

A pool of M points z_i comes from a mixture q with the weights w_i. Each sample is one of them,
picked with the probability pi_i, and has the weight w_i / (M pi_i). Given the pool, its mean is the
pool's own, so the estimate is unbiased for the true function however poor the surrogate is. The
variance is least for pi_i in proportion to w_i sqrt(E h(L(z_i))^2), under the surrogate's law.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...models import LossModel
from ...numerics.logits import logit_of_normal
from ...points import Draws
from ..estimands import Estimands, scales_of
from ..normals import GaussianMixture
from .kriging import Kriging
from .prediction import Prediction, features

POOL = 2048
BLOCK = 64  # samples that share a pool
# The shares of the samples that trust the surrogate, that doubt it, and that ignore it.
_SHARES = np.array([0.76, 0.2, 0.04])
_DOUBT = 2.5  # the factor on its deviations


@dataclass(frozen=True, eq=False)
class Candidates:
    """A pool."""

    scores: Matrix
    weights: Vector
    prediction: Prediction

    @classmethod
    def of(
        cls, model: LossModel, fits: tuple[Kriging, ...], mixture: GaussianMixture, draws: Draws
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
    floors: Vector
    """By output, the least deviation of a surrogate that is doubted."""

    def chances(self, pool: Candidates) -> tuple[Vector, Vector]:
        """pi, and by how much each point is expected to count."""
        views = pool.prediction, pool.prediction.widened(_DOUBT, self.floors)
        sizes = []
        for first, second in (view.payoff_moments(self.estimands) for view in views):
            sizes.append(
                np.hypot.reduce(
                    np.sqrt(second) / scales_of(first, pool.masses), axis=1, initial=0.0
                )
            )
        parts = np.array([*(size * pool.weights for size in sizes), np.ones(len(pool.weights))])
        totals = parts.sum(axis=1)
        shares = _SHARES * (totals > 0)
        return shares / np.where(totals > 0, totals, 1) @ parts / shares.sum(), sizes[1]

    def draw(self, model: LossModel, draws: Draws) -> tuple[Matrix, Vector]:
        """Normal scores and weights. A sample does not depend on how many there are."""
        ranks = draws.evenly(draws.points(1)[:, 0])
        scores, weights = np.empty((len(draws), model.dimension)), np.empty(len(draws))
        blocks = np.arange(draws.start, draws.stop) // BLOCK
        for block in np.unique(blocks).tolist():
            pool = Candidates.of(
                model, self.fits, self.mixture, draws.between(0, POOL).branch(block)
            )
            chances, sizes = self.chances(pool)
            # In the order of what each is expected to add, so that the ranks stratify that.
            order = np.argsort(sizes * pool.weights / chances, kind="stable")
            ends = np.cumsum(chances[order])
            rows = order[
                np.searchsorted(ends, ends[-1] * ranks[blocks == block]).clip(max=POOL - 1)
            ]
            scores[blocks == block], weights[blocks == block] = (
                pool.scores[rows],
                (pool.masses / chances)[rows],
            )
        return scores, weights
