"""The standard normal law on an interval, however far out or narrow: mass, moments and quantiles.

An interval is mirrored to lie mostly above 0, and probabilities are kept in units of
exp(-nearest^2 / 2), where `nearest` is its distance from 0. Its width is given beside its ends,
whose difference may be lost to rounding.
"""

import math

from ..arrays import Vector
from ..compiled import inlined, kernel
from .double import decay, log, normal_score, scaled_tail

_FAR = 1e25  # stands in for infinity
_NARROW = 1e-2  # of the length over which the density changes; below it a difference of tails fails
_DEEP = 290.0  # beyond it `normal_score` does not resolve the law, which is nearly exponential
_PEAK = 1 / math.sqrt(2 * math.pi)


@kernel
def invert(
    lower: Vector, upper: Vector, widths: Vector, u: Vector, out: Vector, log_masses: Vector
) -> None:
    """Write each interval's quantile at u, and the logarithm of its probability."""
    two_sided = False
    for i in range(len(out)):
        two_sided |= widths[i] < math.inf
    # Two loops, so that the one for half-lines is compiled without the far end's arithmetic.
    if two_sided:
        for i in range(len(out)):
            out[i], log_masses[i] = _invert(_clip(lower[i]), _clip(upper[i]), u[i], True)
    else:
        for i in range(len(out)):
            out[i], log_masses[i] = _invert(_clip(lower[i]), _clip(upper[i]), u[i], False)
    for i in range(len(out)):
        nearest = max(lower[i], -upper[i], 1.0)
        if nearest > _DEEP or widths[i] * nearest < _NARROW:
            out[i], log_masses[i] = _invert_extreme(lower[i], upper[i], widths[i], u[i])


@kernel
def moments(lower: float, upper: float, width: float) -> tuple[float, float, float]:
    """The logarithm of the probability, the mean, and the variance (rough if it is below 1e-4)."""
    sign, low, high = _mirrored(_clip(lower), _clip(upper))
    nearest, middle = max(low, 0.0), (low + high) / 2
    if width * max(low, 1.0) < _NARROW:
        second, fourth = middle**2 - 1, middle**4 - 6 * middle**2 + 3  # Hermite's polynomials
        mass = _PEAK * width * (1 + second * width**2 / 24 + fourth * width**4 / 1920)
        return math.log(mass) - middle**2 / 2, sign * middle * (1 - width**2 / 12), width**2 / 12
    drop = min(width, 2 * _FAR) * middle  # of the log density, from one end to the other
    bell, ratio = math.exp(-(min(low, 0.0) ** 2) / 2), math.exp(-drop)
    near = bell * scaled_tail(abs(low))
    mass = (1 - near if low < 0 else near) - bell * ratio * scaled_tail(high)
    density = _PEAK * bell / mass
    mean = -density * math.expm1(-drop)
    rough = 1 / (nearest**2 + 12 / width**2)
    variance = rough if rough < 1e-4 else 1 + density * (low - high * ratio) - mean**2
    return math.log(mass) - nearest**2 / 2, sign * mean, min(variance, 1.0)


@kernel
def _invert_extreme(lower: float, upper: float, width: float, u: float) -> tuple[float, float]:
    if not width > 0:
        return _clip(lower), -math.inf
    sign, low, _ = _mirrored(_clip(lower), _clip(upper))
    share = u if sign > 0 else 1 - u
    if low > _DEEP:
        # From there on the hazard rate is low + 1 / low + step.
        rate = low + 1 / low
        hazard = -math.log1p(share * math.expm1(-width * (rate + width / 2)))
        step = 2 * hazard / (rate + math.sqrt(rate**2 + 2 * hazard))
    elif abs(low * width) > 1e-12:
        step = -math.log1p(share * math.expm1(-low * width)) / low
    else:
        step = share * width
    return sign * (low + step), moments(lower, upper, width)[0]


@inlined
def _invert(lower: float, upper: float, u: float, two_sided: bool) -> tuple[float, float]:
    sign, low, high = _mirrored(lower, upper)
    share = u if sign > 0 else 1 - u
    log_unit = max(low, 0.0) ** 2 / 2
    near = scaled_tail(abs(low)) * decay(min(low, 0.0) ** 2 / 2)
    far = scaled_tail(high) * decay(high**2 / 2 - log_unit) if two_sided else 0.0
    mass = max((1 - near if low < 0 else near) - far, 1e-280)
    above, below = far + (1 - share) * mass, near + share * mass
    negative = (low < 0) & (below < above)
    score = normal_score(log_unit - log(below if negative else above))
    return sign * (-score if negative else score), log(mass) - log_unit


@inlined
def _mirrored(lower: float, upper: float) -> tuple[float, float, float]:
    return (1.0 if lower + upper >= 0 else -1.0), max(lower, -upper), max(upper, -lower)


@kernel
def _clip(x: float) -> float:
    return min(max(x, -_FAR), _FAR)
