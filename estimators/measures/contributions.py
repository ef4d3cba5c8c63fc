"""Euler's allocation of the expected shortfall among the components X_j of the loss.

With p = 1 - level and v the VaR, it is

    (E[X_j; L > v] + (p - P(L > v)) E[X_j | L = v]) / p,

which adds up to the ES with atoms too (Tasche, 2002). The pooled VaR is known only after the run,
so the components are summed by section, and the one section that holds v is shared out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Matrix, Vector
from .curve import Curve
from .estimate import ENOUGH_SAMPLES, GRAINS, MISS, Estimate, Flag, standard_error
from .tail import Sections, Tail

_WIDEST = 0.5  # a section to be shared out may hold this much of p
_SWING = 10  # times a component's mean, so that a tiny one is not drowned by the size of the rest


@dataclass(frozen=True)
class _Shares:
    """Linearised around the pooled VaR, as each replication's ES is."""

    each: Matrix
    """The contributions, by replication."""
    slopes: Vector
    """Their growth with the loss."""
    slack: Vector
    """How far off sharing out the section may leave them."""
    means: Vector
    """The components' means in that section."""
    gaps: Vector
    """By replication, the probability that its tail lacks, and that is filled with those means."""


class Contributions:
    def __init__(
        self,
        tails: Sequence[Tail],
        curve: Curve,
        sections: Sections,
        mean: float | None,
        precision: float,
    ) -> None:
        self._mean, self._precision = mean, precision
        self._curve, self._sections = curve, sections
        self._parts = np.stack([tail.parts for tail in tails]) / tails[0].samples
        self._bins = np.append(np.searchsorted(curve.edges, sections.cuts), len(curve.edges))

    def at(
        self, probability: float, var: float, shortfall: Estimate, student: float, beyond: float
    ) -> tuple[Estimate, ...]:
        """`beyond` is what losses above all samples may add to the premium."""
        components, count = self._sections.components, len(self._parts)
        shared = self._share_out(probability, var) if math.isfinite(shortfall.value) else None
        if shared is None:
            flags = shortfall.flags if math.isinf(shortfall.value) else frozenset({Flag.OUTSIDE})
            unknown = np.full(count, math.nan)
            return tuple(
                Estimate(math.nan, math.nan, -math.inf, high, unknown, flags=flags)
                for high in (components.certain + components.most).tolist()
            )
        each, slopes, slack = shared.each, shared.slopes, shared.slack
        # The bins know the loss inside the section better, so the total is taken from them.
        totals = shortfall.replications - shortfall.replications.mean() + shortfall.value
        each += np.outer(totals - components.certain.sum() - each.sum(axis=1), slopes)
        events = self._curve.effective_samples(float(np.nextafter(var, -np.inf)))
        unseen = min(-math.log(MISS) / max(events, 1.0), 1.0)
        grains = self._swings(each.mean(axis=0), shortfall.value) / max(events, ENOUGH_SAMPLES)
        spreads = self._spreads(each, shared, probability)
        return tuple(
            self._estimate(each[:, j], spreads[j], slack[j], grains[j], most, unseen, student)
            .shifted(float(components.certain[j]))
            .stretched(float(slopes[j] * beyond / probability))
            .flagged(*(shortfall.flags if most else ()))
            for j, most in enumerate(components.most.tolist())
        )

    def _share_out(self, probability: float, var: float) -> _Shares | None:
        """None if the sections are not close enough together at the VaR."""
        curve, section = self._curve, int(self._sections.of(np.array(var)))
        at_least = var == curve.support.low == curve.edges[0]
        if section < 0 and not (at_least and not curve.mass[: self._bins[0]].any()):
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
        each += share * (inside - np.outer(mass, mean))
        rise = beyond.mean(axis=0) / beyond_mass.mean() - mean if beyond_mass.any() else mean
        slack = np.abs(rise) * share * (1 - share) * mass.mean() * (not is_atom)
        slopes, gaps = rise / (rise.sum() or 1.0), probability - beyond_mass - share * mass
        return _Shares(each / probability, slopes, slack / probability, mean, gaps)

    def _spreads(self, each: Matrix, shared: _Shares, probability: float) -> Vector:
        """Standard errors: the largest with the components' means at the VaR, below it or above.

        The true VaR may lie at another atom, which other components make up.
        """
        survivals, reach = self._curve.pooled[self._bins], 3 * standard_error(shared.gaps)
        masses, variants = -np.diff(survivals), [each]
        for low in (probability - reach, probability):
            within = -np.diff(np.clip(survivals, low, low + reach))
            if within.any():
                shares = within / within.sum() / np.where(masses > 0, masses, 1)
                change = shares @ self._parts.mean(axis=0) - shared.means
                variants.append(each + np.outer(shared.gaps, change / probability))
        spreads: Vector = np.std(variants, axis=1, ddof=1).max(axis=0) / math.sqrt(len(each))
        return spreads

    def _swings(self, values: Vector, shortfall: float) -> Vector:
        """How much of one sample's loss could have gone to each component, or to the others."""
        mean = self._mean
        excess = abs(shortfall - (self._curve.median if mean is None else mean))
        own = np.minimum(self._sections.components.most, _SWING * np.abs(values)).clip(max=excess)
        swings: Vector = np.minimum(own, own.sum() - own)
        return swings

    def _estimate(
        self,
        values: Vector,
        spread: float,
        slack: float,
        grain: float,
        most: float,
        unseen: float,
        student: float,
    ) -> Estimate:
        unseen *= most
        if not values.any():
            flags = frozenset([Flag.UNSEEN] if unseen else [])
            return Estimate(0.0, unseen / student, 0.0, unseen, values, flags=flags)
        value = float(values.mean())
        sampling = math.hypot(spread, self._precision * value)
        if most - value < unseen < most:  # it was hardly ever seen to be missing
            sampling = max(sampling, unseen / student)
        reach = student * math.hypot(sampling, GRAINS * grain) + float(slack)
        stderr = math.hypot(max(sampling, grain), slack / 4)
        estimate = Estimate(value, stderr, value - reach, value + reach, values)
        # A component that is rarely there has skewed errors. One that takes either sign does not.
        if spread > value / math.sqrt(ENOUGH_SAMPLES / 2) > 0 and values.min() > -value / 2:
            wider = estimate.from_few_events((value / spread) ** 2)
            return replace(wider, high=max(wider.high, value + unseen))
        return estimate
