"""The latent-variable form of a credit book, and the compiled steps that simulate it.

Obligor k defaults when

    loadings[k] . Z  +  own[k] e[k]  >  barrier[k] S,

with Z and e standard normal and S the common shock, which is 1 for the Gaussian copula. Values per
obligor and sample are single precision; amounts, weights and sums over samples are double.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import float32 as f32

from ..arrays import Matrix, Singles, Vector, Words
from ..compiled import inlined, vector_kernel
from ..numerics.single import HALF, ZERO, normal_score
from ..points.bits import word

_BLOCK_VALUES = 2**16  # 256 kB of single precision, well inside a level-2 cache
FAR = 1e4  # a barrier this far away decides the default whatever the other terms are


@dataclass(frozen=True, eq=False)
class Obligors:
    """Those obligors that may or may not default, and that cause a loss when they do."""

    units: Vector
    """The loss on default, a whole number of 1 / scale."""
    certain_units: float
    """The loss from obligors that always default."""
    scale: float
    blur: float
    barrier: Vector
    loadings: Singles
    """Of shape (factors, obligors)."""
    own: Singles
    df: float

    def __len__(self) -> int:
        return len(self.units)

    @property
    def factors(self) -> int:
        return len(self.loadings)

    @property
    def shocked(self) -> bool:
        return math.isfinite(self.df)

    def units_to_exceed(self, threshold: float) -> float:
        """A whole number of units that these obligors must lose, at least, to pass a threshold."""
        step = float(np.gcd.reduce(self.units.astype(np.int64)))
        units = ((threshold * self.scale - self.certain_units) // step - 2) * step
        # By the very comparison that a simulated loss meets, since the product above is rounded.
        while (units + self.certain_units) / self.scale <= threshold:
            units += step
        return max(units, float(self.units.min()))

    def systematic(self, factors: Matrix) -> Iterator[tuple[slice, Singles]]:
        """loadings . Z for cache-sized blocks of samples, each with the rows that it covers."""
        # Under 32 rows, reading the loadings of a large book would outweigh using them.
        size = min(max(_BLOCK_VALUES // max(len(self), 1), 32), 128)
        for start in range(0, len(factors), size):
            rows = slice(start, start + size)
            yield rows, factors[rows].astype(f32) @ self.loadings

    def losses(self, factors: Matrix, shocks: Vector, noise_keys: Words) -> Vector:
        out = np.empty(len(factors))
        for rows, block in self.systematic(factors):
            _add_defaults(
                block, shocks[rows], noise_keys[rows], self.barrier, self.own, self.units, out[rows]
            )
        return (out + self.certain_units) / self.scale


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


@vector_kernel
def _add_defaults(
    systematic: Singles,
    shocks: Vector,
    keys: Words,
    barrier: Vector,
    own: Singles,
    units: Vector,
    out: Vector,
) -> None:
    count = len(units)
    noise = np.empty(count + count % 2, f32)
    for i in range(len(systematic)):
        margin = systematic[i]
        subtract_barrier(margin, barrier, shocks[i])
        fill_noise(keys[i], noise)
        for k in range(count):
            margin[k] += own[k] * normal_score(noise[k])
        total = 0.0
        for k in range(count):
            total += units[k] * (margin[k] > ZERO)
        out[i] = total
