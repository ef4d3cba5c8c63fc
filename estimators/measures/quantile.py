"""The VaR inf{x: S(x) <= p}, for p = 1 - level, from the pooled survival curve S and its band.

Its interval holds the losses x whose own interval of S(x) contains p (Woodruff, 1952). That needs
no density, and so holds for atoms too.

Where no loss lies between a and b, S is one number on all of [a, b), and the VaR jumps from a to b
as that number passes p. Round levels and round probabilities often make the two equal, and then the
sampling error alone decides the side. So such a step is ruled out by a stricter test.
"""

import math

import numpy as np

from ..numerics.error_bar import ErrorBar
from .band import ConfidenceBand
from .estimate import Estimate, Flag

# A gap is a step if it is this share of the interval or more. Across shorter ones the loss is as
# good as continuous.
_STEP_SHARE = 2 / 3
# A miss would be by a whole step, so S must be this many 95 % margins from p to rule out a side.
# With 32 replications, chance does that once in 100,000 runs.
_STEP_MARGINS = 2.5
# S is taken to equal p if it is above it by less than this share of the probability up to the next
# step. That is also the largest share of all levels that can be mistaken for ties.
_TIE_SHARE = 0.02


def quantile(band: ConfidenceBand, probability: float) -> Estimate:
    """The pooled quantile, or the lower side of a step at which S and p are all but equal."""
    curve, value = band.curve, band.curve.quantile(probability)
    low, high = _woodruff(band, probability)
    spread, flags = (high - low) / (2 * band.student), set()
    if low < curve.edges[0] and not curve.covers(curve.support.low):
        if curve.pooled[0] <= probability:
            return Estimate.unknown(low, high, len(curve.survivals))
        flags.add(Flag.OUTSIDE)
    is_last = curve.pooled[max(curve.crossing(probability, curve.pooled), 0) + 1] == 0
    if is_last and value < curve.support.high and band.unseen > probability:
        flags.add(Flag.UNSEEN)

    starts, ends, bins = curve.gaps
    last_above, first_below = _decided(band, probability, _STEP_MARGINS)
    in_doubt = (bins > last_above) & (bins < first_below) & np.isfinite(starts)
    in_doubt &= ends - starts > _STEP_SHARE * (high - low)
    # The first gap may begin anywhere below the stored tail.
    is_known = (bins > bins[:1]) | curve.covers(curve.support.low)
    excesses, masses = curve.pooled[bins] - probability, curve.mass[bins]
    is_tied = in_doubt & is_known & (excesses > 0) & (excesses <= _TIE_SHARE * masses)
    value = float(starts[is_tied].min(initial=value))
    low = float(np.where(is_known, starts, curve.support.low)[in_doubt].min(initial=low))
    high = float(ends[in_doubt].max(initial=high))
    stderr = ErrorBar(spread, band.student, value - low, high - value).stderr
    each = np.array([curve.quantile(probability, survivals) for survivals in curve.survivals])
    granularity = _granularity(band, probability, low, high)
    return Estimate(value, stderr, low, high, each, flags=frozenset(flags), granularity=granularity)


def _granularity(band: ConfidenceBand, probability: float, low: float, high: float) -> float:
    """How far one sample moves the quantile by crossing it, or half of the longest step near it."""
    curve, (starts, ends, _) = band.curve, band.curve.gaps
    if not low < high < math.inf or low == -math.inf:
        return high - low
    j, bar = max(curve.crossing(probability, curve.pooled), 0), band.at_edges
    crossing = (high - low) * curve.weights[j] / ((bar.below[j] + bar.above[j]) or 1.0)
    steps = (ends - starts)[(low <= starts) & (ends <= high)]
    return float(max(crossing, steps.max(initial=curve.support.step) / 2))


def _woodruff(band: ConfidenceBand, probability: float) -> tuple[float, float]:
    """The quantiles of the band's two sides, each taken to the outer end of its bin."""
    curve, support = band.curve, band.curve.support
    j, k = _decided(band, probability, 1.0)
    low = support.low if j < 0 else float(curve.least[j])
    if curve.pooled[k] == 0 and band.unseen > probability:
        return low, band.highest
    return low, float(max(curve.greatest[:k].max(initial=-math.inf), curve.edges[0], support.low))


def _decided(band: ConfidenceBand, probability: float, margins: float) -> tuple[int, int]:
    """The last edge at which S is surely above p, or -1, and the first at which it is surely not.

    S never rises, so each also decides all edges that lie further out.
    """
    curve, bar = band.curve, band.at_edges
    last_above = curve.crossing(probability, curve.pooled - margins * bar.below)
    return last_above, int(np.argmax(curve.pooled + margins * bar.above <= probability))
