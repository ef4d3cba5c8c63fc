"""Kendall's tau and the tail dependence of two components of a grouped mixture."""

import math

import numpy as np
from scipy import special

from ...arrays import Indices, Matrix, Vector
from ...numerics.gamma import log_gamma_quantile
from ...numerics.logistic import Weighted
from ...numerics.logits import expit
from ..mixtures.grouped_margins import Law
from ..mixtures.grouped_mixing import normal_size

_LOGITS = np.arange(-24, 24, 0.1)  # of a trapezoidal rule


def tau(first: Law, second: Law, rho: float) -> float:
    """To about 1e-9; 1e-6 near 0.1 df, and 1e-4 if the correlation is 1 or -1.

    Given their mixing logits, two samples differ by a normal pair. Its correlation is rho times the
    cosine of the angle between the two components' vectors (sqrt(W), sqrt(W')).
    """
    if first == second:
        return math.asin(rho) / (math.pi / 2)
    logs = np.array([law.mixing.logs(_LOGITS) / 2 for law in (first, second)])
    angles = np.arctan(normal_size(logs[:, :, None] - logs[:, None, :]))
    weights = expit(_LOGITS) * expit(-_LOGITS)
    weights /= weights.sum()
    return float(weights @ np.arcsin(rho * np.cos(angles[0] - angles[1])) @ weights) / (math.pi / 2)


def tail_dependence(first: Law, second: Law, rho: float) -> float:
    """To about 1e-9, given the powers by which the two tails fall.

    With the power a, a component is extreme when Z^a / E Z^a, both over Z > 0, outweighs the rarity
    of W. So the limit is the mean of the lesser of the two such ratios.
    """
    a, b = first.tail_index, second.tail_index
    if first == second and rho == 1:
        return 1.0
    if max(a, b) == math.inf:
        return 0.0
    if a == b:
        return float(special.betainc((a + 1) / 2, 0.5, (1 + rho) / 2))
    return _share_of_lesser(a, b, rho) + _share_of_lesser(b, a, rho)


def _share_of_lesser(own: float, other: float, rho: float) -> float:
    """Weighted by its own ratio, Z is a chi variable with one more degree of freedom."""
    sine = max(math.sqrt((1 - rho) * (1 + rho)), 1e-50)

    def log_chances(_: Indices, logits: Vector) -> Matrix:
        logs = (math.log(2) + log_gamma_quantile((own + 1) / 2, logits)) / 2
        level = normal_size((own * logs - _log_moment(own) + _log_moment(other)) / other)
        return np.asarray(special.log_ndtr((rho * normal_size(logs) - level) / sine))[None]

    return math.exp(Weighted(log_chances, 1).log_means[0])


def _log_moment(power: float) -> float:
    """Of Z^power over Z > 0."""
    return power / 2 * math.log(2) + math.lgamma((power + 1) / 2) - math.log(4 * math.pi) / 2
