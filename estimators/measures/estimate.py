"""One estimate: its value, its error bar, and the reasons not to trust it."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..arrays import Vector
from ..numerics.error_bar import ErrorBar, standard_error
from .flags import ENOUGH_SAMPLES, Flag

__all__ = ["ENOUGH_SAMPLES", "Estimate", "Flag", "standard_error"]


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    stderr: float
    """The replications' standard error, raised if need be until 3.69 of it hold the interval."""
    low: float
    high: float
    """`low` and `high` are the ends of the 95 % interval."""
    replications: Vector = field(repr=False)
    variance_reduction: float = math.nan
    """Plain Monte Carlo's variance over the replications'. NaN where either is 0 or infinite."""
    flags: frozenset[Flag] = frozenset()

    @classmethod
    def within(
        cls,
        bar: ErrorBar,
        value: float,
        replications: Vector,
        reduction: float = math.nan,
        flags: frozenset[Flag] = frozenset(),
    ) -> Self:
        low, high = float(value - bar.below), float(value + bar.above)
        return cls(float(value), bar.stderr, low, high, replications, reduction, flags)

    @classmethod
    def unknown(
        cls, low: float, high: float, count: int, flags: frozenset[Flag] = frozenset({Flag.OUTSIDE})
    ) -> Self:
        return cls(math.nan, math.nan, low, high, np.full(count, math.nan), flags=flags)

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
