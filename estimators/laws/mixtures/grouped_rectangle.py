"""The probability of a rectangle under a grouped mixture, however small.

Given the mixing logit it is a normal one, with each component's limits times its own shock. The
tilt's bound on it is no longer concave in anything, so tangents cannot make a proposal of it. It is
found at knots instead, which are added until chords follow it. Hintz (2022), section 3.7.1.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Matrix, Vector
from ...numerics.logits import log_logistic, logit
from ...numerics.rqmc import Integral, Tolerance
from ...points.bits import Seed
from .grouped_mixing import Groups
from .mixing import DEEPEST
from .paths import RectanglePaths
from .proposal import DEFENSIVE, MixingProposal, means_at
from .rectangle import RARE, Rectangle, binding_rows, integrate_paths
from .scale import Scale
from .separation import Separated, log_weights, separate
from .tilting import Tilt, Tilter

_FIRST_KNOTS = 4 * np.sinh(np.linspace(-1, 1, 41) * math.asinh(DEEPEST / 4))
_NEGLIGIBLE = 20.0  # this far below its peak, a log density needs no more knots
_SLACK = 0.3  # between the bound and a chord, at its middle
_MOST_HALVINGS = 16


def grouped_probability(
    scale: Scale,
    lower: ArrayLike,
    upper: ArrayLike,
    groups: Groups,
    tolerance: Tolerance,
    rng: Seed = None,
    loc: Vector | float = 0.0,
    log_units: Vector | float = 0.0,
) -> Integral:
    """As `rectangle_probability`. Limits that would overflow may be given in units of their own."""
    found = grouped_paths(scale, lower, upper, groups, loc, log_units)
    return found if isinstance(found, Integral) else integrate_paths(found, tolerance, rng)


def grouped_paths(
    scale: Scale,
    lower: ArrayLike,
    upper: ArrayLike,
    groups: Groups,
    loc: Vector | float,
    log_units: Vector | float = 0.0,
) -> RectanglePaths | Integral:
    rectangle = Rectangle.of(scale, lower, upper, loc)
    if isinstance(rectangle, Integral):
        return rectangle
    rectangle, log_unit = rectangle.within_range(groups.has_zeros)
    moving = _Moving(rectangle, groups, np.broadcast_to(log_units + log_unit, len(groups.index)))
    paths = _GroupedPaths.untilted(moving)
    return _GroupedPaths.at_knots(moving) if paths.typical_weight() < RARE else paths


@dataclass(frozen=True, eq=False)
class _Moving:
    """The rectangle of the normals, as a function of the mixing logit."""

    rectangle: Rectangle
    groups: Groups
    log_units: Vector

    def shocks(self, logits: Vector) -> Matrix:
        """A row for each of the rectangle's."""
        rows = self.rectangle.rows
        logs = self.log_units[rows, None] - self.groups.log_roots(logits)[self.groups.index[rows]]
        return np.exp(np.clip(logs, -DEEPEST, DEEPEST))

    def log_marginal_bounds(self, logits: Vector) -> Vector:
        """From the furthest interval and from the narrowest."""
        box, shocks = self.rectangle, self.shocks(logits).T
        with np.errstate(over="ignore", divide="ignore"):
            distances = np.maximum(box.lower, -box.upper).clip(0) * shocks
            logs = np.minimum(-(distances**2) / 2, np.log(box.widths * shocks))
        return np.asarray(logs.min(axis=1).clip(-1e100))

    def ordered_at(self, knot: float) -> Separated:
        box, shocks = self.rectangle, self.shocks(np.array([knot]))[:, 0]
        with np.errstate(over="ignore"):
            low, high = box.lower * shocks, box.upper * shocks
        binding = binding_rows(box.directions, low, high, box.singular)
        first = np.zeros(len(low), dtype=np.bool_) if binding is None else binding
        return separate(box.directions, box.lower, box.upper, box.widths, first, shocks)

    def tilt_at(self, region: Separated, knot: float) -> Tilt:
        """Its `shock` holds the knot, by which `means_at` then interpolates."""
        shocks = self.shocks(np.array([knot]))[region.order, 0]
        with np.errstate(over="ignore"):
            low, high, widths = np.array([region.lower, region.upper, region.widths]) * shocks
        tilt = Tilter(region._replace(lower=low, upper=high, widths=widths))(1.0)
        return tilt._replace(shock=knot)


