"""Margins of continuous laws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Vector
from ...numerics.logits import expit
from ...numerics.table import Table
from .base import DEEPEST, Margin, Tabulated
from .chart import Chart
from .curve import PRECISION, Curve
from .moments import mean_of, tail_indices
from .source import Source
from .survey import from_density, from_tails


def continuous_margin(source: Source) -> Margin:
    standard = _best_curve(source)
    indices = tail_indices(standard, source.support, standard.depths)
    low, high = source.support
    floor = source.scale * standard.chart.spread if low < 0 < high or source.loc else 0.0
    return Tabulated(
        function=tabulate(replace(standard, loc=source.loc, scale=source.scale), floor),
        low=low,
        high=high,
        mean=source.loc + source.scale * mean_of(standard, indices),
        tail_indices=indices,
        precision=standard.precision,
        reach=standard.reaches[1],
        lower_reach=standard.reaches[0],
    )


def tabulate(curve: Curve, floor: float) -> Table:
    return Table(curve, tolerance=curve.precision / 100, floor=floor)


def histogram_margin(edges: Vector, masses: Vector) -> Margin:
    """A histogram has too many kinks to survey, and needs no survey."""
    filled = masses > 0
    lefts, rights, masses = edges[:-1][filled], edges[1:][filled], masses[filled] / masses.sum()
    return Tabulated(
        function=_Histogram(lefts, rights, masses),
        low=float(lefts[0]),
        high=float(rights[-1]),
        mean=float(masses @ (lefts + rights) / 2),
        tail_indices=(math.inf, math.inf),
        precision=PRECISION,
    )


@dataclass(frozen=True)
class _Histogram:
    lefts: Vector
    rights: Vector
    masses: Vector

    def __call__(self, logits: Array) -> Array:
        values = np.empty(np.shape(logits))
        upper = np.asarray(logits) > 0
        for side, half, starts, ends in (
            (1, ~upper, self.lefts, self.rights),
            (-1, upper, self.rights[::-1], self.lefts[::-1]),
        ):
            # Each half counts from its own end. A tie at an empty bin goes to the lower value.
            masses, tail = self.masses[::side], expit(side * np.asarray(logits)[half])
            before = np.append(0.0, np.cumsum(masses[:-1]))
            bins = np.searchsorted(before[1:], tail, side="left" if side > 0 else "right")
            shares = np.minimum((tail - before[bins]) / masses[bins], 1.0)
            values[half] = starts[bins] + shares * (ends - starts)[bins]
        return values


def _best_curve(source: Source) -> Curve:
    quartiles = source.quartiles()
    spread = float(quartiles[2] - quartiles[0]) or 1e-16 * abs(quartiles[1]) or 1e-300
    if not 0 < spread < math.inf:
        raise ValueError(f"{source.name}: SciPy finds no finite quartiles at these parameters.")
    chart = Chart.around(float(quartiles[1]), spread, source.low, source.high)
    landmarks = np.append(quartiles, source.landmarks)

    curves = []
    if source.log_density:
        curves.append(from_density(source.log_density, source.log_tail, chart, landmarks))
    flawless = any(c and c.precision <= PRECISION and min(c.reaches) == math.inf for c in curves)
    if source.log_tail and not flawless:
        curves.append(from_tails(source.log_tail, chart, landmarks))
    if not any(curves):
        raise ValueError(
            f"{source.name}: the density does not integrate to 1, and there is no distribution "
            "function to use in its place."
        )
    return max(filter(None, curves), key=_merit)


def _merit(curve: Curve) -> tuple[bool, float, float]:
    lower, upper = np.minimum(curve.reaches, DEEPEST)
    return curve.precision < 1e-5, float(lower + 2 * upper), -curve.precision
