"""A factor that all components share, as one more normal that is drawn first and has no limits.

Separation of variables learns such a factor a little from every component, which spreads the
integrand's variance over all of them. Drawn first, it takes a coordinate where the points are even.
That cuts the error several times if many limits bind, and raises it if few do, so a pilot decides.
"""

import math

import numpy as np
from scipy import linalg

from ...arrays import Matrix
from ...numerics.panels import log_sum
from ...points.sobol import SobolCopies
from .paths import RectanglePaths

FEWEST = 20  # components; with fewer, the pilot costs what the factor saves
_DOMINANT = 3.0  # times the second eigenvalue
_COPIES, _POINTS = 16, 64


def with_common_factor(directions: Matrix) -> Matrix | None:
    """The factor's row and column first, or None if no eigenvalue stands out.

    The factor takes as much of the largest eigenvalue as exceeds the next.
    """
    dim = len(directions)
    (second, first), axes = linalg.eigh(
        directions @ directions.T, subset_by_index=(dim - 2, dim - 1)
    )
    if not _DOMINANT * second < first < 1e6 * second:
        return None
    axis = axes[:, 1:]
    rest = directions - (1 - math.sqrt(second / first)) * axis * (axis.T @ directions)
    rows = np.hstack([math.sqrt(first - second) * axis, rest])
    return np.vstack([np.eye(1, rows.shape[1]), rows])


def pilot(paths: RectanglePaths, rng: np.random.Generator) -> tuple[float, float]:
    """The logarithm of a rough estimate, and its relative standard error."""
    logs = paths.log_integrand(SobolCopies(paths.dim, _COPIES, _POINTS, rng).points(_POINTS, 0))
    log_mean = float(log_sum(logs)) - math.log(len(logs))
    if log_mean == -math.inf:
        return log_mean, math.inf
    means = np.exp(logs - log_mean).reshape(_POINTS, _COPIES).mean(axis=0)
    return log_mean, float(means.std(ddof=1)) / math.sqrt(_COPIES)
