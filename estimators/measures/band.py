"""Error bars for the survival curve S(x) = P(L > x), and for its integrals.

They follow `numerics.error_bar`. What is decided here is the pseudo-sample and the bias.

The pseudo-sample at x has the weight w(x) = sum(W^2) / sum(W) / N over the samples beyond x, which
is S(x) over their effective number. It may cross x, and so moves S(x) by w(x). In a premium or a
mean it may cross any one gap between the losses that were seen, and moves them by w times the gap's
length. The last gap is the mean excess beyond the largest loss, and is crossed upwards only.

The bias is bounded by what the bins leave open, by the model's rounding and, upwards, by the mass
that the run is known to lack: the share that the pilot expects it to miss, and any deficit against
a premium that the model can bound from below.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Vector
from ..models import Moments
from ..models.risks import HUGE
from ..numerics.error_bar import UNSEEN, ErrorBar, mean_excess, standard_error, student_quantile
from .curve import Curve, Reading
from .estimate import ENOUGH_SAMPLES
from .missed import MissedMass

# A deficit against a known value counts beyond this many 95 % margins and this share of the value,
# so that neither chance nor the model's approximations raise a flag.
_DEFICIT_MARGINS, _DEFICIT_SHARE = 3, 1e-4
_LOWER_END = 5e-4  # the most that the lower end need hold. A usual first bin holds twice that

TailEnd = tuple[float, float]
"""The tail index and the premium of what lies beyond the well-sampled losses."""


@dataclass(frozen=True)
class ConfidenceBand:
    curve: Curve
    moments: Moments
    precision: float
    missed: MissedMass
    unseen: float
    """A bound on the probability of any event that no sample fell in."""

    @cached_property
    def student(self) -> float:
        return student_quantile(len(self.curve.survivals))

    def bar(self, value: Any, spread: Any, pseudo: tuple[Any, Any], down: Any, up: Any) -> ErrorBar:
        """With the model's rounding added to the biases, as a standard error of `precision`."""
        rounding = UNSEEN * self.precision * np.abs(value)
        return ErrorBar.of(spread, self.student, pseudo, (down + rounding, up + rounding))

    @cached_property
    def at_edges(self) -> ErrorBar:
        """Of S."""
        curve, missed = self.curve, self.missed_share(np.append(self.curve.edges, math.inf))
        pseudo = curve.weights, curve.weights
        return self.bar(curve.pooled, curve.errors, pseudo, 0, missed * curve.pooled)

    def across_gaps(self, x: float, end: float = math.inf) -> tuple[float, float]:
        """How far the pseudo-sample can move the layer from x to `end`, down and up.

        Without an end that is the premium, and from -inf the mean.
        """
        curve, (starts, ends, bins) = self.curve, self.curve.gaps
        weights = self._gap_weights(is_part=min(x, curve.edges[0]) > -math.inf)
        lengths = np.minimum(ends, end) - np.maximum(starts, x)
        inner = (weights * np.where(weights > 0, lengths, 0)).max(initial=0)
        excess = mean_excess(curve.bin_means[bins[-1:]] - curve.median, self.upper_end[0])
        excess = np.minimum(excess, end - curve.greatest[bins[-1:]])
        return float(inner), float((curve.weights[bins[-1:]] * excess).max(initial=inner))

    def squares_across_gaps(self, centre: float) -> tuple[float, float]:
        """The same for E(L - centre)^2, which a sample beyond either end raises."""
        curve, (starts, ends, bins) = self.curve, self.curve.gaps
        weights = self._gap_weights(is_part=curve.edges[0] > -math.inf)
        starts = np.where(weights > 0, starts, ends)
        inner = (weights * np.abs((ends - centre) ** 2 - (starts - centre) ** 2)).max(initial=0)
        outer = (
            curve.bin_weights[j] * mean_excess((curve.bin_means[j] - centre) ** 2, index / 2)
            for j, (index, _) in ((bins[0], self.lower_end), (bins[-1], self.upper_end))
        )
        return float(inner), float(max(inner, *outer))

    def missed_share(self, x: Any) -> Any:
        """The pilot's estimate, relative to what is not missed. A failed search gives no size."""
        share = self.missed.at(x, self.curve.samples)
        return share / np.where(share < 1, 1 - share, np.inf)

    def premium_deficit(self, deductible: float) -> float:
        """By how much the samples beyond a deductible clearly fall short of the model's bounds."""
        bounds = (pair for pair in self.moments.stop_loss_bounds if pair[0] >= deductible)
        deficits = (self._deficit(self.curve.stop_loss(x), least, least) for x, least in bounds)
        return max(deficits, default=0.0)

    @cached_property
    def lacks_mean(self) -> bool:
        """Whether tails that hold the whole distribution clearly fall short of its known mean."""
        mean, low = self.moments.mean, self.curve.support.low
        if mean is None or not math.isfinite(mean) or self.curve.edges[0] > -math.inf:
            return False
        size = abs(mean) if low == -math.inf else mean - low
        return self._deficit(Reading(self.curve.means()), mean, size) > 0

    @cached_property
    def highest(self) -> float:
        """A bound on the losses above all that were seen."""
        support = self.curve.support
        return min(support.high, max(support.ceiling, float(self.curve.greatest.max())))

    @cached_property
    def upper_end(self) -> TailEnd:
        curve, edge = self.curve, self._well_sampled[1]
        if curve.support.high < math.inf or edge <= curve.median:
            return math.inf, 0.0
        if curve.greatest.max() >= HUGE:  # the tail looks light only because it is cut off there
            return 1.0, curve.stop_loss(HUGE / 2).mean
        index = min(curve.hill_index(edge, curve.median), self.moments.tail_index)
        return index, curve.stop_loss(edge).mean

    @cached_property
    def lower_end(self) -> TailEnd:
        """It mostly lies in one bin, so its index comes from its mean excess."""
        curve, top = self.curve, self._well_sampled[0]
        masses = curve.mass * (curve.edges < top)
        if curve.support.low > -math.inf or not (masses.any() and top < curve.median):
            return math.inf, 0.0
        if not (premium := float(masses @ (top - curve.bin_means))) > 0:
            return math.inf, 0.0
        return 1 + (curve.median - top) * masses.sum() / premium, premium

    def ends_of_square(self, centre: float) -> list[TailEnd]:
        """The two ends as they are in (L - centre)^2."""
        (low, high), curve = self._well_sampled, self.curve
        squares, above = curve.mass * (curve.bin_means - centre) ** 2, curve.edges >= high
        return [
            (self.lower_end[0] / 2, float(squares[curve.edges < low].sum())),
            (self.upper_end[0] / 2, float(squares[above].sum())),
        ]

    @cached_property
    def _well_sampled(self) -> tuple[float, float]:
        """The losses at which the two ends begin."""
        curve, edges = self.curve, self.curve.edges[self.curve.effective[:-1] > ENOUGH_SAMPLES]
        below, squares = np.cumsum(curve.mass), np.cumsum(curve.mass * curve.bin_weights)
        lowest = int(np.argmax((below >= _LOWER_END) | (below**2 > ENOUGH_SAMPLES * squares)))
        return float(curve.greatest[lowest]), float(edges.max(initial=-math.inf))

    def _gap_weights(self, is_part: bool) -> Vector:
        """Under importance sampling the weights on the two sides may differ by far. A gap is known
        as well as the lighter ones tell. The first has a lower side only in a partial tail."""
        curve, bins = self.curve, self.curve.gaps[2]
        lower = np.append(np.inf if is_part else 0, curve.bin_weights[bins])[:-1]
        return np.asarray(np.minimum(curve.weights[bins], lower))

    def _deficit(self, reading: Reading, known: float, size: float) -> float:
        margin = _DEFICIT_MARGINS * self.student * standard_error(reading.values)
        return max(known - reading.mean - reading.above - margin - _DEFICIT_SHARE * size, 0.0)
