"""The scale matrix of a mixture, which may be singular or have entries of very different sizes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from ...arrays import Matrix, Vector

_ROUNDING = 1e-8  # how far, as correlations, the entries may be from those of a scale matrix


@dataclass(frozen=True, eq=False)
class Scale:
    spreads: Vector
    """The roots of the diagonal."""
    directions: Matrix
    """A row of length 1 for each component that varies, with as many columns as the rank."""

    @classmethod
    def of(cls, matrix: ArrayLike) -> "Scale":
        given = np.asarray(matrix, dtype=np.float64)
        if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
            raise ValueError(f"scale must be a square matrix, but has shape {given.shape}.")
        if not np.isfinite(given).all() or (np.diag(given) < 0).any():
            raise ValueError("scale must be finite, with no negative entry on its diagonal.")
        # The rank is that of the correlations, so that a small variance is not taken for none.
        spreads = np.sqrt(np.diag(given))
        units = np.where(spreads > 0, spreads, 1)
        correlation = given / units / units[:, None]
        factor, order, rank, _ = lapack.dpstrf(correlation, lower=True, tol=4e-16 * len(given))
        directions = np.tril(factor)[np.argsort(order), :rank]
        if np.abs(directions @ directions.T - correlation).max() > _ROUNDING:
            raise ValueError("scale must be symmetric and positive semidefinite.")
        return cls(spreads, directions)
