"""The point sets of the unit triangle, by name. A key stands for one randomization."""

import numpy as np

from ..arrays import Matrix, Vector
from ..points import Points, PseudoRandom, kind_of
from . import corput, lattices
from .maps import MAPS, root

LATTICES = ("lattice", *lattices.GENERATORS)
METHODS = (*MAPS, *LATTICES, "van-der-corput", "stratified")


class Construction:
    """Of n points. A map is applied to `points`."""

    def __init__(self, method: str, points: Points, n: int) -> None:
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, got {method!r}.")
        self.method, self.n, self.kind = method, n, kind_of(points, max(n, 1))

    def about(self, key: np.uint64) -> Matrix:
        """Points whose density is that of n uniform ones. A lattice has n only on average."""
        n = self.n
        if self.method == "lattice":
            return lattices.grid(n, _shift(key))
        if self.method in lattices.GENERATORS:
            candidates = lattices.CANDIDATES_PER_POINT * n
            return lattices.among(lattices.GENERATORS[self.method], _shift(key), 0, candidates)
        if self.method == "van-der-corput":
            return corput.sequence(n, key)
        if self.method == "stratified":
            return corput.stratified(root(PseudoRandom(2, int(key)).points(n)), key)
        return MAPS[self.method](self.kind(2, int(key)).points(n))

    def exactly(self, key: np.uint64 | None) -> Matrix:
        """n points. Without a key, a lattice is not shifted and the sequence is not scrambled."""
        n = self.n
        if self.method == "lattice":
            return _resized(lattices.grid(n, _shift(key)), n, key)
        if self.method in lattices.GENERATORS:
            return lattices.first_points(lattices.GENERATORS[self.method], _shift(key), n)
        return corput.sequence(n, None) if key is None else self.about(key)


def _shift(key: np.uint64 | None) -> Vector:
    return np.zeros(2) if key is None else np.random.default_rng(key).random(2)


def _resized(points: Matrix, n: int, key: np.uint64 | None) -> Matrix:
    """Step 5 of algorithm 6.2.1. The few points that are added or removed lie far apart."""
    surplus = len(points) - n
    if surplus <= 0:
        return np.concatenate([points, corput.sequence(-surplus, key)])
    phase = 0.5 if key is None else np.random.default_rng(key).random(3)[-1]
    return np.delete(points, ((np.arange(surplus) + phase) * len(points) / surplus).astype(int), 0)
