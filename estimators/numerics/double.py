"""Double-precision functions without branches or calls, so that loops over them vectorise.

Arguments must be finite. The rational approximations are minimax fits of relative error to
mpmath's normal cdf.
"""

import math

import numpy as np

from ..compiled import inlined

_LOG_2 = math.log(2)
_LOG_2_HEAD = 355 / 512  # few enough bits that its multiples are exact
_LOG_2_REST = -2.1219444005469057e-4
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_ROOT_LOG_2 = math.sqrt(_LOG_2)

_EXP = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_EXPREL = _EXP[:-1]
_ATANH = tuple(2 / k for k in range(17, 0, -2))
# fmt: off
_TAIL_ABOVE = (
    1.0932052583254164e-05, 0.0002368531040735291, 0.0025297249238477927, 0.017023952499201356,
    0.07817174568128356, 0.24990248263511655, 0.5441510423364694, 0.7442237967408633,
    0.500000000000008,
)
_TAIL_BELOW = (
    2.740259210493731e-05, 0.0005937026876056965, 0.006368482612988071, 0.043266423400968305,
    0.20223378078290202, 0.6678980218111708, 1.5475218150258663, 2.412531211383161,
    2.2863321542870763, 1.0,
)
_SCORE_ABOVE = (
    1.482015256163326e-08, 5.116864634431086e-06, 0.0004350424550664017, 0.013098458933344895,
    0.16944808404783707, 1.0811320632507164, 3.682212339450166, 6.714961349791032,
    6.054256470493487, 2.086904928493465,
)
_SCORE_BELOW = (
    1.0479427477271398e-08, 3.6094516910347026e-06, 0.00030465868599475993, 0.009019730287041297,
    0.11308343132467452, 0.6887523845568896, 2.2123143684326294, 3.756555027043169,
    3.133063017665043, 1.0,
)
# fmt: on


@inlined
def decay(x: float) -> float:
    """exp(-x) for x >= 0. It levels off at 1e-200, so that no product with it is subnormal."""
    x = min(x, 460.0)
    n = np.rint(x * (1 / _LOG_2))
    power: float = np.int64((1023 - np.int32(n)) << 52).view(np.float64)
    return power * _polynomial(_EXP, (n * _LOG_2_HEAD - x) + n * _LOG_2_REST)


@inlined
def log(x: float) -> float:
    """For x from 1e-307 up."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    fraction = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (fraction - 1) / (fraction + 1)
    return float(np.int32(exponent) * _LOG_2 + s * _polynomial(_ATANH, s * s))


@inlined
def decay_and_rise(x: float) -> tuple[float, float]:
    """`decay`, and 1 - exp(-x) without cancellation."""
    x = min(x, 460.0)
    n = np.rint(x * (1 / _LOG_2))
    power: float = np.int64((1023 - np.int32(n)) << 52).view(np.float64)
    rest = (n * _LOG_2_HEAD - x) + n * _LOG_2_REST
    excess = power * (rest * _polynomial(_EXPREL, rest))
    return power + excess, (1 - power) - excess


@inlined
def log1p(x: float) -> float:
    """For x >= 0."""
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


@inlined
def scaled_tail(z: float) -> float:
    """P(Z > z) exp(z^2 / 2) for z from 0 to 1e30, to 2e-14."""
    return _polynomial(_TAIL_ABOVE, z) / _polynomial(_TAIL_BELOW, z)


@inlined
def normal_cdf(z: float) -> float:
    """It is 0 below z = -30."""
    distance = min(abs(z), 40.0)
    tail = scaled_tail(distance) * decay(distance * distance / 2)
    return (tail if distance < 30 else 0.0) if z < 0 else 1 - tail


@inlined
def normal_score(surprise: float) -> float:
    """The z >= 0 with -log P(Z > z) = surprise, to 5e-12 as far as z = 300."""
    r = math.sqrt(surprise) - _ROOT_LOG_2
    return r * (_polynomial(_SCORE_ABOVE, r) / _polynomial(_SCORE_BELOW, r))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    value = coefficients[0]
    for k in range(1, len(coefficients)):
        value = value * x + coefficients[k]
    return value
