"""The log-density of a mixture, which depends on a point only through its Mahalanobis distance.

Hintz (2022), section 3.3.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Matrix, Vector
from .means import Means, log_means
from .mixing import Mixing


def log_density_at(mixing: Mixing | None, squares: ArrayLike, dim: int) -> tuple[Array, Array]:
    """With identity scale, at these squared distances; and the errors, which warn above 1e-3."""
    given = np.asarray(squares, dtype=np.float64)
    if not (given >= 0).all():
        raise ValueError(f"A squared distance must be at least 0, got {given[~(given >= 0)][0]}.")
    with np.errstate(divide="ignore"):
        found = log_densities(mixing, np.log(given.ravel()), dim)
    found.warn("log-densities", stacklevel=2)
    return found.logs.reshape(given.shape)[()], found.errors.reshape(given.shape)[()]


def log_densities(mixing: Mixing | None, log_squares: Vector, dim: int) -> Means:
    """The same from the logarithms of the squares, which do not overflow, and with no warning."""
    found = np.zeros((3, len(log_squares)))
    if mixing and mixing.log_density:
        found[0] = mixing.log_density(log_squares, dim)
        return Means(*found)
    pole = log_squares == -math.inf
    if not pole.any() or not mixing or mixing.has_moment(-dim / 2):
        pole[:] = False
    found[0, pole] = math.inf
    found[:, ~pole] = log_means(mixing, partial(_log_normal, dim), log_squares[~pole])
    return Means(*found)


def _log_normal(dim: int, log_squares: Matrix, log_w: Matrix) -> Matrix:
    log_w = np.maximum(log_w, -1e100)
    return -(np.exp(log_squares - log_w) + dim * (log_w + math.log(2 * math.pi))) / 2
