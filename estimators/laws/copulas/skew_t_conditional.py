"""A coordinate of a skew-t vector with uncorrelated normals, given those before it.

They leave W = radius^2 / (2 G) with G generalized inverse Gaussian, so its cdf is a mean of normal
cdfs over G. That integrand may have a cliff, where G is likely given this coordinate as well.
The panels of the quadrature therefore follow both laws of G.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ...arrays import Indices, Matrix, Vector
from ...numerics.gig import LogGig
from ...numerics.logits import softplus
from ...numerics.newton import solve
from ...numerics.panels import gauss_rule, log_sum
from ..skew_t import LARGEST

_SCORES = np.array([0.5, 1.5, 2.5, 3.5, 4.75, 6.25, 8.0])  # panels end at these, in normal terms
_BOTH_SIDES = np.r_[-_SCORES, _SCORES]
_BLOCK = 128  # rows at a time, for the cache
_FURTHEST = 230.0  # asinh of 1e100 conditional scales


@dataclass(frozen=True)
class NextCoordinate:
    """Its law in each row: that of radius (drift / (2 G) + Z / sqrt(2 G))."""

    order: float
    omega: Vector
    radius: Vector
    drift: Vector

    @classmethod
    def after(cls, df: float, gammas: Vector, known: Matrix) -> Self:
        count = known.shape[1]
        radius = np.hypot.reduce(known, axis=1, initial=math.sqrt(df))
        skew = np.hypot.reduce(gammas[:count], initial=0)
        return cls((df + count) / 2, skew * radius, radius, gammas[count] * radius)

    def logit_of(self, x: Vector) -> Vector:
        logits: Vector = self._logits_and_log_slopes(np.arange(len(x)), x / self.radius)[0]
        return logits

    def quantile(self, logits: Vector) -> Vector:
        """By Newton's method in a bracket, with both axes on the scale of asinh."""
        law = LogGig(self.order, self.omega)
        typical = np.exp(-law.mode) / 2
        centre = self.drift * typical
        scale = np.hypot(np.sqrt(typical), centre * law.width)
        reach = np.minimum(_FURTHEST, np.arcsinh(LARGEST / self.radius / scale))

        def evaluate(rows: Indices, asinhs: Vector) -> tuple[Vector, Vector]:
            values = centre[rows] + scale[rows] * np.sinh(asinhs)
            found, log_slopes = self._logits_and_log_slopes(rows, values)
            stretch = np.log(scale[rows] * np.cosh(asinhs)) - np.log(np.hypot(1, found))
            return np.arcsinh(logits[rows]) - np.arcsinh(found), log_slopes + stretch

        asinhs = solve(evaluate, np.arcsinh(logits / 1.7), -reach, reach)
        most = LARGEST / self.radius
        return np.asarray(self.radius * np.clip(centre + scale * np.sinh(asinhs), -most, most))

    def _logits_and_log_slopes(self, rows: Indices, values: Vector) -> Matrix:
        """Of the cdf's logit, at values in units of the radius."""
        out = np.empty((2, len(rows)))
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            omega, drift = self.omega[rows[block], None], self.drift[rows[block], None]
            out[:, block] = _integrate(LogGig(self.order, omega), drift, values[block, None])
        return out


def _integrate(law: LogGig, drift: Matrix, values: Matrix) -> tuple[Vector, Vector]:
    ends = _panel_ends(law, drift, values)
    steps, log_weights = (x.reshape(len(ends), -1) for x in gauss_rule(ends[:, :-1], ends[:, 1:]))
    log_roots = (math.log(2) + law.mode + steps) / 2
    with np.errstate(over="ignore"):
        log_weights -= law.fall(steps)
        roots = np.exp(log_roots)
        scores = np.clip(values * roots - drift / roots, -1e100, 1e100)
    lesser = special.log_ndtr(-np.abs(scores))
    greater = np.log1p(-np.exp(lesser))
    below = log_sum(log_weights + np.where(scores < 0, lesser, greater))
    above = log_sum(log_weights + np.where(scores < 0, greater, lesser))
    log_density = log_sum(log_weights + log_roots - scores**2 / 2) - math.log(2 * math.pi) / 2
    logits = below - above
    return logits, log_density - np.minimum(below, above) + softplus(-np.abs(logits))


def _panel_ends(law: LogGig, drift: Matrix, values: Matrix) -> Matrix:
    """Steps from the mode of log G: over its law, over its law given the value, and past that."""
    stretch = np.hypot(1, values)
    with np.errstate(over="ignore"):
        given = LogGig(law.order + 0.5, np.hypot(law.omega, drift) * stretch)
        cliff = np.clip(given.mode - 2 * np.log(stretch) - law.mode, -600, 600)
        depth = np.minimum(law.fall(cliff), 1e4)
    past = np.copysign(np.sqrt(2 * depth + _SCORES**2), cliff)
    ends = law.steps_to(_BOTH_SIDES), cliff + given.steps_to(_BOTH_SIDES), law.steps_to(past)
    return np.sort(np.hstack(ends), axis=1)
