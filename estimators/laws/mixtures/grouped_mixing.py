"""Comonotone mixing variables: each W is its own quantile at one common logit.

Given that logit the vector is normal, so densities and conditional laws are means over it. Values
of the vector may overflow, and travel as their signs and the logarithms of their sizes.
Hintz (2022), section 3.7.1.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from scipy import linalg

from ...arrays import Array, Indices, Mask, Matrix, Vector
from ...numerics.logistic import Weighted
from .means import NOTICEABLE, REMEDY
from .mixing import DEEPEST, Mixing

_Item = TypeVar("_Item")

CONSTANT = Mixing(np.zeros_like)
_LARGEST_LOG = 1e5  # of W, in place of 0 and infinity
_LARGEST_LOG_NORMAL = 100.0


@dataclass(frozen=True, eq=False)
class Groups:
    mixings: tuple[Mixing, ...]
    """The distinct ones."""
    index: Indices
    """Of each component's."""

    @classmethod
    def of(cls, mixings: Sequence[Mixing | None]) -> Self:
        return cls(*distinct([mixing or CONSTANT for mixing in mixings]))

    @property
    def reach(self) -> tuple[float, float]:
        """The logits between which no quantile is extrapolated."""
        return -min(m.lower_reach for m in self.mixings), min(m.reach for m in self.mixings)

    @property
    def common(self) -> Mixing:
        """It stands for the common logit, and has the least reach of any group."""
        return Mixing(np.positive, reach=self.reach[1], lower_reach=-self.reach[0])

    @property
    def has_zeros(self) -> Mask:
        """Whether each component's W can be 0."""
        return np.array([mixing.has_zeros for mixing in self.mixings])[self.index]

    def first(self, count: int) -> Self:
        return type(self)(self.mixings[: self.index[:count].max() + 1], self.index[:count])

    def log_roots(self, logits: Vector) -> Matrix:
        """log sqrt(W), with a row for each group."""
        logs = np.array([mixing.logs(logits) for mixing in self.mixings])
        return np.asarray(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG) / 2)

    def blocks(self, n: int) -> Iterator[slice]:
        """As many rows as an `Observed` should take at a time."""
        size = min(max(2**20 // (len(self.index) * len(self.mixings)), 16), 2048)
        return (slice(start, start + size) for start in range(0, n, size))

    def log_density(self, cholesky: Matrix, signs: Matrix, log_sizes: Matrix) -> Matrix:
        """Two rows: the logarithms, and their errors."""
        out = np.empty((2, len(signs)))
        for block in self.blocks(len(signs)):
            found = Observed(self, cholesky, signs[block], log_sizes[block]).posterior()
            out[:, block] = found.log_means, found.errors
        if (centred := log_sizes == -math.inf).any():
            # An atom at 0 is a pole, but the stand-in for its logarithm has kept the mean finite.
            out[0, (centred & self.has_zeros).any(axis=1) & (out[0] > _LARGEST_LOG / 4)] = math.inf
        return out

    def warn_of(self, errors: Vector) -> None:
        """If any of these errors of log-densities is noticeable."""
        if doubtful := np.count_nonzero(errors > NOTICEABLE):
            warnings.warn(
                f"{doubtful} of {errors.size} log-densities may be off. They depend on values of W "
                "that are out of reach, or its quantile has too many jumps. "
                + (REMEDY if self.reach[1] < DEEPEST else "Its tails are followed to 1e-304."),
                RuntimeWarning,
                stacklevel=3,
            )


class Observed:
    """Rows of values of the vector, whose normals have the factor `cholesky`.

    A group shares its W, so a row's normals are a fixed matrix times one size for each group.
    """

    def __init__(self, groups: Groups, cholesky: Matrix, signs: Matrix, log_sizes: Matrix) -> None:
        self._groups = groups
        members = groups.index[:, None] == np.arange(len(groups.mixings))
        self._log_units = np.column_stack(
            [log_sizes[:, member].max(axis=1, initial=-_LARGEST_LOG) for member in members.T]
        )
        shares = signs * np.exp(log_sizes - self._log_units[:, groups.index])
        inverse = linalg.solve_triangular(cholesky, np.eye(len(cholesky)), lower=True)
        self.white: Array = np.stack([shares[:, m] @ inverse.T[m] for m in members.T], axis=-1)
        """By row, component and group: what turns the sizes into independent normals."""
        tall = len(members) > 2 * len(groups.mixings)
        self._short = np.linalg.qr(self.white, mode="r") if tall else self.white
        self._counts = members.sum(axis=0)
        self._log_constant = float(np.log(math.sqrt(2 * math.pi) * np.diag(cholesky)).sum())

    def given(self, rows: Indices, logits: Vector) -> tuple[Matrix, Array]:
        """The log-density given each logit, and the sizes by row, group and logit."""
        log_roots = self._groups.log_roots(logits)
        sizes = normal_size(self._log_units[rows, :, None] - log_roots)
        normals = self._short[rows] @ sizes
        squares = np.einsum("ijk,ijk->ik", normals, normals)
        return -squares / 2 - (self._counts @ log_roots + self._log_constant), sizes

    def posterior(self) -> Weighted:
        """The law of the mixing logit given each row, times that row's density."""
        return Weighted(lambda *at: self.given(*at)[0], len(self.white), self._groups.reach)


def distinct(items: Sequence[_Item]) -> tuple[tuple[_Item, ...], Indices]:
    """In the order in which they first come, and which of them each item is."""
    kinds: list[_Item] = []
    for item in items:
        if item not in kinds:
            kinds.append(item)
    return tuple(kinds), np.array([kinds.index(item) for item in items])


def normal_size(logs: Array) -> Array:
    """exp, kept to where squares neither overflow nor underflow."""
    return np.exp(np.clip(logs, -_LARGEST_LOG_NORMAL, _LARGEST_LOG_NORMAL))


def log_size(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.abs(x))
