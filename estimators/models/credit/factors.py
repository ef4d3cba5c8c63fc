"""The law of the common factors Y.

A law chooses coordinates in which its density p peaks at the origin, is about 1 wide, and is tilted
by a translation: the proposal with the shift m has the density p(y - m). For a normal factor that
is a shift of its mean. For the logarithm of a gamma variable it is a change of scale, which is the
gamma's exponential tilt. With the rate function I(y) = log p(0) - log p(y), a draw y = m + y' from
the proposal has the likelihood ratio exp(I(y') - I(y)).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from ...arrays import Array, Matrix, Vector
from ...numerics.gamma import log_gamma_quantile, shock_cdf
from ...numerics.logits import normal_of

_FURTHEST_SCORE = 40.0  # the normal density underflows beyond it
_FURTHEST_FIXED = 10.0
_FURTHEST_LOG_SHOCK = 340.0  # the square of the shock under- or overflows beyond it


class FactorLaw(ABC):
    """Points are the rows of a matrix, with a coordinate for each of the model's inputs."""

    dimension: int
    normals: int = 0
    """How many of the last coordinates are standard normal and independent of all others. A
    proposal may rotate and stretch those, and `line` may integrate along them."""
    df: float = math.inf
    """Finite if the first input drives the common shock of a t copula."""
    view: tuple[Matrix, Vector] | None = None
    """The matrix and the offset that give the factors which a user knows, such as the sectors'."""

    @abstractmethod
    def from_inputs(self, inputs: Matrix) -> Matrix:
        """Y, from the logits of independent uniforms."""

    @abstractmethod
    def normal_scores(self, points: Matrix) -> Matrix:
        """Of the inputs that give these points."""

    @abstractmethod
    def rate(self, points: Array) -> Array:
        """I(y), over the last axis."""

    @abstractmethod
    def gradient(self, point: Vector) -> Vector:
        """Of I."""

    @abstractmethod
    def fitted_shift(self, points: Matrix, weights: Vector) -> Vector:
        """The m that minimises sum w I(y - m), the cross-entropy update. The weights add to 1."""

    @property
    def bounds(self) -> Matrix:
        """The least and the greatest coordinates at which I can be computed, as two rows."""
        return np.outer([-1.0, 1.0], np.full(self.dimension, _FURTHEST_SCORE))

    def log_ratios(self, points: Matrix, shifts: Matrix) -> Matrix:
        """log p(y - m) - log p(y), by point and shift."""
        return self.rate(points)[:, None] - self.rate(points[:, None] - shifts)

    def shocks(self, points: Array) -> Array:
        """The common shock S of a t copula, and 1 for any other law."""
        return np.ones(points.shape[:-1])

    def shown(self, points: Matrix) -> Matrix:
        """The factors as a user reads them, for whom a negative one is a downturn."""
        return -(points if self.view is None else points @ self.view[0].T + self.view[1])


class NormalFactors(FactorLaw):
    """Independent standard normals: I(y) = |y|^2 / 2."""

    def __init__(self, count: int) -> None:
        self.dimension = self.normals = count

    def from_inputs(self, inputs: Matrix) -> Matrix:
        return normal_of(inputs)

    def normal_scores(self, points: Matrix) -> Matrix:
        return points

    def rate(self, points: Array) -> Array:
        return np.asarray(np.vecdot(points, points) / 2)

    def gradient(self, point: Vector) -> Vector:
        return point

    def fitted_shift(self, points: Matrix, weights: Vector) -> Vector:
        return weights @ points

    def log_ratios(self, points: Matrix, shifts: Matrix) -> Matrix:
        return points @ shifts.T - self.rate(shifts)


