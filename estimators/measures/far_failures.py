"""What it does to the estimates that a user's function failed at some points.

One far out was evaluated at a nearer point (`models/reach.py`), so the loss may be wrong with some
small probability b. That can move P(L > x) by the share b / P(L > x) of itself. A premium moves by
about b (q - x), with q the loss that is exceeded with the probability b. The largest such share
among the targets widens every interval, and above `NEGLIGIBLE` it is an error.

Points that count as exceeding every threshold instead have an infinite loss, and so every mean that
takes in the upper tail is infinite.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..counting import Count
from ..evaluator import EXCEED_HINT
from ..user_code import UserError
from .curve import Curve
from .estimates import TailEstimates
from .targets import Targets, exceedance

NEGLIGIBLE = 0.01
"""The share is a bound, reached only if the nearer point is on the wrong side every time."""


def allowing_for(count: Count, found: TailEstimates, targets: Targets) -> TailEstimates:
    """Raises UserError if the failures matter. Other points that they would move are flagged."""
    if count.failed and not count.beyond:
        return replace(found, moments=replace(found.moments, mean=math.inf, tail_index=0.0))
    if not count.beyond or found.support.constant:
        return found
    share = max(_shares(count.beyond, found.curve, targets), default=0.0)
    if not share <= NEGLIGIBLE:
        raise UserError(
            f"{count.cause} Points as far out have a probability of up to {count.beyond:.2g}, "
            f"which is not negligible beside the targets. {EXCEED_HINT}"
        )
    accuracy = replace(
        found.accuracy,
        precision=found.accuracy.precision + share,
        extrapolated=found.accuracy.extrapolated + count.beyond,
    )
    return replace(found, accuracy=accuracy)


def _shares(beyond: float, curve: Curve, targets: Targets) -> Iterator[float]:
    def share(part: float, whole: float) -> float:
        return beyond * part / whole if whole > 0 else math.inf

    far = curve.quantile(beyond)
    for x in filter(curve.covers, targets.losses):
        yield share(1.0, curve.survival(x).mean)
    for x in filter(curve.covers, targets.deductibles):
        yield share(far - x, curve.stop_loss(x).mean)
    for probability in map(exceedance, targets.levels):
        yield share(1.0, probability)
        if curve.covers(x := curve.quantile(probability)) and far > x:
            yield share(far - x, curve.stop_loss(x).mean + probability * abs(x))
    wants_mean = targets.mean or targets.variance or not targets.in_tail
    if wants_mean and curve.covers(centre := curve.median) and far > centre:
        yield share(far - centre, curve.stop_loss(centre).mean)
        if targets.variance:
            yield share((far - centre) ** 2, curve.excess_square(centre))
