"""The generalized inverse Gaussian law, of a fixed order and an argument that varies by sample.

Here G has a density proportional to g^(order - 1) exp(-g - omega^2 / (4 g)), with an order of at
least 1/2. At omega = 0 that is the gamma law, and chi / (2 G) is GIG(-order, chi, omega^2 / chi).
The density of log G is log-concave, and everything is computed from its fall about its mode.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array, Vector
from .gamma import log_gamma_quantile
from .panels import Integrated
from .table import Table

_OMEGAS = 1e-100, 1e300
_STRIP = 0.5  # its width in `_place_of` omega
_NODES = chebyshev.chebpts1(12)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


def log_scaled_bessel(order: float, omega: Array) -> Array:
    """log(2 (omega / 2)^order K(omega) exp(omega) / Gamma(order)), which is 0 at omega = 0.

    That is omega + log E exp(-omega^2 / (4 G)) for a gamma G. SciPy's `kve` overflows at a large
    order or a small omega, and gives up at a large one.
    """
    return _bessel_table(float(order))(np.log(np.clip(omega, *_OMEGAS)))


class LogGig:
    """The density of log G, for each omega, in terms of the step from its mode."""

    def __init__(self, order: float, omega: Array) -> None:
        self.order, self.omega = order, np.clip(omega, *_OMEGAS)
        self.curvature = np.hypot(order, self.omega)
        self.width = 1 / np.sqrt(self.curvature)
        self.mode = np.log((order + self.curvature) / 2)
        self._wall = self.omega * np.exp(-self.mode / 2)

    def fall(self, steps: Array) -> Array:
        """How far the log-density is below its peak."""
        return self.order * (np.expm1(steps) - steps) + (self._wall * np.sinh(steps / 2)) ** 2

    def steps_at(self, logits: Array) -> Array:
        """The quantile, from tables at a few values of omega that are made when first needed."""
        places, logits = np.broadcast_arrays(_place_of(self.order, self.omega), logits)
        if (self.omega == _OMEGAS[0]).all():
            return log_gamma_quantile(self.order, logits) - self.mode
        across, strips = np.modf(places / _STRIP)
        scores = np.full(logits.shape, np.nan)
        for strip in np.unique(strips[np.isfinite(strips)]):
            here = strips == strip
            own = np.clip(logits[here], -1e100, 1e100)
            at_nodes = np.array([table(own) for table in _strip_tables(self.order, int(strip))])
            scores[here] = chebyshev.chebval(2 * across[here] - 1, _FIT @ at_nodes, tensor=False)
        return np.asarray(self.width * scores)

    def steps_to(self, scores: Array) -> Array:
        """About where it has fallen as far as the standard normal's has at these nonzero scores."""
        # Either term of the fall bounds the step, and Newton's method closes in from outside.
        size = np.abs(scores) / math.sqrt(self.order)
        by_order = np.where(scores > 0, np.log1p(size + size**2 / 2), size + size**2 / 2)
        by_wall = 2 * np.arcsinh(np.abs(scores) / (math.sqrt(2) * self._wall))
        steps: Array = np.copysign(np.minimum(by_order, by_wall), scores)
        for _ in range(3):
            slope = self.order * np.expm1(steps) + self._wall * np.sinh(steps) * self._wall / 2
            steps -= (self.fall(steps) - scores**2 / 2) / slope
        return steps

    def log_area(self) -> Array:
        """Under exp(-fall), by the trapezoidal rule, whose error here is that of rounding."""
        low, high = self.steps_to(np.array(-9.0)), self.steps_to(np.array(9.0))
        count = 48 + int(160 / self.order)
        heights = np.exp(-self.fall(np.linspace(low, high, count + 1)))
        return np.asarray(np.log(heights.sum(axis=0) * (high - low) / count))


def _place_of(order: float, omega: Array) -> Array:
    """A quantile is smooth in log omega where that is small, and in omega^(-1/2) up to infinity."""
    return np.arcsinh(np.sqrt((order + 32) / omega))


@lru_cache(maxsize=256)
def _strip_tables(order: float, strip: int) -> list[Table]:
    places = _STRIP * (strip + (_NODES + 1) / 2)
    return [_score_table(LogGig(order, omega)) for omega in (order + 32) / np.sinh(places) ** 2]


def _score_table(law: LogGig) -> Table:
    """From a logit to the step from the mode, in widths."""
    low, high = law.steps_to(np.array([-41.0, 41.0])) / law.width
    exact = Integrated(lambda scores: -law.fall(scores * law.width), np.r_[low:0:64j, high])
    return Table(exact.quantile, tolerance=1e-9, floor=1)


@lru_cache(maxsize=1024)
def _bessel_table(order: float) -> Table:
    at_zero = LogGig(order, np.zeros(1)).log_area()

    def exact(log_omega: Vector) -> Vector:
        law = LogGig(order, np.exp(log_omega))
        omega, curvature = law.omega, law.curvature
        shift = np.log1p(omega / (curvature + order) * omega / (2 * order))
        peak: Vector = order * (shift + 2 * omega / (order + omega + curvature))
        return peak + law.log_area() - at_zero

    return Table(exact, reach=127, floor=1)
