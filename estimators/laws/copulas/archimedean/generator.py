"""What a family's generator psi must supply.

Its argument t always travels as log t, since it overflows for strong dependence. Derivatives are
taken with the sign that makes them positive: D_k = (-1)^k psi^(k).

Given k components whose t's add up to T, the next one's t is passed with probability
D_k(T + t) / D_k(T). Minus the logarithm of that is the conditional hazard.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....arrays import Array, Indices, Matrix, Vector
from ....numerics.logits import expit, log_hazard_of, logit_of_hazard
from .logs import exp, log, log_sum
from .mixing import MixingLaw, One
from .roots import solve

_LOG_EXTREME = 100.0  # for a unit beyond it, a mixture's hazard is proportional to the unit


class Generator(ABC):
    density_vanishes_at: tuple[float, ...] = ()
    """The logits of those faces of the cube on which the density tends to zero."""

    @property
    @abstractmethod
    def law(self) -> MixingLaw | None:
        """The law whose Laplace transform this is, if there is one."""

    @abstractmethod
    def value(self, log_t: Array) -> Array:
        """The logit of psi(t)."""

    @abstractmethod
    def inverse(self, logits: Array) -> Array: ...

    @abstractmethod
    def log_derivative(self, order: int, log_t: Vector) -> Vector: ...

    @abstractmethod
    def log_hazard(self, order: int, log_total: Vector, log_t: Vector) -> Vector: ...

    @abstractmethod
    def inverse_hazard(self, order: int, log_total: Vector, log_hazards: Vector) -> Vector: ...

    def log_survival(self, log_t: Vector) -> float:
        """Of the copula at one point, without cancellation."""
        assert self.law is not None, "A generator without a frailty needs a way of its own."
        return self.law.log_survival(log_t)

    def uniforms(self, log_v: Vector, exponentials: Matrix) -> Matrix:
        """psi(E / V) itself, a row for each V. The exponentials may be overwritten."""
        return expit(self.value(log(exponentials) - log_v[:, None]))


@dataclass(frozen=True)
class Exponential(Generator):
    """psi(t) = exp(-t), which gives independence."""

    @property
    def law(self) -> MixingLaw:
        return One()

    def value(self, log_t: Array) -> Array:
        return logit_of_hazard(log_t)

    def inverse(self, logits: Array) -> Array:
        return log_hazard_of(logits)

    def log_derivative(self, order: int, log_t: Vector) -> Vector:
        return -exp(log_t)

    def log_hazard(self, order: int, log_total: Vector, log_t: Vector) -> Vector:
        return log_t

    def inverse_hazard(self, order: int, log_total: Vector, log_hazards: Vector) -> Vector:
        return log_hazards

    def uniforms(self, log_v: Vector, exponentials: Matrix) -> Matrix:
        return np.exp(-exponentials)


class SumOfTerms(Generator):
    """A generator whose D_k is a sum of k terms, each with a hazard in closed form.

    The conditional law is then their mixture, and neither of its tails is found by subtraction.
    """

    def log_derivative(self, order: int, log_t: Vector) -> Vector:
        log_factor, log_terms = self._terms(order, log_t)
        return log_factor + log_sum(log_terms, self._signs(order))

    def log_hazard(self, order: int, log_total: Vector, log_t: Vector) -> Vector:
        shares = self._shares(order, log_total)
        return _mixed(shares, *self._hazards(order, log_total, log_t))

    def inverse_hazard(self, order: int, log_total: Vector, log_hazards: Vector) -> Vector:
        log_t, finite = log_hazards.copy(), np.isfinite(log_hazards)
        log_total, targets = log_total[finite], log_hazards[finite]
        shares = self._shares(order, log_total)

        def log_hazard(log_t: Vector, rows: Indices) -> Vector:
            return _mixed(shares[rows], *self._hazards(order, log_total[rows], log_t))

        log_t[finite] = solve(log_hazard, targets, self._guess(order, log_total, targets))
        return log_t

    @abstractmethod
    def _terms(self, order: int, log_t: Vector) -> tuple[Vector, Matrix]:
        """The logarithms of a common factor, and of the terms' sizes without it."""

    @abstractmethod
    def _hazards(self, order: int, log_total: Vector, log_t: Vector) -> tuple[Vector, Matrix]:
        """The logarithm of a unit, and in that unit the hazard of each term."""

    def _signs(self, order: int) -> Vector | None:
        return None

    def _shares(self, order: int, log_total: Vector) -> Matrix:
        log_terms, signs = self._terms(order, log_total)[1], self._signs(order)
        shares: Matrix = np.exp(log_terms - log_terms.max(axis=1, keepdims=True))
        if signs is not None:
            shares *= signs
        shares /= shares.sum(axis=1, keepdims=True)
        return shares

    def _guess(self, order: int, log_total: Vector, log_hazards: Vector) -> Vector:
        """As if the hazard were proportional to t, as it is at first."""
        probe = np.minimum(log_total, 0) - 5
        slope = self.log_hazard(order, log_total, probe) - probe
        guess: Vector = np.minimum(log_hazards - slope, np.maximum(log_total, log_hazards) + 5)
        return guess


def log_triangle(
    rows: int, weights: Callable[[int, Vector], tuple[Vector, Vector]]
) -> list[Vector]:
    """The logarithms of the terms' coefficients in D_1 to D_rows, starting from 1.

    Differentiating term j of D_k, counted from 1, gives terms j and j + 1 with `weights(k, j)`.
    """
    triangle = [np.zeros(1)]
    for order in range(1, rows):
        stay, move = weights(order, np.arange(1.0, order + 1))
        row = np.append(triangle[-1] + log(stay), -np.inf)
        row[1:] = np.logaddexp(row[1:], triangle[-1] + log(move))
        triangle.append(row)
    return triangle


def _mixed(shares: Matrix, log_unit: Vector, multiples: Matrix) -> Vector:
    """The logarithm of -log sum(shares exp(-hazards))."""
    bounded = np.clip(log_unit, -_LOG_EXTREME, _LOG_EXTREME)
    hazards = np.exp(bounded)[:, None] * multiples
    failed = np.clip(-np.einsum("ij,ij->i", shares, np.expm1(-hazards)), 0, 1)
    mixed = -np.log1p(-np.minimum(failed, 0.5))
    if (most := failed > 0.5).any():
        hazards, shares = hazards[most], shares[most]
        least = np.where(shares == 0, np.inf, hazards).min(axis=1, keepdims=True)
        rest = np.einsum("ij,ij->i", shares, np.exp(np.minimum(least - hazards, 0)))
        mixed[most] = least[:, 0] - np.log(rest)
    return log(mixed) + (log_unit - bounded)
