"""What a model knows of its loss without simulating it."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array, Matrix, Vector

MOST_DESIGN_POINTS = 8


@dataclass(frozen=True)
class Support:
    """The values that the loss can take."""

    low: float
    high: float
    step: float = 0.0
    """Every loss is `low` plus a whole number of steps. 0 when there is no such lattice."""
    ceiling: float = math.inf
    """Where `high` is infinite, a loss whose chance of being passed is below the least double."""

    @property
    def constant(self) -> bool:
        return self.low == self.high


@dataclass(frozen=True)
class Moments:
    """The moments that are known, and those that are known to be infinite."""

    mean: float | None = None
    tail_index: float = math.inf
    """The order from which on the moments of the upper tail are known to be infinite."""
    known_tails: bool = False
    """Whether the moments below `tail_index` are known to be finite."""
    only_mean: bool = False
    """Whether a control variate has left the loss with no meaning but its mean."""
    variance: float | None = None
    """That of the loss without the control variate."""
    stop_loss_bounds: tuple[tuple[float, ...], ...] = ()
    """Pairs of a loss x and a lower bound on E(L - x)+."""
    lower_tail_index: float = math.inf
    by_cause: tuple[float, ...] = ()
    """For a loss that has causes, the means from default and from migration. They may be NaN."""

    @property
    def finite_variance(self) -> bool:
        """False only where it is known to be infinite."""
        return min(self.tail_index, self.lower_tail_index) > 2


@dataclass(frozen=True)
class Accuracy:
    """How far the model's own arithmetic can be relied on."""

    precision: float = 0.0
    """The relative error that it may leave in an estimate."""
    rounding: float = 0.0
    """How far above the least loss the amounts are too coarsely rounded."""
    extrapolated: float = 0.0
    """The probability of the far tails that the model can only extrapolate."""
    undrawn: float = 0.0
    """The part of `extrapolated` that lies beyond the draws of samplers."""


class Known(Protocol):
    """A model, or the record that a store keeps of one."""

    @property
    def support(self) -> Support: ...

    @property
    def moments(self) -> Moments: ...

    @property
    def accuracy(self) -> Accuracy: ...


@dataclass(frozen=True)
class KnownLoss:
    """That record."""

    support: Support
    moments: Moments
    accuracy: Accuracy

    @classmethod
    def of(cls, model: Known) -> "KnownLoss":
        return cls(model.support, model.moments, model.accuracy)


@dataclass(frozen=True, eq=False)
class LargestEvents:
    """The law of the year's largest claim or event, by line. NaN for a line that has none."""

    probabilities: Matrix
    quantiles: Matrix
    """With a row for each threshold, and for each level."""


@dataclass(frozen=True, eq=False)
class Reliability:
    """The design points of each threshold, likeliest first, and NaN where there are no more."""

    thresholds: tuple[float, ...]
    values: Array
    """By threshold, design point and risk."""
    distances: Matrix
    shares: Matrix
    """By threshold and design point, its distance from the origin and its part of the event."""
    input_shares: Matrix
    """By threshold and risk."""

    @classmethod
    def unknown(cls, thresholds: tuple[float, ...], risks: int) -> "Reliability":
        points = len(thresholds), MOST_DESIGN_POINTS
        shapes = (*points, risks), points, points, (len(thresholds), risks)
        return cls(thresholds, *(np.full(shape, np.nan) for shape in shapes))


@dataclass(frozen=True, eq=False)
class Figures:
    """Exact numbers that go beside the simulated ones. None where unknown, or not wanted."""

    means: Vector | None = None
    exposures: Vector | None = None
    """Both by component."""
    basel_capital: float | None = None
    levels: tuple[float, ...] = ()
    one_factor_capital: tuple[float, ...] = ()
    """At those levels."""
    thresholds: tuple[float, ...] = ()
    largest_events: LargestEvents | None = None
    """At those thresholds and levels."""
    reliability: Reliability | None = None
    """By a surrogate of the loss."""
    treaty_sign: float = 0.0
    treaty_caps: tuple[float, ...] = ()
    """As `Ceding` has them. The `means` then leave the treaties out."""


@dataclass(frozen=True, eq=False)
class Components:
    """The terms of a loss that is a sum."""

    certain: Vector
    """What each loses in any case. Simulated parts leave it out."""
    most: Vector
    """A bound on the size of the rest."""

    def __len__(self) -> int:
        return len(self.certain)
