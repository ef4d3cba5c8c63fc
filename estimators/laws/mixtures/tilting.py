"""The minimax tilt of Botev (2017): means for the normals that make the heaviest path lightest.

The saddle point is found here as the maximum of a concave function. Let y = factor @ z. Tilted,
y[k] is a unit normal about some centre t[k], confined to its fixed interval, where it has the mean
t + m and the probability p. The function is sum(m^2 / 2 + log p) - |z|^2 / 2, at y = t + m. Its
Newton steps are taken in t, where unlike in y no step can leave the rectangle.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...arrays import Matrix, Vector
from ...compiled import kernel
from ...numerics.truncated import moments
from .separation import Separated

_CLOSE = 1e-6  # to the maximum, which is a logarithm
_MOST_STEPS, _MOST_HALVINGS = 100, 40


class Tilt(NamedTuple):
    shock: float
    means: Vector
    log_bound: float
    """No path weighs more, so the probability given the shock is no more either."""
    elasticity: float
    """The derivative of `log_bound`, which is concave in the shock, by the shock's logarithm."""
    slope_error: float = 0.0
    """How far off that may be. Over many powers of ten of the shock, the least error would tell."""

    def tangent(self, shocks: Vector) -> Vector:
        """A bound on the logarithm of the probability given any other shock."""
        with np.errstate(over="ignore"):
            change: Vector = np.minimum(shocks / self.shock, 1e100) - 1
        return self.log_bound + self.elasticity * change + self.slope_error * np.abs(change)


class _State(NamedTuple):
    objective: float
    centres: Vector
    pulls: Vector  # m
    variances: Vector
    normals: Vector


class Tilter:
    """Finds the tilt of one region at any shock."""

    def __init__(self, region: Separated) -> None:
        self._region, self._drawn = region.pivots(), region.drawn
        self._inverse = np.ascontiguousarray(lapack.dtrtri(self._region.factor, lower=True)[0])
        self._precision = self._inverse.T @ self._inverse

    def __call__(self, shock: float) -> Tilt:
        factor, lower, upper, widths, *_ = self._region
        limits = lower, upper, widths, shock
        centres = _untilted_centres(factor, *limits)
        state = _State(*_evaluate(self._inverse, *limits, centres))
        for _ in range(_MOST_STEPS):
            step, gain = self._newton_step(state)
            if gain < _CLOSE:
                break
            for _ in range(_MOST_HALVINGS):
                trial = _State(*_evaluate(self._inverse, *limits, state.centres + step))
                if trial.objective > state.objective:
                    break
                step /= 2
            else:
                break
            state = trial
        means = state.normals - state.pulls
        means[self._drawn :] = 0
        squared = float(state.normals @ state.normals)
        elasticity = float((1 - state.variances).sum()) - squared
        slope_error = 10 * math.sqrt(max(gain, _CLOSE)) * (1 + math.sqrt(squared))
        return Tilt(shock, means, state.objective + gain, elasticity, slope_error)

    def _newton_step(self, state: _State) -> tuple[Vector, float]:
        """The step, and the gain that it promises. Scaled so that narrow intervals do no harm."""
        spreads = np.sqrt(state.variances)
        gradient = spreads * (state.pulls - state.normals @ self._inverse)
        curvature = spreads[:, None] * self._precision * spreads
        curvature.flat[:: len(spreads) + 1] += 1 - state.variances
        _, step, failed = lapack.dposv(curvature.T, gradient, overwrite_a=True)
        if failed:
            step = gradient
        return step / spreads, float(step @ gradient) / 2


@kernel
def _untilted_centres(
    factor: Matrix, lower: Vector, upper: Vector, widths: Vector, shock: float
) -> Vector:
    centres = np.zeros(len(lower))
    for k, centre in enumerate(centres):
        mean = moments(lower[k] * shock - centre, upper[k] * shock - centre, widths[k] * shock)[1]
        for later in range(k + 1, len(lower)):
            centres[later] += factor[later, k] * mean
    return centres


@kernel
def _evaluate(
    inverse: Matrix, lower: Vector, upper: Vector, widths: Vector, shock: float, centres: Vector
) -> tuple[float, Vector, Vector, Vector, Vector]:
    objective, size = 0.0, len(centres)
    pulls, variances, normals = np.empty(size), np.empty(size), np.zeros(size)
    for k, centre in enumerate(centres):
        low, high = lower[k] * shock - centre, upper[k] * shock - centre
        log_mass, pulls[k], variance = moments(low, high, widths[k] * shock)
        variances[k] = max(variance, 1e-60)
        for j in range(k + 1):
            normals[k] += inverse[k, j] * (centres[j] + pulls[j])
        objective += log_mass + (pulls[k] ** 2 - normals[k] ** 2) / 2
    return objective, centres, pulls, variances, normals
