"""The law of the sectors' gamma variables G, each of mean 1."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from ....arrays import Array, Matrix, Vector
from ....laws.copulas import Copula
from ....laws.copulas.elliptical import Elliptical
from ....numerics.gamma import log_gamma_quantile, logit_of_gamma, shock_quantile
from ....numerics.logits import logit_of_normal, normal_of
from ....numerics.student import logit_of_student, student_of
from ..factors import FactorLaw, NormalFactors, conditioned

_LEAST_VARIANCE = 1e-7  # a sector with less is constant
_DIFFERENCE = 1e-4  # the step of a numerical derivative
_FURTHEST_LOGIT = 700.0

Fixed = Sequence[tuple[int, float]]
"""Pairs of a sector and its normal score, with the sign turned."""


class SectorLaw(FactorLaw):
    def __init__(self, variance: Vector) -> None:
        self.varies = variance > _LEAST_VARIANCE
        self.shapes = 1 / np.where(self.varies, variance, 1.0)

    @abstractmethod
    def logits(self, points: Matrix) -> Matrix:
        """Of the ranks of G, by point and sector."""

    @abstractmethod
    def marginal_logits(self, logits: Vector) -> Matrix:
        """The quantiles of each sector's logit, at ranks that have these logits."""

    def levels(self, points: Matrix) -> Matrix:
        """G."""
        return self.quantiles(self.logits(points))

    def jacobian(self, point: Vector) -> tuple[Vector, Matrix]:
        """G, and its derivatives by sector and coordinate."""
        here, *beside = self.levels(np.vstack([point, point + _DIFFERENCE * np.eye(len(point))]))
        return here, (np.array(beside) - here).T / _DIFFERENCE

    def directions(self) -> Matrix:
        """In which the sectors rise, as far as a search for modes has to try them."""
        slopes = self.jacobian(np.zeros(self.dimension))[1]
        norms = np.linalg.norm(slopes, axis=1)
        return np.asarray(slopes[norms > 0] / norms[norms > 0, None])

    def quantiles(self, logits: Matrix) -> Matrix:
        """G, from the logits of its ranks."""
        return np.where(self.varies, np.exp(self._logs(logits)), 1.0)

    def shown(self, points: Matrix) -> Matrix:
        return -normal_of(self.logits(points))

    def _logs(self, logits: Matrix) -> Matrix:
        logs = np.empty_like(logits)
        for shape in set(self.shapes.tolist()):
            own = self.shapes == shape
            logs[:, own] = log_gamma_quantile(shape, logits[:, own]) - math.log(shape)
        return logs


class GammaSectors(SectorLaw):
    """Independent ones, as y = sqrt(shape) log G, so that I = shape (G - 1 - log G).

    A shift of y is then the exponential tilt of G. The tail bound is concave in G, with one mode.
    """

    def __init__(self, variance: Vector, fixed: Fixed = ()) -> None:
        super().__init__(variance)
        self.dimension, self._roots = len(variance), np.sqrt(self.shapes)
        _, scores, free = conditioned(len(variance), None, fixed)
        self._is_free, self._fixed_logits = free.diagonal() > 0, logit_of_normal(scores)
        self._moves = self._is_free & self.varies
        self._fixed_levels = self.quantiles(self._fixed_logits[None])[0]

    def from_inputs(self, inputs: Matrix) -> Matrix:
        return self._logs(inputs) * self._roots

    def normal_scores(self, points: Matrix) -> Matrix:
        return normal_of(self._own_logits(points))

    def rate(self, points: Array) -> Array:
        logs = self._log_levels(points)
        return np.asarray((np.expm1(logs) - logs) @ self.shapes)

    def gradient(self, point: Vector) -> Vector:
        return np.asarray(np.expm1(self._log_levels(point)) * self._roots)

    def fitted_shift(self, points: Matrix, weights: Vector) -> Vector:
        logs = special.logsumexp(self._log_levels(points), axis=0, b=weights[:, None])
        return np.asarray(logs * self._roots)

    @property
    def bounds(self) -> Matrix:
        lows, highs = super().bounds
        furthest = self._roots * np.log(2 + 2 * _FURTHEST_LOGIT / self.shapes)
        return np.array([lows, np.minimum(highs, furthest)])

    def logits(self, points: Matrix) -> Matrix:
        return np.where(self._is_free, self._own_logits(points), self._fixed_logits)

    def marginal_logits(self, logits: Vector) -> Matrix:
        return np.where(self._is_free, logits[:, None], self._fixed_logits)

    def levels(self, points: Matrix) -> Matrix:
        return np.where(self._moves, np.exp(self._log_levels(points)), self._fixed_levels)

    def jacobian(self, point: Vector) -> tuple[Vector, Matrix]:
        levels = self.levels(point)
        return levels, np.diag(levels * self._moves / self._roots)

    def directions(self) -> Matrix:
        return np.empty((0, self.dimension))

    def _log_levels(self, points: Array) -> Array:
        return np.minimum(points / self._roots, 50.0)

    def _own_logits(self, points: Matrix) -> Matrix:
        logs = self._log_levels(points) + np.log(self.shapes)
        return np.column_stack(list(map(logit_of_gamma, self.shapes, logs.T)))


