"""The measures, each read from the survival curve, with its error bar from the curve's band."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..models import Accuracy, Moments, Support
from ..numerics.error_bar import ErrorBar
from .band import Band, TailEnd
from .contributions import Contributions
from .curve import Curve, Reading
from .estimate import Estimate
from .flags import Evidence, Flag
from .missed import MissedMass
from .quantile import quantile
from .tail import Sections, Tail
from .targets import exceedance

MEASURES: dict[str, str | None] = {
    "tail_probability": "threshold",
    "stop_loss": "deductible",
    "value_at_risk": "level",
    "expected_shortfall": "level",
    "shortfall_contribution": "level",
    "expected_loss": None,
}
"""The methods of `Estimates`, each with the name of its argument."""

BY_COMPONENT = "shortfall_contribution"
"""The measure that gives an estimate for each component of the loss."""

ESTIMATES_VERSION = 3
"""Raise it when the same tails would give other estimates, so that stored ones are read anew."""

# A variance is infinite at a tail index of 2 or less. An index that is read from samples may be a
# tenth too high.
_SAMPLED_INDEX_LIMIT = 2.25


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """Reads any measure from the tails of independent replications."""

    tails: Sequence[Tail]
    support: Support
    moments: Moments = field(default_factory=Moments)
    accuracy: Accuracy = field(default_factory=Accuracy)
    _: KW_ONLY
    weight_bound: float = 1.0
    """The most that one sample can weigh, which bounds an event that was never seen."""
    missed: MissedMass = field(default_factory=MissedMass)
    sections: Sections | None = None
    stages: int = 1
    """How many samples of plain Monte Carlo one sample counts as."""
    aimed_at_mean: bool = True
    """Whether the pilot looked for all that makes up the mean. If not, the mean is flagged."""
    estimator: str = ""
    reason: str = ""
    """Why `auto` took that estimator."""
    pilot: dict[str, float] = field(default_factory=dict)
    """What the pilot found out."""

    def __post_init__(self) -> None:
        if len(self.tails) < 2:
            raise ValueError("An error estimate needs at least two replications.")

    def tail_probability(self, threshold: float) -> Estimate:
        """P(L > threshold)."""
        _refuse_nan(threshold)
        if not self.support.low <= threshold < self.support.high:
            return self._exact(float(threshold < self.support.low))
        if not self._curve.covers(threshold):
            return Estimate.unknown(0.0, 1.0, len(self.tails))
        reading = self._curve.survival(threshold)
        if reading.mean == 0:
            return self._beyond_samples(1.0)
        if reading.mean == 1:
            return self._unseen(1.0, self._band.unseen, 0.0)
        bar = self._band.probability(threshold, reading)
        reduction = self._reduction(reading.mean * (1 - reading.mean), bar.spread)
        flags = self._flags(threshold, reading.mean, bar.spread)
        return Estimate.within(bar, reading.mean, reading.values, reduction, flags).clipped(0, 1)

    def stop_loss(self, deductible: float) -> Estimate:
        """E(L - deductible)+."""
        _refuse_nan(deductible)
        curve, band, room = self._curve, self._band, self.support.high - deductible
        if deductible >= self.support.high:
            return self._exact(0.0)
        if self.moments.tail_index <= 1:
            return self._exact(math.inf).flagged(Flag.INFINITE)
        if deductible <= self.support.low and self.moments.mean is not None:
            return self._exact(max(self.moments.mean - deductible, 0.0))
        if not curve.covers(deductible):
            return Estimate.unknown(0.0, room, len(self.tails))
        reading = curve.stop_loss(deductible)
        if reading.mean == 0:
            return self._beyond_samples(max(band.highest - deductible, 0.0))
        bar, ends = band.premium(deductible, reading), (band.upper_end,)
        variance = curve.excess_square(deductible) - reading.mean**2
        reduction = self._reduction(variance, bar.spread, ends)
        deficit = math.inf if band.mean_deficit else band.premium_deficit(deductible)
        flags = self._flags(deductible, reading.mean, bar.spread, ends=ends, deficit=deficit)
        return Estimate.within(bar, reading.mean, reading.values, reduction, flags).clipped(0, room)

    def value_at_risk(self, level: float) -> Estimate:
        """inf{x: P(L > x) <= 1 - level} on the pooled tail, since a mean of quantiles is biased."""
        if level not in self._quantiles:  # the ES and its contributions ask too
            self._quantiles[level] = self._value_at_risk(exceedance(level))
        return self._quantiles[level]

    def expected_shortfall(self, level: float) -> Estimate:
        """VaR + E(L - VaR)+ / (1 - level), which is right for losses with atoms too.

        It is the minimum of x + E(L - x)+ / (1 - level) (Rockafellar and Uryasev, 2002), so to
        first order only the premium's error counts. Each replication's value is taken at the pooled
        quantile. The true minimum may lie elsewhere in the VaR's interval, and be lower.
        """
        var, probability = self.value_at_risk(level), exceedance(level)
        if math.isnan(var.value):
            return Estimate.unknown(var.low, self.support.high, len(self.tails))
        x, *others = self._candidates(level)
        premium = self.stop_loss(x)
        if math.isinf(premium.value):
            return premium
        premiums = {x: premium} | {other: self.stop_loss(other) for other in others}
        low = max(min(y + each.low / probability for y, each in premiums.items()), var.low)
        value, high = x + premium.value / probability, x + premium.high / probability
        # A premium can be exact at a VaR that is not certain.
        error = premium.stderr or max(each.stderr for each in premiums.values())
        stderr = ErrorBar(error / probability, self._band.student, value - low, 0.0).stderr
        each, flags = x + premium.replications / probability, var.flags | premium.flags
        estimate = Estimate(value, stderr, low, high, each, premium.variance_reduction, flags)
        return estimate.clipped(self.support.low, self.support.high)

    def shortfall_contribution(self, level: float) -> tuple[Estimate, ...]:
        """Each component's part of the expected shortfall, by Euler's principle."""
        if self.sections is None:
            raise ValueError("The simulation kept no components. Ask it for contributions.")
        parts = Contributions(self.tails, self._band, self.sections, self.moments.mean)
        return parts.at(exceedance(level), self._candidates(level), self.expected_shortfall(level))

    def expected_loss(self) -> Estimate:
        """E(L), which is exact where the model knows it."""
        curve, band, low, high = self._curve, self._band, self.support.low, self.support.high
        if self.moments.mean is not None:
            exact = self._exact(self.moments.mean)
            return exact if math.isfinite(self.moments.mean) else exact.flagged(Flag.INFINITE)
        if curve.edges[0] > -math.inf:
            if curve.covers(low):
                return self.stop_loss(low).shifted(low)
            return Estimate.unknown(low, high, len(self.tails))
        reading = Reading(curve.means())
        value = reading.mean
        if curve.least.min() == curve.greatest.max():
            below, above = (band.unseen * max(x, 0) for x in (value - low, band.highest - value))
            return self._unseen(value, below, above)
        bar, ends = band.mean(reading), (band.upper_end, band.lower_end)
        variance = self.moments.variance or curve.excess_square(value, both_sides=True)
        reduction = self._reduction(variance, bar.spread, ends)
        effective = curve.effective[curve.edge_beyond(curve.least.min())]
        flags = self._flags(
            value, value, bar.spread, ends=ends, size=curve.deviation, effective=effective
        )
        flags |= frozenset() if self.aimed_at_mean else {Flag.PILOT}
        return Estimate.within(bar, value, reading.values, reduction, flags).clipped(low, high)

    @cached_property
    def _curve(self) -> Curve:
        return Curve(self.tails, self.support)

    @cached_property
    def _band(self) -> Band:
        precision = self.accuracy.precision
        return Band(self._curve, self.moments, precision, self.weight_bound, self.missed)

    @cached_property
    def _quantiles(self) -> dict[float, Estimate]:
        return {}

    @cached_property
    def _run_flags(self) -> frozenset[Flag]:
        return frozenset[Flag]().union(*(tail.flags for tail in self.tails))

    def _value_at_risk(self, probability: float) -> Estimate:
        """Its flags and its variance reduction are those of the probability there."""
        if self.support.constant:
            return self._exact(self.support.low)
        curve, var = self._curve, quantile(self._band, probability)
        if math.isnan(var.value):
            return var
        j = max(curve.crossing(probability, curve.pooled), 0)
        effective = curve.effective[j] or math.inf
        flags = self._flags(var.value, curve.pooled[j], curve.errors[j], effective=effective)
        flags -= {Flag.DEGENERATE} if Flag.UNSEEN in var.flags else set()
        j += int(curve.pooled[j] * curve.pooled[j + 1] > probability**2)  # the nearer edge
        reduction = self._reduction(curve.pooled[j] * (1 - curve.pooled[j]), curve.errors[j])
        return replace(var, variance_reduction=reduction, flags=var.flags | flags)

    def _candidates(self, level: float) -> list[float]:
        """The pooled quantile, and then the ends of the VaR's interval that can be read."""
        var, pooled = self.value_at_risk(level), self._curve.quantile(exceedance(level))
        ends = sorted({var.low, var.high} - {pooled})
        return [pooled, *(x for x in ends if math.isfinite(x) and self._curve.covers(x))]

    def _flags(self, x: float, value: float, spread: float, **special: Any) -> frozenset[Flag]:
        """For a mean over the losses above x."""
        evidence = Evidence(
            value=value,
            spread=spread,
            size=value,
            effective=self._curve.effective[self._curve.edge_beyond(x)],
            missed=self.missed.at(x, self._curve.samples),
            probability=self._curve.survival(x).mean,
            height=x - self.support.low,
            accuracy=self.accuracy,
        )
        return self._run_flags | replace(evidence, **special).flags

    def _reduction(self, variance: float, spread: float, ends: Sequence[TailEnd] = ()) -> float:
        """Against the `variance` of one plain sample, unless that is or may be infinite."""
        if self.moments.known_tails:
            is_infinite = bool(ends) and self.moments.tail_index <= 2
        else:
            indices = (min(end.power, self.moments.tail_index) for end in ends)
            is_infinite = any(index <= _SAMPLED_INDEX_LIMIT for index in indices)
        if is_infinite or not 0 < variance < math.inf or spread == 0:
            return math.nan
        return float(variance / spread / spread / self._curve.samples / self.stages)

    def _exact(self, value: float) -> Estimate:
        return Estimate(value, 0.0, value, value, np.full(len(self.tails), value))

    def _beyond_samples(self, most: float) -> Estimate:
        """The mean of a payoff of up to `most` on losses above all that were seen."""
        probability = self._band.beyond_samples
        flags = Evidence(probability=probability, accuracy=self.accuracy).flags & {Flag.DRAWS}
        return self._unseen(0.0, 0.0, probability * most).flagged(*flags)

    def _unseen(self, value: float, below: float, above: float) -> Estimate:
        """For a value that all samples agree on."""
        bar, each = ErrorBar(0.0, self._band.student, below, above), np.full(len(self.tails), value)
        return Estimate.within(bar, value, each, flags=self._run_flags | {Flag.UNSEEN})


def _refuse_nan(x: float) -> None:
    if math.isnan(x):
        raise ValueError("A threshold or deductible must be a number, not NaN.")
