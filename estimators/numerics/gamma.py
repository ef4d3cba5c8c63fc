"""The gamma law, and the common shock of a t vector."""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import special

from ..arrays import Array, Vector
from .logits import expit, softplus
from .table import Table

_DEEPEST = 700.0  # the logit beyond which a probability underflows


def log_gamma_quantile(shape: float, logits: Array) -> Array:
    """The logarithm of the quantile, to 1e-11. It stays finite where the quantile underflows."""
    return _table(float(shape))(logits)


def logit_of_gamma(shape: float, logarithms: Array) -> Array:
    """The inverse of `log_gamma_quantile`, for logits within about 700 of 0."""
    gamma = np.exp(np.minimum(logarithms, 700))
    below, above = special.gammainc(shape, gamma), special.gammaincc(shape, gamma)
    power_law = shape * logarithms - special.gammaln(shape + 1)
    logs = np.log(below, out=power_law, where=gamma * below > 1e-300)
    return np.asarray(logs - np.log(above + 1e-304))


def shock_quantile(df: float, logits: Array) -> Array:
    """Of S = sqrt(chi-square / df), by which a normal vector is divided to give a t vector."""
    return np.exp((log_gamma_quantile(df / 2, logits) - math.log(df / 2)) / 2)


def shock_cdf(df: float, shocks: Array) -> Array:
    """To a relative error of 1e-9, down to shocks of 1e-150."""
    logs = _log_cdf_table(float(df))(np.log(np.clip(shocks, 1e-150, 1e20)))
    return np.exp(np.minimum(logs, 0)) * (shocks > 0)


@lru_cache(maxsize=16)
def _log_cdf_table(df: float) -> Table:
    def exact(log_shocks: Vector) -> Vector:
        log_gamma = math.log(df / 2) + 2 * log_shocks
        cdf = special.gammainc(df / 2, np.exp(np.minimum(log_gamma, 700)))
        # Where that underflows, the first term of its series is near enough.
        first = (
            df / 2 * log_gamma - special.gammaln(df / 2 + 1) - np.exp(np.minimum(log_gamma, 700))
        )
        logs: Vector = np.log(cdf, out=first, where=cdf > 1e-300)
        return logs

    return Table(exact, reach=511, tolerance=1e-11, floor=1)


@lru_cache(maxsize=64)
def _table(shape: float) -> Table:
    return Table(partial(_exact, shape), tolerance=1e-11, floor=1)


def _exact(shape: float, logits: Vector) -> Vector:
    nearer, upper = expit(-np.minimum(np.abs(logits), _DEEPEST)), logits > 0
    gamma = np.empty_like(nearer)
    gamma[upper] = special.gammainccinv(shape, nearer[upper])
    gamma[~upper] = special.gammaincinv(shape, nearer[~upper])
    gamma += np.maximum(logits - _DEEPEST, 0)  # out there the tail is an exponential's
    # Near 0 the cdf is a pure power.
    power_law = (special.gammaln(shape + 1) - softplus(-logits)) / shape
    logarithm: Vector = np.log(gamma, out=power_law, where=gamma > 1e-20)
    return logarithm
