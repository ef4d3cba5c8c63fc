"""The measures, each with a standard error, a 95 % interval and flags.

Errors come from the spread of independent replications. Where that spread cannot be trusted, the
interval is widened and the estimate flagged.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Mask, Vector
from ..models import Accuracy, Moments, Support
from .contributions import Contributions
from .curve import Curve, Reading
from .estimate import ENOUGH_SAMPLES, GRAINS, MISS, Estimate, Flag, standard_error
from .missed import MissedMass
from .steps import across_steps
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

ESTIMATES_VERSION = 2
"""Raise it when the same tails would give other estimates, so that stored ones are read anew."""

# A variance is infinite at a tail index of 2 or less. An index that is read from samples may be a
# tenth too high.
_SAMPLED_INDEX_LIMIT = 2.25
_RESOLVED = 100  # times the probability that a model does not resolve, for an event to be trusted


class Estimates:
    """Reads any measure from the tails of independent replications.

    `weight_bound` is the most that one sample can weigh, which bounds an event that was never seen.
    `missed` is the share that the pilot expects the proposal to miss. A sample counts as
    `stages` of plain Monte Carlo's.
    """

    # What `simulate` tells of its pilot.
    estimator: str
    reason: str
    pilot: dict[str, float]
    sought_mean = True

    def __init__(
        self,
        tails: Sequence[Tail],
        support: Support,
        moments: Moments | None = None,
        accuracy: Accuracy | None = None,
        *,
        weight_bound: float = 1.0,
        missed: MissedMass | None = None,
        sections: Sections | None = None,
        stages: int = 1,
    ) -> None:
        if len(tails) < 2:
            raise ValueError("An error estimate needs at least two replications.")
        self._curve = Curve(tails, support)
        self._moments, self._accuracy = moments or Moments(), accuracy or Accuracy()
        known = self._moments.mean, self._accuracy.precision
        self._contributions = (
            Contributions(tails, self._curve, sections, *known) if sections else None
        )
        self._support = support
        self._count, self._stages = len(tails), stages
        self._flags = frozenset[Flag]().union(*(tail.flags for tail in tails))
        self._missed = missed or MissedMass()
        self._quantiles: dict[float, Estimate] = {}
        self._student = float(special.stdtrit(self._count - 1, 1 - MISS))
        self._unseen = min(-math.log(MISS) * weight_bound / self._curve.samples, 1.0)

    def tail_probability(self, threshold: float) -> Estimate:
        """P(L > threshold)."""
        _refuse_nan(threshold)
        if not self._support.low <= threshold < self._support.high:
            return self._exact(float(threshold < self._support.low))
        if not self._curve.covers(threshold):
            return self._unknown(0.0, 1.0)
        reading = self._curve.survival(threshold)
        if reading.mean == 0:
            return self._beyond_all(1.0)
        if reading.mean == 1:
            return self._bounded(1.0, 1 - self._unseen, 1.0)
        variance = reading.mean * (1 - reading.mean)
        grain = reading.mean * float(self._grains[self._curve.edge_beyond(threshold)])
        return self._from_reading(reading, threshold, variance, grain).clipped(0.0, 1.0)

    def stop_loss(self, deductible: float) -> Estimate:
        """E(L - deductible)+."""
        _refuse_nan(deductible)
        support = self._support
        if deductible >= support.high:
            return self._exact(0.0)
        if self._moments.tail_index <= 1:
            return self._exact(math.inf).flagged(Flag.INFINITE)
        if deductible <= support.low and self._moments.mean is not None:
            return self._exact(max(self._moments.mean - deductible, 0.0))
        room = support.high - deductible
        if not self._curve.covers(deductible):
            return self._unknown(0.0, room)
        reading = self._curve.stop_loss(deductible)
        if reading.mean == 0:
            return self._beyond_all(max(self._highest - deductible, 0.0))
        variance = self._curve.excess_square(deductible) - reading.mean**2
        if self._lacks_variance(self._far_end[0]):
            variance = math.inf
        estimate = self._from_reading(reading, deductible, variance)
        lacking = self._lacking_premium(deductible)
        if self._misses_mean or lacking > estimate.stderr / 3:
            estimate = estimate.flagged(Flag.MEAN)
        estimate = estimate.stretched(self._unseen_premium + lacking).clipped(0.0, room)
        return _checked_for_weight(estimate, *self._far_end)

    def value_at_risk(self, level: float) -> Estimate:
        """inf{x: P(L > x) <= 1 - level} on the pooled tail.

        The interval is where the interval of P(L > x) contains 1 - level (Woodruff, 1952), which
        needs no density and so holds for atoms too. For a level on a step, see `steps`.
        """
        pooled = self._pooled_quantile(level)
        if math.isnan(pooled.value) or self._support.low == self._support.high:
            return pooled
        margins = self._student * self._interval_errors
        return across_steps(pooled, self._curve, exceedance(level), margins)

    def expected_shortfall(self, level: float) -> Estimate:
        """VaR + E(L - VaR)+ / (1 - level), which is right for losses with atoms too.

        As a function of VaR this is at its minimum, so to first order only the premium's error
        counts. Each replication's value is taken at the pooled VaR, and their mean is the estimate.
        """
        var, probability = self._pooled_quantile(level), exceedance(level)
        if math.isnan(var.value):
            return self._unknown(var.low, self._support.high)
        premium = self.stop_loss(var.value)
        if math.isinf(premium.value):
            return premium
        value, low, high = (
            var.value + part / probability for part in (premium.value, premium.low, premium.high)
        )
        # The minimum could be at another atom in VaR's interval, where the error is another.
        for x in {var.low, var.high} - {var.value}:
            if math.isfinite(x) and self._curve.covers(x):
                low = min(low, x + self.stop_loss(x).low / probability)
        low = max(low, var.low)
        stderr = max(premium.stderr / probability, (value - low) / max(self._student, 4.0))
        if stderr == 0 < var.stderr:  # an exact premium, at a VaR that is not quite certain
            stderr = self.stop_loss(var.value + var.stderr).stderr / probability
        estimate = Estimate(
            value,
            stderr,
            low,
            high,
            var.value + premium.replications / probability,
            premium.variance_reduction,
            var.flags | premium.flags,
        )
        return estimate.clipped(self._support.low, self._support.high)

    def shortfall_contribution(self, level: float) -> tuple[Estimate, ...]:
        """Each component's part of the expected shortfall, by Euler's principle."""
        if self._contributions is None:
            raise ValueError("The simulation kept no components. Ask it for contributions.")
        var, shortfall = self._pooled_quantile(level), self.expected_shortfall(level)
        return self._contributions.at(
            exceedance(level), var.value, shortfall, self._student, self._unseen_premium
        )

    def expected_loss(self) -> Estimate:
        """E(L), which is exact where the model knows it."""
        support = self._support
        if self._moments.mean is not None:
            exact = self._exact(self._moments.mean)
            return exact if math.isfinite(self._moments.mean) else exact.flagged(Flag.INFINITE)
        if self._curve.edges[0] > -math.inf:
            if self._curve.covers(support.low):
                return self.stop_loss(support.low).shifted(support.low)
            return self._unknown(support.low, support.high)
        values = self._curve.means()
        value, spread = float(values.mean()), standard_error(values)
        if self._curve.least.min() == self._curve.greatest.max():
            low, high = (value + self._unseen * (x - value) for x in (support.low, self._highest))
            return self._bounded(value, low, high)
        stderr = math.hypot(spread, self._accuracy.precision * value)
        ends = value - self._student * stderr, value + self._student * stderr
        variance = self._moments.variance or self._curve.excess_square(value, both_sides=True)
        if self._lacks_variance(min(self._far_end[0], self._low_end[0])):
            variance = math.inf
        reduction = self._reduction(variance, spread)
        estimate = Estimate(value, stderr, *ends, values, reduction, self._flags_at(value))
        if self._curve.effective_samples(self._curve.least.min()) < ENOUGH_SAMPLES:
            estimate = estimate.flagged(Flag.DEGENERATE)
        if not self.sought_mean:
            estimate = estimate.flagged(Flag.PILOT)
        for end in (self._far_end, self._low_end):
            estimate = _checked_for_weight(estimate, *end)
        return estimate.stretched(self._unseen_premium).clipped(support.low, support.high)

    def _pooled_quantile(self, level: float) -> Estimate:
        if level not in self._quantiles:  # VaR, ES and its contributions all ask
            self._quantiles[level] = self._quantile(exceedance(level))
        return self._quantiles[level]

    def _quantile(self, probability: float) -> Estimate:
        curve, support = self._curve, self._support
        if support.low == support.high:
            return self._exact(support.low)
        if curve.pooled[0] <= probability and not curve.covers(support.low):
            return self._unknown(support.low, self._quantile_limits(probability, self._student)[1])
        value = curve.quantile(probability)
        low, high = self._quantile_limits(probability, self._student)
        # With atoms the quantile jumps. Four of these errors reach any value that the survival
        # curve allows within four of its own.
        far_low, far_high = self._quantile_limits(probability, max(self._student, 4.0))
        stderr = max(
            (high - low) / (2 * self._student),
            max(value - far_low, far_high - value) / max(self._student, 4.0),
        )
        j = max(curve.crossing(probability, curve.pooled), 0)
        flags = set(self._flags_at(value))
        if low < curve.edges[0] and not curve.covers(support.low):
            flags.add(Flag.OUTSIDE)
        if value < support.high and curve.pooled[j + 1] == 0 and self._unseen > probability:
            flags.add(Flag.UNSEEN)
        elif 0 < curve.effective_samples(curve.edges[j]) < ENOUGH_SAMPLES:
            flags.add(Flag.DEGENERATE)
        nearest = j + int(curve.pooled[j] * curve.pooled[j + 1] > probability**2)
        reduction = self._reduction(
            curve.pooled[nearest] * (1 - curve.pooled[nearest]), self._edge_errors[nearest]
        )
        each = np.array([curve.quantile(probability, survivals) for survivals in curve.survivals])
        return Estimate(value, stderr, low, high, each, reduction, frozenset(flags))

    def _flags_at(self, x: float) -> frozenset[Flag]:
        support, probability = self._support, self._curve.survival(x).mean
        conditions = {
            Flag.PILOT: self._missed.at(x, self._curve.samples) > 0.002,
            Flag.ROUNDING: 0 < x - support.low < self._accuracy.rounding
            or probability < _RESOLVED * self._accuracy.extrapolated,
            Flag.DRAWS: probability < _RESOLVED * self._accuracy.undrawn,
        }
        return self._flags.union(flag for flag, holds in conditions.items() if holds)

    def _from_reading(
        self, reading: Reading, x: float, plain_variance: float, grain: float = 0.0
    ) -> Estimate:
        value, effective = reading.mean, float(self._curve.effective[self._curve.edge_beyond(x)])
        # Replications can agree to the last sample, but then they cannot see less than one.
        spread = standard_error(reading.values) or value / max(effective, 1.0)
        rounding = self._accuracy.precision * value
        reach = self._student * math.hypot(spread, GRAINS * grain, rounding)
        estimate = Estimate(
            value,
            math.hypot(max(spread, grain), rounding, max(reading.below, reading.above) / 4),
            float(value - reach - reading.below),
            float(value + reach + reading.above),
            reading.values,
            self._reduction(plain_variance, spread),
            self._flags_at(x),
        )
        if effective < ENOUGH_SAMPLES or spread > value / math.sqrt(ENOUGH_SAMPLES / 2):
            return estimate.from_few_events(min(effective, (value / spread) ** 2))
        return estimate

    def _quantile_limits(self, probability: float, errors: float) -> tuple[float, float]:
        """The quantiles of the survival curve moved down and up, each to its bin's outer end."""
        curve, support = self._curve, self._support
        margin = errors * self._interval_errors
        j = curve.crossing(probability, curve.pooled - margin)
        low = support.low if j < 0 else float(curve.least[j] if curve.mass[j] else curve.edges[j])
        j = curve.crossing(probability, curve.pooled + margin)
        if curve.pooled[j + 1] == 0 and self._unseen > probability:
            return low, self._highest
        if j < 0:
            return low, float(max(curve.edges[0], support.low))
        beyond = curve.edges[j + 1] if j + 1 < len(curve.edges) else support.high
        return low, float(curve.greatest[j] if curve.mass[j] else beyond)

    @cached_property
    def _highest(self) -> float:
        """A bound on the losses above all that were seen."""
        seen = float(self._curve.greatest.max())
        return min(self._support.high, max(self._support.ceiling, seen))

    @cached_property
    def _beyond_samples(self) -> float:
        """A bound on the probability of losses above all that were seen."""
        uppers = self._curve.pooled + self._student * self._edge_errors
        return float(uppers[self._well_seen].min(initial=self._unseen))

    @cached_property
    def _well_seen(self) -> Mask:
        return self._curve.effective > ENOUGH_SAMPLES

    @cached_property
    def _far_end(self) -> tuple[float, float]:
        """The tail's index, and its premium, beyond the last edge that is well seen."""
        curve, edges = self._curve, self._curve.edges[self._well_seen[:-1]]
        if self._support.high < math.inf or not edges.size or edges[-1] <= curve.median:
            return math.inf, 0.0
        index = min(curve.hill_index(edges[-1], curve.median), self._moments.tail_index)
        return index, curve.stop_loss(edges[-1]).mean

    @cached_property
    def _unseen_premium(self) -> float:
        """The most that losses above all samples are likely to add, from their mean excess."""
        curve, index = self._curve, self._far_end[0]
        if math.isinf(index):
            return 0.0
        last = np.flatnonzero(curve.mass)[-1]
        excess = (curve.bin_means[last] - curve.median) / max(index - 1, 0.1)
        return float(-math.log(MISS) * curve.squares[last] / curve.pooled[last] * excess)

    @cached_property
    def _low_end(self) -> tuple[float, float]:
        """The same of the lower tail, which lies in the first bin. Its index is from its mean."""
        curve, centre = self._curve, self._curve.median
        if self._support.low > -math.inf or not curve.mass[0] or curve.greatest[0] >= centre:
            return math.inf, 0.0
        excess = max(curve.greatest[0] - curve.bin_means[0], 1e-300)
        return 1 + float(centre - curve.greatest[0]) / excess, float(curve.mass[0] * excess)

    @cached_property
    def _edge_errors(self) -> Vector:
        errors: Vector = np.hypot(self._curve.errors, self._accuracy.precision * self._curve.pooled)
        return errors

    @cached_property
    def _interval_errors(self) -> Vector:
        errors: Vector = np.hypot(self._edge_errors, GRAINS * self._grains * self._curve.pooled)
        return errors

    @cached_property
    def _grains(self) -> Vector:
        """One sample's share of the probability beyond each edge, which is its least error.

        Where strata leave just one sample in doubt, nearly all replications may put it on one side.
        """
        return 1 / np.maximum(self._curve.effective, ENOUGH_SAMPLES)

    @cached_property
    def _misses_mean(self) -> bool:
        """Whether tails that hold the whole distribution contradict its known mean."""
        mean, low = self._moments.mean, self._support.low
        if mean is None or not math.isfinite(mean) or self._curve.edges[0] > -math.inf:
            return False
        values, size = self._curve.means(), abs(mean) if low == -math.inf else mean - low
        return bool(mean - values.mean() > 3 * self._student * standard_error(values) + 1e-4 * size)

    def _lacking_premium(self, deductible: float) -> float:
        """By how much the samples beyond a deductible clearly fall short of a known bound."""
        lacking = 0.0
        for x, least in self._moments.stop_loss_bounds:
            if x >= deductible:
                reading = self._curve.stop_loss(x)
                error = math.hypot(standard_error(reading.values), 1e-3 * least)
                most = reading.mean + reading.above + 3 * self._student * error
                lacking = max(lacking, least - most)
        return lacking

    def _lacks_variance(self, sampled_index: float) -> bool:
        """Whether a tail is so heavy that plain Monte Carlo's variance is, or may be, infinite."""
        if self._moments.known_tails:
            return self._moments.tail_index <= 2
        return min(sampled_index, self._moments.tail_index) <= _SAMPLED_INDEX_LIMIT

    def _reduction(self, plain_variance: float, stderr: float) -> float:
        if not 0 < plain_variance < math.inf or stderr == 0:
            return math.nan
        return float(plain_variance / stderr / stderr / self._curve.samples / self._stages)

    def _exact(self, value: float) -> Estimate:
        return Estimate(value, 0.0, value, value, np.full(self._count, value))

    def _beyond_all(self, most: float) -> Estimate:
        """The mean of a payoff of up to `most` on losses above all that were seen."""
        bound = self._bounded(0.0, 0.0, self._beyond_samples * most)
        undrawn = self._beyond_samples < _RESOLVED * self._accuracy.undrawn
        return bound.flagged(Flag.DRAWS) if undrawn else bound

    def _bounded(self, value: float, low: float, high: float) -> Estimate:
        each, flags = np.full(self._count, value), self._flags | {Flag.UNSEEN}
        return Estimate(value, (high - low) / self._student, low, high, each, flags=flags)

    def _unknown(self, low: float, high: float) -> Estimate:
        each, flags = np.full(self._count, math.nan), frozenset({Flag.OUTSIDE})
        return Estimate(math.nan, math.nan, low, high, each, flags=flags)


def _checked_for_weight(mean: Estimate, index: float, premium: float) -> Estimate:
    """Flagged if it has no finite variance, and leans on the thinly sampled end of a tail."""
    # The nearer the index is to 1, the more lies beyond the samples for all that lies among them.
    matters = premium > max(mean.stderr, 1e-3 * abs(mean.value)) * min(2 * (index - 1), 1)
    return mean.flagged(Flag.HEAVY) if index <= 2 and matters else mean


def _refuse_nan(x: float) -> None:
    if math.isnan(x):
        raise ValueError("A threshold or deductible must be a number, not NaN.")
