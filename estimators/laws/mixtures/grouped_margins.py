"""The components of a mixture, X = sqrt(W) Z, as a copula needs them: fast, and exact in the tails.

Their laws are symmetric, so all is said of log |X| and of logits that are not negative.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ...arrays import Array, Indices, Matrix, Vector
from ...numerics import student
from ...numerics.gamma import log_gamma_quantile, logit_of_gamma
from ...numerics.logistic import Weighted
from ...numerics.logits import normal_of, softplus
from ...numerics.newton import solve
from ...numerics.table import Table
from .grouped_mixing import CONSTANT, Groups, Observed, distinct, log_size, normal_size
from .mixing import Mixing

_LOG_2 = math.log(2)
_LEAST_LOGIT = 1e-25  # nearer to the median than any other double
_FURTHEST = 1023.0
_MOST_ATOMS = 32  # each costs the tables about half a second


@dataclass(frozen=True)
class StudentMargin:
    df: float

    @cached_property
    def mixing(self) -> Mixing:
        return Mixing.student(self.df) or CONSTANT

    @property
    def tail_index(self) -> float:
        return self.df

    def logit_of(self, log_sizes: Array) -> Array:
        return student.logit_of_asinh(self.df, student.asinh_of(np.ones(()), log_sizes))

    def log_quantile(self, logits: Array) -> Array:
        return student.log_size(student.asinh_of_logit(self.df, np.maximum(logits, _LEAST_LOGIT)))

    def log_density(self, log_sizes: Array) -> Array:
        return student.student_log_density(self.df, log_sizes)

    def mixing_given(self, log_sizes: Vector, logits: Vector) -> Vector:
        """The logit of W given X, at the logits of its conditional cdf."""
        log_gamma = log_gamma_quantile((self.df + 1) / 2, -logits)
        return -logit_of_gamma(self.df / 2, log_gamma - 2 * student.log_stretch(self.df, log_sizes))


@dataclass(frozen=True)
class MixedMargin:
    """The same for any W, by quadrature and then from tables, to a relative error of about 1e-9.

    They hold the logit of the cdf of |X|, the "spread". Against log |X| it is smooth whatever W is.
    """

    mixing: Mixing

    @classmethod
    def checked(cls, mixing: Mixing) -> Self:
        logs = mixing.logs(np.arange(-mixing.lower_reach, mixing.reach, 0.25))
        if logs[0] == -math.inf:
            raise ValueError("W must not be 0 with positive probability, or no copula is defined.")
        rises = np.diff(logs)
        if np.count_nonzero((rises[:-1] == 0) & (rises[1:] > 1e-6)) >= _MOST_ATOMS:
            raise ValueError(f"W has over {_MOST_ATOMS} atoms. Take a continuous law near to it.")
        return cls(mixing)

    @cached_property
    def tail_index(self) -> float:
        """The power by which the tail falls, read from the quantile of W far out."""
        logits = self.mixing.reach * np.array([0.25, 0.5, 0.75])
        nearer, further = np.diff(self._groups.log_roots(logits)[0]) / np.diff(logits)
        # Unless the tail is a power, the slope keeps changing: by a quarter if W is lognormal.
        if further <= 0.85 * nearer or further == 0:
            return math.inf
        return 1 / further if nearer > 0.85 * further else 0.0

    def logit_of(self, log_sizes: Array) -> Array:
        return softplus(self._spreads(np.maximum(log_sizes - self._centre, -1e5)) + _LOG_2)

    def log_quantile(self, logits: Array) -> Array:
        logits = np.maximum(logits, _LEAST_LOGIT)
        return self._centre + self._quantiles(logits + np.log(-np.expm1(-logits) / 2))

    def log_density(self, log_sizes: Array) -> Array:
        return self._log_densities(log_sizes - self._centre)

    def mixing_given(self, log_sizes: Vector, logits: Vector) -> Vector:
        out = np.empty_like(logits)
        for block in self._groups.blocks(len(logits)):
            out[block] = self._observe(log_sizes[block]).posterior().quantiles(logits[block])
        return out

    @cached_property
    def _groups(self) -> Groups:
        return Groups.of([self.mixing])

    @cached_property
    def _centre(self) -> float:
        """The tables are of log |X| less this, so that the scale of W does not matter."""
        return float(self._groups.log_roots(np.zeros(1))[0, 0])

    @cached_property
    def _knots(self) -> Vector:
        """They span the law, since both factors of X go from one end of theirs to the other."""
        logits = np.sinh(np.linspace(-5, 7.7, 64))
        log_normals = np.where(logits < 0, logits, log_size(normal_of(logits + 1)))
        return np.asarray(self._groups.log_roots(logits)[0] + log_normals - self._centre)

    @property
    def _span(self) -> float:
        return float(np.clip(self._knots[-1], 31, _FURTHEST))

    def _observe(self, log_sizes: Vector) -> Observed:
        return Observed(self._groups, np.eye(1), np.ones((len(log_sizes), 1)), log_sizes[:, None])

    @cached_property
    def _log_densities(self) -> Table:
        return _table(lambda y: self._observe(y + self._centre).posterior().log_means, self._span)

    @cached_property
    def _spreads(self) -> Table:
        def exact(y: Vector) -> Vector:
            def logs(rows: Indices, logits: Vector) -> Matrix:
                return y[rows, None] + self._centre - self._groups.log_roots(logits)

            within = Weighted(lambda *at: _log_within(logs(*at)), len(y))
            beyond = Weighted(lambda *at: _log_beyond(logs(*at)), len(y))
            return within.log_means - beyond.log_means

        return _table(exact, self._span)

    @cached_property
    def _quantiles(self) -> Table:
        knots = self._knots
        heights = np.arcsinh(self._spreads(knots))

        def exact(spreads: Vector) -> Vector:
            def evaluate(rows: Indices, y: Vector) -> tuple[Vector, Vector]:
                found = self._spreads(y)
                log_mass = _LOG_2 + y + self._centre + self._log_densities(y)
                log_slopes = log_mass + softplus(found) + softplus(-found)
                return wanted[rows] - np.arcsinh(found), log_slopes - np.log(np.hypot(1, found))

            wanted = np.arcsinh(np.maximum(spreads, -63))  # below that of the least logit
            return solve(evaluate, np.interp(wanted, heights, knots), knots[0], knots[-1])

        return _table(exact, _FURTHEST)


Law = StudentMargin | MixedMargin


@dataclass(frozen=True, eq=False)
class Margins:
    """Those of a vector. The methods take and give a column for each component."""

    laws: tuple[Law, ...]
    """By group."""
    groups: Groups

    @classmethod
    def of(cls, laws: Sequence[Law]) -> Self:
        kinds, index = distinct(laws)
        return cls(kinds, Groups(tuple(law.mixing for law in kinds), index))

    def first(self, count: int) -> Self:
        groups = self.groups.first(count)
        return type(self)(self.laws[: len(groups.mixings)], groups)

    def logits_of(self, log_sizes: Matrix) -> Matrix:
        return self._by_group([law.logit_of for law in self.laws], log_sizes)

    def log_quantiles(self, logits: Matrix) -> Matrix:
        return self._by_group([law.log_quantile for law in self.laws], logits)

    def log_densities(self, log_sizes: Matrix) -> Matrix:
        return self._by_group([law.log_density for law in self.laws], log_sizes)

    def _by_group(self, functions: list[Callable[[Array], Array]], x: Matrix) -> Matrix:
        out = np.empty_like(x)
        for group, function in enumerate(functions):
            columns = self.groups.index == group
            out[:, columns] = function(x[:, columns])
        return out


def _table(function: Callable[[Vector], Vector], reach: float) -> Table:
    return Table(function, reach=reach, tolerance=1e-10, floor=1, finest=5)


def _log_within(logs: Matrix) -> Matrix:
    """log P(|Z| <= exp(logs)), which is linear far to the left."""
    inner = np.maximum(logs, -20)
    return np.asarray(np.log(special.erf(normal_size(inner) / math.sqrt(2))) + (logs - inner))


def _log_beyond(logs: Matrix) -> Matrix:
    return np.asarray(_LOG_2 + special.log_ndtr(-normal_size(logs)))
