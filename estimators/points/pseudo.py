"""Pseudo-random points, alone and in antithetic pairs."""

import numpy as np

from ..arrays import Matrix
from .base import PointSet, fill_rows
from .bits import words


class PseudoRandom(PointSet):
    """Independent uniform points, for ordinary Monte Carlo."""

    stratified = False

    def balanced_near(self, n: int) -> tuple[int, int]:
        return n, n

    def _fill(self, out: Matrix, start: int) -> None:
        fill_rows(out, words(self._key, start, len(out)))


class Antithetic(PointSet):
    """Independent pairs: point 2k is pseudo-random, and point 2k + 1 is 1 minus it."""

    stratified = False

    def balanced_near(self, n: int) -> tuple[int, int]:
        return n - n % 2, n + n % 2

    def _fill(self, out: Matrix, start: int) -> None:
        pair, halfway = divmod(start, 2)
        fill_rows(out, np.repeat(words(self._key, pair, len(out) // 2 + 1), 2)[halfway:])
        mirrored = out[1 - halfway :: 2]
        np.subtract(1, mirrored, out=mirrored)
