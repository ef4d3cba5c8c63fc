"""What every margin offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array, Vector
from ...points.bits import Seed

DEEPEST = 700.0  # the logit to which tails are resolved; doubles end soon after


class Margin(ABC):
    """A law on the line, known by its quantiles."""

    low: float  # the support, possibly infinite
    high: float
    # Every value is a whole number of steps from the origin. The step is 0 if there is no lattice.
    step: float = 0.0
    origin: float = 0.0
    mean: float  # inf or -inf if one tail has no mean, nan if neither has
    # Lower and upper: the order from which that tail's moments are infinite.
    tail_indices: tuple[float, float]
    # The relative accuracy of `quantile`, within reach and out to logits of 63. For a law that is
    # shifted or takes both signs, it is relative to the interquartile range if that is larger.
    precision: float
    # Above the logit `reach`, and below `-lower_reach`, the quantiles are only an extrapolation.
    reach: float = math.inf
    lower_reach: float = math.inf

    @property
    def unresolved(self) -> float:
        """A probability so small that the law says nothing of it. Estimates are flagged from a
        hundred times as much on."""
        return math.exp(-min(self.reach, self.lower_reach))

    @abstractmethod
    def quantile(self, logits: Array) -> Array:
        """inf{x: F(x) >= u} at the logit of u. It never falls by more than a rounding error."""


class KnownByDraws(ABC):
    """A law on the line that has no quantile function, and can only be sampled."""

    @abstractmethod
    def sample(self, n: int, rng: Seed = None) -> Vector: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Tabulated(Margin):
    """A margin whose quantiles were worked out in advance."""

    function: Callable[[Array], Array] = field(repr=False)
    low: float
    high: float
    step: float = 0.0
    origin: float = 0.0
    mean: float
    tail_indices: tuple[float, float]
    precision: float
    reach: float = math.inf
    lower_reach: float = math.inf

    def quantile(self, logits: Array) -> Array:
        values = self.function(logits)
        if math.isfinite(self.low) or math.isfinite(self.high):
            np.clip(values, self.low, self.high, out=values)
        return values
