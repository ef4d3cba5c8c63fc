"""Pseudo-observations: the points at which a copula's density is taken, and their likelihood.

A tied value is known only to lie somewhere among the ranks that it shares. So a row with ties is a
box, and its likelihood is the mean density over that box, here on Sobol' points. The density at the
mean ranks would not do: with 70 % zeros, it puts a t copula's 4 degrees of freedom at 0.6.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..numerics.logits import logit
from ..points import Sobol


@dataclass(frozen=True, eq=False)
class PseudoObservations:
    logits: Matrix
    """Box after box."""
    sizes: Indices
    """How many points each box has."""
    shares: Vector
    """Of the rows, in each box."""

    @classmethod
    def of_points(cls, logits: Matrix) -> "PseudoObservations":
        return cls(logits, np.ones(len(logits), np.int64), np.full(len(logits), 1 / len(logits)))

    @classmethod
    def of_boxes(cls, lows: Matrix, widths: Matrix, size: int) -> "PseudoObservations":
        """With about `size` points, a power of 2, for each row that has any width."""
        boxes, counts = np.unique(np.hstack([lows, widths]), axis=0, return_counts=True)
        doublings = np.log2(counts).round().astype(np.int64)
        sizes = np.where(np.hsplit(boxes, 2)[1].any(axis=1), size << doublings, 1)
        # With the largest first, every box gets a stretch of the sequence that is a net.
        order = np.argsort(-sizes, kind="stable")
        corners, sides = np.hsplit(np.repeat(boxes[order], sizes[order], axis=0), 2)
        uniforms = Sobol(lows.shape[1], rng=size).points(len(corners))
        uniforms = np.take_along_axis(uniforms, (sides > 0).cumsum(axis=1) - 1, axis=1)
        return cls(logit(corners + sides * uniforms), sizes[order], counts[order] / len(lows))

    def mean(self, logs: Vector) -> float:
        """The mean log-likelihood of a row, from the log-densities at the points."""
        return float(self.shares @ (self._totals(logs) - np.log(self.sizes)))

    def weights(self, logs: Vector) -> Vector:
        """Those of an E-step: each box's share, spread over its points by their density."""
        return np.exp(logs + np.repeat(np.log(self.shares) - self._totals(logs), self.sizes))

    def _totals(self, logs: Vector) -> Vector:
        return np.logaddexp.reduceat(logs, self._starts)

    @cached_property
    def _starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes
