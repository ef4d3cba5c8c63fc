"""The mean and the tail indices of a law, read from its quantiles.

SciPy's own means are no guide: for one that does not exist it may give inf, nan or a number.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Array
from ...numerics.logits import expit
from .base import DEEPEST
from .quantile import QuantileFunction

_POINTS, _WEIGHTS = legendre.leggauss(10)
# Between half the depth and the full depth, a lognormal's index grows by 41 %, a Weibull's by 100.
_STILL_GROWING = 1.2
_ROUNDING = 1e-12
_LIGHT = 250.0  # a larger index cannot be told from a light tail within the range of doubles


def tail_indices(
    quantile: Callable[[Array], Array], support: tuple[float, float], depths: tuple[float, float]
) -> tuple[float, float]:
    """Each is the slope of the logit against log |x|, if that settles by the given depth."""
    lower, upper = (
        _index(quantile, side * depth) if math.isinf(end) else math.inf
        for side, end, depth in zip((-1, 1), support, depths, strict=True)
    )
    return lower, upper


def mean_of(
    curve: QuantileFunction, indices: tuple[float, float], closed: tuple[int, ...] = ()
) -> float:
    """The integral of the quantiles over u, leaving out what lies beyond the `closed` sides."""
    lower, upper = curve.depths
    # Neither the weight nor the value may change much between two breaks.
    even, inverse = np.arange(-DEEPEST, DEEPEST + 1, 2.0), curve.inverse
    breaks = np.concatenate([inverse.logits, even, np.interp(even, inverse.breaks, inverse.logits)])
    breaks = np.unique(np.clip(breaks, -lower, upper))
    halves = np.diff(breaks) / 2
    logits = breaks[:-1, None] + halves[:, None] * (1 + _POINTS)
    values = curve(logits) * (expit(logits) * expit(-logits))
    mean, size = (float(each @ _WEIGHTS @ halves) for each in (values, np.abs(values)))
    for side, depth, index in zip((-1, 1), curve.depths, indices, strict=True):
        if index <= 1:
            mean += side * math.inf
        elif side not in closed:
            edge = np.array(side * depth)
            mean += float(curve(edge) * expit(-side * edge)) / (1 - 1 / index)
    return net(mean, size)


def mean_under(masses: Array, values: Array) -> float:
    return net(float(values @ masses), float(np.abs(values) @ masses)) / float(masses.sum())


def net_sum(*terms: float) -> float:
    return net(sum(terms, 0.0), sum(map(abs, terms)))


def net(total: float, size: float) -> float:
    """A sum whose terms have this size in all, or 0 if they cancel but for rounding."""
    return 0.0 if abs(total) < _ROUNDING * size else total


def _index(quantile: Callable[[Array], Array], edge: float) -> float:
    values = quantile(edge * np.array([0.0, 0.4, 0.5, 0.8, 1.0]))
    sizes = np.log(np.abs(values[1:] - values[0]))
    halfway, index = abs(edge) * np.array([0.1, 0.2]) / np.diff(sizes)[::2]
    if not 0 < index < min(_LIGHT, _STILL_GROWING * halfway):
        return math.inf
    # Whether a moment exists turns on the last digit, so a whole number within the drift is taken.
    whole = round(index)
    if abs(index - whole) < min(2 * abs(index - halfway), 0.01 * whole):
        return float(whole)
    return float(f"{index:.9g}")
