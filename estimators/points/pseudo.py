"""Pseudo-random points."""

from ..arrays import Matrix, Words
from ..compiled import kernel
from .base import PointSet
from .bits import uniform, word, words


class PseudoRandom(PointSet):
    """Independent uniform points, for ordinary Monte Carlo."""

    stratified = False

    def _fill(self, out: Matrix, start: int) -> None:
        _fill_rows(out, words(self._key, start, len(out)))


@kernel
def _fill_rows(out: Matrix, keys: Words) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = uniform(word(keys[i], j))