class StudentFactors(FactorLaw):
    """The shock S = sqrt(chi-square / df) of a t copula, and then independent standard normals z.

    The first coordinate is -sqrt(2 df) log S, and I = df ((S^2 - 1) / 2 - log S) + |z|^2 / 2.
    """

    def __init__(self, count: int, df: float) -> None:
        self.dimension, self.normals, self.df = count + 1, count, df
        self.log_shock_slope = -1 / math.sqrt(2 * df)
        self._normal = NormalFactors(count)

    def from_inputs(self, inputs: Matrix) -> Matrix:
        logs = (log_gamma_quantile(self.df / 2, -inputs[:, 0]) - math.log(self.df / 2)) / 2
        return np.column_stack([logs / self.log_shock_slope, normal_of(inputs[:, 1:])])

    def normal_scores(self, points: Matrix) -> Matrix:
        below = np.clip(shock_cdf(self.df, self.shocks(points)), 1e-300, 1 - 1e-9)
        return np.column_stack([-special.ndtri(below), points[:, 1:]])

    def rate(self, points: Array) -> Array:
        return self._shock_rate(points[..., 0]) + self._normal.rate(points[..., 1:])

    def gradient(self, point: Vector) -> Vector:
        by_log = self.df * np.expm1(2 * self._log_shocks(point[0]))
        return np.append(by_log * self.log_shock_slope, point[1:])

    def fitted_shift(self, points: Matrix, weights: Vector) -> Vector:
        logs = 2 * self._log_shocks(points[weights > 0, 0]) + np.log(weights[weights > 0])
        log_scale = special.logsumexp(logs) / 2
        return np.append(log_scale / self.log_shock_slope, weights @ points[:, 1:])

    @property
    def bounds(self) -> Matrix:
        bounds = super().bounds
        bounds[:, 0] = -10.0, -_FURTHEST_LOG_SHOCK / self.log_shock_slope
        return bounds

    def log_ratios(self, points: Matrix, shifts: Matrix) -> Matrix:
        first = points[:, :1]
        by_shock = self._shock_rate(first) - self._shock_rate(first - shifts[:, 0])
        return by_shock + self._normal.log_ratios(points[:, 1:], shifts[:, 1:])

    def shocks(self, points: Array) -> Array:
        return np.exp(self._log_shocks(points[..., 0]))

    def shown(self, points: Matrix) -> Matrix:
        """With the shock S last. A small one brings defaults."""
        return np.column_stack([super().shown(points[:, 1:]), self.shocks(points)])

    def _log_shocks(self, first: Array) -> Array:
        return np.minimum(first * self.log_shock_slope, _FURTHEST_LOG_SHOCK)

    def _shock_rate(self, first: Array) -> Array:
        logs = self._log_shocks(first)
        return self.df * (np.expm1(2 * logs) / 2 - logs)


def conditioned(
    count: int, root: Matrix | None, fixed: Sequence[tuple[int, float]]
) -> tuple[Matrix, Vector, Matrix]:
    """For normal factors Z, of which some of -root @ Z are fixed: the root, their mean, and the
    projection P with Z = mean + P Z' for standard normal Z'. Raises ValueError."""
    root = np.eye(count) if root is None else root
    if root.ndim != 2 or root.shape[1] != count or not np.isfinite(root).all():
        raise ValueError(f"factor_root must be a matrix with a column for each of {count} factors.")
    places, values = [place for place, _ in fixed], -np.array([value for _, value in fixed])
    if not set(places) <= set(range(len(root))) or not (np.abs(values) <= _FURTHEST_FIXED).all():
        raise ValueError(
            f"A fixed factor has a position from 0 to {len(root) - 1}, and lies within "
            f"{_FURTHEST_FIXED:g} standard deviations."
        )
    inverse = np.linalg.pinv(root[places], rcond=1e-6)
    if not np.allclose(root[places] @ (mean := inverse @ values), values, atol=1e-6):
        raise ValueError(
            "The fixed factors are perfectly correlated, and cannot have these values."
        )
    free = np.eye(count) - inverse @ root[places]
    return root, mean, np.where(np.abs(free) < 1e-12, 0.0, free)
