"""Margins of continuous laws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Vector
from ...numerics.logits import expit
from ...numerics.table import Table
from .base import DEEPEST, Margin, Tabulated
from .moments import mean_of, mean_under, net_sum, tail_indices
from .quantile import PRECISION, QuantileFunction, cut_back
from .source import Source
from .tabulation import ABRUPT, from_density, from_tails
from .transform import SupportTransform

_CHECKED = np.array([-6.0, -4.0, -2.0, -1.0, -0.3, 0.3, 1.0, 2.0, 4.0, 6.0])  # logits


def continuous_margin(source: Source) -> Margin:
    quartiles = source.quartiles()
    centre = float(quartiles[1])
    spread = float(quartiles[2] - quartiles[0]) or 1e-16 * abs(centre) or 1e-300
    if not 0 < spread < math.inf:
        raise ValueError(f"{source.name}: SciPy finds no finite quartiles at these parameters.")
    source = _true_support(source, centre, spread)
    transform = SupportTransform.around(centre, spread, source.low, source.high)
    standard = _best_curve(source, transform, np.append(quartiles, source.landmarks))
    indices = tail_indices(standard, source.support, standard.depths)
    low, high = source.support
    floor = source.scale * spread if low < 0 < high or source.loc else 0.0
    return Tabulated(
        function=tabulate(replace(standard, loc=source.loc, scale=source.scale), floor),
        low=low,
        high=high,
        mean=net_sum(source.loc, source.scale * mean_of(standard, indices)),
        tail_indices=indices,
        precision=standard.precision,
        reach=standard.reaches[1],
        lower_reach=standard.reaches[0],
    )


def tabulate(curve: QuantileFunction, floor: float) -> Table:
    return Table(curve, tolerance=curve.precision / 100, floor=floor)


def histogram_margin(edges: Vector, masses: Vector) -> Margin:
    """A histogram has too many kinks to tabulate, and its quantiles are known exactly."""
    filled = masses > 0
    lefts, rights, masses = edges[:-1][filled], edges[1:][filled], masses[filled] / masses.sum()
    return Tabulated(
        function=Table(_Histogram(lefts, rights, masses), tolerance=PRECISION / 100),
        low=float(lefts[0]),
        high=float(rights[-1]),
        mean=mean_under(masses, (lefts + rights) / 2),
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


def _best_curve(source: Source, transform: SupportTransform, landmarks: Vector) -> QuantileFunction:
    curves: list[QuantileFunction | None] = []
    if source.log_density:
        curve = from_density(source.log_density, source.log_tail, transform, landmarks)
        if curve and math.isfinite(source.credible):
            return cut_back(curve, source.credible)
        curves.append(curve and _cross_checked(curve, source))
    if source.log_tail and not any(map(_flawless, curves)):
        curves.append(from_tails(source.log_tail, transform, landmarks))
    if not any(curves):
        raise ValueError(
            f"{source.name}: the density does not integrate to 1, and there is no distribution "
            "function to use in its place."
        )
    return max(filter(None, curves), key=_merit)


def _cross_checked(curve: QuantileFunction, source: Source) -> QuantileFunction:
    """A density can be smooth and yet wrong, which shows against the distribution function."""
    if source.log_tail is None:
        return curve
    x = curve(_CHECKED)
    logits = source.log_tail(-1, x) - source.log_tail(1, x)
    floor = curve.transform.spread if source.low < 0 < source.high else 1e-290
    errors = np.abs(curve(logits) - x) / np.maximum(np.abs(x), floor)
    worst = errors[np.isfinite(logits) & np.isfinite(errors)].max(initial=0)
    return replace(curve, precision=max(curve.precision, 2 * float(worst)))


def _true_support(source: Source, centre: float, spread: float) -> Source:
    """Some laws claim the whole line, though their density stops dead at some point."""
    log_density, ends = source.log_density, [source.low, source.high]
    for which, side in enumerate((-1, 1)):
        if log_density is None or math.isfinite(ends[which]):
            continue
        x = centre + side * spread * np.append(0, np.geomspace(0.01, 100, 16))
        for _ in range(16):
            logs = log_density(x)
            alive = np.flatnonzero(logs[:-1] > -math.inf)
            if logs[-1] > -math.inf or not len(alive):
                break
            inside, outside, level = x[alive[-1]], x[alive[-1] + 1], logs[alive[-1]]
            x = np.linspace(inside, outside, 17)
        else:
            # The density may also have stopped at a gap, with more mass further on.
            rest = source.log_tail(side, np.array(outside)) if source.log_tail else -math.inf
            if level + math.log(spread) > ABRUPT and not rest > math.log(1e-15):
                ends[which] = float(outside)
    return replace(source, low=ends[0], high=ends[1])


def _flawless(curve: QuantileFunction | None) -> bool:
    return curve is not None and curve.precision <= PRECISION and min(curve.reaches) == math.inf


def _merit(curve: QuantileFunction) -> tuple[bool, float, float]:
    lower, upper = np.minimum(curve.reaches, DEEPEST)
    return curve.precision < 1e-5, float(lower + 2 * upper), -curve.precision
