"""What a treaty pays: on average, at all, and in full.

These are read from the samples of the outputs' run. No proposal aims at them, but each keeps a
defensive share, so that they are known at least as well as from so many plain samples.
"""

import math
from dataclasses import dataclass

from .estimate import Estimate
from .estimates import TailEstimates
from .targets import Targets


def treaty_targets(cap: float) -> Targets:
    """For the bins of a treaty that pays at most `cap`."""
    return Targets(thresholds=(0.0, *[_just_below(cap)] * (cap < math.inf)), whole_curve=False)


@dataclass(frozen=True, eq=False)
class TreatyEstimates:
    recovery: TailEstimates
    cap: float

    @property
    def mean(self) -> Estimate:
        return self.recovery.expected_loss()

    @property
    def hit_probability(self) -> Estimate:
        return self.recovery.tail_probability(0.0)

    @property
    def exhaustion_probability(self) -> Estimate:
        """Exactly 0 for a treaty that has no limit in a year, or pays nothing."""
        return self.recovery.tail_probability(_just_below(self.cap) if self.cap else math.inf)


def _just_below(cap: float) -> float:
    return math.nextafter(cap, 0) if cap < math.inf else cap
