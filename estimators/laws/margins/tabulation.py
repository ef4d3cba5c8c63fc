"""A continuous law's quantile function, tabulated from its density or its distribution function.

The density comes first. Many of SciPy's laws find a tail as 1 - cdf, which ends at 1e-16, but few
lose digits in the density, and summed inwards from each end it gives both tails in full.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import Array, Matrix, Vector
from .inverse import NODES, invert
from .quantile import QuantileFunction, trusted_part
from .source import Function
from .transform import SupportTransform

NEGLIGIBLE = -760.0  # the logarithm of less than any double
ABRUPT = -25.0  # a log density that ends above this was not lost to underflow or cancellation
_SUBNORMAL = -708.0
_UNACCOUNTED = 1e-4  # a total mass further than this from 1 is no mere noise

# From values at the nodes to the integral of their interpolant from 0 to each node.
_INTEGRATE = chebyshev.chebval(
    2 * NODES - 1,
    chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1)), lbnd=-1),
)
_INTEGRATE = (_INTEGRATE - _INTEGRATE[:, :1]) / 2


def from_density(
    log_density: Function,
    log_tail: Callable[[int, Array], Array] | None,
    transform: SupportTransform,
    landmarks: Vector,
    cuts: dict[int, tuple[float, float]] | None = None,
) -> QuantileFunction | None:
    """Integrate a density, or return None if its mass does not come to one.

    `log_tail(side, x)` need only be right to 1e-16. The landmarks are values where there is mass.
    `cuts` may give, for a side, the value at which to stop and the log of the mass beyond it.
    """

    def sample(y: Array) -> Array:
        logs = log_density(transform.value(y)) + transform.log_slope(y)
        return np.where(logs < math.inf, logs, -math.inf)

    inner = _inner_grid(transform, landmarks)
    grids, beyond, mass_errors = [], [], []
    for side in (-1, 1):
        if cuts and side in cuts:
            cut, mass = cuts[side]
            grid, mass_error = (
                _doubling_grid(inner, side, float(transform.coordinate(np.array(cut)))),
                0.0,
            )
        else:
            grid = _bracket(
                sample, transform.log_slope, _doubling_grid(inner, side, transform.limit(side))
            )
            mass, mass_error = _mass_beyond(sample, grid[-1], grid[-1] - inner.mean())
            if log_tail and not mass < math.log(1e-15):
                told = float(log_tail(side, transform.value(grid[-1:]))[0])
                if abs(np.exp(told) - np.exp(mass)) > 1e-15:
                    mass, mass_error = told, min(1.0, 1e-16 * np.exp(-told))
        grids.append(grid)
        beyond.append(mass)
        mass_errors.append(mass_error)

    total = math.nan

    def logits_of(breaks: Vector, samples: Matrix) -> Matrix:
        nonlocal total
        below = _accumulate(np.diff(breaks), samples, beyond[0])
        above = _accumulate(np.diff(breaks)[::-1], samples[::-1, ::-1], beyond[1])[::-1, ::-1]
        total = np.logaddexp(below[-1, -1], beyond[1])
        return below - above

    if not max(beyond) < _UNACCOUNTED:
        return None
    inverse = invert(sample, logits_of, np.unique(np.concatenate([inner, *grids])), transform)
    if not abs(total) < _UNACCOUNTED:
        return None
    logits = inverse.logits
    shifts = (
        abs(total)
        + np.nan_to_num(mass_errors[0] * np.exp(logits[0] - logits[:-1]))
        + np.nan_to_num(mass_errors[1] * np.exp(logits[1:] - logits[-1]))
    )
    # Across a gap in the support the slope is infinite, and says nothing of the values around it.
    slopes = np.diff(inverse.breaks) / np.maximum(np.diff(logits), 1e-3)
    return trusted_part(
        replace(inverse, errors=inverse.errors + shifts * slopes), transform, cuts or ()
    )


def from_tails(
    log_tail: Callable[[int, Array], Array], transform: SupportTransform, landmarks: Vector
) -> QuantileFunction | None:
    """Invert the distribution function, as far as it is free of noise."""

    def sample(y: Array) -> Array:
        x = transform.value(y)
        return log_tail(-1, x) - log_tail(1, x)

    inner = _inner_grid(transform, landmarks)
    grids = [
        _bracket(
            lambda y: -np.abs(sample(y)),
            np.zeros_like,
            _doubling_grid(inner, side, transform.limit(side)),
        )
        for side in (-1, 1)
    ]
    breaks = np.unique(np.concatenate([inner, *grids]))
    if np.isnan(sample(inner)).all():
        return None
    return trusted_part(invert(sample, lambda _, logits: logits, breaks, transform), transform)


def _inner_grid(transform: SupportTransform, landmarks: Vector) -> Vector:
    inside = np.clip(landmarks, transform.low, transform.high)
    return np.unique(np.clip(transform.coordinate(inside), transform.limit(-1), transform.limit(1)))


def _doubling_grid(inner: Vector, side: int, limit: float) -> Vector:
    """Doubling steps from the outermost landmark to the limit."""
    start = inner[-1] if side > 0 else inner[0]
    steps = max(np.ptp(inner) / 2, 1e-12) * (2.0 ** np.arange(52) - 1)
    return np.append(start + side * steps[steps < side * (limit - start)], limit)


def _bracket(sample: Function, log_slope: Function, grid: Vector) -> Vector:
    """The grid up to where the density is negligible, or the law's own arithmetic gives out."""
    # One at a time, since some laws raise an error or hang at values that no one would ask for.
    for count in range(1, len(grid)):
        level = sample(grid[count : count + 1])[0]
        if not math.isfinite(level):
            break
        if level < NEGLIGIBLE:
            return grid[: count + 1]
    else:
        return grid
    good, bad = grid[count - 1 : count + 1]
    for _ in range(10):
        y = np.linspace(good, bad, 17)
        levels = sample(y[1:-1])
        if np.any(enough := np.isfinite(levels) & (levels < NEGLIGIBLE)):
            return np.append(grid[:count], y[1 + enough.argmax()])
        last = int(np.append(levels - log_slope(y[1:-1]) > _SUBNORMAL, False).argmin())
        good, bad = y[last : last + 2]
    return np.append(grid[:count], good)


