"""Frailties on 1, 2, 3, ...: the geometric, logarithmic and Sibuya laws.

Their tails can reach far beyond the largest double, so V is only ever handled as log V. The first
atoms are listed. From there on, the masses and the tail are smooth functions of a real V.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ....arrays import Array, Vector
from ....numerics.logits import softplus
from ....numerics.quadrature import log_integral
from ....numerics.table import Table
from .logs import exp, log_sum
from .mixing import MixingLaw, log_all_exceed
from .roots import solve

_LISTED = 1024
_ATOMS = np.arange(1.0, _LISTED + 1)
_LOG_WHOLE = 53 * math.log(2)  # above this every double is an integer

# A sum of smooth terms that fades out under a normal cdf of this width has no trace of the lattice
# left: the rest of it equals the integral.
_FADE_WIDTH = 3.0
_FADE_LENGTH = 54


class Discrete(MixingLaw):
    def log_survival(self, log_t: Vector) -> float:
        fade_from = _LISTED - _FADE_LENGTH

        def integrand(log_beyond: Array) -> Array:
            log_v = np.logaddexp(math.log(fade_from), log_beyond)
            share = _log_faded(_FADE_LENGTH - exp(log_beyond))
            return share + log_beyond + self._log_mass(log_v) + log_all_exceed(log_v, log_t)

        listed = self._listed_log_masses() + _log_faded(_ATOMS - fade_from)
        head = log_sum(listed + log_all_exceed(np.log(_ATOMS), log_t))
        return float(np.logaddexp(head, log_integral(integrand)))

    def _log_quantile(self, logits: Vector) -> Vector:
        steps, beyond = _steps_and_beyond(self)
        log_v: Vector = np.log(np.searchsorted(steps, logits) + 1.0)
        if (far := logits > steps[-1]).any():
            real = beyond(logits[far] - steps[-1])
            log_v[far] = np.where(real < _LOG_WHOLE, np.log(np.ceil(exp(real))), real)
        return log_v

    def _listed_log_masses(self) -> Vector:
        return self._log_mass(np.log(_ATOMS))

    @abstractmethod
    def _log_mass(self, log_v: Array) -> Array: ...

    @abstractmethod
    def _log_tail(self, log_v: Array) -> Array:
        """log P(V > v). It need only be exact from the last listed atoms on."""


@dataclass(frozen=True)
class Geometric(Discrete):
    """P(V > v) = ratio^v."""

    ratio: float

    def _log_quantile(self, logits: Vector) -> Vector:
        return np.log(np.maximum(np.ceil(softplus(logits) / -math.log(self.ratio)), 1))

    def _log_mass(self, log_v: Array) -> Array:
        return math.log1p(-self.ratio) - math.log(self.ratio) + self._log_tail(log_v)

    def _log_tail(self, log_v: Array) -> Array:
        return -exp(log_v + math.log(-math.log(self.ratio)))


@dataclass(frozen=True)
class Logarithmic(Discrete):
    """P(V = v) = exp(-rate v) / (theta v), where exp(-rate) = 1 - exp(-theta)."""

    theta: float
    log_rate: float

    def _log_mass(self, log_v: Array) -> Array:
        return -exp(self.log_rate + log_v) - log_v - math.log(self.theta)

    def _log_tail(self, log_v: Array) -> Array:
        # With m = v + 1/2, the sum is the integral of exp(-m s) / (2 sinh(s/2)) from the rate on.
        # That is E1(rate m) times the mean of s / (2 sinh(s/2)), taken at the root mean square s.
        log_m = np.logaddexp(log_v, -math.log(2))
        x = exp(np.minimum(log_x := self.log_rate + log_m, 300))
        scaled = _scaled_e1(log_x, x)
        half = np.maximum(np.sqrt((1 + x) / scaled) * np.exp(-log_m) / 2, 1e-9)
        logarithm: Array = np.log(scaled * half / np.sinh(half)) - x - math.log(self.theta)
        return logarithm


@dataclass(frozen=True)
class Sibuya(Discrete):
    """P(V > v) = (1 - alpha)(1 - alpha/2)...(1 - alpha/v), where alpha = 1 / theta < 1."""

    theta: float

    def _listed_log_masses(self) -> Vector:
        passes = np.log1p(-1 / (self.theta * _ATOMS[:-1]))
        passes[0] = math.log((self.theta - 1) / self.theta)
        masses: Vector = np.r_[0, np.cumsum(passes)] - np.log(self.theta * _ATOMS)
        return masses

    def _log_mass(self, log_v: Array) -> Array:
        return self._log_tail(log_v) - log_v - np.log(self.theta - np.exp(-log_v))

    def _log_tail(self, log_v: Array) -> Array:
        # Stirling's series for a ratio of gamma functions, about the point midway between them.
        alpha, beta = 1 / self.theta, (self.theta - 1) / self.theta
        log_m = np.logaddexp(log_v, math.log(beta / 2))
        correction = (1 - alpha**2) / 24 * np.exp(-2 * log_m)
        logarithm: Array = -alpha * (log_m + correction) - math.lgamma(beta)
        return logarithm


@lru_cache(maxsize=64)
def _steps_and_beyond(law: Discrete) -> tuple[Vector, Table]:
    """The logits of the cdf at the listed atoms; and log v, by how far a logit exceeds the last."""
    masses, log_last = law._listed_log_masses(), np.log(_ATOMS[-1:])
    tails = np.logaddexp.accumulate(np.r_[law._log_tail(log_last), masses[:0:-1]])[::-1]
    steps = np.logaddexp.accumulate(masses) - tails

    def real_quantile(excess: Vector) -> Vector:
        # On the scale of the cumulative hazard's logarithm, where light tails are straight.
        targets = np.log(softplus(steps[-1] + np.abs(excess)))
        start = np.full_like(excess, log_last[0])
        return solve(lambda log_v, _: np.log(-law._log_tail(log_v)), targets, start)

    return steps, Table(real_quantile, reach=255, tolerance=1e-13)


def _log_faded(distance: Array) -> Array:
    """The logarithm of a share that falls from 1 to 0 as the distance goes to the fade's length."""
    share: Array = special.log_ndtr((_FADE_LENGTH / 2 - distance) / _FADE_WIDTH)
    return share


def _scaled_e1(log_x: Array, x: Array) -> Array:
    """exp(x) E1(x)."""
    middle, large = np.clip(x, 1e-20, 600), np.maximum(x, 600)
    asymptotic = np.polyval([720, -120, 24, -6, 2, -1, 1, 0], 1 / large)
    cases = [-np.euler_gamma - log_x, asymptotic]
    return np.select([x < 1e-20, x > 600], cases, np.exp(middle) * special.exp1(middle))
