"""Proposals for a few indices: a normal, a mixture of normals, or a kernel estimate.

Taniguchi (2017), 6.4. In so few dimensions each component can have a covariance of its own. One
that is narrower than the model's would leave large weights around it, so it is joined by a copy
whose variance is nowhere below 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy import special

from ...arrays import Array, Matrix, Vector
from ...numerics.logits import logit, normal_of
from ..normals import clustered
from ..pilot.sample import resampled
from ..shares import DEFENSIVE_SHARE, allot, powers_of_two

Shape = Literal["normal", "mixture", "kernel"]

_MOST_COMPONENTS, _KERNELS = 16, 128
_INFLATED = 1 / 8  # the share of the components' copies with inflated variance
_NARROWEST = 0.02  # a variance that every component has beside that of its points


@dataclass(frozen=True, eq=False)
class IndexMixture:
    shares: Vector
    means: Matrix
    covariances: Array

    @classmethod
    def fitted(cls, points: Matrix, weights: Vector, count: int, rng: np.random.Generator) -> Self:
        """By the EM algorithm on weighted points."""
        weights = weights / weights.sum()
        size = 1 / (weights @ weights)
        starts = clustered(equally_weighted(points, weights, 512), count, 1e9, rng, apart=0.0)
        parts = (
            np.equal.outer(
                np.square(points[:, None] - starts).sum(axis=2).argmin(axis=1),
                np.arange(len(starts)),
            )
            * weights[:, None]
        )
        for _ in range(1 if count == 1 else 20):
            parts = parts[:, parts.sum(axis=0) > 1e-6]
            shares = parts.sum(axis=0)
            means = (parts / shares).T @ points
            gaps = points - means[:, None]
            scatters = np.einsum("ki,kij->kij", (parts / shares).T, gaps).transpose(0, 2, 1) @ gaps
            # Towards the model's own, by as much as a few points would pull.
            pull = (points.shape[1] / (points.shape[1] + size * shares))[:, None, None]
            covariances = (1 - pull) * scatters + (pull + _NARROWEST) * np.eye(points.shape[1])
            law = cls(shares / shares.sum(), means, covariances)
            parts = special.softmax(law.log_ratios(points), axis=1) * weights[:, None]
        return law

    def log_ratios(self, points: Matrix) -> Matrix:
        """Of each component's density, times its share, to the standard one: by point."""
        products = (points[:, :, None] * points[:, None, :]).reshape(-1, points.shape[1] ** 2)
        terms: Matrix = np.column_stack([products, points, np.ones(len(points))])
        return terms @ self._quadratics

    def weights(self, points: Matrix) -> Vector:
        return np.asarray(1 / np.exp(np.minimum(self.log_ratios(points), 600)).sum(axis=1))

    def draw(self, uniforms: Matrix) -> Matrix:
        """The first coordinate picks the component, and then the place along its mean."""
        chosen, rest = allot(self.shares, uniforms[:, 0])
        first = np.clip(rest, 2.0**-53, 1 - 2.0**-53)
        normals = normal_of(logit(np.column_stack([first, uniforms[:, 1:]])))
        return np.asarray(
            self.means[chosen] + np.einsum("ijk,ik->ij", self._roots[chosen], normals)
        )

    @cached_property
    def _quadratics(self) -> Matrix:
        """Each log-ratio as a polynomial, so that all of them take one matrix product."""
        inverses = np.linalg.inv(self.covariances)
        linear = np.einsum("kij,kj->ki", inverses, self.means)
        logs = np.linalg.slogdet(self.covariances).logabsdet + np.sum(linear * self.means, axis=1)
        squares = (np.eye(self.means.shape[1]) - inverses).reshape(len(inverses), -1) / 2
        return np.column_stack([squares, linear, np.log(self.shares) - logs / 2]).T

    @cached_property
    def _roots(self) -> Array:
        turns = np.linalg.qr(self.means[:, :, None], "complete").Q
        inner = np.linalg.cholesky(turns.transpose(0, 2, 1) @ self.covariances @ turns)
        return np.asarray(turns @ inner)


def propose(
    points: Matrix, weights: Vector, shape: Shape, rng: np.random.Generator
) -> IndexMixture:
    """For points that are weighted as the best proposal would have them."""
    dimension, weights = points.shape[1], weights / weights.sum()
    law = _best_mixture(points, weights, 1 if shape == "normal" else _MOST_COMPONENTS, rng)
    variances, axes = np.linalg.eigh(law.covariances)
    wide = (axes * np.maximum(variances, 1)[:, None]) @ axes.transpose(0, 2, 1)
    core = law
    if shape == "kernel":  # with Scott's bandwidth, on the spread of the mode that it lies in
        centres = equally_weighted(points, weights, _KERNELS)
        covariances = law.covariances[law.log_ratios(centres).argmax(axis=1)]
        bandwidth = _KERNELS ** (-2 / (dimension + 4))
        core = IndexMixture(np.full(_KERNELS, 1 / _KERNELS), centres, bandwidth * covariances)
    shares = np.append((1 - _INFLATED - DEFENSIVE_SHARE) * core.shares, _INFLATED * law.shares)
    return IndexMixture(
        powers_of_two(np.append(shares, DEFENSIVE_SHARE)),
        np.vstack([core.means, law.means, np.zeros(dimension)]),
        np.concatenate([core.covariances, wide, np.eye(dimension)[None]]),
    )


def equally_weighted(points: Matrix, weights: Vector, count: int) -> Matrix:
    """His algorithm 9, with the points taken evenly along the first index."""
    order = np.argsort(points[:, 0], kind="stable")
    return np.asarray(points[order[resampled(weights[order], count)]])


def _best_mixture(
    points: Matrix, weights: Vector, most: int, rng: np.random.Generator
) -> IndexMixture:
    """The number of components doubles while that clearly lowers the cross-entropy."""
    dimension, noise = points.shape[1], float(weights @ weights)
    best: tuple[float, IndexMixture] | None = None
    for count in 2 ** np.arange(most.bit_length()):
        law = IndexMixture.fitted(points, weights, int(count), rng)
        score = weights @ special.logsumexp(law.log_ratios(points), axis=1)
        score -= len(law.shares) * (noise * (dimension + 1) * (dimension + 2) + 0.01)
        if best is not None and score < best[0]:
            break
        best = score, law
    assert best is not None
    return best[1]
