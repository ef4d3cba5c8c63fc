"""Single-precision functions without branches or calls, so that loops over them vectorise.

Numba's own `exp` and `log` are calls into the C library, one value at a time. These are accurate to
a few units in the last place, except for `rough_normal`. The approximations are minimax fits of
relative error to SciPy's `ndtri` and `log_ndtr`.
"""

import math

import numpy as np
from numpy import float32 as f32

from ..compiled import inlined

ZERO, HALF, ONE = f32(0), f32(0.5), f32(1)

_LOG_2 = f32(math.log(2))
_LOG_2_HEAD = f32(355 / 512)  # few enough bits that its multiples are exact
_LOG_2_REST = f32(math.log(2) - 355 / 512)
_ROOT_HALF_BITS = f32(math.sqrt(0.5)).view(np.int32)
_ROOT_LOG_2 = f32(math.sqrt(math.log(2)))


def _singles(*coefficients: float) -> tuple[f32, ...]:
    return tuple(map(f32, coefficients))


_EXPM1 = _singles(*(1 / math.factorial(k) for k in range(7, 0, -1)))
_ATANH = _singles(*(2 / k for k in range(9, 0, -2)))
_QUANTILE_ABOVE = _singles(0.0366037525, 0.5498573534, 2.418005355, 3.968181381, 2.086904912)
_QUANTILE_BELOW = _singles(0.02587745241, 0.3677106355, 1.465655014, 2.133459941, 1)
# The 64th root of 1 / P(Z > z), as its odd and its even part; and the density over P(Z > z).
_TAIL_ROOT = (
    _singles(2.3867563e-8, 1.1193979e-5, 6.5888579e-4, 1.2623144e-2),
    _singles(-6.516488e-7, -7.1283762e-5, 5.0771341e-3, 1.0108868),
)
_HAZARD = _singles(-0.00238447, 0.04735199, 0.69986785, 0.79022962)


@inlined
def expm1(x: f32) -> f32:
    """For |x| < 87."""
    power, rest = _split_exp(x)
    return power * rest + (power - ONE)


@inlined
def log(x: f32) -> f32:
    """For x from 1e-37 up."""
    exponent, fraction = _split_log(x)
    return exponent * _LOG_2 + _log_near_one(fraction - ONE)


@inlined
def log1p(x: f32) -> f32:
    """For x from 0 up."""
    exponent, fraction = _split_log(ONE + x)
    return exponent * _LOG_2 + _log_near_one(x if exponent == ZERO else fraction - ONE)


@inlined
def normal_score(survival: f32) -> f32:
    """The z with P(Z > z) = survival. It stops at -5.3, where single precision runs out."""
    return normal_score_from(survival, log_nearer_tail(survival))


@inlined
def log_nearer_tail(survival: f32) -> f32:
    """The first half of `normal_score`. Two short loops are faster than one long one."""
    return log(max(f32(1e-37), min(survival, max(ONE - survival, f32(2.0**-24)))))


@inlined
def normal_score_from(survival: f32, log_nearer: f32) -> f32:
    r = np.sqrt(-log_nearer) - _ROOT_LOG_2
    z: f32 = r * _polynomial(_QUANTILE_ABOVE, r) / _polynomial(_QUANTILE_BELOW, r)
    return z if survival < HALF else -z


@inlined
def rough_normal(z: f32) -> tuple[f32, f32]:
    """For proposals: the normal cdf to 0.03 % and the density to 1 %, up to |z| = 11.5."""
    distance = min(abs(z), f32(11.5))
    square = distance * distance
    power = _polynomial(_TAIL_ROOT[0], square) * distance + _polynomial(_TAIL_ROOT[1], square)
    for _ in range(6):
        power *= power
    tail = ONE / power
    return (tail if z < ZERO else ONE - tail), tail * _polynomial(_HAZARD, distance)


@inlined
def _polynomial(coefficients: tuple[f32, ...], x: f32) -> f32:
    value = coefficients[0]
    for k in range(1, len(coefficients)):
        value = value * x + coefficients[k]
    return value


@inlined
def _split_exp(x: f32) -> tuple[f32, f32]:
    """exp(x) as power * (1 + rest), with `power` a power of two."""
    n = np.rint(x * f32(1.442695))
    r = (x - n * _LOG_2_HEAD) - n * _LOG_2_REST
    return np.int32((np.int32(n) + 127) << 23).view(f32), r * _polynomial(_EXPM1, r)


@inlined
def _split_log(x: f32) -> tuple[f32, f32]:
    """x as 2^exponent * fraction, with the fraction between 0.71 and 1.41."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> 23)
    return f32(exponent), np.int32(bits - (exponent << 23)).view(f32)


@inlined
def _log_near_one(excess: f32) -> f32:
    s = excess / (f32(2) + excess)
    return s * _polynomial(_ATANH, s * s)