def _mass_beyond(sample: Function, edge: float, outwards: float) -> tuple[float, float]:
    """The log of the mass past the edge if the decay goes on as it ends, and its relative error."""
    level, near = sample(edge - outwards * np.array([0.0, 1e-4]))
    if level < NEGLIGIBLE:
        return level, 0.0
    step = outwards * min(0.1, 1e-4 / abs(near - level))
    falls = np.diff(sample(edge - step * np.arange(3)))
    if not falls[0] > 0:
        return math.inf, 1.0
    # The rate of decay may be changing, or may differ close up, where rounding makes stairs.
    bend = abs(falls[1] / falls[0] - 1) / falls[0]
    stairs = abs(falls[0] / step / ((near - level) / (1e-4 * outwards)) - 1)
    return level + np.log(abs(step) / falls[0]), min(10.0, max(bend, stairs))


def _accumulate(widths: Vector, logs: Matrix, before: float) -> Matrix:
    """The log of the mass up to each node."""
    peaks = np.maximum(logs.max(axis=1, keepdims=True), 2 * NEGLIGIBLE)
    within = np.exp(logs - peaks) @ _INTEGRATE * widths[:, None]
    masses = np.log(within[:, -1]) + peaks[:, 0]
    starts = np.logaddexp.accumulate(np.append(before, masses[:-1]))[:, None]
    units = np.maximum(starts, peaks)
    sums: Matrix = np.log(np.exp(starts - units) + within * np.exp(peaks - units)) + units
    return sums
