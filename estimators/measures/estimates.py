"""The measures, each with a standard error, a 95 % interval and flags.

Errors come from the spread of independent replications. Where that spread cannot be trusted, the
interval is widened and the estimate flagged.
"""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Vector
from ..models import Support
from .curve import Curve, Reading
from .tail import Tail
from .targets import exceedance

MEASURES: dict[str, str | None] = {
    "tail_probability": "threshold",
    "stop_loss": "deductible",
    "value_at_risk": "level",
    "expected_shortfall": "level",
    "expected_loss": None,
}
"""The methods of `Estimates`, each with the name of its argument."""

ESTIMATES_VERSION = 1
"""Raise it when the same tails would give other estimates, so that stored ones are read anew."""

_ENOUGH_SAMPLES = 100
_MISS = 0.025  # the chance of missing on either side of an interval


class Flag(enum.StrEnum):
    """A reason not to take an estimate at face value."""

    UNSEEN = "unseen"
    DEGENERATE = "degenerate"
    PILOT = "pilot"
    OUTSIDE = "outside"
    MEAN = "mean"
    ROUNDING = "rounding"
    TOLERANCE = "tolerance"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Flag.UNSEEN: "no sample fell on one side of this point, so the interval is only a bound",
    Flag.DEGENERATE: f"fewer than {_ENOUGH_SAMPLES} effective samples carry this; raise n",
    Flag.PILOT: "the pilot's search failed or may have missed ways in which the loss can happen",
    Flag.OUTSIDE: "this may lie below the stored part of the tail",
    Flag.MEAN: "the samples miss the known expected loss, so they lack some rare, large losses",
    Flag.ROUNDING: "amounts this small beside the whole book are rounded coarsely",
    Flag.TOLERANCE: "rtol was not met within max_n",
}


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    stderr: float
    low: float
    high: float
    replications: Vector = field(repr=False)
    variance_reduction: float = math.nan
    """Against plain Monte Carlo with as many samples. NaN where there is no variance to compare."""
    flags: frozenset[Flag] = frozenset()

    def flagged(self, *flags: Flag) -> "Estimate":
        return replace(self, flags=self.flags.union(flags))

    def held_to(self, rtol: float | None) -> "Estimate":
        """Flagged unless the interval's half-width is within `rtol` of the value."""
        met = rtol is None or (self.high - self.low) / 2 <= rtol * abs(self.value)
        return self if met else self.flagged(Flag.TOLERANCE)


