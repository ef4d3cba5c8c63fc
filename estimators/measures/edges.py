"""Where the bins of a tail go."""

import numpy as np

from ..arrays import Vector
from ..models import Support
from .curve import Curve
from .targets import Targets, exceedance

_BODY_BINS = 1024
_OUTER_BINS = 64
_LEVEL_BINS = 256
_SURVEY_BINS = 2048


def survey_edges(support: Support, targets: Targets) -> Vector:
    """Edges for a pilot, which knows nothing yet: fine near both ends of the support."""
    span = support.high - support.low
    if span == 0:
        return np.array([-np.inf])
    offsets = np.geomspace(max(support.step / 2, span * 1e-12), span, _SURVEY_BINS)
    middle = np.linspace(support.low, support.high, _SURVEY_BINS)
    candidates = np.concatenate([support.low + offsets, middle, support.high - offsets[::4]])
    return _finish(candidates, -np.inf, support, targets)


def design_edges(pilot: Curve, targets: Targets, floor: float = -np.inf) -> Vector:
    """Edges for the main run, from `floor` up.

    They lie on every threshold and deductible, closely around where the pilot puts each VaR, and
    evenly in the logarithm of the loss down to a hundredth of the rarest target's probability.
    """
    support = pilot.support
    if support.high == support.low:
        return np.array([-np.inf])
    exceedances = [exceedance(level) for level in targets.levels]
    inside = [x for x in targets.losses if support.low <= x < support.high]
    rarest = min([0.5, *exceedances, *(pilot.survival(x).mean for x in inside)])
    start = max(floor, support.low)
    reach = max([pilot.quantile(rarest / 100), start, *inside])
    if pilot.effective_samples(reach) < 10:  # the main run will get much further than the pilot
        reach = min(support.low + 3 * (reach - support.low), support.high)
    parts = [
        _spread(start, reach, _BODY_BINS, support),
        _spread(reach, support.high, _OUTER_BINS, support),
    ]
    error = 5 * np.sqrt(pilot.squares)
    for probability in exceedances:
        low = pilot.quantile(probability * 1.02, pilot.pooled - error)
        high = pilot.quantile(probability / 1.02, pilot.pooled + error)
        parts.append(np.linspace(low - support.step, high + support.step, _LEVEL_BINS))
    return _finish(np.concatenate(parts), floor, support, targets)


def _spread(start: float, stop: float, count: int, support: Support) -> Vector:
    """Geometric edges, or one for each atom of the lattice where that takes few more."""
    if stop <= start:
        return np.array([start])
    if stop - start < 3 * count * support.step:
        return np.arange(start, stop + support.step, support.step / 2, dtype=np.float64)
    origin = support.low - (stop - support.low) / 50
    return origin + np.geomspace(start - origin, stop - origin, count)


def _finish(candidates: Vector, floor: float, support: Support, targets: Targets) -> Vector:
    if support.step:  # midway between atoms, where rounding cannot matter
        steps = np.floor((candidates - support.low) / support.step)
        candidates = support.low + (steps + 0.5) * support.step
    edges = np.unique([support.low, *candidates, *targets.losses])
    keep = (edges > floor) & (edges >= support.low) & (edges < support.high)
    return np.concatenate([[floor], edges[keep]])
