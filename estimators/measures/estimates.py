"""The measures, each read from the survival curve, with its error bar from the curve's band."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np

from ..models import Accuracy, Moments, Support
from ..numerics.error_bar import UNSEEN, ErrorBar, standard_error
from .band import ConfidenceBand, TailEnd
from .contributions import contributions
from .curve import Curve, Reading
from .estimate import ENOUGH_SAMPLES, ROUGH_ERROR, Estimate, Flag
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
_NEGLIGIBLE_MISS = 0.002  # a missed share up to this is left to the error bar
_NEGLIGIBLE_END = 0.001  # of the estimate, for the premium of a heavy tail's thinly sampled end
_NEGLIGIBLE_DEFICIT = 1 / 3  # of the spread, which leaves the coverage all but unchanged
_RESOLVED = 100  # times the probability that a model extrapolates, which is then 1 % of the event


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
        weight = self._curve.weights[self._curve.edge_beyond(threshold)]
        variance = reading.mean * (1 - reading.mean)
        return self._mean_beyond(threshold, reading, (weight, weight), variance).clipped(0.0, 1.0)

    def stop_loss(self, deductible: float) -> Estimate:
        """E(L - deductible)+."""
        _refuse_nan(deductible)
        return self._premium(deductible, deductible)

    def value_at_risk(self, level: float) -> Estimate:
        """inf{x: P(L > x) <= 1 - level} on the pooled tail, since a mean of quantiles is biased.

        Its flags and its variance reduction are those of the probability there.
        """
        curve, probability = self._curve, exceedance(level)
        if self.support.constant:
            return self._exact(self.support.low)
        var = quantile(self._band, probability)
        if math.isnan(var.value):
            return var
        j = max(curve.crossing(probability, curve.pooled), 0)
        flags = self._flags(var.value, curve.pooled[j], curve.errors[j], curve.effective[j])
        flags -= {Flag.DEGENERATE} if Flag.UNSEEN in var.flags else set()
        j += int(curve.pooled[j] * curve.pooled[j + 1] > probability**2)  # the nearer edge
        reduction = self._reduction(curve.pooled[j] * (1 - curve.pooled[j]), curve.errors[j])
        return replace(var, variance_reduction=reduction).flagged(*flags)

    def expected_shortfall(self, level: float) -> Estimate:
        """VaR + E(L - VaR)+ / (1 - level), which is right for losses with atoms too.

        It is the minimum of x + E(L - x)+ / (1 - level) (Rockafellar and Uryasev, 2002), so to
        first order only the premium's error counts. Each replication's value is taken at the pooled
        quantile. The true minimum may lie elsewhere in the VaR's interval, and be lower.
        """
        var, probability = self.value_at_risk(level), exceedance(level)
        if math.isnan(var.value):
            return Estimate.unknown(var.low, self.support.high, len(self.tails))
        x, *others = self._candidates(var, probability)
        premium = self.stop_loss(x)
        if math.isinf(premium.value):
            return premium
        premiums = {x: premium} | {other: self.stop_loss(other) for other in others}
        low = max(min(y + each.low / probability for y, each in premiums.items()), var.low)
        value, high = x + premium.value / probability, x + premium.high / probability
        # A premium can be exact at a VaR that is not certain.
        error = premium.stderr or max(each.stderr for each in premiums.values())
        stderr = ErrorBar(error / probability, self._band.student, value - low, 0.0).stderr
        stderr = min(stderr, min(high, self.support.high) - low)
        each, flags = x + premium.replications / probability, var.flags | premium.flags
        estimate = Estimate(value, stderr, low, high, each, premium.variance_reduction, flags)
        return estimate.clipped(self.support.low, self.support.high)

    def shortfall_contribution(self, level: float) -> tuple[Estimate, ...]:
        """Each component's part of the expected shortfall, by Euler's principle."""
        if self.sections is None:
            raise ValueError("The simulation kept no components. Ask it for contributions.")
        probability, shortfall = exceedance(level), self.expected_shortfall(level)
        losses = self._candidates(self.value_at_risk(level), probability)
        return contributions(self.tails, self.sections, self._band, probability, losses, shortfall)

    def expected_loss(self) -> Estimate:
        """E(L), which is exact where the model knows it."""
        curve, band, low, high = self._curve, self._band, self.support.low, self.support.high
        if self.moments.mean is not None:
            exact = self._exact(self.moments.mean)
            return exact if math.isfinite(self.moments.mean) else exact.flagged(Flag.INFINITE)
        if curve.edges[0] > -math.inf:
            if curve.covers(low):
                return self._premium(low, -math.inf).shifted(low)
            return Estimate.unknown(low, high, len(self.tails))
        values, ends = curve.means(), [band.upper_end, band.lower_end]
        value, spread = float(values.mean()), standard_error(values)
        if curve.least.min() == curve.greatest.max():
            below, above = (band.unseen * max(x, 0) for x in (value - low, band.highest - value))
            return self._unseen(value, below, above)
        deviation = curve.mass @ np.abs(curve.bin_means - curve.median)
        missed = band.missed_share(value) * deviation
        bar = band.bar(value, spread, band.across_gaps(-math.inf), missed, missed)
        variance = self.moments.variance or curve.excess_square(value, both_sides=True)
        effective = curve.effective[curve.edge_beyond(curve.least.min())]
        flags = self._flags(value, deviation, spread, effective, ends)
        flags |= set() if self.aimed_at_mean else {Flag.PILOT}
        estimate = Estimate.within(bar, value, values, self._reduction(variance, spread, ends))
        return estimate.flagged(*flags).clipped(low, high)

    @cached_property
    def _curve(self) -> Curve:
        return Curve(self.tails, self.support)

    @cached_property
    def _band(self) -> ConfidenceBand:
        unseen = min(UNSEEN * self.weight_bound / self._curve.samples, 1.0)
        return ConfidenceBand(
            self._curve, self.moments, self.accuracy.precision, self.missed, unseen
        )

    def _candidates(self, var: Estimate, probability: float) -> list[float]:
        """The pooled quantile, and then the ends of the VaR's interval that can be read."""
        pooled = self._curve.quantile(probability)
        ends = sorted({var.low, var.high} - {pooled})
        return [pooled, *(x for x in ends if math.isfinite(x) and self._curve.covers(x))]

    def _premium(self, deductible: float, gaps_from: float) -> Estimate:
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
        variance = curve.excess_square(deductible) - reading.mean**2
        pseudo, deficit = band.across_gaps(gaps_from), band.premium_deficit(deductible)
        found = self._mean_beyond(deductible, reading, pseudo, variance, [band.upper_end], deficit)
        return (found.flagged(Flag.MEAN) if band.lacks_mean else found).clipped(0.0, room)

    def _mean_beyond(
        self,
        x: float,
        reading: Reading,
        pseudo: tuple[float, float],
        variance: float,
        ends: Sequence[TailEnd] = (),
        deficit: float = 0.0,
    ) -> Estimate:
        """A probability or a premium, whose `variance` is that of one plain sample."""
        value, spread = reading.mean, standard_error(reading.values)
        up = reading.above + self._band.missed_share(x) * value + deficit
        bar = self._band.bar(value, spread, pseudo, reading.below, up)
        effective = self._curve.effective[self._curve.edge_beyond(x)]
        found = Estimate.within(bar, value, reading.values, self._reduction(variance, spread, ends))
        return found.flagged(*self._flags(x, value, spread, effective, ends, deficit))

    def _flags(
        self,
        x: float,
        size: float,
        spread: float,
        effective: float,
        ends: Sequence[TailEnd] = (),
        deficit: float = 0.0,
    ) -> set[Flag]:
        """For an estimate at the loss x. Errors and shares are relative to `size`."""
        accuracy, probability = self.accuracy, self._curve.survival(x).mean
        failed, missed = self.missed.at(x, self._curve.samples) >= 1, self._band.missed_share(x)
        noticeable = max(spread, _NEGLIGIBLE_END * size)
        tests = {
            Flag.DEGENERATE: 0 < effective < ENOUGH_SAMPLES or spread > ROUGH_ERROR * size,
            Flag.PILOT: failed or missed * size > max(_NEGLIGIBLE_MISS * size, spread),
            Flag.MEAN: deficit > _NEGLIGIBLE_DEFICIT * spread,
            # The nearer an index is to 1, the more lies beyond the samples for all that they hold.
            Flag.HEAVY: any(a <= 2 and rest > noticeable * min(2 * a - 2, 1) for a, rest in ends),
            Flag.ROUNDING: 0 < x - self.support.low < accuracy.rounding
            or probability < _RESOLVED * accuracy.extrapolated,
            Flag.DRAWS: probability < _RESOLVED * accuracy.undrawn,
        }
        return {flag for flag in tests if tests[flag]}.union(*(tail.flags for tail in self.tails))

    def _reduction(self, variance: float, spread: float, ends: Sequence[TailEnd] = ()) -> float:
        """Against the `variance` of one plain sample, unless that is or may be infinite."""
        known, indices = self.moments.tail_index, [index for index, _ in ends]
        may_lack = min([known, *indices]) <= _SAMPLED_INDEX_LIMIT
        lacks = known <= 2 if self.moments.known_tails else may_lack
        if (ends and lacks) or not 0 < variance < math.inf or spread == 0:
            return math.nan
        return float(variance / spread / spread / self._curve.samples / self.stages)

    def _exact(self, value: float) -> Estimate:
        return Estimate(value, 0.0, value, value, np.full(len(self.tails), value))

    def _beyond_samples(self, most: float) -> Estimate:
        """The mean of a payoff of up to `most` on losses above all that were seen."""
        curve, uppers = self._curve, self._curve.pooled + self._band.at_edges.above
        bound = float(uppers[curve.effective > ENOUGH_SAMPLES].min(initial=self._band.unseen))
        found = self._unseen(0.0, 0.0, bound * most)
        return found.flagged(Flag.DRAWS) if bound < _RESOLVED * self.accuracy.undrawn else found

    def _unseen(self, value: float, below: float, above: float) -> Estimate:
        """For a value that all samples agree on."""
        bar, each = ErrorBar(0.0, self._band.student, below, above), np.full(len(self.tails), value)
        flags = (flag for tail in self.tails for flag in tail.flags)
        return Estimate.within(bar, value, each).flagged(Flag.UNSEEN, *flags)


def _refuse_nan(x: float) -> None:
    if math.isnan(x):
        raise ValueError("A threshold or deductible must be a number, not NaN.")
