"""The uniforms of obligors and loans, which go by their identities and not by their rows.

So two books that share an obligor give it the same noise, wherever it stands in them.

A plain sample hashes each identity with its key. The credit estimators instead stratify the noise
of all obligors over a batch of samples, by a rank-1 lattice with a random generating vector:

    u[i, k] = (a[k] r(i) + s[k]) mod 1,

with r the radical inverse, a[k] odd and s[k] uniform. Each sample's uniforms are independent, and
each obligor's are evenly spread, as in a Latin hypercube. The j-th rank of an obligor's losses
given default takes g^j a[k], so that together with its default they form a Korobov lattice.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from ...arrays import Indices, Singles, Words
from ...compiled import inlined, kernel
from ...numerics.single import HALF, log_nearer_tail, normal_score_from
from ...points.bits import word

Fractions = NDArray[np.uint32]
"""Of 1, in units of 2^-32."""

# Streams of a key, clear of all identities. The last two begin several.
RANKS, POOLS, EXTRA_RANKS, CHOICES, PERIODS = 2**60, 2**60 + 1, 2**60 - 1, 2**60 + 2, 2**61
# g. Of all below 2^12 it has the least weighted P2 in six dimensions, for n from 2^5 to 2^12.
_KOROBOV = 1227


class NoiseLattice(NamedTuple):
    multipliers: Fractions
    shifts: Fractions

    @classmethod
    def of(cls, key: np.uint64, identities: Indices) -> Self:
        return cls(*_drawn(key, identities))

    def of_ranks(
        self, key: np.uint64, owners: Indices, places: Indices, identities: Indices
    ) -> "NoiseLattice":
        powers = np.cumprod(np.full(places.max(initial=0) + 1, _KOROBOV), dtype=np.uint32)
        own = NoiseLattice.of(np.uint64(word(key, RANKS)), identities)
        return NoiseLattice(self.multipliers[owners] * powers[places], own.shifts)

    def at(self, positions: Fractions) -> NDArray[np.float64]:
        """By position and coordinate."""
        return (np.outer(positions, self.multipliers) + self.shifts + 0.5) * 2.0**-32


class Noise(NamedTuple):
    """The uniforms of some samples for some identities, in one or more streams, such as periods."""

    keys: Words
    identities: Indices
    first_stream: int
    # These are empty for plain samples.
    multipliers: Fractions
    shifts: Fractions
    """Both by stream and identity."""
    positions: Fractions
    key: np.uint64
    """That of the whole batch."""

    @classmethod
    def plain(cls, keys: Words, identities: Indices, stream: int = PERIODS) -> Self:
        none = np.empty((0, 0), np.uint32)
        return cls(keys, identities, stream, none, none, none.ravel(), np.uint64(0))

    @classmethod
    def stratified(cls, keys: Words, identities: Indices, streams: int = 1) -> Self:
        each = (_drawn(np.uint64(word(keys[0], PERIODS + t)), identities) for t in range(streams))
        multipliers, shifts = map(np.array, zip(*each, strict=True))
        return cls(keys, identities, 0, multipliers, shifts, radical_inverses(len(keys)), keys[0])

    def of(self, rows: slice | Indices) -> Self:
        positions = self.positions[rows] if self.positions.size else self.positions
        return self._replace(keys=self.keys[rows], positions=positions)

    def among(self, some: Indices) -> Self:
        """For some of its identities, in the first stream."""
        return self._on(self._first_lattice(some), self.identities[some])

    def for_others(self, stream: int, identities: Indices) -> Self:
        return self._on(NoiseLattice.of(np.uint64(word(self.key, stream)), identities), identities)

    def for_ranks(self, owners: Indices, places: Indices, identities: Indices) -> Self:
        lattice = self._first_lattice(slice(None)).of_ranks(self.key, owners, places, identities)
        return self._on(lattice, identities)

    def _first_lattice(self, some: Indices | slice) -> NoiseLattice:
        return NoiseLattice(self.multipliers[0, some], self.shifts[0, some])

    def _on(self, lattice: NoiseLattice, identities: Indices) -> Self:
        multipliers, shifts = (each[None] for each in lattice)
        return self._replace(identities=identities, multipliers=multipliers, shifts=shifts)


@kernel
def radical_inverses(count: int) -> Fractions:
    out = np.zeros(count, np.uint32)
    for i in range(1, count):
        out[i] = (out[i >> 1] >> 1) | ((i & 1) << 31)
    return out


@inlined
def on_lattice(multiplier: np.uint32, shift: np.uint32, position: np.uint32) -> f32:
    return (f32(np.uint32(multiplier * position + shift)) + HALF) * f32(2.0**-32)


@inlined
def hashed(key: np.uint64, identity: int) -> f32:
    bits = word(key, identity >> 1) >> np.uint64(32 - 32 * (identity & 1))
    return (f32(np.uint32(bits)) + HALF) * f32(2.0**-32)


@inlined
def fill_some_uniforms(noise: Noise, i: int, some: Indices, out: Singles) -> None:
    """Of sample i in the first stream, for the identities at `some` places."""
    if noise.positions.size:
        multipliers, shifts, position = noise.multipliers[0], noise.shifts[0], noise.positions[i]
        for n in range(len(some)):
            out[n] = on_lattice(
                multipliers[np.uint64(some[n])], shifts[np.uint64(some[n])], position
            )
    else:
        key, identities = word(noise.keys[i], noise.first_stream), noise.identities
        for n in range(len(some)):
            out[n] = hashed(key, identities[some[n]])


@inlined
def fill_uniforms(noise: Noise, i: int, stream: int, first: int, out: Singles) -> None:
    """Of sample i, for the identities from the `first` on."""
    if noise.positions.size:
        multipliers, shifts = noise.multipliers[stream, first:], noise.shifts[stream, first:]
        position = noise.positions[i]
        for k in range(len(out)):
            out[k] = on_lattice(multipliers[k], shifts[k], position)
    else:
        key, identities = word(noise.keys[i], noise.first_stream + stream), noise.identities[first:]
        for k in range(len(out)):
            out[k] = hashed(key, identities[k])


@inlined
def fill_scores(noise: Singles, out: Singles) -> None:
    """The normal scores that have these survival probabilities."""
    for k in range(len(out)):
        out[k] = log_nearer_tail(noise[k])
    for k in range(len(out)):
        out[k] = normal_score_from(noise[k], out[k])


@kernel
def _drawn(key: np.uint64, identities: Indices) -> tuple[Fractions, Fractions]:
    multipliers, shifts = np.empty(len(identities), np.uint32), np.empty(len(identities), np.uint32)
    for k, identity in enumerate(identities):
        bits = word(key, identity)
        multipliers[k], shifts[k] = (bits >> np.uint64(32)) | np.uint64(1), np.uint32(bits)
    return multipliers, shifts
