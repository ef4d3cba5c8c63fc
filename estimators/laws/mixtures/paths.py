"""The integrand of a rectangle's probability: a shock, and then a path through the intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Matrix, Vector
from ...numerics.logits import logit
from .mixing import Mixing
from .proposal import MixingProposal, adapt, means_at
from .separation import Separated, log_weights
from .tilting import Tilt, Tilter

Ordering = Callable[[float], Separated]
"""From a typical shock to the region, in the order that suits it."""


@dataclass(frozen=True, eq=False)
class RectanglePaths:
    region: Separated
    tilts: list[Tilt]
    mixing: Mixing | None
    proposal: MixingProposal | None = None

    @classmethod
    def plain(cls, order: Ordering, mixing: Mixing | None) -> "RectanglePaths":
        region = order(float(mixing.shocks(np.zeros(1))[0]) if mixing else 1.0)
        return cls(region, [Tilt(1.0, np.zeros(region.rank), 0.0, 0.0)], mixing)

    @classmethod
    def tilted(
        cls, order: Ordering, mixing: Mixing | None, log_bound: Callable[[Vector], Vector]
    ) -> "RectanglePaths":
        """`log_bound` is a rough one on the probability given the shock, to start from."""
        if mixing is None:
            region = order(1.0)
            return cls(region, [Tilter(region)(1.0)], None)
        proposal = MixingProposal.under(mixing, log_bound)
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
        points = np.full((8, self.dim), 0.5)
        if self.mixing:
            points[:, 0] = (np.arange(8) + 0.5) / 8
        return float(np.exp(self.log_integrand(points)).mean())

    def log_integrand(self, points: Matrix) -> Vector:
        """At rows of `dim` uniforms. Normals on which no weight depends take their medians."""
        uniforms = np.empty(((self.mixing is not None) + self.region.rank, len(points)))
        uniforms[: self.dim], uniforms[self.dim :] = points.T, 0.5
        return self._log_weights(uniforms)

    def _log_weights(self, uniforms: Matrix) -> Vector:
        """A column for each path, and a row for the shock and each normal."""
        shocks, logs = np.ones(uniforms.shape[1]), np.zeros(uniforms.shape[1])
        if self.proposal:
            shocks, logs = self.proposal.draw(uniforms[0])
        elif self.mixing:
            shocks = self.mixing.shocks(logit(uniforms[0]))
        means = means_at(self.tilts, shocks)
        return logs + log_weights(self.region, shocks, means, uniforms[-self.region.rank :])
