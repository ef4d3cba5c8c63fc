"""Where the mixing variable is drawn, so that a small probability keeps its relative accuracy.

Botev and L'Ecuyer (2015) tilt the shock of a t vector within its own family. This takes any mixing
law instead. Given the shock, the tilt bounds the probability by a function whose logarithm is
concave, and so lies under a few of its tangents. The logit of W is drawn from its own density times
that envelope, and the normals take the tilt of the shock that was drawn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ...arrays import Matrix, Vector
from ...numerics.logits import log_logistic
from .mixing import Mixing
from .tilting import Tilt

_NEGLIGIBLE = 30.0  # this far below its peak, a log density needs no finer grid
_SLACK = 0.3  # between the tangents and the chords
DEFENSIVE = 0.01  # the share that stays with the rough bound, which no optimiser can spoil
_MOST_TILTS, _MOST_SPLITS = 16, 12
_CHECKED = np.array([0.05, 0.95, 0.25, 0.5, 0.75])
_OUTER = np.array([0.01, 0.99, 0.25, 0.5, 0.75])  # with room to spare, as a new tilt moves them


@dataclass(frozen=True, eq=False)
class MixingProposal:
    """A density for the logit of W, whose logarithm is linear between the nodes."""

    mixing: Mixing
    logits: Vector
    shocks: Vector
    log_bounds: Vector
    """On the probability given the shock."""

    @classmethod
    def under(cls, mixing: Mixing, log_bound: Callable[[Vector], Vector]) -> "MixingProposal":
        """With nodes added wherever the density matters and changes quickly."""
        logits, shocks = mixing.grid
        proposal = cls(mixing, logits, shocks, log_bound(shocks))
        for _ in range(_MOST_SPLITS):
            logs, gaps = proposal._log_heights, np.diff(proposal.logits)
            matters = np.maximum(logs[1:], logs[:-1]) > logs.max() - _NEGLIGIBLE
            steep = np.abs(np.diff(logs)) > 1
            cells = np.flatnonzero(matters & (steep | (gaps > 0.5)) & (gaps > 1e-7))
            if not len(cells):
                break
            added = proposal.logits[cells, None] + gaps[cells, None] * np.arange(1, 8) / 8
            shocks = mixing.shocks(added.ravel())
            logits = np.append(proposal.logits, added)
            order = np.argsort(logits, kind="stable")
            bounds = np.append(proposal.log_bounds, log_bound(shocks))[order]
            proposal = cls(mixing, logits[order], np.append(proposal.shocks, shocks)[order], bounds)
        return proposal

    @property
    def log_total(self) -> float:
        """The envelope's integral, which is about the most that a path can weigh."""
        return float(self._log_heights.max() + np.log(self._cells[0][-1]))

    def typical_shocks(self, levels: Vector) -> Vector:
        """Those at the nodes next to these quantiles."""
        cumulative = self._cells[0]
        shocks: Vector = self.shocks[np.searchsorted(cumulative, levels * cumulative[-1])]
        return shocks

    def draw(self, u: Vector) -> tuple[Vector, Vector]:
        """Shocks, by inversion, and the logarithms of their weights."""
        logits, log_weights = self.draw_logits(u)
        return self.mixing.shocks(logits), log_weights

    def draw_logits(self, u: Vector) -> tuple[Vector, Vector]:
        cumulative, heights, rises = self._cells
        mass = u * cumulative[-1]
        cell = np.searchsorted(cumulative, mass) - 1
        left, rise = cumulative[cell], rises[cell]
        growth = np.log1p((mass - left) / (cumulative[cell + 1] - left) * np.expm1(rise))
        logits = self.logits[cell] + growth / rise * (self.logits[cell + 1] - self.logits[cell])
        log_density = heights[cell] + growth - np.log(cumulative[-1])
        return logits, log_logistic(logits) - log_density

    @cached_property
    def _log_heights(self) -> Vector:
        return log_logistic(self.logits) + np.maximum(self.log_bounds, -1e300)

    @cached_property
    def _cells(self) -> tuple[Vector, Vector, Vector]:
        """The mass up to each node, the log density there, and its rise to the next."""
        heights = np.maximum(self._log_heights - self._log_heights.max(), -2 * _NEGLIGIBLE)
        rises = np.diff(heights)
        rises[rises == 0] = 1e-100
        masses = np.diff(self.logits) * np.exp(heights[:-1]) * np.expm1(rises) / rises
        return np.append(0, np.cumsum(masses)), heights, rises


def adapt(
    proposal: MixingProposal, log_bound: Callable[[Vector], Vector], tilter: Callable[[float], Tilt]
) -> tuple[MixingProposal, list[Tilt]]:
    """Tighten a proposal under a rough bound. The tilts come back in the order of their shocks."""
    tilts: list[Tilt] = []
    rough_total = proposal.log_total

    def envelope(shocks: Vector) -> Vector:
        return reduce(np.minimum, (tilt.tangent(shocks) for tilt in tilts), log_bound(shocks))

    wanted = proposal.typical_shocks(_CHECKED)
    while len(wanted) and len(tilts) < _MOST_TILTS:
        tilts.append(tilter(float(wanted[0])))
        tilts.sort(key=lambda tilt: tilt.shock)
        proposal = MixingProposal.under(proposal.mixing, envelope)
        probes = proposal.typical_shocks(_CHECKED)
        knots, heights = np.array([(tilt.shock, tilt.log_bound) for tilt in tilts]).T
        chords = np.interp(probes, knots, heights, left=-np.inf, right=-np.inf)
        places = np.where(chords > -np.inf, probes, proposal.typical_shocks(_OUTER))
        wanted = places[(envelope(probes) - chords > _SLACK) & ~np.isin(places, knots)]

    level = math.log(DEFENSIVE) + proposal.log_total - rough_total
    defended = MixingProposal.under(
        proposal.mixing, lambda shocks: np.logaddexp(envelope(shocks), level + log_bound(shocks))
    )
    return defended, tilts


def means_at(tilts: list[Tilt], shocks: Vector) -> Matrix:
    """Linear between the tilts, with a column for each shock."""
    if len(tilts) == 1:
        return np.repeat(tilts[0].means[:, None], len(shocks), axis=1)
    knots = np.arange(len(tilts))
    position = np.interp(shocks, [tilt.shock for tilt in tilts], knots)
    shares: Matrix = np.maximum(1 - np.abs(position - knots[:, None]), 0)
    return np.array([tilt.means for tilt in tilts]).T @ shares
