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
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Mask, Vector
from ..models import Moments
from ..numerics.error_bar import UNSEEN, ErrorBar, mean_excess, standard_error, student_quantile
from .curve import Curve, Reading
from .flags import ENOUGH_SAMPLES
from .missed import MissedMass

# A deficit against a known value counts beyond this many 95 % margins and this share of the value,
# so that neither chance nor the model's approximations raise a flag.
_DEFICIT_MARGINS, _DEFICIT_SHARE = 3, 1e-4


class TailEnd(NamedTuple):
    """The part of a tail that lies beyond its well-sampled losses."""

    power: float = math.inf
    """The tail index."""
    premium: float = 0.0


class Band:
    def __init__(
        self,
        curve: Curve,
        moments: Moments,
        precision: float,
        weight_bound: float,
        missed: MissedMass,
    ) -> None:
        self.curve, self._moments, self._missed = curve, moments, missed
        self.student = student_quantile(len(curve.survivals))
        self.rounding = UNSEEN * precision
        """The relative bound that leaves a standard error of `precision` at least."""
        self.unseen = min(UNSEEN * weight_bound / curve.samples, 1.0)
        """A bound on the probability of any event that no sample fell in."""
        self.weights: Vector = curve.squares / np.where(curve.pooled > 0, curve.pooled, 1)
        """w at each edge."""

    @cached_property
    def edges(self) -> ErrorBar:
        """Of S at all edges."""
        curve, missed = self.curve, self.missed(np.append(self.curve.edges, math.inf))
        rounding = self.rounding * curve.pooled
        bias = rounding, rounding + missed * curve.pooled
        return ErrorBar.of(curve.errors, self.student, (self.weights, self.weights), bias)

    def probability(self, x: float, reading: Reading) -> ErrorBar:
        weight = self.weights[self.curve.edge_beyond(x)]
        return self._bar(reading, (weight, weight), (0, self.missed(x) * reading.mean))

    def premium(self, x: float, reading: Reading) -> ErrorBar:
        return self._bar(reading, self.across_gaps(x), (0, self.lacking_premium(x)))

    def mean(self, reading: Reading) -> ErrorBar:
        lacking = self.missed(reading.mean) * self.curve.deviation
        return self._bar(reading, self.across_gaps(-math.inf), (lacking, lacking))

    def missed(self, x: Any) -> Any:
        """The pilot's missed share. A failed search gives no size, so it is flagged instead."""
        share = self._missed.at(x, self.curve.samples)
        return share * (share < 1)

    def across_gaps(self, x: float) -> tuple[float, float]:
        """The most that the pseudo-sample moves E(L - x)+, downwards and upwards."""
        curve, (starts, ends, bins) = self.curve, self.curve.gaps
        if not bins.size:
            return 0.0, 0.0
        # Under importance sampling the weights on the two sides may differ by far. A gap is known
        # as well as the lighter ones tell. Below a whole distribution there is no other side.
        first = np.inf if curve.edges[0] > -np.inf else 0.0
        weights = np.minimum(self.weights[bins], np.append(first, curve.bin_weights[bins[:-1]]))
        lengths = ends - np.maximum(starts, x)
        inner = float((weights * np.where(weights > 0, lengths, 0)).max(initial=0))
        excess = mean_excess(curve.bin_means[bins[-1]] - curve.median, self.upper_end.power)
        return inner, max(inner, self.weights[bins[-1]] * excess)

    def lacking_premium(self, x: float) -> float:
        return float(self.missed(x) * self.curve.stop_loss(x).mean + self.premium_deficit(x))

    def premium_deficit(self, deductible: float) -> float:
        """By how much the samples beyond a deductible clearly fall short of the model's bounds."""
        bounds = (pair for pair in self._moments.stop_loss_bounds if pair[0] >= deductible)
        deficits = (self._deficit(self.curve.stop_loss(x), least, least) for x, least in bounds)
        return max(deficits, default=0.0)

    @cached_property
    def mean_deficit(self) -> float:
        """The same for the known mean, if the tails hold the whole distribution."""
        mean, low = self._moments.mean, self.curve.support.low
        if mean is None or not math.isfinite(mean) or self.curve.edges[0] > -math.inf:
            return 0.0
        size = abs(mean) if low == -math.inf else mean - low
        return self._deficit(Reading(self.curve.means()), mean, size)

    @cached_property
    def beyond_samples(self) -> float:
        """A bound on the probability of losses above all that were seen."""
        uppers = self.curve.pooled + self.edges.above
        return float(uppers[self._well_sampled].min(initial=self.unseen))

    @cached_property
    def highest(self) -> float:
        """A bound on those losses."""
        support = self.curve.support
        return min(support.high, max(support.ceiling, float(self.curve.greatest.max())))

    @cached_property
    def upper_end(self) -> TailEnd:
        curve, edges = self.curve, self.curve.edges[self._well_sampled[:-1]]
        if curve.support.high < math.inf or not edges.size or edges[-1] <= curve.median:
            return TailEnd()
        index = min(curve.hill_index(edges[-1], curve.median), self._moments.tail_index)
        return TailEnd(index, curve.stop_loss(edges[-1]).mean)

    @cached_property
    def lower_end(self) -> TailEnd:
        """It lies in the first bin, so its index comes from that bin's mean excess."""
        curve, distance = self.curve, self.curve.median - self.curve.greatest[0]
        if curve.support.low > -math.inf or not curve.mass[0] or distance <= 0:
            return TailEnd()
        excess = float(curve.greatest[0] - curve.bin_means[0])
        return TailEnd(1 + distance / excess, curve.mass[0] * excess) if excess > 0 else TailEnd()

    @cached_property
    def _well_sampled(self) -> Mask:
        return self.curve.effective > ENOUGH_SAMPLES

    def _bar(
        self, reading: Reading, pseudo: tuple[float, float], lacking: tuple[float, float]
    ) -> ErrorBar:
        rounding = self.rounding * abs(reading.mean)
        bias = reading.below + rounding + lacking[0], reading.above + rounding + lacking[1]
        return ErrorBar.of(standard_error(reading.values), self.student, pseudo, bias)

    def _deficit(self, reading: Reading, known: float, size: float) -> float:
        margin = _DEFICIT_MARGINS * self.student * standard_error(reading.values)
        return max(known - reading.mean - reading.above - margin - _DEFICIT_SHARE * size, 0.0)
