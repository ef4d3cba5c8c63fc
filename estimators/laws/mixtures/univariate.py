"""Quantiles and expected shortfall of sqrt(W) Z, the law of every standardised linear portfolio."""

import math

import numpy as np

from ...arrays import Matrix, Vector
from .distance import SquaredDistance
from .means import Means, log_means
from .mixing import Mixing


def quantiles(mixing: Mixing | None, levels: Vector) -> tuple[Vector, Means]:
    """With the tail probabilities at them, for their errors."""
    log_squares, tails = _log_squares(mixing, levels)
    with np.errstate(over="ignore"):
        return np.copysign(np.exp(log_squares / 2), levels - 0.5), tails


def shortfalls(mixing: Mixing | None, levels: Vector) -> tuple[Vector, Means]:
    """E sqrt(W) phi(quantile / sqrt(W)) / (1 - level); and that mean, with the errors of both."""
    if mixing and not mixing.has_moment(0.5):
        return np.full(len(levels), math.inf), Means(*np.zeros((3, len(levels))))
    log_squares, tails = _log_squares(mixing, levels)
    found = log_means(mixing, _log_partial_mean, log_squares)
    both = Means(found.logs, found.errors + tails.errors, found.unreached + tails.unreached)
    return np.exp(found.logs) / (1 - levels), both


def _log_squares(mixing: Mixing | None, levels: Vector) -> tuple[Vector, Means]:
    outside = 2 * np.minimum(levels, 1 - levels)
    with np.errstate(divide="ignore"):
        return SquaredDistance(mixing, 1).log_quantiles(np.log1p(-outside) - np.log(outside))


def _log_partial_mean(log_squares: Matrix, log_w: Matrix) -> Matrix:
    return (log_w - np.exp(log_squares - np.maximum(log_w, -1e100)) - math.log(2 * math.pi)) / 2
