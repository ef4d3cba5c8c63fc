"""Means of many functions of one logistic variable, in logarithms, wherever their mass lies.

The variable is a uniform's logit, so these are integrals over (0, 1) that go nearer to its ends
than any double. As in `quadrature`, panels are halved until Clenshaw and Curtis's rule resolves
them. But here the functions share their panels, so that what they have in common is computed once,
and they may have jumps and several peaks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Indices, Mask, Matrix, Vector
from .logits import expit, log_logistic
from .quadrature import FIT, LOG_GAPS, NODES, WEIGHTS

LogFunctions = Callable[[Indices, Vector], Matrix]
"""From some functions' numbers and some logits to a row for each and a column for each."""

_CORE = 4.0  # a logit is this times the sinh of its place, and the panels are of places
_EDGES = (-12.0, -3.0, -1.5, -0.5, 0.5, 1.5, 3.0, 12.0)
_TOLERANCE = 1e-10  # on the last terms of a panel's series
_MOST_HALVINGS = 40
_MOST_PANELS = 256  # unresolved at once; a jump takes one, and noise doubles them without end
_PRIMITIVE = chebyshev.chebint(FIT, lbnd=-1)
_PRIMITIVE_AT_NODES = chebyshev.chebval(NODES, _PRIMITIVE)


class _Panel(NamedTuple):
    middle: float
    half: float
    rows: Indices

    def logits(self, nodes: Vector = NODES) -> Vector:
        return _CORE * np.sinh(self.middle + self.half * nodes)

    def halves(self, kept: Mask) -> list["_Panel"]:
        quarter = self.half / 2
        return [_Panel(self.middle + side * quarter, quarter, self.rows[kept]) for side in (-1, 1)]


class Weighted:
    """The logistic density times each of `count` positive functions.

    They are trusted between the logits `reach`. What they add from outside counts as error.
    """

    def __init__(
        self, log_functions: LogFunctions, count: int, reach: tuple[float, float] = (-700, 700)
    ) -> None:
        self._log_functions = log_functions
        self._resolved: list[tuple[_Panel, Vector]] = []
        self.log_means: Vector
        self.log_means, self._log_errors, at_least = np.full((3, count), -np.inf)
        lowest, highest = np.arcsinh(np.divide(reach, _CORE))
        edges = np.unique([*_EDGES, lowest, highest])
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        panels = [_Panel(m, h, np.arange(count)) for m, h in zip(middles, halves, strict=True)]
        for halvings_left in range(_MOST_HALVINGS, -1, -1):
            integrals = [self._integrate_panel(panel, at_least) for panel in panels]
            waiting, crowd = [], np.zeros(count)
            for panel in panels:
                crowd[panel.rows] += 1
            for panel, (log_masses, log_errors, log_curable) in zip(panels, integrals, strict=True):
                rough = log_curable > math.log(_TOLERANCE) + at_least[panel.rows]
                rough &= (crowd[panel.rows] <= _MOST_PANELS) & (halvings_left > 0)
                rows = panel.rows[~rough]
                self._resolved.append((panel._replace(rows=rows), log_masses[~rough]))
                self.log_means[rows] = np.logaddexp(self.log_means[rows], log_masses[~rough])
                doubtful = log_errors if lowest < panel.middle < highest else log_masses
                self._log_errors[rows] = np.logaddexp(self._log_errors[rows], doubtful[~rough])
                waiting += panel.halves(rough) if rough.any() else []
            if not (panels := waiting):
                break

    @property
    def errors(self) -> Vector:
        """Relative to the means."""
        errors: Vector = np.exp(self._log_errors - np.maximum(self.log_means, -1e300))
        return errors

    def quantiles(self, logits: Vector) -> Vector:
        """One of each product as a density. Probabilities are right to about 1e-10."""
        out, left = np.zeros(len(logits)), np.clip(expit(logits), 1e-300, 1 - 1e-12)
        for panel, log_masses in sorted(self._resolved, key=lambda found: found[0].middle):
            masses, wanted = np.exp(log_masses - self.log_means[panel.rows]), left[panel.rows]
            left[panel.rows] -= masses
            # With room for the rounding of the masses. A later panel overrules this one.
            here = (wanted > 0) & (masses > 0) & (wanted <= masses + 1e-9)
            if here.any():
                found = panel._replace(rows=panel.rows[here])
                shares = np.minimum(wanted[here] / masses[here], 1)
                out[found.rows] = found.logits(_invert(_scaled(self._logs(found))[0], shares))
        return out

    def _logs(self, panel: _Panel) -> Matrix:
        logits = panel.logits()
        log_density = log_logistic(logits) + np.log(np.hypot(_CORE, logits) * panel.half)
        return self._log_functions(panel.rows, logits) + log_density

    def _integrate_panel(self, panel: _Panel, at_least: Vector) -> tuple[Vector, Vector, Vector]:
        """Logarithms of masses, of errors, and of the errors that halving may cure."""
        logs = self._logs(panel)
        values, peak = _scaled(logs)
        around = np.take_along_axis(logs, (peak[:, None] + np.arange(-2, 3)).clip(0, 32), axis=1)
        top = around[:, 2]
        # Between two nodes a function is seldom lower than at both, which bounds its mean.
        beside = np.where(peak < 16, around[:, 3], around[:, 1]) + LOG_GAPS[peak - (peak >= 16)]
        at_least[panel.rows] = np.maximum(at_least[panel.rows], beside)

        errors = np.abs(values @ FIT[-3:].T).max(axis=1)
        with np.errstate(divide="ignore"):
            log_masses, log_errors = top + np.log([values @ WEIGHTS, errors])
        # A peak that is narrower than the gaps may be far higher than any node shows.
        spike = np.maximum(around[:, 0], around[:, 4]) < top - 10
        curable = errors > 1e-14 * np.abs(top)  # unlike the rounding of a large logarithm
        return log_masses, log_errors, np.select([~curable, spike], [-np.inf, np.inf], log_errors)


def _scaled(logs: Matrix) -> tuple[Matrix, Indices]:
    """The values in units of each row's largest, and where that is."""
    peak = logs.argmax(axis=1)
    top = np.maximum(logs[np.arange(len(logs)), peak], -1e300)
    # Underflow is slow, so what is negligible stops short of it.
    return np.exp(np.maximum(logs - top[:, None], -100)), peak


def _invert(values: Matrix, shares: Vector) -> Vector:
    """Where in [-1, 1] each row's integral reaches that share of its whole, by Newton's method."""
    integrals = values @ _PRIMITIVE_AT_NODES
    wanted, rows = shares * integrals[:, -1], np.arange(len(values))
    gap = (integrals[:, 1:-1] < wanted[:, None]).sum(axis=1)
    low, high, before = NODES[gap], NODES[gap + 1], integrals[rows, gap]
    rise = np.maximum(integrals[rows, gap + 1] - before, 1e-300)
    x: Vector = low + (high - low) * np.clip((wanted - before) / rise, 0, 1)
    primitive, series = _PRIMITIVE @ values.T, FIT @ values.T
    for _ in range(4):
        miss = wanted - chebyshev.chebval(x, primitive, tensor=False)
        slope = np.maximum(chebyshev.chebval(x, series, tensor=False), 1e-100)
        x = np.clip(x + miss / slope, low, high)
    return x
