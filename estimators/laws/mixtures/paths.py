"""The integrand of a rectangle's probability: a shock, and then a path through the intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Matrix, Vector
from ...numerics.logits import logit
from .mixing import Mixing
from .proposal import Proposal, adapt, means_at
from .separation import Separated, log_weights
from .tilting import Tilt, Tilter

Ordering = Callable[[float], Separated]
"""From a typical shock to the region, in the order that suits it."""

_BLOCK = 1024  # pairs of paths at a time, for the cache


@dataclass(frozen=True, eq=False)
class Paths:
    region: Separated
    tilts: list[Tilt]
    mixing: Mixing | None
    proposal: Proposal | None = None

    @classmethod
    def plain(cls, order: Ordering, mixing: Mixing | None) -> "Paths":
        region = order(float(mixing.shocks(np.zeros(1))[0]) if mixing else 1.0)
        return cls(region, [Tilt(1.0, np.zeros(region.rank), 0.0, 0.0)], mixing)

    @classmethod
    def tilted(
        cls, order: Ordering, mixing: Mixing | None, log_bound: Callable[[Vector], Vector]
    ) -> "Paths":
        """`log_bound` is a rough one on the probability given the shock, to start from."""
        if mixing is None:
            region = order(1.0)
            return cls(region, [Tilter(region)(1.0)], None)
        proposal = Proposal.under(mixing, log_bound)
        region = order(float(proposal.typical_shocks(np.array([0.5]))[0]))
        proposal, tilts = adapt(proposal, log_bound, Tilter(region))
        return cls(region, tilts, mixing, proposal)

    @cached_property
    def dim(self) -> int:
        """How many uniforms a path's weight depends on."""
        return (self.mixing is not None) + self.region.drawn

    @property
    def log_bound(self) -> float:
        """About the most that a path can weigh."""
        return self.proposal.log_total if self.proposal else self.tilts[0].log_bound

    def typical_weight(self) -> float:
        """A guess at the probability, from paths through the middle at a few shocks."""
        uniforms = self._middles(8)
        if self.mixing:
            uniforms[0] = (np.arange(8) + 0.5) / 8
        return float(np.exp(self._log_weights(uniforms)).mean())

    def log_pair_means(self, points: Matrix) -> Vector:
        """The mean weight of the paths from u and from 1 - u, for each row u."""
        out = np.empty(len(points))
        for start in range(0, len(points), _BLOCK):
            n = len(block := points[start : start + _BLOCK])
            uniforms = self._middles(2 * n)
            uniforms[: self.dim, :n] = block.T
            np.subtract(1, uniforms[:, :n], out=uniforms[:, n:])
            logs = self._log_weights(uniforms)
            out[start : start + n] = np.logaddexp(logs[:n], logs[n:])
        return out - math.log(2)

    def _middles(self, n: int) -> Matrix:
        """A column for each path, and a row for the shock and each normal."""
        return np.full(((self.mixing is not None) + self.region.rank, n), 0.5)

    def _log_weights(self, uniforms: Matrix) -> Vector:
        shocks, logs = np.ones(uniforms.shape[1]), np.zeros(uniforms.shape[1])
        if self.proposal:
            shocks, logs = self.proposal.draw(uniforms[0])
        elif self.mixing:
            shocks = self.mixing.shocks(logit(uniforms[0]))
        means = means_at(self.tilts, shocks)
        return logs + log_weights(self.region, shocks, means, uniforms[-self.region.rank :])
