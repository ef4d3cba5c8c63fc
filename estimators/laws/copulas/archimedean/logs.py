"""Elementary functions from logarithm to logarithm, exact at both ends of their range."""

import math

import numpy as np

from ....arrays import Array, Matrix, Vector
from ....numerics.logits import log_hazard_of, logit_of_hazard

_LINEAR = -40.0  # the logarithm below which expm1 and log1p change no digit


def log(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(x)


def exp(x: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(x)


def log_log1p(log_x: Array) -> Array:
    """log(log(1 + x))."""
    return log_hazard_of(-log_x)


def log_expm1(log_x: Array) -> Array:
    """log(exp(x) - 1), the inverse of `log_log1p`."""
    return -logit_of_hazard(log_x)


def log_complement(log_p: Array) -> Array:
    """log(1 - p), and -inf from p = 1 on."""
    log_p = np.minimum(log_p, 0)
    with np.errstate(divide="ignore"):
        return np.where(log_p > -math.log(2), np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def log_exponential_cdf(log_x: Array) -> Array:
    """log(1 - exp(-x))."""
    return np.where(log_x < _LINEAR, log_x, log_complement(-exp(log_x)))


def log_exponential_quantile(log_p: Array) -> Array:
    """log(-log(1 - p)), the inverse of `log_exponential_cdf`."""
    return np.where(log_p < _LINEAR, log_p, log(-log_complement(log_p)))


def log_sum(log_terms: Matrix, signs: Vector | None = None) -> Vector:
    """Along the last axis. A sum that rounding has left below zero counts as zero."""
    largest = np.nan_to_num(log_terms.max(axis=-1), neginf=0)
    relative = log_terms - largest[..., None]
    if signs is None:
        total = np.exp(relative).sum(axis=-1)
    else:  # in this form a difference of two close terms is exact
        total = np.maximum(signs.sum() + np.expm1(relative) @ signs, 0)
    logarithm: Vector = largest + log(total)
    return logarithm
