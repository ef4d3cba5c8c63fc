"""Margins of discrete laws.

The atoms are listed if that is possible. If there are too many, only those at a finite end are.
The masses of the others change slowly from one to the next, so they are spread into a density,
whose quantiles are rounded.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Array, Vector
from ...numerics.table import Table
from .atoms import Atoms
from .base import DEEPEST, Margin, Tabulated
from .continuous import tabulate
from .inverse import TRUSTED
from .moments import mean_of, mean_under, net_sum, tail_indices
from .quantile import PRECISION
from .source import Function, Source
from .tabulation import ABRUPT, NEGLIGIBLE, from_density
from .transform import SupportTransform

_FEW, _MOST_LISTED, _AT_AN_END = 2**12, 2**18, 2**14
_RUN = np.arange(16.0)  # masses are probed in runs, since a law may skip some integers


def discrete_margin(source: Source) -> Margin:
    # Neither of SciPy's two forms is always the better: binom's logpmf loses digits for a large n,
    # and geom's pmf for a small p. The total mass tells.
    margins: list[Margin] = []
    for log_mass in filter(None, (source.log_density, source.other_log_mass)):
        try:
            margins.append(_from_masses(source, partial(_finite, log_mass)))
        except ValueError:
            if not margins and log_mass is (source.other_log_mass or source.log_density):
                raise
        if margins and margins[-1].precision <= PRECISION:
            break
    return min(margins, key=lambda margin: margin.precision)


def finite_margin(values: Vector, masses: Vector) -> Margin:
    """Any increasing values, with their probabilities."""
    values, masses = values[masses > 0], masses[masses > 0]
    return Tabulated(
        function=Atoms(values, np.log(masses)),
        low=float(values[0]),
        high=float(values[-1]),
        step=_step(values),
        origin=float(values[0]),
        mean=mean_under(masses, values),
        tail_indices=(math.inf, math.inf),
        precision=0.0,
    )


def _from_masses(source: Source, log_mass: Function) -> Margin:
    if source.high - source.low < _FEW:
        return _listed(source, log_mass, source.low, source.high)
    mode = _mode(source, log_mass)
    first, last = _extent(log_mass, mode, source.low), _extent(log_mass, mode, source.high)
    if last - first < _MOST_LISTED:
        return _listed(source, log_mass, first, last)
    return _spread_out(source, log_mass, mode, first, last)


def _listed(source: Source, log_mass: Function, first: float, last: float) -> Margin:
    values = np.arange(first, last + 1)
    logs = log_mass(values)
    masses = np.exp(logs)
    # A second mode may lie past a stretch without mass.
    wider = max(source.low, first - _MOST_LISTED), min(source.high, last + _MOST_LISTED)
    if masses.sum() < 1 - 1e-8 and last - first < _MOST_LISTED and wider != (first, last):
        return _listed(source, log_mass, *wider)
    excess = abs(float(masses.sum()) - 1)
    if not excess < TRUSTED:
        raise ValueError(f"{source.name}: the probabilities add up to {masses.sum():.9g}, not 1.")
    atoms = Atoms(source.loc + values, logs)
    # Masses that fade out long before they could underflow were lost to cancellation.
    depths = -logs[np.isfinite(logs)][[0, -1]]
    lost = (depths > -ABRUPT) & (depths < DEEPEST / 2) & np.isinf(logs[[0, -1]])
    reaches = np.where(lost & np.isinf(source.support), depths + math.log(TRUSTED), math.inf)
    return Tabulated(
        function=atoms,
        low=source.support[0],
        high=source.support[1],
        step=1.0,
        origin=source.loc,
        mean=net_sum(source.loc, mean_under(masses, values)),
        tail_indices=tail_indices(atoms, source.support, tuple(np.minimum(depths, DEEPEST))),
        precision=excess if excess > PRECISION else 0.0,
        reach=float(reaches[1]),
        lower_reach=float(reaches[0]),
    )


def _spread_out(
    source: Source, log_mass: Function, mode: float, first: float, last: float
) -> Margin:
    heads: dict[int, Vector] = {
        side: end - side * np.arange(_AT_AN_END, dtype=np.float64)[::-side]
        if listed
        else np.empty(0)
        for side, end, listed in (
            (-1, source.low, first < source.low + _AT_AN_END),
            (1, source.high, last > source.high - _AT_AN_END),
        )
    }
    logs = {side: log_mass(values) for side, values in heads.items()}
    cuts = {
        side: (end - side * (_AT_AN_END - 0.5), float(np.logaddexp.reduce(logs[side])))
        for side, end in ((-1, source.low), (1, source.high))
        if len(heads[side])
    }
    transform = SupportTransform.around(mode, _AT_AN_END, source.low - 0.5, source.high + 0.5)
    marks = np.clip(mode, source.low + _AT_AN_END, source.high - _AT_AN_END) + np.array([0.0, 256])
    marks -= 256 * (marks[1] > source.high - _AT_AN_END)
    curve = from_density(partial(_spread, log_mass), None, transform, marks, cuts)
    if curve is None:
        raise ValueError(
            f"{source.name}: there are too many values to list, and their probabilities are too "
            "irregular to sum in another way."
        )

    # Among the listed atoms, one that is NaN stands for all the others.
    below, above = curve.inverse.logits[[0, -1]]
    log_rest = -np.logaddexp(0, below) - np.logaddexp(0, -above) + np.log(-np.expm1(below - above))
    atoms = Atoms(
        np.concatenate([heads[-1], [math.nan], heads[1]]),
        np.concatenate([logs[-1], [log_rest], logs[1]]),
    )
    inner = source.low + len(heads[-1]), source.high - len(heads[1])
    function = _Rounded(atoms, tabulate(curve, 1.0), inner, source.loc)
    indices = tail_indices(curve, source.support, curve.depths)
    listed = [float(heads[side] @ np.exp(logs[side])) for side in heads]
    return Tabulated(
        function=function,
        low=source.support[0],
        high=source.support[1],
        step=1.0,
        origin=source.loc,
        mean=net_sum(source.loc, *listed, mean_of(curve, indices, tuple(cuts))),
        tail_indices=indices,
        precision=curve.precision,
        reach=curve.reaches[1],
        lower_reach=curve.reaches[0],
    )


@dataclass(frozen=True)
class _Rounded:
    atoms: Atoms
    smooth: Table
    inner: tuple[float, float]
    loc: float

    def __call__(self, logits: Array) -> Array:
        values = self.atoms(logits)
        unlisted = np.isnan(values)
        x = self.smooth(np.asarray(logits)[unlisted])
        # At a tie x is a half-integer, give or take rounding, and belongs to the lower atom.
        slack = np.minimum(PRECISION / 100 * np.abs(x), 1e-3)
        values[unlisted] = np.clip(np.ceil(x - 0.5 - slack), *self.inner)
        values += self.loc
        return values


def _finite(log_mass: Function, k: Array) -> Array:
    logs = log_mass(k)
    return np.where(logs < math.inf, logs, -math.inf)


def _spread(log_mass: Function, x: Array) -> Array:
    """The log of a density that is a parabola around each integer, with that integer's mass."""
    k = np.round(x)
    before, here, after = log_mass(np.stack([k - 1, k, k + 1]))
    down, up, s = np.expm1(before - here), np.expm1(after - here), x - k
    logs: Array = here + np.log1p(s * (up - down) / 2 + (s * s - 1 / 12) * (up + down) / 2)
    return logs


