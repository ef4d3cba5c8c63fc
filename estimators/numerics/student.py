"""Student's t law in logits, exact in both tails.

With 0.1 degrees of freedom the quantile at 1e-31 overflows. So a t value x is held as
asinh(x), which is x near 0 and log(2x) far out, and is nearly linear in the logit.
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import special

from ..arrays import Array, Vector
from .logits import normal_of, softplus
from .table import Table

_LOG_2 = math.log(2)
_FAR = math.asinh(30)  # nearer in no tail underflows; further out ten terms of its series suffice
_EXP_REST = tuple(1 / math.factorial(k) for k in range(11, 1, -1))
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def student_of(df: float, logits: Array) -> Array:
    """The quantile, which is infinite where it overflows."""
    with np.errstate(over="ignore"):
        return np.sinh(asinh_of_logit(df, logits))


def logit_of_student(df: float, x: Array) -> Array:
    return logit_of_asinh(df, np.arcsinh(x))


def asinh_of_logit(df: float, logits: Array) -> Array:
    return _quantile_table(float(df))(logits)


def logit_of_asinh(df: float, asinhs: Array) -> Array:
    return _cdf_table(float(df))(asinhs)


def asinh_of(x: Array, log_unit: Array) -> Array:
    """asinh(x exp(log_unit)), also where that product overflows."""
    with np.errstate(all="ignore"):
        asinhs: Array = np.arcsinh(x * np.exp(log_unit))
        if np.isfinite(asinhs).all():
            return asinhs
        logs = np.log(np.abs(x)) + log_unit
        return np.copysign(np.where(logs > 20, logs + _LOG_2, np.arcsinh(np.exp(logs))), x)


def in_units(asinhs: Array, log_unit: Array) -> Array:
    """The inverse of `asinh_of`."""
    return np.copysign(np.exp(log_size(asinhs) - log_unit), asinhs)


def log_size(asinhs: Array) -> Array:
    """log |x|."""
    with np.errstate(divide="ignore"):
        logs: Array = np.abs(asinhs) + np.log(-np.expm1(-2 * np.abs(asinhs)) / 2)
        return logs


def log_stretch(df: float, log_sizes: Array) -> Array:
    """log sqrt(1 + x^2 / df), from log |x|."""
    return softplus(2 * log_sizes - math.log(df)) / 2


def student_log_density(df: float, log_sizes: Array, dim: int = 1) -> Array:
    """Of a spherical t vector, from the logarithm of its length."""
    constant = _log_gamma_ratio(df / 2, dim / 2) - dim / 2 * math.log(2 * math.pi)
    return constant - (df + dim) * log_stretch(df, log_sizes)


def log_shock_density(df: float, log_shocks: Array) -> Array:
    """The logarithm of the density of log S, where S = sqrt(chi-square / df)."""
    constant = math.log(df / math.pi) / 2 - _stirling_error(df / 2)
    y = 2 * log_shocks
    # The difference cancels near 0, where a large df puts all the mass.
    excess: Array = np.where(np.abs(y) < 0.1, y**2 * np.polyval(_EXP_REST, y), np.expm1(y) - y)
    logs: Array = constant - df / 2 * excess
    return logs


# A Rosenblatt transform takes a table for every dimension.
@lru_cache(maxsize=1024)
def _cdf_table(df: float) -> Table:
    return Table(partial(_exact_logit, df), reach=max(63, 63 / df), tolerance=2e-14, floor=1)


@lru_cache(maxsize=1024)
def _quantile_table(df: float) -> Table:
    return Table(partial(_exact_asinh, df), reach=127, tolerance=2e-14, floor=1)


def _exact_logit(df: float, asinhs: Vector) -> Vector:
    log_tail = _log_tail(df, np.abs(asinhs))
    return np.copysign(np.log1p(-np.exp(log_tail)) - log_tail, asinhs)


def _exact_asinh(df: float, logits: Vector) -> Vector:
    """By Newton's method, from x^2 = df (exp(z^2 / df) - 1) with z the normal quantile."""
    finite = np.isfinite(logits)
    distance = np.where(finite, np.abs(logits), 0)
    target, exponent = -softplus(distance), normal_of(distance) ** 2 / df
    asinhs = asinh_of(np.sqrt(-df * np.expm1(-exponent)), exponent / 2)
    for _ in range(50):
        log_tail = _log_tail(df, asinhs)
        log_density = (
            student_log_density(df, log_size(asinhs)) + np.logaddexp(asinhs, -asinhs) - _LOG_2
        )
        step = (log_tail - target) * np.exp(log_tail - log_density)
        asinhs = np.abs(asinhs + step)
        if (np.abs(step) <= 1e-10 * (1 + asinhs)).all():
            break
    return np.where(finite, np.copysign(asinhs, logits), logits)


def _log_tail(df: float, asinhs: Vector) -> Vector:
    """log P(T > x) for x >= 0."""
    out, near = np.empty_like(asinhs), asinhs < _FAR
    x = np.sinh(asinhs[near])
    # Near 0 the tail's own argument, df / (df + x^2), rounds x away.
    central = 1 - special.betainc(0.5, df / 2, x**2 / (df + x**2))
    out[near] = np.log(np.where(central > 0.5, central / 2, special.stdtr(df, -x)))

    # The tail is the density times (1 / x + x / df) 2F1(1/2, 1; df / 2 + 1; -df / x^2).
    logs = log_size(np.minimum(asinhs[~near], 1e290))
    ratio, series = -df * np.exp(-2 * logs), np.ones_like(logs)
    for k in range(9, -1, -1):
        series = 1 + series * ratio * (2 * k + 1) / (df + 2 * k + 2)
    factor = np.logaddexp(-logs, logs - math.log(df)) + np.log(series)
    out[~near] = student_log_density(df, logs) + factor
    return np.where(asinhs == np.inf, -np.inf, out)


def _log_gamma_ratio(a: float, h: float) -> float:
    """log(Gamma(a + h) / (Gamma(a) a^h)), without the cancellation at large a."""
    return (a + h - 0.5) * math.log1p(h / a) - h + _stirling_error(a + h) - _stirling_error(a)


def _stirling_error(a: float) -> float:
    """log Gamma(a), less Stirling's approximation of it."""
    if a < 15:
        return math.lgamma(a) - (a - 0.5) * math.log(a) + a - math.log(2 * math.pi) / 2
    return float(np.polyval(_STIRLING, a**-2)) / a