class CopulaSectors(SectorLaw, NormalFactors):
    """Joined by any copula. The factors are the normal scores of its inputs."""

    def __init__(self, variance: Vector, copula: Copula) -> None:
        SectorLaw.__init__(self, variance)
        NormalFactors.__init__(self, copula.inputs)
        self._copula = copula

    def logits(self, points: Matrix) -> Matrix:
        inputs = logit_of_normal(points).clip(-_FURTHEST_LOGIT, _FURTHEST_LOGIT)
        return self._copula.from_inputs(inputs).clip(-_FURTHEST_LOGIT, _FURTHEST_LOGIT)

    def marginal_logits(self, logits: Vector) -> Matrix:
        return np.repeat(logits[:, None], len(self.shapes), axis=1)


class EllipticalSectors(SectorLaw, NormalFactors):
    """Joined by a Gaussian or t copula, under which some can be fixed.

    Given m coordinates of a t vector at the Mahalanobis distance d, the others are t with m more
    degrees of freedom, and their scale grows by sqrt((df + d^2) / (df + m)). The first factor is
    the normal score of their shock.
    """

    def __init__(self, variance: Vector, copula: Elliptical, fixed: Fixed = ()) -> None:
        count, self._df = len(variance), copula.df
        SectorLaw.__init__(self, variance)
        NormalFactors.__init__(self, count + math.isfinite(copula.df))
        correlation = np.where(np.eye(count, dtype=bool), 1.0, copula.correlation)
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(values * (values > 1e-13 * values[-1]))) @ vectors.T
        _, mean, free = conditioned(count, root, fixed)
        stretch, self._free_df = 1.0, self._df + count - round(np.trace(free))
        if fixed and math.isfinite(self._df):
            places, scores = map(list, zip(*fixed, strict=True))
            given = student_of(self._df, logit_of_normal(-np.array(scores)))
            mean = np.linalg.pinv(root[places], rcond=1e-6) @ given
            stretch = math.sqrt((self._df + mean @ mean) / self._free_df)
        self._centres, self._scales = root @ mean, stretch * root @ free

    def logits(self, points: Matrix) -> Matrix:
        deviations = points[:, -len(self.shapes) :] @ self._scales.T
        if math.isfinite(self._df):
            shocks = shock_quantile(self._free_df, logit_of_normal(-points[:, :1]))
            deviations /= np.maximum(shocks, 1e-150)
        return self._logits_of(self._centres + deviations)

    def marginal_logits(self, logits: Vector) -> Matrix:
        is_normal = math.isinf(self._df)
        standard = normal_of(logits) if is_normal else student_of(self._free_df, logits)
        scales = np.linalg.norm(self._scales, axis=1)
        return self._logits_of(self._centres + np.outer(standard, scales))

    def _logits_of(self, values: Matrix) -> Matrix:
        is_normal = math.isinf(self._df)
        logits = logit_of_normal(values) if is_normal else logit_of_student(self._df, values)
        return logits.clip(-_FURTHEST_LOGIT, _FURTHEST_LOGIT)


def sector_law(variance: Vector, copula: Copula | None, fixed: Fixed) -> SectorLaw:
    """Raises ValueError."""
    if isinstance(copula, Elliptical):
        law = EllipticalSectors(variance, copula, fixed)
        between = np.triu(np.broadcast_to(copula.correlation, (len(variance),) * 2), 1)
        if math.isfinite(copula.df) or between.any():
            return law
    elif copula is not None:
        if fixed:
            raise ValueError("Fixed factors need independent sectors, or a Gaussian or t copula.")
        return CopulaSectors(variance, copula)
    return GammaSectors(variance, fixed)