class Estimates:
    """Reads any measure from the tails of independent replications.

    `weight_bound` is the most that one sample can weigh, which bounds an event that was never seen.
    Estimates at losses from `doubtful_from` up are flagged for their pilot.
    """

    def __init__(
        self,
        tails: Sequence[Tail],
        support: Support,
        weight_bound: float = 1.0,
        doubtful_from: float = math.inf,
    ) -> None:
        if len(tails) < 2:
            raise ValueError("An error estimate needs at least two replications.")
        self._curve = Curve(tails, support)
        self._support = support
        self._count = len(tails)
        self._doubtful_from = doubtful_from
        self._student = float(special.stdtrit(self._count - 1, 1 - _MISS))
        self._unseen = min(-math.log(_MISS) * weight_bound / self._curve.samples, 1.0)

    def tail_probability(self, threshold: float) -> Estimate:
        """P(L > threshold)."""
        _refuse_nan(threshold)
        if not self._support.low <= threshold < self._support.high:
            return self._exact(float(threshold < self._support.low))
        if not self._curve.covers(threshold):
            return self._unknown(0.0, 1.0)
        reading = self._curve.survival(threshold)
        if reading.mean == 0:
            return self._bounded(0.0, 0.0, self._beyond_samples)
        if reading.mean == 1:
            return self._bounded(1.0, 1 - self._unseen, 1.0)
        variance = reading.mean * (1 - reading.mean)
        return _clipped(self._from_reading(reading, threshold, variance), 0.0, 1.0)

    def stop_loss(self, deductible: float) -> Estimate:
        """E(L - deductible)+."""
        _refuse_nan(deductible)
        support = self._support
        if deductible >= support.high:
            return self._exact(0.0)
        if deductible <= support.low and support.mean is not None:
            return self._exact(max(support.mean - deductible, 0.0))
        room = support.high - deductible
        if not self._curve.covers(deductible):
            return self._unknown(0.0, room)
        reading = self._curve.stop_loss(deductible)
        if reading.mean == 0:
            return self._bounded(0.0, 0.0, self._beyond_samples * room)
        variance = self._curve.excess_square(deductible) - reading.mean**2
        estimate = _clipped(self._from_reading(reading, deductible, variance), 0.0, room)
        return estimate.flagged(Flag.MEAN) if self._misses_mean else estimate

    def value_at_risk(self, level: float) -> Estimate:
        """inf{x: P(L > x) <= 1 - level} on the pooled tail.

        The interval is where the interval of P(L > x) contains 1 - level (Woodruff, 1952), which
        needs no density and so holds for atoms too.
        """
        curve, support, probability = self._curve, self._support, exceedance(level)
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
        elif 0 < curve.effective_samples(curve.edges[j]) < _ENOUGH_SAMPLES:
            flags.add(Flag.DEGENERATE)
        nearest = j + int(curve.pooled[j] * curve.pooled[j + 1] > probability**2)
        reduction = self._reduction(
            curve.pooled[nearest] * (1 - curve.pooled[nearest]), self._edge_errors[nearest]
        )
        each = np.array([curve.quantile(probability, survivals) for survivals in curve.survivals])
        return Estimate(value, stderr, low, high, each, reduction, frozenset(flags))

    def expected_shortfall(self, level: float) -> Estimate:
        """VaR + E(L - VaR)+ / (1 - level), which is right for losses with atoms too.

        As a function of VaR this is at its minimum, so to first order only the premium's error
        counts. Each replication's value is taken at the pooled VaR, and their mean is the estimate.
        """
        var, probability = self.value_at_risk(level), exceedance(level)
        if math.isnan(var.value):
            return self._unknown(var.low, self._support.high)
        premium = self.stop_loss(var.value)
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
        return _clipped(estimate, self._support.low, self._support.high)

    def expected_loss(self) -> Estimate:
        """E(L), which is exact where the model knows it."""
        low = self._support.low
        if self._support.mean is not None:
            return self._exact(self._support.mean)
        excess = self.stop_loss(low)
        ends = {name: getattr(excess, name) + low for name in ("value", "low", "high")}
        return replace(excess, **ends, replications=excess.replications + low)

    def _flags_at(self, x: float) -> frozenset[Flag]:
        conditions = {
            Flag.PILOT: x >= self._doubtful_from,
            Flag.ROUNDING: 0 < x - self._support.low < self._support.blur,
        }
        return frozenset(flag for flag, holds in conditions.items() if holds)

    def _from_reading(self, reading: Reading, x: float, plain_variance: float) -> Estimate:
        value, effective = reading.mean, self._curve.effective_samples(x)
        # Replications can agree to the last sample, but then they cannot see less than one.
        spread = self._standard_error(reading.values) or value / max(effective, 1.0)
        sampling = math.hypot(spread, self._support.precision * value)
        low = value - self._student * sampling - reading.below
        high = value + self._student * sampling + reading.above
        flags = self._flags_at(x)
        if effective < _ENOUGH_SAMPLES or spread > value / math.sqrt(_ENOUGH_SAMPLES / 2):
            flags |= {Flag.DEGENERATE}
            # The exact Poisson interval of that many events (Fay and Feuer, 1997).
            events = max(min(effective, (value / spread) ** 2), 1.0)
            low = min(low, value * special.gammaincinv(events, _MISS) / events)
            high = max(high, value * special.gammainccinv(events + 1, _MISS) / events)
        stderr = math.hypot(sampling, max(reading.below, reading.above) / 4)
        reduction = self._reduction(plain_variance, spread)
        return Estimate(value, stderr, float(low), float(high), reading.values, reduction, flags)

    def _quantile_limits(self, probability: float, errors: float) -> tuple[float, float]:
        """The quantiles of the survival curve moved down and up, each to its bin's outer end."""
        curve, support = self._curve, self._support
        margin = errors * self._edge_errors
        j = curve.crossing(probability, curve.pooled - margin)
        low = support.low if j < 0 else float(curve.least[j] if curve.mass[j] else curve.edges[j])
        j = curve.crossing(probability, curve.pooled + margin)
        if curve.pooled[j + 1] == 0 and self._unseen > probability:
            return low, support.high
        if j < 0:
            return low, float(max(curve.edges[0], support.low))
        beyond = curve.edges[j + 1] if j + 1 < len(curve.edges) else support.high
        return low, float(curve.greatest[j] if curve.mass[j] else beyond)

    @cached_property
    def _beyond_samples(self) -> float:
        """A bound on the probability of losses above all that were seen."""
        curve = self._curve
        well_seen = (curve.squares > 0) & (curve.pooled**2 > _ENOUGH_SAMPLES * curve.squares)
        uppers = curve.pooled + self._student * self._edge_errors
        return float(uppers[well_seen].min(initial=self._unseen))

    @cached_property
    def _edge_errors(self) -> Vector:
        spread = self._curve.survivals.std(axis=0, ddof=1) / math.sqrt(self._count)
        errors: Vector = np.hypot(spread, self._support.precision * self._curve.pooled)
        return errors

    @cached_property
    def _misses_mean(self) -> bool:
        """Whether tails that hold the whole distribution contradict its known mean."""
        support = self._support
        if support.mean is None or self._curve.edges[0] > -math.inf:
            return False
        excess = self._curve.stop_loss(support.low)
        gap = support.mean - support.low - excess.mean
        return gap > 3 * self._student * self._standard_error(excess.values) + 1e-4 * excess.mean

    def _standard_error(self, values: Vector) -> float:
        size = float(np.abs(values).max()) or 1.0  # squares of tiny values would underflow
        spread = float((values / size).std(ddof=1)) if np.ptp(values) else 0.0
        return size * spread / math.sqrt(self._count)

    def _reduction(self, plain_variance: float, stderr: float) -> float:
        if plain_variance <= 0 or stderr == 0:
            return math.nan
        return float(plain_variance / stderr / stderr / self._curve.samples)

    def _exact(self, value: float) -> Estimate:
        return Estimate(value, 0.0, value, value, np.full(self._count, value))

    def _bounded(self, value: float, low: float, high: float) -> Estimate:
        each, flags = np.full(self._count, value), frozenset({Flag.UNSEEN})
        return Estimate(value, (high - low) / self._student, low, high, each, flags=flags)

    def _unknown(self, low: float, high: float) -> Estimate:
        each, flags = np.full(self._count, math.nan), frozenset({Flag.OUTSIDE})
        return Estimate(math.nan, math.nan, low, high, each, flags=flags)


def _refuse_nan(x: float) -> None:
    if math.isnan(x):
        raise ValueError("A threshold or deductible must be a number, not NaN.")


def _clipped(estimate: Estimate, low: float, high: float) -> Estimate:
    """Weights average 1 only in expectation, so an estimate can stray outside what is possible."""
    value, lower, upper = np.clip([estimate.value, estimate.low, estimate.high], low, high).tolist()
    stderr = min(estimate.stderr, high - low)
    return replace(estimate, value=value, stderr=stderr, low=lower, high=upper)
