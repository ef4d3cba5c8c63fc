"""The law of a loss with its exact measures, and a problem that has one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.random import Generator
from scipy import integrate, optimize, special

TOLERANCE = 1e-9  # the relative error allowed to an exact value


@dataclass
class Continuous:
    """A law given by P(L > x), as a function of arrays.

    `premium` is E(L - x)+, by default the integral of `survival`. `shares` are proportional to the
    components' means given L, where those proportions do not depend on L.
    """

    survival: Callable
    premium: Callable | None = None
    shares: np.ndarray | None = None
    has_mean: bool = True
    moments: tuple[float, float] | None = None  # the mean and the variance
    least_probability = 0.0

    @property
    def components(self) -> int:
        return 0 if self.shares is None else len(self.shares)

    def quantile(self, p: float) -> float:
        """The x with P(L > x) = p."""

        def gap(u: float) -> float:
            return np.log(max(self.survival(np.sinh(u)), 1e-300) / p)

        low = 0.0
        while gap(low) < 0:
            low -= 1
        while gap(low + 1) > 0:
            low += 1
        return float(np.sinh(optimize.brentq(gap, low, low + 1, xtol=1e-14)))

    def stop_loss(self, x: float) -> float:
        if self.premium:
            return float(self.premium(x))
        scale = self.quantile(self.survival(x) / 3) - x
        found = integrate.tanhsinh(
            lambda t: self.survival(x + scale * np.minimum(t, 1e30)) * (t < 1e30),
            *(0, np.inf),
            minlevel=4,
            rtol=TOLERANCE / 100,
        )
        if not found.success:
            raise ArithmeticError(f"The exact premium at {x} did not converge.")
        return float(scale * found.integral)

    def contributions(self, p: float) -> np.ndarray:
        return expected_shortfall(self, p) * self.shares / self.shares.sum()

    def var_contributions(self, p: float) -> np.ndarray:
        return self.quantile(p) * self.shares / self.shares.sum()

    def layer(self, start: float, end: float) -> float:
        nodes, weights = legendre_rule()
        low, high = np.arcsinh([start, end])
        points = low + (high - low) * nodes
        values = [float(self.survival(x)) for x in np.sinh(points)]
        return float((high - low) * (weights * np.cosh(points)) @ values)


@dataclass
class Discrete:
    """A law on the whole numbers from `low` up.

    `tabulate` gives the rows P(L = l), and E(X; L = l) for each part X.
    """

    tabulate: Callable[[], np.ndarray]
    components: int
    low: int = 0
    has_mean = True

    @cached_property
    def table(self) -> np.ndarray:
        return self.tabulate()

    @property
    def losses(self) -> np.ndarray:
        return self.low + np.arange(self.table.shape[1])

    @property
    def least_probability(self) -> float:
        """That of the largest loss. At any level beyond it, all measures are that loss."""
        return self.table[0, -1]

    def survival(self, x: int) -> float:
        return self.table[0, x - self.low + 1 :].sum()

    def quantile(self, p: float) -> int:
        return self.low + int((np.cumsum(self.table[0, :0:-1]) > p).sum())

    def stop_loss(self, x: int) -> float:
        return self.table[0] @ np.maximum(self.losses - x, 0)

    def contributions(self, p: float) -> np.ndarray:
        """(E(X; L > VaR) + b E(X; L = VaR)) / p, where P(L > VaR) + b P(L = VaR) = p."""
        var = self.quantile(p) - self.low
        share = (p - self.survival(var + self.low)) / self.table[0, var]
        return (self.table[1:, var + 1 :].sum(axis=1) + share * self.table[1:, var]) / p

    def var_contributions(self, p: float) -> np.ndarray:
        column = self.table[:, self.quantile(p) - self.low]
        return column[1:] / column[0]

    def layer(self, start: int, end: int) -> float:
        return self.table[0] @ np.clip(self.losses - start, 0, end - start)

    @property
    def moments(self) -> tuple[float, float]:
        return (mean := self.table[0] @ self.losses), self.table[0] @ (self.losses - mean) ** 2


def expected_shortfall(law: Continuous | Discrete, p: float) -> float:
    var = law.quantile(p)
    return var + law.stop_loss(var) / p


@dataclass
class Problem:
    """`law` is None if only the mean is of interest, and `mean` if the model knows its own.

    Of a model with outputs, they are those of the last.
    """

    model: object
    law: Continuous | Discrete | None
    mean: Callable[[], float] | None = None


def pick(rng: Generator, *choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


@cache
def legendre_rule() -> tuple[np.ndarray, np.ndarray]:
    """On (0, 1)."""
    nodes, weights = special.roots_legendre(200)
    return (nodes + 1) / 2, weights / 2
