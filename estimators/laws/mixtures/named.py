"""The mixing laws that have a name, exact in both tails.

Hintz (2022), sections 3.6.1, 3.6.5 and 4.3.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from inspect import signature

import numpy as np
from scipy import special

from ...arrays import Vector
from ...numerics.gamma import log_gamma_quantile
from ...numerics.logits import log_hazard_of, logit_of_hazard, softplus
from ...numerics.panels import Integrated
from ...numerics.table import Table
from .mixing import Mixing


def _pareto(alpha: float) -> Mixing:
    return Mixing(partial(_log_pareto, alpha), log_density=partial(_pareto_density, alpha))


def _inverse_burr(nu1: float, nu2: float) -> Mixing:
    return Mixing(partial(_log_inverse_burr, nu1, nu2))


@lru_cache(maxsize=64)
def _gig(lam: float, chi: float, psi: float) -> Mixing:
    """With a density proportional to w^(lam - 1) exp(-(chi / w + psi w) / 2)."""
    finite = math.isfinite(lam + chi + psi) and min(chi, psi) >= 0
    if not (finite and (chi > 0 or lam > 0) and (psi > 0 or lam < 0)):
        raise ValueError(
            "A GIG law needs a finite lam, and chi and psi that are finite and positive. chi may "
            f"be 0 if lam > 0, and psi if lam < 0. Got lam = {lam}, chi = {chi} and psi = {psi}."
        )
    if not (chi and psi):
        return Mixing(partial(_log_gamma_power, lam, math.log(2 / psi if psi else chi / 2)))
    omega = math.sqrt(chi) * math.sqrt(psi)
    mode, width = math.asinh(lam / omega), min(math.hypot(lam, omega) ** -0.5, 1.0)
    log_density = partial(_gig_fall, lam, omega, mode, width)
    span = 2.0 ** np.arange(5, 12)  # in widths, of which the first with a negligible density does
    with np.errstate(over="ignore"):
        low, high = (span[np.argmax(log_density(side * span) < -900)] for side in (-1, 1))
        knots = np.arange(-low, high + 1, 0.5)
        steps = Integrated(log_density, knots[np.isfinite(log_density(knots))])
    centre = mode + (math.log(chi) - math.log(psi)) / 2
    return Mixing(partial(_placed, Table(steps.quantile, reach=1023, floor=1), centre, width))


def _stable(alpha: float) -> Mixing:
    """The positive stable law with Laplace transform exp(-t^alpha)."""
    from ..copulas.archimedean.stable import Stable  # the copulas import this package

    if alpha >= 1:
        raise ValueError(f"A stable law is positive only for alpha below 1, got {alpha}.")
    return Mixing(Stable(1 / alpha).log_quantile)


_OWN_RANGES = ("df", "lam", "chi", "psi")
_FAMILIES: dict[str, Callable[..., Mixing | None]] = {
    "constant": lambda: None,
    "inverse-gamma": Mixing.student,
    "pareto": _pareto,
    "inverse-burr": _inverse_burr,
    "gig": _gig,
    "stable": _stable,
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
        if key not in _OWN_RANGES and not 0 < value < math.inf:
            raise ValueError(f"{key} must be positive and finite, got {value}.")
    return _FAMILIES[name](*(float(parameters[key]) for key in expected))


def _log_pareto(alpha: float, logits: Vector) -> Vector:
    """Of (1 - u)^(-1 / alpha)."""
    return softplus(logits) / alpha


def _log_inverse_burr(nu1: float, nu2: float, logits: Vector) -> Vector:
    """Of (u^(-1 / nu2) - 1)^(-1 / nu1), whose base is the odds against u^(1 / nu2)."""
    return logit_of_hazard(log_hazard_of(logits) - math.log(nu2)) / nu1


def _log_gamma_power(lam: float, log_scale: float, logits: Vector) -> Vector:
    """Of a gamma law, or of an inverse one if `lam` is negative."""
    sign = math.copysign(1, lam)
    return log_scale + sign * log_gamma_quantile(abs(lam), sign * logits)


def _gig_fall(lam: float, omega: float, mode: float, width: float, steps: Vector) -> Vector:
    """The log-density of log W less its peak, so many widths from the mode."""
    y = width * steps
    return np.asarray(lam * y - 2 * omega * np.sinh(mode + y / 2) * np.sinh(y / 2))


def _placed(steps: Table, centre: float, width: float, logits: Vector) -> Vector:
    return centre + width * steps(logits)


def _pareto_density(alpha: float, log_squares: Vector, dim: int) -> Vector:
    """Equation (3.22), by Kummer's function where the incomplete gamma function may underflow."""
    shape, log_halves = alpha + dim / 2, log_squares - math.log(2)
    halves = np.exp(np.minimum(log_halves, 700))
    near, logs = halves < shape, np.empty_like(halves)
    logs[near] = np.log(special.hyp1f1(1, shape + 1, halves[near]) / shape) - halves[near]
    logs[~near] = np.log(special.gammainc(shape, halves[~near])) - shape * log_halves[~near]
    logs[~near] += math.lgamma(shape)
    return logs + (math.log(alpha) - dim / 2 * math.log(2 * math.pi))