@dataclass(frozen=True, eq=False, kw_only=True)
class _GroupedPaths(RectanglePaths):
    moving: _Moving

    @classmethod
    def untilted(cls, moving: _Moving) -> Self:
        region, mixing = moving.ordered_at(0.0), moving.groups.common
        return cls(region, [Tilt(0, np.zeros(region.rank), 0, 0)], mixing, moving=moving)

    @classmethod
    def at_knots(cls, moving: _Moving) -> Self:
        mixing = moving.groups.common
        fine = mixing.grid[0]
        rough = MixingProposal(mixing, *mixing.grid, moving.log_marginal_bounds(fine))
        region = moving.ordered_at(float(rough.draw_logits(np.array([0.5]))[0][0]))
        knots, bounds, tilts = _follow(moving, region)
        logits = np.union1d(knots, fine)
        nodes, chords = (mixing, logits, mixing.shocks(logits)), np.interp(logits, knots, bounds)
        level = math.log(DEFENSIVE) + MixingProposal(*nodes, chords).log_total - rough.log_total
        defended = np.logaddexp(chords, level + moving.log_marginal_bounds(logits))
        return cls(region, tilts, mixing, MixingProposal(*nodes, defended), moving=moving)

    def _log_weights(self, uniforms: Matrix) -> Vector:
        logits, logs = logit(uniforms[0]), np.zeros(uniforms.shape[1])
        if self.proposal:
            logits, logs = self.proposal.draw_logits(uniforms[0])
        shocks, means = self.moving.shocks(logits), means_at(self.tilts, logits)
        return logs + log_weights(self.region, shocks, means, uniforms[1:])


def _follow(moving: _Moving, region: Separated) -> tuple[Vector, Vector, list[Tilt]]:
    """Knots, the bounds there, and tilts at those which the marginal bound does not rule out."""
    tilts: list[Tilt] = []
    peak = -math.inf

    def bounds_at(knots: Vector) -> Vector:
        nonlocal peak
        bounds, priors = moving.log_marginal_bounds(knots), log_logistic(knots)
        for k in np.argsort(-(priors + bounds)):
            if priors[k] + bounds[k] < peak - 2 * _NEGLIGIBLE:
                break
            tilts.append(moving.tilt_at(region, float(knots[k])))
            bounds[k] = min(bounds[k], tilts[-1].log_bound)
            peak = max(peak, priors[k] + bounds[k])
        return bounds

    knots, bounds = _FIRST_KNOTS, bounds_at(_FIRST_KNOTS)
    bent = np.ones(len(knots) - 1, dtype=np.bool_)
    for _ in range(_MOST_HALVINGS):
        # The most that a cell holds if the bound is monotone across it.
        priors = log_logistic(knots)
        most = np.maximum(priors[1:], priors[:-1]) + np.maximum(bounds[1:], bounds[:-1])
        if not len(cells := np.flatnonzero(bent & (most > peak - _NEGLIGIBLE))):
            break
        middles = (knots[cells] + knots[cells + 1]) / 2
        found = bounds_at(middles)
        bent[cells] = np.abs(found - (bounds[cells] + bounds[cells + 1]) / 2) > _SLACK
        bent = np.insert(bent, cells, bent[cells])
        knots, bounds = np.insert(knots, cells + 1, middles), np.insert(bounds, cells + 1, found)
    return knots, bounds, sorted(tilts, key=lambda tilt: tilt.shock)
