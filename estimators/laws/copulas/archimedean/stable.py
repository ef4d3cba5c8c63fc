"""The positive stable law with Laplace transform exp(-t^alpha): the frailty of Gumbel's copula.

With beta = 1 - alpha, Kanter (1975) writes W = (alpha / beta) log V as log A(U) - log E, where U is
uniform, E is exponential, and

    A(u)^beta = sin(alpha pi u)^alpha sin(beta pi u)^beta / sin(pi u).

A rises from A(0) > 0. Let B = log(A(U) - A(0)), whose cdf is smooth on the whole line. Then

    P(W <= w) = exp(-A(0) exp(-w)) P(B <= w + log E),

and the trapezoidal rule over log E converges geometrically, for any alpha. The upper tail is a
power series in V^-alpha.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ....arrays import Vector
from ....numerics.logits import expit, log_hazard_of, softplus
from ....numerics.table import Table
from .logs import log_expm1, log_exponential_quantile, log_log1p
from .mixing import MixingLaw
from .roots import solve

_LOG_E = np.arange(-45, 4, 0.25)
_WEIGHTS = 0.25 * np.exp(_LOG_E - np.exp(_LOG_E))
_ORDERS = np.arange(1, 29)  # of two series, whose terms both shrink at least fourfold


@dataclass(frozen=True)
class Stable(MixingLaw):
    """Given by theta = 1 / alpha > 1, from which alpha and beta both follow exactly."""

    theta: float

    def _log_quantile(self, logits: Vector) -> Vector:
        return (self.theta - 1) * _quantile_of_w(self.theta)(logits)


@lru_cache(maxsize=64)
def _quantile_of_w(theta: float) -> Table:
    alpha, beta = 1 / theta, (theta - 1) / theta
    log_least = math.log(beta) + math.log(theta) / (1 - theta)  # of A
    series_from = math.log(4) / beta

    def quantile_of_b(logits: Vector) -> Vector:
        return log_least + log_expm1(_log_rise(alpha, beta, logits))

    logit_of_b = Table(_inverse(quantile_of_b), reach=series_from + 150, floor=1)

    def log_hazard(w: Vector) -> Vector:
        """log(-log P(W <= w)), which is nearly straight in both tails."""
        out, far = np.empty_like(w), w > series_from
        out[far] = log_exponential_quantile(_log_upper_tail(alpha, beta, beta * w[far]))
        logits = logit_of_b(np.maximum(w[~far, None], -100) + _LOG_E)  # below, A(0) alone counts
        odds = (expit(-logits) @ _WEIGHTS) / (expit(logits) @ _WEIGHTS)
        out[~far] = np.logaddexp(log_least - w[~far], log_log1p(np.log(odds)))
        return out

    tabulated = Table(log_hazard, reach=16 if beta > 0.5 else 8 / beta, floor=1)
    w_at = _inverse(lambda w: -tabulated(w))
    return Table(lambda logits: w_at(-log_hazard_of(logits)), reach=1023, tolerance=1e-12, floor=1)


def _inverse(function: Callable[[Vector], Vector]) -> Callable[[Vector], Vector]:
    return lambda values: solve(lambda x, _: function(x), values, np.zeros_like(values))


def _log_rise(alpha: float, beta: float, logits: Vector) -> Vector:
    """log(log(A(u) / A(0))). Times beta, the inner logarithm is symmetric in alpha and beta."""
    small, out, low = min(alpha, beta), np.empty_like(logits), logits < 0

    # From the Taylor series of log(sin x / x). Every term is positive.
    odd = 2 * _ORDERS + 1
    series = special.zeta(2 * _ORDERS) / _ORDERS * (-np.expm1(odd * np.log1p(-small)) - small**odd)
    log_square = -2 * softplus(-logits[low])
    out[low] = log_square + np.log(np.polyval(series[::-1], np.exp(log_square)))

    part, rest = small * np.pi * expit(logits[~low]), np.pi * expit(-logits[~low])
    large_ratio = np.log1p(np.sin(part) / np.tan(rest) - 2 * np.sin(part / 2) ** 2)
    small_ratio = np.log(np.sin(part) / (small * np.sin(rest)))
    out[~low] = np.log((1 - small) * (large_ratio - math.log1p(-small)) + small * small_ratio)
    return out - math.log(beta)


def _log_upper_tail(alpha: float, beta: float, log_power: Vector) -> Vector:
    """log P(V > v), given log v^alpha."""
    if beta < alpha:
        sines = np.sin(np.pi * beta * _ORDERS)
    else:
        sines = np.sin(np.pi * alpha * _ORDERS) * (-1) ** (_ORDERS + 1)
    series = special.gamma(alpha * _ORDERS) / special.gamma(_ORDERS + 1) * sines / np.pi
    logarithm: Vector = np.log(np.polyval(series[::-1], np.exp(-log_power))) - log_power
    return logarithm
