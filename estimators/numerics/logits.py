"""Probabilities as logits, log(u / (1 - u)): the form in which uniforms travel.

A double cannot hold 1 - 1e-20, but it holds that number's logit, 46, to the last digits. So both
tails stay exact, and turning u into 1 - u is a change of sign.
"""

from functools import cache

import numpy as np
from scipy import special

from ..arrays import Array, Vector
from .table import Table


def logit(u: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(u / (1 - u))


def expit(logits: Array) -> Array:
    """The inverse of `logit`. Unlike SciPy's, it vectorises."""
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(-logits)))


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), which is -log(1 - u) at the logit x."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_logistic(logits: Array) -> Array:
    """The log-density of a uniform's logit."""
    return logits - 2 * softplus(logits)


def log_hazard_of(logits: Array) -> Array:
    """log(-log u). At a uniform u it is the logarithm of a standard exponential."""
    return np.where(logits > 40, -logits, _log(softplus(-logits)))


def logit_of_hazard(log_hazards: Array) -> Array:
    """The inverse of `log_hazard_of`."""
    with np.errstate(over="ignore"):
        hazards = np.exp(log_hazards)
    return np.where(log_hazards < -40, -log_hazards, -hazards - _log(-np.expm1(-hazards)))


def normal_of(logits: Array) -> Array:
    """The standard normal quantile."""
    return _normal_tables()[0](logits)


def logit_of_normal(z: Array) -> Array:
    return _normal_tables()[1](z)


def _log(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(x)


@cache
def _normal_tables() -> tuple[Table, Table]:
    def quantile(logits: Vector) -> Vector:
        z: Vector = special.ndtri_exp(-softplus(np.abs(logits)))
        return np.copysign(z, logits)

    def log_odds(z: Vector) -> Vector:
        logits: Vector = special.log_ndtr(z) - special.log_ndtr(-z)
        return logits

    return Table(quantile, tolerance=1e-14, floor=1), Table(log_odds, tolerance=1e-14, floor=1)