def _mode(source: Source, log_mass: Function) -> float:
    # SciPy's median may sum the masses one by one, which a heavy tail makes endless.
    steps = np.append(_RUN, 2.0 ** np.arange(4, 53))
    start = float(np.clip(0.0, source.low, source.high))
    k = np.unique(np.clip(start + np.append(-steps, steps), source.low, source.high))
    if log_mass(k).max() == -math.inf:
        return float(source.quartiles()[1])
    while True:
        best = int(log_mass(k).argmax())
        left, right = k[max(best - 1, 0)], k[min(best + 1, len(k) - 1)]
        if right - left <= 2:
            return float(k[best])
        closer = np.union1d(np.round(np.linspace(left, right, 33)), k[best])
        if np.array_equal(closer, k):
            return float(k[best])
        k = closer


def _extent(log_mass: Function, mode: float, end: float) -> float:
    """A value between the mode and the end, past which the masses are negligible."""
    side, distance = math.copysign(1.0, end - mode), 64.0
    while distance < min(abs(end - mode), 2.0**53):
        if log_mass(mode + side * (distance + _RUN)).max() < NEGLIGIBLE:
            return mode + side * distance
        distance *= 2
    return end


def _step(values: Vector) -> float:
    """The widest lattice through the values, if they have at most nine decimals."""
    offsets = values - values[0]
    for decimals in range(10):
        scaled = offsets * 10**decimals
        whole = np.round(scaled)
        rounding = 4e-16 * np.abs(values).max() * 10**decimals
        if rounding < 1e-3 and np.abs(scaled - whole).max() <= rounding:
            return float(np.gcd.reduce(whole.astype(np.int64)) / 10**decimals) or 1.0
    return 0.0
