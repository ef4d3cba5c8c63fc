"""The covariance function of the surrogate, as scikit-learn's Gaussian process takes it.

With u the risks' normal scores and x their values, it is a weighted sum of

    1 + u.u',  (u.u')^2,  u^2.u'^2,  u^3.u'^3,  u^4.u'^4,  x.x',  Matern(u, u'),  white noise.

The first six are a trend: quadratic in the scores, a sum of quartics in each, or linear in the
risks. In many dimensions, few points fit only such a trend. The Matern term (nu = 3/2, with a
length for each score) takes the rest, kinks included.
"""

import math

import numpy as np
from scipy.spatial import distance
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from ...arrays import Array, Matrix, Vector

TERMS = 8
_MOST_LENGTHS = 24  # scores. More share one length, since so few points cannot tell them apart
_WEIGHTS, _LENGTHS = (1e-9, 1e3), (0.3, 300.0)


class TrendAndMatern(Kernel):  # type: ignore[misc]
    """A point is a row of `scores` normal scores, followed by any standardised values."""

    def __init__(self, weights: Vector, lengths: Vector, scores: int) -> None:
        self.weights, self.lengths, self.scores = weights, lengths, scores

    @classmethod
    def initial(cls, scores: int) -> "TrendAndMatern":
        lengths = np.full(scores if scores <= _MOST_LENGTHS else 1, 3 * math.sqrt(scores))
        return cls(np.array([0.3, 0.03, 0.03, 0.01, 0.01, 0.03, 0.3, 1e-4]), lengths, scores)

    @property
    def hyperparameter_weights(self) -> Hyperparameter:
        return Hyperparameter("weights", "numeric", _WEIGHTS, TERMS)

    @property
    def hyperparameter_lengths(self) -> Hyperparameter:
        return Hyperparameter("lengths", "numeric", _LENGTHS, np.size(self.lengths))

    def is_stationary(self) -> bool:
        return False

    def diag(self, X: Matrix) -> Vector:
        linear, *others = (np.square(each).sum(axis=1) for each in self._features(X))
        return np.asarray(self.weights @ [1 + linear, linear**2, *others, *np.ones((2, len(X)))])

    def __call__(
        self, X: Matrix, Y: Matrix | None = None, eval_gradient: bool = False
    ) -> Array | tuple[Matrix, Array]:
        others = X if Y is None else Y
        linear, *powers = (a @ b.T for a, b in zip(*map(self._features, (X, others)), strict=True))
        scaled = [math.sqrt(3) * each[:, : self.scores] / self.lengths for each in (X, others)]
        decay = np.exp(-(apart := distance.cdist(*scaled)))
        terms = [1 + linear, linear**2, *powers, (1 + apart) * decay]
        terms += [np.eye(len(X))] if Y is None else []
        for weight, term in zip(self.weights, terms, strict=False):
            term *= weight
        covariance = sum(terms[1:], terms[0])
        if not eval_gradient:
            return np.asarray(covariance)
        # By the logarithms of the hyperparameters, in the order of their names.
        gaps = (
            [apart]
            if np.size(self.lengths) == 1
            else (np.subtract.outer(u, u) for u in scaled[0].T)
        )
        decay *= self.weights[-2]
        return covariance, np.moveaxis(np.array([*(decay * gap**2 for gap in gaps), *terms]), 0, -1)

    def _features(self, points: Matrix) -> list[Matrix]:
        scores, size = points[:, : self.scores], 2 * math.sqrt(self.scores)
        squares = scores**2
        powers = scores, squares / 3, scores * (squares - 6) / 10, squares * (squares - 12) / 40
        return [each / size for each in (*powers, points[:, self.scores :])]
