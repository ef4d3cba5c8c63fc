"""A model as a function of the normal scores of its inputs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arrays import Indices, Mask, Matrix, Vector, Words
from ...models import Model
from ...numerics.logits import logit_of_normal

_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points that stand for the model's law, each with its share of the probability."""

    scores: Matrix
    keys: Words
    losses: Vector
    masses: Vector

    @classmethod
    def joined(cls, clouds: list[Self]) -> Self:
        columns = zip(*((c.scores, c.keys, c.losses, c.masses) for c in clouds), strict=True)
        return cls(*map(np.concatenate, columns))

    def part(self, rows: Indices | Mask) -> "Cloud":
        return Cloud(self.scores[rows], self.keys[rows], self.losses[rows], self.masses[rows])


def losses_at(model: Model, scores: Matrix, keys: Words | None = None) -> Vector:
    """Without `keys`, every point has the same noise."""
    keys = np.zeros(len(scores), np.uint64) if keys is None else keys
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(scores), _BLOCK))
    losses = [model.losses(logit_of_normal(scores[rows]), keys[rows]) for rows in blocks]
    return np.concatenate([np.empty(0), *losses])
