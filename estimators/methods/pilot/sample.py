"""Weighted points in the normal scores of a model's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...arrays import Array, Indices, Mask, Matrix, Vector, Words
from ...measures import Targets
from ...models import LossModel
from ...numerics.logits import logit_of_normal
from ..estimands import Estimands, output_of, scales_of
from ..normals import GaussianMixture
from ..sample import LEAF

DIFFERENCE = 0.1
"""The step of a gradient: wide enough to see a slope in a loss that rises in small steps."""


@dataclass(frozen=True, eq=False)
class Particles:
    scores: Matrix
    keys: Words
    losses: Array
    """A vector, or for a model with outputs a matrix."""
    masses: Vector
    """The probability that each stands for, so that masses @ f estimates E f."""

    @classmethod
    def at(cls, model: LossModel, scores: Matrix, keys: Words, masses: Vector) -> Self:
        return cls(scores, keys, losses_at(model, scores, keys), masses)

    @classmethod
    def joined(cls, parts: Sequence["Particles"]) -> Self:
        columns = zip(*((p.scores, p.keys, p.losses, p.masses) for p in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.losses)

    def part(self, rows: Indices | Mask | slice) -> "Particles":
        return Particles(self.scores[rows], self.keys[rows], self.losses[rows], self.masses[rows])

    def of_output(self, k: int) -> "Particles":
        return replace(self, losses=output_of(self.losses, k))


@dataclass(frozen=True, eq=False)
class PilotSample:
    """All that the exploration found. It is plain arrays, and holds no model."""

    targets: Targets
    seed: int
    size: int
    """Of a round. The first so many particles are drawn from the model as it is."""
    estimands: Estimands
    particles: Particles
    held_out: Particles
    """Design points that the mixture lacks, with their first-order probabilities."""
    mixture: GaussianMixture
    """The cross-entropy fit to the particles."""
    gradient_points: Matrix
    gradients: Matrix
    """Of the loss, with length 1 or 0, at points that are drawn by `importance`."""

    @cached_property
    def scales(self) -> Vector:
        """The estimands' values."""
        return scales_of(self.estimands.payoffs(self.particles.losses), self.particles.masses)

    @cached_property
    def relative(self) -> Matrix:
        """h(L) / E h, by particle and estimand."""
        return self.estimands.payoffs(self.particles.losses) / self.scales

    @cached_property
    def failing(self) -> Particles:
        """Those that count for some estimand."""
        return self.particles.part(self.relative.sum(axis=1) > 0)

    @cached_property
    def main_losses(self) -> Vector:
        """Those of the first output, for whatever needs just one."""
        return output_of(self.particles.losses, 0)

    @cached_property
    def importance(self) -> Vector:
        """Each particle's probability under the best proposal, or the model's if none matters."""
        return importance_of(self.estimands, self.particles)


def importance_of(estimands: Estimands, particles: Particles) -> Vector:
    losses, masses = particles.losses, particles.masses
    weights = estimands.potential(losses, masses)(losses) * masses
    weights = weights if weights.any() else masses
    return np.asarray(weights / weights.sum())


def resampled(weights: Vector, count: int) -> Indices:
    """Systematic resampling: the rows of so many equally weighted points."""
    ends = np.cumsum(weights)
    return np.asarray(np.searchsorted(ends, ends[-1] * (np.arange(count) + 0.5) / count))


def losses_at(model: LossModel, scores: Matrix, keys: Words | None = None) -> Array:
    """Without `keys`, every point has the same noise."""
    keys = np.zeros(len(scores), np.uint64) if keys is None else keys
    blocks = (slice(start, start + LEAF) for start in range(0, len(scores), LEAF))
    losses = [model.losses(logit_of_normal(scores[rows]), keys[rows]) for rows in blocks]
    return np.concatenate(losses) if losses else no_losses(model)


def no_losses(model: LossModel) -> Array:
    return np.empty((0, len(model.outputs)) if model.outputs else 0)


def slopes_at(model: LossModel, points: Matrix, keys: Words, steps: tuple[float, float]) -> Matrix:
    """L(z + steps[0] e_j) - L(z + steps[1] e_j) by point z and axis j, in as few calls as fit."""
    dimension = points.shape[1]
    axes = np.eye(dimension)
    offsets = np.vstack([steps[0] * axes, steps[1] * axes[: dimension if steps[1] else 1]])
    count, slopes = max(LEAF // len(offsets), 1), [np.empty((0, dimension))]
    for rows in (slice(start, start + count) for start in range(0, len(points), count)):
        moved = (points[rows, None] + offsets).reshape(-1, dimension)
        losses = losses_at(model, moved, keys[rows].repeat(len(offsets))).reshape(-1, len(offsets))
        slopes.append(losses[:, :dimension] - losses[:, dimension:])
    return np.concatenate(slopes)


def unit(vectors: Matrix) -> Matrix:
    """Rows of length 1, or 0."""
    scaled = vectors / np.maximum(np.abs(vectors).max(axis=1, keepdims=True), 1e-300)
    return np.asarray(scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300))
