"""The generalized hyperbolic skew-t law: gamma W + sqrt(W) Z, with W inverse gamma (df/2, df/2).

On the side of gamma its tail is a power, with half the t's exponent. The other falls exponentially.
Taniguchi (2017), section 4.6.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..numerics import student
from ..numerics.gamma import log_gamma_quantile
from ..numerics.gig import LogGig, log_scaled_bessel
from ..numerics.panels import Integrated
from ..numerics.table import Table

LEAST_DF, MOST_DF = 0.5, 1e6
MOST_GAMMA = 1e6
LARGEST = 1e280  # values stop here, which leaves room to multiply them by gamma and add them up
_LARGEST_ASINH = math.asinh(LARGEST)


@dataclass(frozen=True)
class SkewT:
    """Of unit scale. With gamma = 0 it is Student's t.

    Logits are right to about 1e-10, which is the relative error of either tail, out to 750 or to
    where the quantile reaches `LARGEST`, at 320 df. Beyond that they are only monotone.
    """

    df: float
    gamma: float

    def __post_init__(self) -> None:
        if not abs(self.gamma) <= MOST_GAMMA:
            raise ValueError(f"gamma must lie within {MOST_GAMMA:g} of 0, got {self.gamma}.")
        if not (LEAST_DF <= self.df <= MOST_DF if self.gamma else 0 < self.df < math.inf):
            raise ValueError(f"df must lie between {LEAST_DF} and {MOST_DF:g}, got {self.df}.")

    def logit_of(self, x: Array) -> Array:
        """The logit of the cdf."""
        if not self.gamma:
            return student.logit_of_student(self.df, x)
        side = math.copysign(1, self.gamma)
        return side * _cdf_table(self.df, abs(self.gamma))(side * np.arcsinh(x))

    def quantile(self, logits: Array) -> Array:
        if self.gamma:
            side = math.copysign(1, self.gamma)
            asinhs = side * _quantile_table(self.df, abs(self.gamma))(side * logits)
        else:
            asinhs = student.asinh_of_logit(self.df, logits)
        return np.sinh(np.clip(asinhs, -_LARGEST_ASINH, _LARGEST_ASINH))

    def log_density(self, x: Array) -> Array:
        along = np.clip(x, -LARGEST, LARGEST) * math.copysign(1, self.gamma)
        return spherical_log_density(self.df, 1, abs(self.gamma), along, np.zeros(()))

    def mixing(self, logits: Array) -> Array:
        """log W, at the logits of its cdf."""
        return math.log(self.df / 2) - log_gamma_quantile(self.df / 2, -logits)

    def mixing_given(self, x: Array, logits: Array) -> Array:
        """log W given X = x, at the logits of its conditional cdf, to 1e-7."""
        return self.parts_given(x, logits)[0]

    def parts_given(self, x: Array, logits: Array) -> tuple[Array, Array]:
        """`mixing_given`, and the Z that goes with it.

        In the heavy tail, (x - gamma W) / sqrt(W) would be all rounding.
        """
        x = np.clip(x, -LARGEST, LARGEST)
        radius, gap = _radius_and_gap(math.sqrt(self.df), x * math.copysign(1, self.gamma))
        law = LogGig((self.df + 1) / 2, abs(self.gamma) * radius)  # of radius^2 / (2 W)
        steps, root = law.steps_at(-logits), np.sqrt(law.order + law.curvature)
        excess = law.order + law.order**2 / (law.curvature + law.omega)
        at_mode = (x / radius * excess - self.gamma * gap) / root
        half = np.clip(steps / 2, -300, 300)
        normals = at_mode * np.exp(half) + 2 * self.gamma * radius / root * np.sinh(half)
        return 2 * np.log(radius / root) - steps, normals


def root_of(log_mixing: Array) -> Array:
    """sqrt(W), with W kept within a factor `LARGEST` of 1."""
    return np.exp(np.clip(log_mixing, -math.log(LARGEST), math.log(LARGEST)) / 2)


def spherical_log_density(df: float, dim: int, skew: float, along: Array, across: Array) -> Array:
    """Of a skew-t vector with uncorrelated normals, whose gamma has the length `skew`.

    A point is given by its coordinate along gamma and its distance from that axis.
    """
    with np.errstate(divide="ignore"):
        symmetric = student.student_log_density(df, np.log(np.hypot(along, across)), dim)
    if not skew:
        return symmetric
    radius, gap = _radius_and_gap(np.hypot(math.sqrt(df), across), along)
    return symmetric + log_scaled_bessel((df + dim) / 2, skew * radius) - skew * gap


def _radius_and_gap(rest: Array | float, along: Array) -> tuple[Array, Array]:
    """hypot(rest, along), and that less `along` without the cancellation."""
    radius = np.hypot(rest, along)
    return radius, np.where(along > 0, rest / (radius + np.abs(along)) * rest, radius - along)


@lru_cache(maxsize=1024)
def _cdf_table(df: float, skew: float) -> Table:
    return Table(_law_of_asinhs(df, skew).logit_of, reach=63, tolerance=1e-12, floor=10)


@lru_cache(maxsize=1024)
def _quantile_table(df: float, skew: float) -> Table:
    return Table(_law_of_asinhs(df, skew).quantile, tolerance=1e-12, floor=1)


@lru_cache(maxsize=1024)
def _law_of_asinhs(df: float, skew: float) -> Integrated:
    """Of asinh(X), whose heavy tail is exponential."""
    law = SkewT(df, skew)

    def log_density(asinhs: Array) -> Array:
        return law.log_density(np.sinh(asinhs)) + np.log(np.cosh(asinhs))

    knots = math.asinh(skew) + np.arange(-1400, 1400) / 2
    return Integrated(log_density, knots[np.abs(knots) < _LARGEST_ASINH])
