"""One estimate: its value, its error bar, and the reasons not to trust it."""

import enum
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special

from ..arrays import Vector

ENOUGH_SAMPLES = 100
MISS = 0.025  # the chance of missing on either side of an interval

# Replications agree best just when they lack some rare kind of sample. So the interval of a
# probability or a contribution allows for the variance of two more, as Agresti and Coull's (1998).
GRAINS = math.sqrt(2)


class Flag(enum.StrEnum):
    """A reason not to take an estimate at face value."""

    UNSEEN = "unseen"
    DEGENERATE = "degenerate"
    PILOT = "pilot"
    EXTINCT = "extinct"
    THINNED = "thinned"
    OUTSIDE = "outside"
    MEAN = "mean"
    HEAVY = "heavy"
    INFINITE = "infinite"
    ROUNDING = "rounding"
    DRAWS = "draws"
    TOLERANCE = "tolerance"
    FIT = "fit"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Flag.UNSEEN: "no sample fell on one side of this point, so the interval is only a bound",
    Flag.DEGENERATE: f"fewer than {ENOUGH_SAMPLES} effective samples carry this; raise n",
    Flag.PILOT: "the pilot's search failed or may have missed ways in which the loss can happen",
    Flag.EXTINCT: "in some branches all paths died, which adds no bias but much error; raise n",
    Flag.THINNED: "some branches grew too large and were thinned, which adds no bias",
    Flag.OUTSIDE: "this may lie below the stored part of the tail",
    Flag.MEAN: "the samples fall short of a known mean, so they lack some rare, large losses",
    Flag.HEAVY: "the tail is so heavy that losses beyond the samples may matter more than shown",
    Flag.INFINITE: "a risk has no finite mean",
    Flag.ROUNDING: "the model is inexact here: a law is not resolved so far out, or tiny amounts "
    "are rounded",
    Flag.DRAWS: "a sampler has too few draws this far out; raise its draws, not n",
    Flag.TOLERANCE: "rtol was not met within max_n",
    Flag.FIT: "a fit to the data failed to find an optimum, so the model itself is in doubt",
}


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    stderr: float
    low: float
    high: float
    replications: Vector = field(repr=False)
    variance_reduction: float = math.nan
    """Against plain Monte Carlo with as many samples. NaN where its variance is 0 or infinite."""
    flags: frozenset[Flag] = frozenset()

    def flagged(self, *flags: Flag) -> "Estimate":
        return replace(self, flags=self.flags.union(flags))

    def held_to(self, rtol: float | None, size: float = 0.0) -> "Estimate":
        """Flagged unless the interval's half-width is within `rtol` of the value, or of `size`."""
        if rtol is None or Flag.INFINITE in self.flags:
            return self
        met = (self.high - self.low) / 2 <= rtol * max(abs(self.value), size)
        return self if met else self.flagged(Flag.TOLERANCE)

    def clipped(self, low: float, high: float) -> Self:
        """Weights average 1 only in expectation, so an estimate can stray beyond the possible."""
        value, lower, upper = np.clip([self.value, self.low, self.high], low, high).tolist()
        stderr = min(self.stderr, high - low)
        return replace(self, value=value, stderr=stderr, low=lower, high=upper)

    def from_few_events(self, events: float) -> "Estimate":
        """Widened to the exact Poisson interval of that many events (Fay and Feuer, 1997)."""
        events = max(events, 1.0)
        low = min(self.low, self.value * special.gammaincinv(events, MISS) / events)
        high = max(self.high, self.value * special.gammainccinv(events + 1, MISS) / events)
        return replace(self, low=float(low), high=float(high)).flagged(Flag.DEGENERATE)

    def stretched(self, by: float) -> Self:
        """With one end of the interval moved out: the upper one, or the lower if `by` < 0."""
        return replace(self, low=self.low + min(by, 0.0), high=self.high + max(by, 0.0))

    def shifted(self, by: float) -> Self:
        ends = {name: getattr(self, name) + by for name in ("value", "low", "high")}
        return replace(self, **ends, replications=self.replications + by)


def standard_error(values: Vector) -> float:
    """Of the mean of independent replications."""
    size = float(np.abs(values).max()) or 1.0  # squares of tiny values would underflow
    spread = float((values / size).std(ddof=1)) if np.ptp(values) else 0.0
    return size * spread / math.sqrt(len(values))
