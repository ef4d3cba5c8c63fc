"""Euler's allocation of the expected shortfall among the components X_j of the loss.

With p = 1 - level and v the VaR, it is

    (E[X_j; L > v] + (p - P(L > v)) E[X_j | L = v]) / p,

which adds up to the ES with atoms too (Tasche, 2002). The pooled VaR is known only after the run,
so the components are summed by section, and the one section that holds v is shared out.

The pseudo-sample is one of the tail's samples whose loss is divided differently. So is the mass
that the pilot expects to be missed. What either adds to the ES is divided by the slopes
dE[X_j | L] / dL.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix, Vector
from ..numerics.error_bar import UNSEEN, ErrorBar
from .band import Band
from .estimate import Estimate
from .flags import Evidence, Flag
from .tail import Sections, Tail

_WIDEST = 0.5  # of p. A section that holds more is too coarse to be shared out.
# The pseudo-sample gives a component at most this many times its mean, so that the error of a tiny
# one is not drowned by the size of the rest.
_LARGEST_MULTIPLE = 10


@dataclass(frozen=True)
class _Allocation:
    """Linearised around one loss, as each replication's ES is around the VaR."""

    each: Matrix
    """The contributions by replication, less their certain parts."""
    slopes: Vector
    binning: Vector
    """A bound on the bias from sharing out the section."""


class Contributions:
    def __init__(
        self, tails: Sequence[Tail], band: Band, sections: Sections, mean: float | None
    ) -> None:
        self._band, self._curve, self._sections = band, band.curve, sections
        self._centre = band.curve.median if mean is None else mean
        self._parts = np.stack([tail.parts for tail in tails]) / tails[0].samples
        edges = band.curve.edges
        self._bins = np.append(np.searchsorted(edges, sections.cuts), len(edges))

    def at(
        self, probability: float, losses: Sequence[float], shortfall: Estimate
    ) -> tuple[Estimate, ...]:
        """`losses` are the pooled VaR and the ends of its interval.

        The true VaR may lie at another atom, which other components make up. So the spread is the
        largest of those at the three losses.
        """
        band, components, var = self._band, self._sections.components, losses[0]
        found = [self._allocate(probability, x, shortfall) for x in losses]
        if (allocation := found[0]) is None:
            flags = shortfall.flags if math.isinf(shortfall.value) else frozenset({Flag.OUTSIDE})
            highs = (components.certain + components.most).tolist()
            return tuple(Estimate.unknown(-math.inf, x, len(self._parts), flags) for x in highs)
        each, values = allocation.each, allocation.each.mean(axis=0)
        spreads = np.std([one.each for one in found if one], axis=1, ddof=1).max(axis=0)
        spreads /= math.sqrt(len(each))

        # The pseudo-sample's share of the tail, and the amounts that it may take away or add.
        share = 1 / max(self._curve.effective_samples(float(np.nextafter(var, -np.inf))), 1.0)
        amounts = np.minimum(components.most, _LARGEST_MULTIPLE * np.abs(values))
        amounts = amounts.clip(max=abs(shortfall.value - self._centre))
        amounts = np.minimum(amounts, amounts.sum() - amounts)
        less, more = np.minimum(amounts, np.abs(values)), amounts
        total = np.abs(allocation.slopes) / probability
        down, up = band.across_gaps(var)
        pseudo = np.maximum(share * less, total * down), np.maximum(share * more, total * up)
        bias, missed = allocation.binning + band.rounding * np.abs(values), band.missed(var)
        lacking = total * band.lacking_premium(var)
        biases = bias + missed * less, bias + missed * more + lacking
        bar = ErrorBar.of(spreads, band.student, pseudo, biases)

        estimates = []
        for j, (value, most) in enumerate(zip(values, components.most, strict=True)):
            own = ErrorBar(spreads[j], band.student, bar.below[j], bar.above[j])
            flags = shortfall.flags if most else frozenset()
            if most and not each[:, j].any():
                own = ErrorBar(0.0, band.student, 0.0, min(UNSEEN * share, 1.0) * most)
                flags |= {Flag.UNSEEN}
            elif value > 0 and each[:, j].min() > -value / 2:  # else it takes either sign
                flags |= Evidence(spread=spreads[j], size=value).flags
            estimate = Estimate.within(own, value, each[:, j], flags=flags)
            estimates.append(estimate.shifted(float(components.certain[j])))
        return tuple(estimates)

    def _allocate(self, probability: float, var: float, shortfall: Estimate) -> _Allocation | None:
        """None if there is no ES, or the sections are not close enough together at this loss."""
        curve, section = self._curve, int(self._sections.of(np.array(var)))
        is_least = var == curve.support.low == curve.edges[0]
        is_covered = section >= 0 or (is_least and not curve.mass[: self._bins[0]].any())
        if not (is_covered and math.isfinite(shortfall.value)):
            return None
        survivals = curve.survivals[:, self._bins]
        beyond, beyond_mass = self._parts[:, section + 1 :].sum(axis=1), survivals[:, section + 1]
        if section < 0:  # the atom at the least loss, which the certain parts make up
            inside, mass, is_atom = np.zeros_like(beyond), 1 - beyond_mass, True
        else:
            inside, mass = self._parts[:, section], survivals[:, section] - beyond_mass
            bins = slice(*self._bins[section : section + 2])
            is_atom = curve.least[bins].min() >= curve.greatest[bins].max()
        if mass.mean() > _WIDEST * probability and not is_atom:
            return None
        mean = inside.mean(axis=0) / (mass.mean() or 1.0)
        share = np.clip((probability - beyond_mass.mean()) / (mass.mean() or 1.0), 0, 1)
        each = beyond + np.outer(probability - beyond_mass, mean)
        each = (each + share * (inside - np.outer(mass, mean))) / probability
        rise = beyond.mean(axis=0) / beyond_mass.mean() - mean if beyond_mass.any() else mean
        binning = np.abs(rise) * share * (1 - share) * mass.mean() * (not is_atom) / probability
        slopes = rise / (rise.sum() or 1.0)
        # The bins know the loss inside the section better, so the total is taken from them.
        totals = shortfall.replications - shortfall.replications.mean() + shortfall.value
        totals -= self._sections.components.certain.sum()
        return _Allocation(each + np.outer(totals - each.sum(axis=1), slopes), slopes, binning)
