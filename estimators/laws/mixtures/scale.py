"""The scale matrix of a mixture, which may be singular or have entries of very different sizes."""

import math
from dataclasses import dataclass
from functools import cached_property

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
        if (off := np.abs(directions @ directions.T - correlation).max()) > _ROUNDING:
            raise ValueError(
                f"scale must be symmetric and positive semidefinite, but is off by {off:.2g} as a "
                "correlation. If that is rounding, set its negative eigenvalues to 0, in float64."
            )
        return cls(spreads, directions)

    @property
    def rank(self) -> int:
        return int(self.directions.shape[1])

    @cached_property
    def factor(self) -> Matrix:
        """A, such that A A' is the matrix."""
        return self.spreads[:, None] * self.directions

    @cached_property
    def log_volume(self) -> float:
        """Half the logarithm of the determinant."""
        return float(np.linalg.slogdet(self.directions)[1] + np.log(self.spreads).sum())

    def spread_of(self, weights: Vector) -> float:
        """The root of weights' matrix weights. A hedge that is perfect but for rounding has 0."""
        spread = math.hypot(*weights @ self.factor)
        return spread if spread > 1e-15 * float(np.abs(weights) @ self.spreads) else 0.0

    def log_squares(self, centred: Matrix) -> Vector:
        """Of the rows' squared Mahalanobis distances, also where those overflow."""
        if self.rank < len(self.spreads):
            raise ValueError(
                f"scale has rank {self.rank} in {len(self.spreads)} dimensions, so there is no "
                "density and no distance. Leave out the components that the others determine."
            )
        standard = centred / self.spreads
        units = np.abs(standard).max(axis=1)
        usual = (units > 0) & (units < math.inf)
        white = np.linalg.solve(self.directions, standard[usual].T / units[usual])
        with np.errstate(divide="ignore"):
            logs: Vector = 2 * np.log(units)
        logs[usual] += np.log((white**2).sum(axis=0))
        return logs
