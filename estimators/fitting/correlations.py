"""Correlation matrices: from ranks, and as points of an unconstrained space."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector

LEAST_EIGENVALUE = 1e-7


def normalised(scatter: Matrix) -> Matrix:
    spreads = np.sqrt(np.diag(scatter))
    correlation: Matrix = (scatter + scatter.T) / 2 / np.outer(spreads, spreads)
    np.fill_diagonal(correlation, 1)
    return correlation


def from_taus(taus: Matrix) -> tuple[Matrix, tuple[str, ...]]:
    """sin(pi tau / 2), made positive definite, and a caution if that changed it."""
    raw = np.sin(np.pi / 2 * taus)
    values, vectors = np.linalg.eigh(raw)
    if values[0] > LEAST_EIGENVALUE:
        return raw, ()
    # The most negative eigenvalue shows how large the noise is. The nearest correlation matrix
    # would be singular instead, and have no likelihood.
    floor = max(-values[0], 10 * LEAST_EIGENVALUE)
    mended = normalised(vectors * np.maximum(values, floor) @ vectors.T)
    return mended, (
        "the correlations from Kendall's tau were not positive definite, and were moved by up to "
        f"{np.abs(mended - raw).max():.2g}",
    )


def whitener_of(scale: Matrix) -> Matrix:
    """The inverse of the Cholesky factor."""
    return _inverse(linalg.cholesky(scale, lower=True))


@dataclass(frozen=True, eq=False)
class CholeskyCoordinates:
    """A Cholesky factor is `origin` times a unit triangular matrix, with its rows normalised.

    The coordinates are the entries below that matrix's diagonal. Any will do, and near 0 they are
    about independent in the likelihood.
    """

    origin: Matrix

    @classmethod
    def around(cls, correlation: Matrix) -> "CholeskyCoordinates":
        return cls(linalg.cholesky(correlation, lower=True))

    @property
    def size(self) -> int:
        return len(self.origin) * (len(self.origin) - 1) // 2

    def correlation(self, point: Vector) -> Matrix:
        rows = self._rows(point)
        return normalised(rows @ rows.T)

    def whitener(self, point: Vector) -> Matrix:
        rows = self._rows(point)
        return _inverse(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def gradient(self, point: Vector, whitener: Matrix, scatter: Matrix) -> Vector:
        """Of the mean log-likelihood of normal vectors which, whitened, have this scatter."""
        rows = self._rows(point)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        by_factor, factor = whitener.T @ (scatter - np.eye(len(rows))), rows / lengths
        by_rows = (by_factor - factor * (by_factor * factor).sum(axis=1, keepdims=True)) / lengths
        gradient: Vector = (self.origin.T @ by_rows)[np.tri(len(rows), k=-1, dtype=bool)]
        return gradient

    def _rows(self, point: Vector) -> Matrix:
        triangle = np.eye(len(self.origin))
        triangle[np.tri(len(triangle), k=-1, dtype=bool)] = point
        return self.origin @ triangle


def _inverse(lower: Matrix) -> Matrix:
    inverse: Matrix = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
    return inverse
