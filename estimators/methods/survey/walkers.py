"""Markov chains whose law is the normal one times a function of the loss.

Every move leaves the normal law as it is, so only that function decides whether it is taken.
"""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Matrix, Vector, Words
from ...models import Model
from .terrain import Cloud, losses_at

_ACCEPTED = 0.35
_JUMPS = 0.2  # the share of the first kind of step that tries another way to the loss


class Walkers:
    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._strides = [0.6, 0.9]
        self.forgotten = 0.0
        """How far they have come from their start: their correlation with it is exp(-this)."""

    def start(self, cloud: Cloud, stiff: bool = False) -> None:
        """`stiff` mixes faster, but learns from the walkers, and so biases their first steps."""
        self.scores, self.losses, self.keys = cloud.scores, cloud.losses, cloud.keys
        mean = cloud.scores.mean(axis=0, keepdims=True)
        self._stiff = stiff * mean / max(float(np.linalg.norm(mean)), 1e-300)

    def walk(self, height: Callable[[Vector], Vector]) -> None:
        """A step in all directions, and one across their mean, along which the event holds them."""
        for kind, stride in enumerate(self._strides):
            old, rng = self.scores, self._rng
            strides = np.minimum(stride * 2 ** rng.uniform(-1, 1, (len(old), 1)), 1)
            step = (np.sqrt(1 - strides**2) - 1) * old + strides * rng.standard_normal(old.shape)
            scores = old + step - kind * (step @ self._stiff.T) @ self._stiff
            jumping = rng.random(len(old)) < _JUMPS * (kind == 0)
            scores[jumping] = self._jumped(old[jumping])
            keys = np.where(rng.random(len(old)) < 0.5, fresh_keys(rng, len(old)), self.keys)
            losses = losses_at(self._model, scores, keys)
            taken = height(losses) > rng.random(len(old)) * height(self.losses)
            self.scores = np.where(taken[:, None], scores, old)
            self.losses = np.where(taken, losses, self.losses)
            self.keys = np.where(taken, keys, self.keys)
            accepted = (taken & ~jumping).sum() / max(np.sum(~jumping), 1)
            self._strides[kind] = min(stride * math.exp(accepted - _ACCEPTED), 2.0)
            self.forgotten += float(np.mean((taken & ~jumping) * (1 - np.sqrt(1 - strides.T**2))))

    def _jumped(self, old: Matrix) -> Matrix:
        """Another input takes over the most extreme one's part, or all inputs change their sign."""
        rows, kinds = np.arange(len(old)), self._rng.random(len(old))
        first, second = np.abs(old).argmax(axis=1), self._rng.integers(old.shape[1], size=len(old))
        new, signs = old.copy(), np.where(kinds < 0.2, -1.0, 1.0)
        new[rows, first], new[rows, second] = signs * old[rows, second], signs * old[rows, first]
        return np.where(kinds[:, None] < 0.8, new, -old)


def fresh_keys(rng: np.random.Generator, count: int) -> Words:
    return rng.integers(2**64, size=count, dtype=np.uint64)
