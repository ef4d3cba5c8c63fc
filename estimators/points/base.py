"""The interface of a point set."""

import operator
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..arrays import Matrix
from .bits import Seed, key_from

MAX_POINTS = 2**52


class PointSet(ABC):
    """One randomization of a sequence of points strictly inside the unit cube.

    Every point is uniformly distributed. A point set holds no position: the same arguments always
    give the same points, and with the same `rng` a smaller `dim` gives the leading coordinates.
    """

    stratified: ClassVar[bool] = True
    """Whether each coordinate on its own is spread more evenly than by chance."""

    def __init__(self, dim: int, rng: Seed = None) -> None:
        self.dim = operator.index(dim)
        if self.dim < 0:
            raise ValueError(f"dim must not be negative, got {dim}.")
        self._key = key_from(rng)

    def points(self, n: int, start: int = 0) -> Matrix:
        """Points `start` to `start + n` of the sequence, as an array of shape (n, dim)."""
        n, start = operator.index(n), operator.index(start)
        if min(n, start) < 0 or start + n > MAX_POINTS:
            raise ValueError(f"Points are numbered 0 to 2^52 - 1, got n={n} and start={start}.")
        out = np.empty((n, self.dim))
        if out.size:
            self._fill(out, start)
        return out

    @abstractmethod
    def _fill(self, out: Matrix, start: int) -> None: ...
