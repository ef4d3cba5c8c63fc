"""Integration over the unit cube by randomized quasi-Monte Carlo, to a tolerance.

Hintz (2022), algorithms 2.1.1 and 2.1.2. Here the points double at each step, since only a power of
two of them is a net.

The standard error is that of `error_bar`, with one more term as the pseudo-sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Matrix, Vector
from ..points.base import MAX_POINTS
from ..points.bits import Seed
from ..points.sobol import SobolCopies
from .error_bar import FEW, ErrorBar, pseudo_term, standard_error, student_quantile

Integrand = Callable[[Matrix], Vector]

COVERAGE = 3.5  # standard errors that must fit in the tolerance
_REPLICATIONS, _FIRST_POINTS = 16, 128


@dataclass(frozen=True)
class Tolerance:
    """Met when 3.5 standard errors are within `atol`, or within `rtol` of the value."""

    atol: float = 0.0
    rtol: float = 1e-3
    budget: int = 2**22
    """The most evaluations of the integrand, though the first 2,048 are always made."""

    def __post_init__(self) -> None:
        if not (self.atol >= 0 and self.rtol >= 0):
            raise ValueError(f"atol and rtol must be at least 0, got {self.atol} and {self.rtol}.")

    def is_met(self, log_value: float, log_stderr: float) -> bool:
        allowed = max(log_of(self.atol), log_of(self.rtol) + log_value)
        return math.log(COVERAGE) + log_stderr <= allowed


@dataclass(frozen=True)
class Integral:
    log_value: float
    """Of the absolute value. Like `log_stderr`, it holds where the number itself underflows."""
    log_stderr: float
    converged: bool
    """Whether the tolerance was met."""
    evaluations: int = 0
    sign: float = 1.0

    @property
    def value(self) -> float:
        return self.sign * float(np.exp(self.log_value))

    @property
    def stderr(self) -> float:
        return float(np.exp(self.log_stderr))

    @property
    def relative_stderr(self) -> float:
        """Also the standard error of `log_value`."""
        if self.log_stderr == -math.inf:
            return 0.0
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_stderr - self.log_value))


class Integrals(tuple[Integral, ...]):
    """Several, with each of their numbers as an array."""

    value = property(lambda self: self._each("value"))
    stderr = property(lambda self: self._each("stderr"))
    relative_stderr = property(lambda self: self._each("relative_stderr"))
    log_value = property(lambda self: self._each("log_value"))
    log_stderr = property(lambda self: self._each("log_stderr"))
    converged = property(lambda self: self._each("converged", bool))
    evaluations = property(lambda self: self._each("evaluations", int))

    def _each(self, name: str, kind: type = float) -> Array:
        return np.array([getattr(found, name) for found in self], dtype=kind)


def integrate(
    integrand: Integrand, dim: int, tolerance: Tolerance, rng: Seed = None, bound: float = math.inf
) -> Integral:
    """The integrand maps points of shape (n, dim) to n values.

    `bound` is the most that their size can be. It is all there is to go by when next to no point
    finds a value, so without it the error is then infinite.
    """

    def evaluate(points: Matrix) -> tuple[Vector, float]:
        values = checked_values(integrand(points), points, allowed=0)
        largest = float(np.abs(values).max())
        return values / (largest or 1), log_of(largest)

    return _refine(evaluate, dim, tolerance, rng, log_of(bound))


def integrate_log(
    log_integrand: Integrand,
    dim: int,
    tolerance: Tolerance,
    rng: Seed = None,
    log_bound: float = math.inf,
) -> Integral:
    """The same for an integrand that is given by its logarithm."""

    def evaluate(points: Matrix) -> tuple[Vector, float]:
        logs = checked_values(log_integrand(points), points, allowed=-math.inf)
        largest = float(logs.max())
        return np.exp(logs - largest if largest > -math.inf else logs), largest

    return _refine(evaluate, dim, tolerance, rng, log_bound)


def _refine(
    evaluate: Callable[[Matrix], tuple[Vector, float]],
    dim: int,
    tolerance: Tolerance,
    rng: Seed,
    log_bound: float,
) -> Integral:
    """`evaluate` gives values in units of the largest, and that one's logarithm."""
    most = max(int(min(tolerance.budget, MAX_POINTS)) // _REPLICATIONS, _FIRST_POINTS)
    copies = SobolCopies(dim, _REPLICATIONS, most, rng)
    longest = 2 ** max(12 - dim.bit_length(), 6)  # points at a time, for the cache
    sums, size, log_unit = np.zeros(_REPLICATIONS), 0.0, -math.inf
    peaks = np.zeros(_REPLICATIONS)
    done, n = 0, _FIRST_POINTS
    while True:
        while done < n:
            count = min(n - done, longest)
            values, unit = evaluate(copies.points(count, done))
            done += count
            if unit > -math.inf:
                old, new = math.exp(min(log_unit - unit, 0)), math.exp(min(unit - log_unit, 0))
                sums = old * sums + new * values.reshape(count, _REPLICATIONS).sum(axis=0)
                sizes = np.abs(values).reshape(count, _REPLICATIONS)
                size = old * size + new * float(sizes.sum())
                if log_bound == math.inf:
                    peaks = np.maximum(old * peaks, new * sizes.max(axis=0))
                log_unit = max(log_unit, unit)

        total, mean = n * _REPLICATIONS, float(sums.mean()) / n
        d = (pseudo_term(peaks, sequential=True) if peaks.any() else 1.0) / total
        bar = ErrorBar.of(standard_error(sums) / n, student_quantile(_REPLICATIONS), (d, d))
        log_value, log_stderr = log_unit + log_of(abs(mean)), log_unit + math.log(bar.stderr)
        if size < FEW:  # the terms that were seen say nothing of the next one's size
            log_stderr = max(log_stderr, log_bound - math.log(total))
        converged = tolerance.is_met(log_value, log_stderr)
        if converged or 2 * n > most:
            return Integral(log_value, log_stderr, converged, total, math.copysign(1, mean))
        n *= 2


def checked_values(result: Vector, points: Matrix, allowed: float) -> Vector:
    values = np.asarray(result, dtype=np.float64)
    if values.shape != (len(points),):
        raise ValueError(
            f"The integrand must give one value for each of {len(points)} points, "
            f"but gave shape {values.shape}."
        )
    if (wrong := ~np.isfinite(values) & (values != allowed)).any():
        raise FloatingPointError(f"The integrand is {values[wrong][0]} at {points[wrong][0]}.")
    return values


def log_of(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf
