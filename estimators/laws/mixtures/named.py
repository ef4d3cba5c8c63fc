"""The mixing laws that have a name, exact in both tails.

Hintz (2022), sections 3.6.1 and 3.6.5.
"""

import math
from collections.abc import Callable
from functools import partial
from inspect import signature

import numpy as np
from scipy import special

from ...arrays import Vector
from ...numerics.logits import log_hazard_of, logit_of_hazard, softplus
from .mixing import Mixing


def _pareto(alpha: float) -> Mixing:
    return Mixing(partial(_log_pareto, alpha), log_density=partial(_pareto_density, alpha))


def _inverse_burr(nu1: float, nu2: float) -> Mixing:
    return Mixing(partial(_log_inverse_burr, nu1, nu2))


_FAMILIES: dict[str, Callable[..., Mixing | None]] = {
    "constant": lambda: None,
    "inverse-gamma": Mixing.student,
    "pareto": _pareto,
    "inverse-burr": _inverse_burr,
}


def named_mixing(name: str, **parameters: float) -> Mixing | None:
    if name not in _FAMILIES:
        raise ValueError(f'There is no mixing law "{name}". The names are {", ".join(_FAMILIES)}.')
    expected = signature(_FAMILIES[name]).parameters
    if set(parameters) != set(expected):
        raise ValueError(
            f'The mixing law "{name}" takes {" and ".join(expected) or "no parameters"}, '
            f"but got {' and '.join(parameters) or 'none'}."
        )
    for key, value in parameters.items():
        if key != "df" and not 0 < value < math.inf:
            raise ValueError(f"{key} must be positive and finite, got {value}.")
    return _FAMILIES[name](*(float(parameters[key]) for key in expected))


def _log_pareto(alpha: float, logits: Vector) -> Vector:
    """Of (1 - u)^(-1 / alpha)."""
    return softplus(logits) / alpha


def _log_inverse_burr(nu1: float, nu2: float, logits: Vector) -> Vector:
    """Of (u^(-1 / nu2) - 1)^(-1 / nu1), whose base is the odds against u^(1 / nu2)."""
    return logit_of_hazard(log_hazard_of(logits) - math.log(nu2)) / nu1


def _pareto_density(alpha: float, log_squares: Vector, dim: int) -> Vector:
    """Equation (3.22), by Kummer's function where the incomplete gamma function may underflow."""
    shape, log_halves = alpha + dim / 2, log_squares - math.log(2)
    halves = np.exp(np.minimum(log_halves, 700))
    near, logs = halves < shape, np.empty_like(halves)
    logs[near] = np.log(special.hyp1f1(1, shape + 1, halves[near]) / shape) - halves[near]
    logs[~near] = np.log(special.gammainc(shape, halves[~near])) - shape * log_halves[~near]
    logs[~near] += math.lgamma(shape)
    return logs + (math.log(alpha) - dim / 2 * math.log(2 * math.pi))
