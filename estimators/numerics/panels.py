"""Quadrature on panels, in logarithms, and the law that it makes of a density.

Each tail is summed from its own end, so both keep their relative accuracy.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Indices, Vector
from .logits import softplus

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_DEPTH = 800.0  # how far below its peak a log-density is followed: past the least double
_DROP = 2.0  # how much it may change within a panel
_NEWTON_STEPS = 5  # always as many, so that a value does not depend on the others in its array


def gauss_rule(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Gauss and Legendre's nodes and the logarithms of their weights, along a new last axis."""
    half = (ends - starts)[..., None] / 2
    with np.errstate(divide="ignore"):
        return starts[..., None] + half * (1 + _NODES), np.log(np.abs(half)) + np.log(_WEIGHTS)


def log_sum(logs: Array) -> Array:
    """Along the last axis. It takes a fraction of the time of SciPy's `logsumexp`."""
    peak = np.maximum(logs.max(axis=-1), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(peak + np.log(np.exp(logs - peak[..., None]).sum(axis=-1)))


class Integrated:
    """The law with a unimodal density proportional to exp(log_density).

    The `knots` span it, pass near its mode, and are no further apart than its finest bend is wide.
    Past them, and past logits of about 800, the logit goes on in a straight line.
    """

    def __init__(self, log_density: Callable[[Array], Array], knots: Vector) -> None:
        self._log_density = log_density
        self._knots, heights = _refined(log_density, knots)
        self._slopes = np.abs(np.diff(heights) / np.diff(self._knots))[[0, -1]]
        first, last = heights[[0, -1]] - np.log(self._slopes)
        masses = np.r_[first, self._log_mass(self._knots[:-1], self._knots[1:]), last]
        self._below = np.logaddexp.accumulate(masses)[:-1]
        self._above = np.logaddexp.accumulate(masses[::-1])[-2::-1]
        self._total = log_sum(masses)
        self._logits = self._below - self._above

    def logit_of(self, x: Vector) -> Vector:
        inside = np.clip(x, self._knots[0], self._knots[-1])
        beyond = (x - inside) * np.where(x < inside, *self._slopes)
        return self._logit_in(_panel_of(self._knots, inside), inside) + beyond

    def quantile(self, logits: Vector) -> Vector:
        inside = np.clip(logits, self._logits[0], self._logits[-1])
        panel, x = _panel_of(self._logits, inside), np.interp(inside, self._logits, self._knots)
        for _ in range(_NEWTON_STEPS):
            found = self._logit_in(panel, x)
            log_slope = self._log_density(x) - self._total + softplus(found) + softplus(-found)
            x += (inside - found) * np.exp(-log_slope)
            np.clip(x, self._knots[panel], self._knots[panel + 1], out=x)
        beyond: Vector = (logits - inside) / np.where(logits < inside, *self._slopes)
        return x + beyond

    def _logit_in(self, panel: Indices, x: Vector) -> Vector:
        upper = self._above[panel + 1] < self._below[panel]
        outer = np.where(upper, self._above[panel + 1], self._below[panel])
        with np.errstate(invalid="ignore"):  # a NaN goes through
            tail = np.logaddexp(outer, self._log_mass(self._knots[panel + upper], x)) - self._total
        logits: Vector = np.where(upper, -1, 1) * (tail - np.log1p(-np.exp(tail)))
        return logits

    def _log_mass(self, starts: Vector, ends: Vector) -> Vector:
        nodes, log_weights = gauss_rule(starts, ends)
        return log_sum(self._log_density(nodes) + log_weights)


def _panel_of(edges: Vector, x: Vector) -> Indices:
    return np.searchsorted(edges[1:-1], x)


def _refined(log_density: Callable[[Array], Array], knots: Vector) -> tuple[Vector, Vector]:
    """Halve the steep panels and drop the negligible ones. Return knots and log-densities."""
    heights = log_density(knots)
    for _ in range(60):
        matter = np.flatnonzero(heights > heights.max() - _DEPTH)
        kept = slice(max(matter[0] - 1, 0), matter[-1] + 2)
        knots, heights = knots[kept], heights[kept]
        steep = np.flatnonzero(np.abs(np.diff(heights)) > _DROP)
        if not len(steep):
            return knots, heights
        middles = (knots[steep] + knots[steep + 1]) / 2
        knots = np.insert(knots, steep + 1, middles)
        heights = np.insert(heights, steep + 1, log_density(middles))
    raise ArithmeticError("This density changes too fast to be integrated in double precision.")
