"""A change of variable x -> y that maps a law's support onto the whole line.

Towards an end, y is the logarithm of x or of its distance from that end. So a power tail is a
straight line against the logit, and an absolute error in y is a relative one in x.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...numerics.logits import expit, softplus

_LARGEST = 690.0  # exp(690) is 1e300
_NEAREST = 1e-11  # of an end's own size: any nearer, and rounding hides the distance


@dataclass(frozen=True)
class SupportTransform:
    low: float
    high: float
    centre: float
    spread: float

    @classmethod
    def around(cls, centre: float, spread: float, low: float, high: float) -> "SupportTransform":
        # Measured from a remote end, the values that matter would lose their digits.
        if min(centre - low, high - centre) > 1e3 * max(abs(centre), spread):
            low, high = -math.inf, math.inf
        return cls(low, high, centre, spread)

    def value(self, y: Array) -> Array:
        match math.isfinite(self.low), math.isfinite(self.high):
            case True, True:
                distance = (self.high - self.low) * expit(-np.abs(y))
                return np.where(y < 0, self.low + distance, self.high - distance)
            case True, False:
                return self.low + np.exp(y)
            case False, True:
                return self.high - np.exp(-y)
        return self.centre + self.spread * np.sinh(y)

    def coordinate(self, x: Array) -> Array:
        if math.isinf(self.low) and math.isinf(self.high):
            return np.arcsinh((x - self.centre) / self.spread)
        above = np.log(x - self.low) if math.isfinite(self.low) else np.zeros_like(x)
        return above - np.log(self.high - x) if math.isfinite(self.high) else above

    def log_slope(self, y: Array) -> Array:
        """log dx/dy."""
        match math.isfinite(self.low), math.isfinite(self.high):
            case True, True:
                return math.log(self.high - self.low) - softplus(y) - softplus(-y)
            case True, False:
                return y
            case False, True:
                return -y
        return math.log(self.spread / 2) + np.logaddexp(y, -y)

    def sensitivity(self, y: Array) -> Array:
        """The relative change in x for a unit change in y."""
        floor = self.spread if self.low < 0 < self.high else 0.0
        return np.exp(self.log_slope(y) - np.log(np.maximum(np.abs(self.value(y)), floor)))

    def limit(self, side: int) -> float:
        """How far y can go down (-1) or up (1) before doubles no longer tell values apart."""
        end = self.high if side > 0 else self.low
        if math.isinf(end):
            return side * (_LARGEST - max(0.0, math.log(self.spread)))
        distance = max(_NEAREST * abs(end), math.exp(-_LARGEST) * max(1.0, self.spread))
        distance = min(distance, 1e-3 * (self.high - self.low))
        return float(self.coordinate(np.array(end - side * distance)))
