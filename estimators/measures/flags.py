"""The reasons not to take an estimate at face value, and the tests that raise them."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass

from ..models import Accuracy

ENOUGH_SAMPLES = 100
"""Effective samples, for an error of 10 %. With fewer, the error is itself too rough to trust."""

_ROUGH_ERROR = 0.14  # relative; as from half of ENOUGH_SAMPLES, so that noise alone flags nothing
_NEGLIGIBLE_MISS = 0.002  # a missed share below this is left to the error bar
_NEGLIGIBLE_END = 0.001  # of the estimate, for the premium of a heavy tail's thinly sampled end
_NEGLIGIBLE_DEFICIT = 1 / 3  # of the spread, which leaves the coverage all but unchanged
_RESOLVED = 100  # times the probability that a model extrapolates, for that to matter by 1 %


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
    Flag.PILOT: "the pilot's search failed, or expects a run of this size to miss a part of the "
    "event; raise n",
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


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What the tests read. Each default passes its test."""

    value: float = 0.0
    spread: float = 0.0
    """The replications' standard error. For a VaR, both are those of the probability there."""
    size: float = math.inf
    """What errors and missed shares are relative to."""
    effective: float = math.inf
    missed: float = 0.0
    deficit: float = 0.0
    """Against a known mean or premium."""
    ends: tuple[tuple[float, float], ...] = ()
    """The index and the premium of each thinly sampled end that the estimate includes."""
    probability: float = 1.0
    """That of exceeding the loss in question."""
    height: float = math.inf
    """How far that loss lies above the least."""
    accuracy: Accuracy = Accuracy()  # noqa: RUF009 (it is frozen)

    @property
    def flags(self) -> frozenset[Flag]:
        return frozenset(flag for flag, holds in _TESTS.items() if holds(self))


_TESTS: dict[Flag, Callable[[Evidence], bool]] = {
    Flag.DEGENERATE: lambda e: e.effective < ENOUGH_SAMPLES or e.spread > _ROUGH_ERROR * e.size,
    Flag.PILOT: lambda e: (
        e.missed >= 1 or (e.missed > _NEGLIGIBLE_MISS and e.missed * e.size > e.spread)
    ),
    Flag.MEAN: lambda e: e.deficit > _NEGLIGIBLE_DEFICIT * e.spread,
    # The nearer the index is to 1, the more lies beyond the samples for all that lies among them.
    Flag.HEAVY: lambda e: any(
        index <= 2
        and premium > max(e.spread, _NEGLIGIBLE_END * abs(e.value)) * min(2 * index - 2, 1)
        for index, premium in e.ends
    ),
    Flag.ROUNDING: lambda e: (
        0 < e.height < e.accuracy.rounding or e.probability < _RESOLVED * e.accuracy.extrapolated
    ),
    Flag.DRAWS: lambda e: e.probability < _RESOLVED * e.accuracy.undrawn,
}
