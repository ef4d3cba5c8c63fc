"""The factors of several periods, which follow Z[t] = phi Z[t - 1] + sqrt(1 - phi^2) y[t].

The coordinates are each period's shock, as `StudentFactors` has it, and then the y[t] in turn.
"""

import math

import numpy as np
from scipy import special

from ....arrays import Array, Matrix, Vector
from ....numerics.logits import normal_of
from ..factors import FactorLaw, NormalFactors, StudentFactors

_LEAST_SHOCK = 1e-140


class PeriodFactors(FactorLaw):
    """Of the first `periods` of a horizon. `conditioning` is the first's, from `conditioned`."""

    def __init__(
        self,
        periods: int,
        horizon: int,
        df: float,
        persistence: float,
        conditioning: tuple[Matrix, Vector, Matrix],
    ) -> None:
        self._root, self._mean, self._free = conditioning
        self.periods, self.normals = periods, periods * len(self._free)
        self.shock_count, self.shock_df = periods * math.isfinite(df), df
        self.dimension, self.df = self.shock_count + self.normals, df if periods == 1 else math.inf
        self._shock = StudentFactors(0, df if self.shock_count else 1.0)
        self._normal = NormalFactors(self.normals)
        lags = np.subtract.outer(np.arange(horizon), np.arange(periods))
        self._memory = (lags >= 0) * float(persistence) ** np.maximum(lags, 0)
        self._memory[:, 1:] *= math.sqrt(1 - persistence**2)

    def factors(self, points: Matrix) -> Array:
        """Z by point, period and factor."""
        return self._factors(points, self.periods)

    def period_shocks(self, points: Matrix) -> Matrix:
        if not self.shock_count:
            return np.ones((len(points), self.periods))
        return np.maximum(self._shock.shocks(self._split(points)[0]), _LEAST_SHOCK)

    def pullback(self, by_factor: Matrix, by_log_shock: Vector) -> Vector:
        """A gradient by y, from one by Z and by the logarithms of the shocks."""
        by_normal = self._memory[: self.periods].T @ by_factor
        by_normal[0] = self._free @ by_normal[0]
        return np.append(by_log_shock[: self.shock_count] * self._shock.log_shock_slope, by_normal)

    def from_inputs(self, inputs: Matrix) -> Matrix:
        shocks, normals = self._split(inputs)
        own = self._shock.from_inputs(shocks.reshape(-1, 1)) if shocks.size else shocks
        return np.hstack([own.reshape(shocks.shape[:2]), normal_of(normals)])

    def normal_scores(self, points: Matrix) -> Matrix:
        shocks, normals = self._split(points)
        own = self._shock.normal_scores(shocks.reshape(-1, 1)) if shocks.size else shocks
        return np.hstack([own.reshape(shocks.shape[:2]), normals])

    def rate(self, points: Array) -> Array:
        shocks, normals = self._split(points)
        return np.asarray(self._shock.rate(shocks).sum(axis=-1) + self._normal.rate(normals))

    def gradient(self, point: Vector) -> Vector:
        shocks, normals = self._split(point)
        return np.concatenate([*map(self._shock.gradient, shocks), normals])

    def fitted_shift(self, points: Matrix, weights: Vector) -> Vector:
        shocks, normals = self._split(points)
        each = (self._shock.fitted_shift(own, weights) for own in shocks.swapaxes(0, 1))
        return np.concatenate([*each, weights @ normals])

    @property
    def bounds(self) -> Matrix:
        return np.hstack([self._shock.bounds] * self.shock_count + [self._normal.bounds])

    def log_ratios(self, points: Matrix, shifts: Matrix) -> Matrix:
        (shocks, normals), (moves, means) = self._split(points), self._split(shifts)
        by_shock = self._shock.rate(shocks)[:, None] - self._shock.rate(shocks[:, None] - moves)
        return np.asarray(by_shock.sum(axis=-1) + self._normal.log_ratios(normals, means))

    def shown(self, points: Matrix) -> Matrix:
        """All periods' factors, and then their shocks. Later periods have their means."""
        horizon, half = len(self._memory), self.shock_df / 2
        factors = -(self._factors(points, horizon) @ self._root.T)
        factors = factors.reshape(len(points), horizon * len(self._root))
        if not self.shock_count:
            return factors
        later = np.full((len(points), horizon - self.periods), special.poch(half, 0.5) / half**0.5)
        return np.hstack([factors, self.period_shocks(points), later])

    def _factors(self, points: Matrix, periods: int) -> Array:
        normals = self._split(points)[1].reshape(len(points), self.periods, len(self._free)).copy()
        normals[:, 0] = normals[:, 0] @ self._free + self._mean
        return np.asarray(self._memory[:periods] @ normals)

    def _split(self, points: Array) -> tuple[Array, Array]:
        """The shocks, each as a point of its own, and the normals."""
        return points[..., : self.shock_count, None], points[..., self.shock_count :]
