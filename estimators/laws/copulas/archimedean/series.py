"""The generators of Frank, Joe and Ali-Mikhail-Haq, which are power series in z = p exp(-t).

All three have D_1 = K exp(-t) (1 - z)^-b, and term j of D_k is a multiple of z^j (1 - z)^-e. For a
whole b the multiples are Eulerian numbers and e = b + k - 1. A negative p then gives negative
dependence, as long as the Eulerian polynomial stays positive.
"""

import math
from abc import abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from ....arrays import Matrix, Vector
from ....numerics.logits import softplus
from .generator import SumOfTerms, log_triangle
from .logs import exp, log_expm1, log_exponential_cdf, log_log1p, log_sum
from .mixing import log_all_exceed

_ALTERNATING = 40  # terms that suffice for |p| <= 0.27; beyond that the families have closed forms


class PowerSeries(SumOfTerms):
    dim: int

    def _hazards(self, order: int, log_total: Vector, log_t: Vector) -> tuple[Vector, Matrix]:
        # The unit is how much log(z / (1 - z)) falls, while log z falls by t.
        log_t = np.minimum(log_t, 700)
        log_unit = log_log1p(log_expm1(log_t) - self._log_gap(log_total))
        j = np.arange(1.0, order + 1)
        exponents = self._exponents(order, j)
        t = np.exp(np.minimum(log_t - log_unit, 700))
        return log_unit, exponents + np.outer(t, j - exponents)

    @abstractmethod
    def _log_gap(self, log_t: Vector) -> Vector:
        """log(1 - z)."""

    @abstractmethod
    def _exponents(self, order: int, j: Vector) -> Vector: ...


class Eulerian(PowerSeries):
    """For b = 1 or 2. Since p and 1 - p can both be out of range, they are given as logarithms."""

    theta: float
    """Of the same sign as p."""
    pole: int
    """b."""

    @property
    @abstractmethod
    def _logs(self) -> tuple[float, float, float]:
        """Of K, |p| and 1 - p."""

    def log_survival(self, log_t: Vector) -> float:
        if self.theta > 0:
            return super().log_survival(log_t)
        # The coefficients of psi serve as a frailty's masses, though their signs alternate.
        (log_k, log_p, _), v = self._logs, np.arange(1.0, _ALTERNATING + 1)
        log_sizes = log_k + (v - 1) * log_p + (self.pole - 2) * np.log(v)
        return float(log_sum(log_sizes + log_all_exceed(np.log(v), log_t), _alternating(len(v))))

    def _terms(self, order: int, log_t: Vector) -> tuple[Vector, Matrix]:
        (log_k, log_p, _), t = self._logs, exp(log_t)
        log_factor = log_k - t - (self.pole + order - 1) * self._log_gap(log_t)
        coefficients = self._coefficients[order - 1]
        return log_factor, coefficients + np.outer(log_p - t, np.arange(order))

    def _signs(self, order: int) -> Vector | None:
        return None if self.theta > 0 else _alternating(order)

    def _log_gap(self, log_t: Vector) -> Vector:
        _, log_p, log_q = self._logs
        if self.theta < 0:
            return softplus(log_p - exp(log_t))
        return np.logaddexp(log_q, log_p + log_exponential_cdf(log_t))

    def _exponents(self, order: int, j: Vector) -> Vector:
        return np.full(order, self.pole + order - 1.0)

    @cached_property
    def _coefficients(self) -> list[Vector]:
        return _log_eulerian(self.pole, self.dim)


@lru_cache(maxsize=64)
def least_p(pole: int, dim: int) -> float:
    """The root nearest to zero of the polynomial in D_dim, beyond which the density is negative."""
    coefficients = _log_eulerian(pole, dim)[-1]
    if coefficients[1] == -np.inf:
        return -math.inf
    # In units of the first step of Newton's method, which cannot overshoot: all roots are real.
    scaled = np.polynomial.Polynomial(np.exp(coefficients - coefficients[1] * np.arange(dim)))
    root, slope = 0.0, scaled.deriv()
    for _ in range(12):
        root -= scaled(root) / slope(root)
    return float(root * math.exp(-coefficients[1]))


def _alternating(count: int) -> Vector:
    return np.resize([1.0, -1.0], count)


def _log_eulerian(pole: int, rows: int) -> list[Vector]:
    return log_triangle(rows, lambda order, j: (j, pole + order - 1 - j))
