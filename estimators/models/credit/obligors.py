"""The latent-variable form of a credit book, and the compiled steps that simulate it.

Obligor k defaults when

    loadings[k] . Z  +  own[k] e[k]  >  barrier[k] S,

with Z and e standard normal and S the common shock, which is 1 for the Gaussian copula. Values per
obligor and sample are single precision; amounts, weights and sums over samples are double.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import float32 as f32
from scipy import special

from ...arrays import Mask, Matrix, Singles, Vector, Words
from ...compiled import inlined, kernel, vector_kernel
from ...numerics.single import HALF, ONE, ZERO, log_nearer_tail, normal_score_from
from ...numerics.variates import binomial
from ...points.bits import word
from .loans import Loans

_POOL_STREAM = 2**40  # clear of the words that make the single obligors' noise
_BLOCK_VALUES = 2**17  # 512 kB of single precision, inside a level-2 cache
FAR = 1e4  # a barrier this far away decides the default whatever the other terms are


@dataclass(frozen=True, eq=False)
class Obligors:
    """Those obligors whose loss is uncertain. Single ones come first, and pools last."""

    loans: Loans
    pools: Vector
    """How many identical obligors each pool holds."""
    certain_units: float
    """The fixed loss from obligors that always default."""
    scale: float
    """The number of units to one of the currency."""
    blur: float
    barrier: Vector
    loadings: Singles
    """Of shape (factors, obligors)."""
    own: Singles
    df: float

    def __len__(self) -> int:
        return len(self.barrier)

    @property
    def factors(self) -> int:
        return len(self.loadings)

    @property
    def shocked(self) -> bool:
        return math.isfinite(self.df)

    @property
    def singles(self) -> int:
        return len(self) - len(self.pools)

    @cached_property
    def simple(self) -> bool:
        """Whether the loss is a sum of fixed amounts over single defaults."""
        return not (self.pools.size or self.loans.random.any())

    @cached_property
    def counts(self) -> Vector:
        return np.append(np.ones(self.singles), self.pools)

    @cached_property
    def units(self) -> Vector:
        """The mean loss from one default."""
        return self.summed(self.loans.means())

    def summed(self, by_loan: Vector) -> Vector:
        return np.bincount(self.loans.owner, by_loan, len(self)).astype(np.float64)

    def units_to_exceed(self, threshold: float) -> float:
        """The units that these obligors must lose, at least, to pass a threshold."""
        units = threshold * self.scale - self.certain_units
        if not self.loans.random.any():
            step = float(np.gcd.reduce(self.units.astype(np.int64)))
            units = (units // step - 2) * step
            # By the very comparison that a simulated loss meets, since the product is rounded.
            while (units + self.certain_units) / self.scale <= threshold:
                units += step
        return max(units, float(self.units.min()))

    def blocks(self, samples: int) -> Iterator[slice]:
        # Under 32 rows, reading the loadings of a large book would outweigh using them.
        size = max(_BLOCK_VALUES // max(len(self), 1), 32)
        size = min(size, 256) if self.simple else size  # `line` shifts its nodes block by block
        return (slice(start, start + size) for start in range(0, samples, size))

    def systematic(self, factors: Matrix) -> Iterator[tuple[slice, Singles]]:
        """loadings . Z for cache-sized blocks of samples, each with the rows that it covers."""
        for rows in self.blocks(len(factors)):
            yield rows, factors[rows].astype(f32) @ self.loadings

    def losses(self, factors: Matrix, shocks: Vector, keys: Words, components: int = 0) -> Matrix:
        """In units, without the certain ones: in one column, or by component."""
        out, plain = np.empty((len(factors), components or 1)), np.zeros(len(factors), bool)
        for rows, block in self.systematic(factors):
            latent = self.barrier, self.own, self.units[: self.singles]
            out[rows, 0] = _mark_defaults(block, shocks[rows], keys[rows], *latent)
            if components or not self.simple:
                self.draw_pools(block, keys[rows], np.zeros((1, 1)), plain[rows])
                out[rows], _ = self.loans.draw(block, keys[rows], 0.0, plain[rows], components)
        return out

    def draw_pools(self, margins: Singles, keys: Words, twists: Matrix, twisted: Mask) -> Vector:
        """Replace the pools' margins by their numbers of defaults. Return the twist's log-density.

        `twists` raises the log-odds, by sample and pool, in the samples that are `twisted`.
        """
        pools = np.s_[:, self.singles :]
        own = np.maximum(self.own[self.singles :].astype(np.float64), 1e-30)
        chances = special.ndtr(margins[pools] / own)
        extra = chances * np.expm1(twists)
        drawn = np.where(twisted[:, None], (chances + extra) / (1 + extra), chances)
        margins[pools] = defaults = _count_defaults(self.pools, drawn, keys)
        log_ratios: Vector = (defaults * twists - self.pools * np.log1p(extra)).sum(axis=1)
        return log_ratios


@inlined
def subtract_barrier(systematic: Singles, barrier: Vector, shock: float) -> None:
    # In double precision: with few degrees of freedom the barrier is huge and the shock tiny.
    for k in range(len(systematic)):
        systematic[k] -= f32(min(max(barrier[k] * shock, -FAR), FAR))


@inlined
def fill_noise(key: np.uint64, out: Singles) -> None:
    """Uniforms from 32 bits each, two to a word. `out` must have an even length."""
    for k in range(len(out) // 2):
        bits = word(key, k)
        out[2 * k] = (f32(np.uint32(bits >> np.uint64(32))) + HALF) * f32(2.0**-32)
        out[2 * k + 1] = (f32(np.uint32(bits & np.uint64(2**32 - 1))) + HALF) * f32(2.0**-32)


@inlined
def fill_scores(noise: Singles, out: Singles) -> None:
    """The normal scores that have these survival probabilities."""
    for k in range(len(out)):
        out[k] = log_nearer_tail(noise[k])
    for k in range(len(out)):
        out[k] = normal_score_from(noise[k], out[k])


@vector_kernel
def _mark_defaults(
    systematic: Singles, shocks: Vector, keys: Words, barrier: Vector, own: Singles, units: Vector
) -> Vector:
    """Leave 1 or 0 for a single obligor and the margin for a pool. Return the former's loss."""
    count, out = len(units), np.empty(len(systematic))
    noise, scores = np.empty(count + count % 2, f32), np.empty(count, f32)
    for i in range(len(systematic)):
        margin = systematic[i]
        subtract_barrier(margin, barrier, shocks[i])
        fill_noise(keys[i], noise)
        fill_scores(noise, scores)
        for k in range(count):
            margin[k] = ONE if margin[k] + own[k] * scores[k] > ZERO else ZERO
        total = 0.0
        for k in range(count):
            total += units[k] * margin[k]
        out[i] = total
    return out


@kernel
def _count_defaults(pools: Vector, chances: Matrix, keys: Words) -> Matrix:
    out = np.empty_like(chances)
    for i, key in enumerate(keys):
        for k, size in enumerate(pools):
            out[i, k] = binomial(int(size), chances[i, k], word(key, _POOL_STREAM + k))
    return out
