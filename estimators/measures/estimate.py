"""One estimate: its value, its error bar, and the reasons not to trust it."""

import enum
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..arrays import Vector
from ..numerics.error_bar import ErrorBar
from ..numerics.error_bar import standard_error as standard_error

ENOUGH_SAMPLES = 100
"""Effective samples, for an error of 10 %. With fewer, the error is itself too rough to trust."""
ROUGH_ERROR = math.sqrt(2 / ENOUGH_SAMPLES)
"""The relative spread that says the same, with room for its own noise."""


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
    Flag.PILOT: "the pilot's search failed, or this run misses a part of the event; raise n",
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
    """A value with its 95 % interval from `low` to `high`. See docs/errors.md."""

    value: float
    stderr: float
    low: float
    high: float
    replications: Vector = field(repr=False)
    variance_reduction: float = math.nan
    """Plain Monte Carlo's variance over the replications'. NaN where either is 0 or infinite."""
    flags: frozenset[Flag] = frozenset()

    @classmethod
    def within(cls, bar: ErrorBar, value: float, each: Vector, reduction: float = math.nan) -> Self:
        low, high = float(value - bar.below), float(value + bar.above)
        return cls(float(value), bar.stderr, low, high, each, reduction)

    @classmethod
    def unknown(cls, low: float, high: float, count: int, flag: Flag = Flag.OUTSIDE) -> Self:
        return cls(math.nan, math.nan, low, high, np.full(count, math.nan), flags=frozenset({flag}))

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

    def shifted(self, by: float) -> Self:
        ends = {name: getattr(self, name) + by for name in ("value", "low", "high")}
        return replace(self, **ends, replications=self.replications + by)
