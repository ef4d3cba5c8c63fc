"""A quantile function, cut back to where it can be trusted, with a statement of its accuracy."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .base import DEEPEST
from .inverse import TRUSTED, Inverse
from .transform import SupportTransform

PRECISION = 1e-9  # claimed for any law that shows no larger error
_STATED = 63.0  # the logit out to which the precision is stated


@dataclass(frozen=True)
class QuantileFunction:
    inverse: Inverse
    transform: SupportTransform
    precision: float
    reaches: tuple[float, float]
    loc: float = 0.0
    scale: float = 1.0

    def __call__(self, logits: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.loc + self.scale * self.transform.value(self.inverse(logits))

    @property
    def depths(self) -> tuple[float, float]:
        """How far each tail rests on the law itself, with no extrapolation."""
        return min(-self.inverse.logits[0], DEEPEST), min(self.inverse.logits[-1], DEEPEST)


def trusted_part(
    inverse: Inverse, transform: SupportTransform, closed: Container[int] = ()
) -> QuantileFunction | None:
    """Drop each tail from its first doubtful panel on, and continue it as a power law.

    Nothing lies beyond the sides that are `closed`.
    """
    left, right = inverse.logits[:-1], inverse.logits[1:]
    errors = inverse.relative_errors(transform)
    first, last = inverse.span(~(errors < TRUSTED))
    finite = np.flatnonzero(np.isfinite(inverse.logits))
    first, last = max(first, finite.min(initial=last)), min(last, finite.max(initial=first))
    if first >= last:
        return None
    stated = ((right > -_STATED) & (left < _STATED))[first:last]
    inverse = inverse.between(first, last)
    slopes, reaches, drifts = zip(
        *(_continue(inverse, transform, side) for side in (-1, 1)), strict=True
    )
    is_open = [side not in closed for side in (-1, 1)]
    worst = np.max([errors[first:last][stated].max(initial=0), *np.where(is_open, drifts, 0)])
    lower_reach, reach = np.where(is_open, reaches, math.inf).tolist()
    precision = max(PRECISION, 2 * float(worst))
    return QuantileFunction(
        replace(inverse, slopes=slopes), transform, precision, (lower_reach, reach)
    )


def cut_back(curve: QuantileFunction, depth: float) -> QuantileFunction:
    """The curve with both tails extrapolated from the given logit on."""
    inverse = curve.inverse
    first, last = np.searchsorted(inverse.logits, [-depth, depth])
    shorter = trusted_part(inverse.between(first, last - 1), curve.transform) or curve
    lower, upper = np.minimum(shorter.reaches, shorter.depths).tolist()
    return replace(shorter, reaches=(lower, upper), precision=max(curve.precision, 10 * TRUSTED))


def _continue(
    inverse: Inverse, transform: SupportTransform, side: int
) -> tuple[float, float, float]:
    """The slope past the last panel, how far it holds, and its error where precision is stated."""
    end = -1 if side > 0 else 0
    depth, edge = side * inverse.logits[end], inverse.breaks[end]
    step = min(max(1.0, depth / 16), np.ptp(inverse.logits) / 2)
    slope, before = -side * np.diff(inverse(side * (depth - step * np.arange(3)))) / step
    slope = max(float(slope), 1e-300)
    if depth >= DEEPEST or edge == transform.limit(side):
        return slope, math.inf, 0.0

    further = np.arange(0.0, DEEPEST - depth, 0.25)
    strays = abs(slope - before) * further * (1 + further / step) / 2
    sensitivity = transform.sensitivity(np.array(edge))
    if math.isfinite(transform.high if side > 0 else transform.low):
        strays = np.minimum(strays, 1.0)  # no value is further off than the end is
    errors = strays * sensitivity
    held = errors < TRUSTED
    reach = math.inf if held.all() else float(depth + further[held].max(initial=0))
    return slope, reach, float(errors[held & (depth + further < _STATED)].max(initial=0))
