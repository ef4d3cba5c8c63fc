"""The random inputs of one replication, or of a stretch of it."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Matrix, Vector, Words
from .base import Kind, PointSet
from .bits import key_from, words
from .sobol import Sobol

_MAIN, _PILOT = 0, 1
_POINTS, _NOISE, _EVEN, _GENERATOR, _BRANCH = range(5)


@dataclass(frozen=True)
class Draws:
    """Samples `start` to `stop` of one random stream.

    A sample is a point, for the few inputs that matter most, and a key from which a model makes as
    much pseudo-random noise as it needs. Both depend on the seed, the stream and the sample's
    number alone.
    """

    point_set: Kind
    seed: int
    stream: tuple[int, ...]
    start: int
    stop: int

    @classmethod
    def replication(cls, point_set: Kind, seed: int, number: int, n: int) -> Self:
        return cls(point_set, seed, (_MAIN, number), 0, n)

    @classmethod
    def pilot(cls, point_set: Kind, seed: int, number: int, n: int, stage: str = "") -> Self:
        """Draws that are independent of every replication's, and of those of other stages."""
        return cls(point_set, seed, (_PILOT + zlib.crc32(stage.encode()), number), 0, n)

    def __len__(self) -> int:
        return self.stop - self.start

    def between(self, start: int, stop: int) -> Self:
        return replace(self, start=start, stop=stop)

    def branch(self, *path: int) -> Self:
        """As many samples of a stream that belongs to this stretch and this path alone."""
        return replace(
            self, stream=(*self.stream, _BRANCH, self.start, *path), start=0, stop=len(self)
        )

    def point_set_of(self, dim: int) -> PointSet:
        return self.point_set(dim, self._sequence(_POINTS))

    def points(self, dim: int) -> Matrix:
        return self.point_set_of(dim).points(len(self), self.start)

    def evenly(self, first: Vector) -> Vector:
        """The points' first coordinate if that is stratified, or else one that is."""
        if self.point_set_of(1).stratified:
            return first
        return Sobol(1, self._sequence(_EVEN)).points(len(self), self.start)[:, 0]

    def generator(self) -> np.random.Generator:
        """Unlike the rest, its numbers depend on where the stretch starts."""
        return np.random.default_rng(self._sequence(_GENERATOR, self.start))

    def noise_keys(self) -> Words:
        return words(key_from(self._sequence(_NOISE)), self.start, len(self))

    def _sequence(self, *purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(*self.stream, *purpose))
