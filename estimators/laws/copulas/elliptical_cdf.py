"""The cdf of the Gaussian and t copulas, with a small relative error in C and, near 1, in 1 - C.

Two components take one integral over their correlation, and equal correlations one over the common
factor and another over the shock. Anything else is a rectangle probability by RQMC, from a fixed
seed. Limits are held as asinh(x), since those of a t vector may overflow.
"""

import math
import warnings
from functools import partial

import numpy as np
from scipy import special

from ...arrays import Array, Indices, Matrix, Vector
from ...numerics import student
from ...numerics.logits import expit, normal_of, softplus
from ...numerics.quadrature import log_integrals
from ...numerics.rqmc import Integral, Tolerance
from ..mixtures import Mixing, Scale, rectangle_probability
from .correlation import Correlation

TOLERANCE = Tolerance(rtol=1e-3, budget=2**21)
NEAR_ONE = 0.1  # if 1 - C is surely below this, that is what is computed
_DEPTH = 45.0  # exp(-45) of an integral can be left out
_BLOCK = 512  # pairs at a time, for the cache


def log_cdf(df: float, correlation: Correlation, logits: Matrix) -> Vector:
    least = logits.min(axis=1)
    out = -softplus(-least)  # right if one component is 0, or all but one are 1
    counts = np.where(least > -np.inf, (logits < np.inf).sum(axis=1), 0)
    common = correlation.value if isinstance(correlation.value, float) else None
    if common == 1:
        return out

    pairs = np.flatnonzero(counts == 2)
    for rows in np.split(pairs, range(_BLOCK, len(pairs), _BLOCK)) if len(pairs) else []:
        i, j = np.nonzero(logits[rows] < np.inf)[1].reshape(-1, 2).T
        rho = correlation.matrix[i, j] if common is None else np.full(len(rows), common)
        out[rows] = np.minimum(out[rows], _bivariate(df, rho, logits[rows, i], logits[rows, j]))

    for row in np.flatnonzero(counts > 2):
        kept = logits[row] < np.inf
        point = logits[row, kept]
        complement = bool(expit(-point).sum() < NEAR_ONE)
        if common is not None and common >= 0:
            found = _one_factor(df, common, point, complement)
        else:
            found = _general(df, correlation.matrix[np.ix_(kept, kept)], point, complement)
        out[row] = min(out[row], math.log1p(-math.exp(found)) if complement else found)
    return out


def _bivariate(df: float, rho: Vector, first: Vector, second: Vector) -> Vector:
    """The cdf at correlation -1, plus the integral of its derivative from there (Plackett, 1954).

    At the correlation tanh(y), the derivative by y is P(R > r) / (2 pi cosh y), where R is the
    vector's Mahalanobis length and r that of the corner. No term is negative, so none cancels.
    """
    asinhs = _asinhs(df, np.array([first, second]))
    log_unit = np.abs(asinhs).max(axis=0)[:, None]
    h, k = student.in_units(asinhs[..., None], log_unit)
    along, across = ((h + k) / 2) ** 2, ((h - k) / 2) ** 2

    def log_derivative(which: Indices, y: Matrix) -> Matrix:
        growth = np.exp(2 * y)
        squared = (along[which] / growth + across[which]) * (1 + growth)
        if df == math.inf:
            log_tail = -squared * np.exp(2 * log_unit[which]) / 2
        else:
            log_tail = -df * student.log_stretch(df, log_unit[which] + _log(squared) / 2)
        logs: Matrix = log_tail + y - np.log1p(growth) - math.log(math.pi)
        return logs

    end = np.arctanh(np.where(np.abs(rho) < 1, rho, 0))
    added = log_integrals(log_derivative, np.minimum(end, 0) - _DEPTH, end)
    # max(u + v - 1, 0), which is u v - (1 - u) (1 - v).
    excess = np.maximum(first + second, 0)
    log_share = np.where(excess < 1, _log(-np.expm1(-excess)), np.log1p(-np.exp(-excess.clip(1))))
    opposite = log_share - softplus(-first) - softplus(-second)
    comonotone = -softplus(-np.minimum(first, second))
    return np.select([rho == 1, rho == -1], [comonotone, opposite], np.logaddexp(opposite, added))


