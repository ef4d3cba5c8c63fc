"""Euler's allocation of the expected shortfall among the components X_j of the loss.

With p = 1 - level and v the VaR, it is

    (E[X_j; L > v] + (p - P(L > v)) E[X_j | L = v]) / p,

which adds up to the ES with atoms too (Tasche, 2002). The pooled VaR is known only after the run,
so the components are summed by section, and the one section that holds v is shared out.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Matrix, Vector
from .curve import Curve
from .estimate import ENOUGH_SAMPLES, GRAINS, MISS, Estimate, Flag, standard_error
from .tail import Sections, Tail

_WIDEST = 0.5  # a section to be shared out may hold this much of p
_SWING = 10  # times a component's mean, so that a tiny one is not drowned by the size of the rest


class Contributions:
    def __init__(self, tails: Sequence[Tail], curve: Curve, sections: Sections) -> None:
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
        each, slopes, slack = shared
        # The bins know the loss inside the section better, so the total is taken from them.
        totals = shortfall.replications - shortfall.replications.mean() + shortfall.value
        each += np.outer(totals - components.certain.sum() - each.sum(axis=1), slopes)
        events = self._curve.effective_samples(float(np.nextafter(var, -np.inf)))
        unseen = min(-math.log(MISS) / max(events, 1.0), 1.0)
        grains = self._swings(each.mean(axis=0), shortfall.value) / max(events, ENOUGH_SAMPLES)
        return tuple(
            self._estimate(values, doubt, grain, most, most * unseen, student)
            .shifted(float(certain))
            .stretched(float(more))
            .flagged(*(shortfall.flags if most else ()))
            for values, doubt, grain, more, certain, most in zip(
                each.T,
                slack.tolist(),
                grains.tolist(),
                slopes * beyond / probability,
                components.certain,
                components.most.tolist(),
                strict=True,
            )
        )

    def _share_out(self, probability: float, var: float) -> tuple[Matrix, Vector, Vector] | None:
        """Contributions by replication, their growth with the loss, and how far off they may be.

        Each replication's are linearised around the pooled VaR, as its ES is. None if the sections
        are not close enough together there.
        """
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
        return each / probability, rise / (rise.sum() or 1.0), slack / probability

    def _swings(self, values: Vector, shortfall: float) -> Vector:
        """How much of one sample's loss could have gone to each component, or to the others."""
        mean = self._curve.support.mean
        excess = abs(shortfall - (self._curve.quantile(0.5) if mean is None else mean))
        own = np.minimum(self._sections.components.most, _SWING * np.abs(values)).clip(max=excess)
        swings: Vector = np.minimum(own, own.sum() - own)
        return swings

    def _estimate(
        self, values: Vector, slack: float, grain: float, most: float, unseen: float, student: float
    ) -> Estimate:
        if not values.any():
            flags = frozenset([Flag.UNSEEN] if unseen else [])
            return Estimate(0.0, unseen / student, 0.0, unseen, values, flags=flags)
        value, spread = float(values.mean()), standard_error(values)
        sampling = math.hypot(spread, self._curve.support.precision * value)
        if most - value < unseen < most:  # it was hardly ever seen to be missing
            sampling = max(sampling, unseen / student)
        reach = student * math.hypot(sampling, GRAINS * grain) + slack
        stderr = math.hypot(max(sampling, grain), slack / 4)
        estimate = Estimate(value, stderr, value - reach, value + reach, values)
        # A component that is rarely there has skewed errors. One that takes either sign does not.
        if spread > value / math.sqrt(ENOUGH_SAMPLES / 2) > 0 and values.min() > -value / 2:
            wider = estimate.from_few_events((value / spread) ** 2)
            return replace(wider, high=max(wider.high, value + unseen))
        return estimate
