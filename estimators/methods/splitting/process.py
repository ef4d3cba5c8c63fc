"""The gamma process in which a model's inputs are embedded.

Each input has a clock of its own, with independent gamma increments, and is exp(-clock) as a
uniform: 1 at time 0, falling, and of the right law at time 1. For an input that lowers the loss the
model has turned it round, which is Lam's increasing embedding (4.3). So the loss only falls, and it
ends above a threshold just if it stays there throughout.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Indices, Mask, Matrix, Singles, Vector
from ...models import MonotoneForm
from ...models.monotone import NotMonotone
from ...numerics.gamma import log_gamma_quantile
from ...numerics.logits import logit

_EARLIEST = 1e-26  # inputs start at this tail probability, and not at infinity
_BLOCK_VALUES = 2**15


@dataclass(frozen=True)
class Paths:
    clocks: Singles
    heights: Vector
    """The loss, or before time 1 the model's bound on it."""

    def __len__(self) -> int:
        return len(self.heights)

    def part(self, rows: Indices | Mask) -> "Paths":
        return Paths(self.clocks[rows], self.heights[rows])


def origin(dimension: int) -> Paths:
    return Paths(np.zeros((1, dimension), np.float32), np.array([np.inf]))


def inputs_of(clocks: Singles) -> Matrix:
    return -np.log(np.expm1(np.clip(clocks.astype(np.float64), _EARLIEST, 700)))


def increments(duration: float, uniforms: Matrix) -> Singles:
    out = np.empty(uniforms.shape, np.float32)
    for rows in blocks_of(*uniforms.shape):
        out[rows] = np.exp(np.maximum(log_gamma_quantile(duration, logit(uniforms[rows])), -80))
    return out


def paths_at(rising: MonotoneForm, clocks: Singles, final: bool, before: Vector) -> Paths:
    """`before` are the heights that the same paths had earlier, which they must not exceed."""
    height = rising.losses if final else rising.majorant or rising.losses
    blocks = (height(inputs_of(clocks[rows])) for rows in blocks_of(len(clocks), rising.dimension))
    heights = np.concatenate([np.empty(0), *blocks])
    # A few may be down to rounding.
    if np.sum(heights > before + 1e-4 * np.abs(before)) > 2 + len(heights) / 200:
        raise NotMonotone("far in the tail it fell as they rose")
    return Paths(clocks, heights)


def blocks_of(count: int, dimension: int) -> list[slice]:
    size = max(_BLOCK_VALUES // dimension, 16)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def parents_of(survivors: int, children: int, rng: np.random.Generator) -> Indices:
    """Each survivor has as many children as any other on average, and within one of that."""
    places = (np.arange(children) + rng.random()) * (survivors / children)
    return rng.permutation(survivors)[np.minimum(places.astype(np.int64), survivors - 1)]