def _one_factor(df: float, rho: float, logits: Vector, complement: bool) -> float:
    """log C, or log(1 - C)."""
    distinct, counts = np.unique(logits, return_counts=True)
    asinhs = _asinhs(df, distinct)

    def given_shocks(log_shocks: Array) -> Array:
        with np.errstate(over="ignore"):
            limits = np.minimum(student.in_units(asinhs, -log_shocks.reshape(-1, 1)), 1e100)
        return _normal_one_factor(rho, limits, counts, complement).reshape(log_shocks.shape)

    if df == math.inf:
        return float(given_shocks(np.zeros(1))[0])
    # The result is at least about exp(45 - depth), and the shocks left out give exp(-depth).
    depth = _DEPTH + (distinct[0] if complement else len(logits) + softplus(-logits).sum())
    spread = math.sqrt(depth / df)
    lowest, highest = -spread - spread**2, math.log1p(2 * spread)
    if complement or asinhs[0] < 0:
        highest = min(highest, math.log(2 * depth) / 2 - student.log_size(asinhs)[0])
    found = log_integrals(
        lambda _, x: student.log_shock_density(df, x) + given_shocks(x),
        np.array([lowest]),
        np.array([highest]),
    )
    return float(found[0])


def _normal_one_factor(rho: float, limits: Matrix, counts: Indices, complement: bool) -> Vector:
    """For each row of ascending limits, of which column j stands for counts[j] components."""

    def log_integrand(which: Indices, factor: Matrix) -> Matrix:
        logs, shift = np.zeros_like(factor), math.sqrt(rho) * factor
        for limit, count in zip(limits[which].T, counts, strict=True):
            logs += count * special.log_ndtr((limit[:, None] - shift) / math.sqrt(1 - rho))
        return (_log(-np.expm1(logs)) if complement else logs) - factor**2 / 2

    furthest = limits[:, 0] ** 2 if complement else (np.minimum(limits, 0) ** 2 + 2) @ counts
    reach = np.sqrt(furthest + 2 * _DEPTH)
    return log_integrals(log_integrand, -reach, reach) - math.log(2 * math.pi) / 2


def _general(df: float, matrix: Matrix, logits: Vector, complement: bool) -> float:
    """log C, or log(1 - C) as a sum over the first component that exceeds its limit."""
    asinhs, columns = _asinhs(df, logits), np.arange(len(logits))
    rectangle = partial(_rectangle, df, Scale.of(matrix), np.random.default_rng(0))
    if not complement:
        return rectangle(np.full_like(asinhs, -np.inf), asinhs)
    terms = [
        rectangle(np.where(columns == j, asinhs, -np.inf), np.where(columns < j, asinhs, np.inf))
        for j in columns
    ]
    return float(special.logsumexp(terms))


def _rectangle(
    df: float, scale: Scale, rng: np.random.Generator, lower: Vector, upper: Vector
) -> float:
    mixing, log_unit = Mixing.student(df), max(lower.max(), -upper.min(), 300.0) - 300
    if mixing and log_unit:
        log_quantile = mixing.log_quantile
        mixing = Mixing(lambda logits: log_quantile(logits) - 2 * log_unit)
    with np.errstate(over="ignore"):
        low, high = student.in_units(np.array([lower, upper]), np.array(log_unit))
    return heeded(rectangle_probability(scale, low, high, mixing, TOLERANCE, rng)).log_value


def heeded(found: Integral) -> Integral:
    """With a warning if it missed `TOLERANCE`."""
    if not found.converged:
        warnings.warn(
            f"The copula's cdf missed its relative tolerance of {TOLERANCE.rtol}: a probability of "
            f"{found.value:.6g} has a standard error of {found.stderr:.2g}.",
            RuntimeWarning,
            stacklevel=2,
        )
    return found


def _asinhs(df: float, logits: Array) -> Array:
    return np.arcsinh(normal_of(logits)) if df == math.inf else student.asinh_of_logit(df, logits)


def _log(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(x)
