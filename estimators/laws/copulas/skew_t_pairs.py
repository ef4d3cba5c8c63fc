"""Kendall's tau and the tail dependence of pairs under a skew-t copula.

Both take df and three vectors: each pair's first gamma, its second, and its correlation.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ...arrays import Vector
from ...numerics.gamma import log_gamma_quantile
from ...numerics.logits import expit
from ...numerics.student import student_log_density

Measure = Callable[[float, Vector, Vector, Vector], Vector]

_STEP = 0.2  # of the trapezoidal rules


def tau(df: float, first: Vector, second: Vector, rho: Vector) -> Vector:
    """To about 1e-9.

    Two samples differ by a positive multiple of gamma S + Z, with S = (W - W') / sqrt(W + W').
    Given S, the chance that both differences have one sign is a sum of two of Owen's T functions.
    """
    # Owen's formula takes the ratio of the gammas, so a zero is approached from above.
    first, second = (np.where(gamma == 0, 1e-150, gamma) for gamma in (first, second))
    sine = np.sqrt((1 - rho) * (1 + rho))
    sizes, weights = _law_of_size(df)
    discordant = 1.0 * ((first < 0) != (second < 0))
    for own, other in ((first, second), (second, first)):
        slopes = np.tan(np.arctan2(other / own - rho, sine))
        for size, weight in zip(sizes, weights, strict=True):
            discordant += 2 * weight * special.owens_t(size * np.abs(own), slopes)
    return np.asarray(np.clip(1 - 2 * discordant, -1, 1))


def upper_tail_dependence(df: float, first: Vector, second: Vector, rho: Vector) -> Vector:
    """A risk is extreme through W alone if its gamma is positive, and through Z if negative."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    # Between a positive gamma and a zero it is E min(1, (Z / k)^df) over Z > 0, with k^df the mean
    # of Z^df there.
    k = math.sqrt(2) * math.exp((math.lgamma((df + 1) / 2) - math.log(4 * math.pi) / 2) / df)
    one_skewed = special.ndtr(-k) + special.gammainc((df + 1) / 2, k**2 / 2)
    symmetric = special.betainc((df + 1) / 2, 0.5, (1 + rho) / 2)
    identical = (rho == 1) & (low == high)
    return np.select([low > 0, low < 0, high > 0], [1.0, identical, one_skewed], symmetric)


def _law_of_size(df: float) -> tuple[Vector, Vector]:
    """Nodes and weights for |S|, which is |t| sqrt(2 / G) with G gamma of shape df."""
    logits = np.arange(-30, 30, _STEP)
    log_sizes = np.arange(-30, 3 + 30 / df, _STEP)
    log_t = log_sizes[:, None] + (log_gamma_quantile(df, logits) - math.log(2)) / 2
    weights = np.exp(student_log_density(df, log_t) + log_t) @ (expit(logits) * expit(-logits))
    return np.exp(log_sizes), weights / weights.sum()
