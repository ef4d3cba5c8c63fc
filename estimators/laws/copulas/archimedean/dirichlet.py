"""The joint survival function of Clayton's copula with negative dependence.

For psi(t) = (1 - t)^m the t's are the first d coordinates of a Dirichlet(1, ..., 1, m + 1 - d)
vector, and the probability that all are below their bounds is

    sum over subsets A of (-1)^|A| (1 - sum_A t_j)_+^m
      = Gamma(m + 1) / (2 pi i) * integral of exp(v) v^(-m-1) prod_j (1 - exp(-v t_j)) dv,

upwards and to the right of 0. Through its saddle point the integral does not cancel, but it
converges slowly if a few large bounds reach the edge of the support. Then the sum is taken, with as
many digits as it will lose.
"""

import math
from collections import Counter
from decimal import Context, Decimal, localcontext

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ....arrays import Vector
from .roots import solve

Complexes = NDArray[np.complex128]

_STEP, _NODES = 1 / 8, 2048  # in widths of the saddle
_TOLERANCE = 1e-11
_MOST_TERMS = 2**15
_LOG_TINY = -100.0


def log_box_probability(power: float, log_t: Vector) -> float:
    log_t = log_t[log_t < 0]  # a bound of 1 is no bound
    if power == len(log_t) - 1:
        # The t's add up to 1 exactly, and so the gaps to their bounds add up to the excess. Where
        # that is less than 1, the gaps pose the same problem with its saddle on the right of 0.
        excess = math.expm1(np.logaddexp.reduce(log_t))
        if excess <= 0:
            return -math.inf
        if excess < 0.99:
            return power * math.log(excess) + log_box_probability(power, log_t - math.log(excess))
    # The probability is proportional to a tiny bound, which would cost digits without end.
    raised = np.maximum(log_t, _LOG_TINY - math.log(power))
    logarithm = _by_contour(power + 1, np.exp(raised))
    if logarithm is None:
        logarithm = _by_subsets(power, raised)
    return logarithm + float((log_t - raised).sum())


@np.errstate(all="ignore")
def _by_contour(n: float, t: Vector) -> float | None:
    # The saddle is that for n + 1, which stays clear of the branch point at 0.
    def balance(log_v: Vector, _: object) -> Vector:
        v = np.exp(log_v)
        logarithm: Vector = np.log(v + (1 / special.exprel(np.outer(v, t))).sum(axis=1))
        return logarithm

    saddle = math.exp(solve(balance, np.log([n + 1]), np.log([n + 1]))[0])
    half = saddle * t / 2
    width = saddle / math.sqrt(max(n + 1 - ((half / np.sinh(half)) ** 2).sum(), 1))
    # The integrand dies out to the left only if the bounds add up to less than 1.
    bend = 1 / (4 * saddle) if t.sum() < 1 else 0
    height = _STEP * width * np.arange(_NODES)
    offset = (1j * height - bend * height**2).astype(np.complex128)

    log_values = n * _less_log1p((saddle - n + offset) / n) + np.log1p(2j * bend * height)
    log_values += _log_exponential_cdf(np.outer(saddle + offset, t)).sum(axis=1)
    values = np.exp(log_values - log_values[0].real)
    values[0] /= 2
    total, coarse = values.real.sum(), 2 * values.real[::2].sum()
    error = abs(total - coarse) + np.abs(values[_NODES // 2 :]).sum() + 1e-14 * np.abs(values).sum()
    if not error < _TOLERANCE * total:
        return None
    return float(_log_scaled_gamma(n) + log_values[0].real + np.log(total * _STEP * width / np.pi))


def _by_subsets(power: float, log_t: Vector) -> float:
    lost = np.maximum(-log_t, 0).sum() + len(log_t)
    with localcontext(Context(prec=40 + math.ceil(lost / math.log(10)))):
        signs = Counter({Decimal(1): 1})  # by what a subset leaves of 1
        for log_bound, count in Counter(log_t.tolist()).items():
            bound, before, signs = Decimal(log_bound).exp(), signs, Counter()
            for left, sign in before.items():
                for taken in range(count + 1):
                    if (rest := left - taken * bound) > 0:
                        signs[rest] += sign * (-1) ** taken * math.comb(count, taken)
            if len(signs) > _MOST_TERMS:
                raise ArithmeticError(
                    "The survival function of a Clayton copula this close to its least theta "
                    f"cannot be computed exactly at this point of {len(log_t)} coordinates."
                )
        total = sum((sign * left ** Decimal(power) for left, sign in signs.items()), Decimal(0))
        return float(total.ln()) if total > 0 else -math.inf


def _less_log1p(x: Complexes) -> Complexes:
    """x - log(1 + x)."""
    series = x**2 * np.polyval(1 / np.arange(10, 1, -1), -x)
    return np.where(np.abs(x) < 0.01, series, x - special.log1p(x))


def _log_exponential_cdf(x: Complexes) -> Complexes:
    return np.where(x.real < 0, np.log(np.expm1(x)) - x, np.log(-np.expm1(-x)))


def _log_scaled_gamma(n: float) -> float:
    """log(Gamma(n) (e / n)^n)."""
    if n < 100:
        return math.lgamma(n) + n - n * math.log(n)
    return math.log(2 * math.pi / n) / 2 + (1 / 12 - (1 / 360 - 1 / (1260 * n * n)) / (n * n)) / n
