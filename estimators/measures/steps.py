"""The VaR at a level that falls on a step of the distribution function, or cannot be told from one.

Where no loss lies between a and b, P(L > x) is one number s on all of [a, b). The VaR is at most a
if s <= 1 - level, and at least b otherwise. Round levels and round probabilities often make the two
equal, and then the sampling error in s alone decides on which side the pooled quantile falls.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Vector
from .curve import Curve
from .estimate import Estimate

# A miss would be by a whole step, so s must be this many 95 % margins from 1 - level to rule out a
# side. With 32 replications, chance does that once in 100,000 runs.
_MARGINS = 2.5
_LONG = 2 / 3  # of the quantile's interval; across shorter gaps the loss is as good as continuous
# Of the probability up to the next step. It is the most of all levels that are taken for ties.
_TIE_SHARE = 0.02


def across_steps(pooled: Estimate, curve: Curve, probability: float, margins: Vector) -> Estimate:
    """The pooled quantile, with both sides of every step in doubt inside its interval.

    Where s and `probability` are all but equal, the value is a, as it is if they are equal.
    `margins` are the half-widths of the 95 % intervals of P(L > edge).
    """
    filled = np.flatnonzero(curve.mass > 0)
    least = curve.support.low  # an atom there may lie just below the stored tail
    starts = np.append(max(least, curve.edges[0]), curve.greatest[filled])[:-1]
    ends = curve.least[filled]
    is_step = np.isfinite(starts) & (ends - starts > _LONG * (pooled.high - pooled.low))
    starts, ends, bins = starts[is_step], ends[is_step], filled[is_step]
    # P(L > x) never rises, so an edge that is decided also decides all that lie further out.
    last_above = curve.crossing(probability, curve.pooled - _MARGINS * margins)
    first_below = np.argmax(curve.pooled + _MARGINS * margins < probability)
    in_doubt = (bins > last_above) & (bins < first_below)
    if not in_doubt.any():
        return pooled
    excesses = curve.pooled[bins] - probability
    masses = -np.diff(curve.pooled[bins], append=0)
    is_seen = (bins > filled[0]) | curve.covers(least)  # or else a is somewhere below the tail
    tied = in_doubt & is_seen & (excesses > 0) & (excesses <= _TIE_SHARE * masses)
    value = float(starts[tied].min(initial=pooled.value))
    low = float(np.where(is_seen, starts, least)[in_doubt].min(initial=pooled.low))
    high = float(ends[in_doubt].max(initial=pooled.high))
    stderr = max(pooled.stderr, max(value - low, high - value) / 4)
    return replace(pooled, value=value, stderr=stderr, low=low, high=high)
