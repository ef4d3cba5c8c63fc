"""Where a density's mass lies and how much there is, with nothing known of its place or scale."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Array, Vector
from ...numerics.logits import expit
from ...numerics.panels import gauss_rule, log_sum
from ..margins.tabulation import ABRUPT
from ..margins.transform import SupportTransform

LogDensity = Callable[[Array], Array]

_FINE, _CELL = 32.0, 2.0**-7  # how far the search is fine, and how fine, in the transformed value
_TOLERANCE = 1e-13  # of the whole mass, in one cell
_MOST_CELLS = 2**14  # unresolved at once; a jump takes one, and noise doubles them without end
_SOUND = 1e-9  # a cell with this share of the mass is no place for arithmetic to give out
_LANDMARKS = expit(np.arange(-12.0, 12.1, 0.5))
_DEEPEST_MODE, _MOST_MODES = 200.0, 256
_AT_A_JUMP, _MOST_JUMPS = 2.0**-26, 1024  # only a jump or a pole leaves so narrow a cell

# Lobatto's rule on [-1, 1]. Gauss's has no node at the ends, and is blind to a jump close to one.
_DEGREE = 9
_CLOSED = np.r_[-1, legendre.Legendre.basis(_DEGREE).deriv().roots(), 1]
_CLOSED_WEIGHTS = 2 / (_DEGREE * (_DEGREE + 1) * legendre.Legendre.basis(_DEGREE)(_CLOSED) ** 2)


class Mass(NamedTuple):
    log_total: float
    support: tuple[float, float]
    quartiles: Vector
    landmarks: Vector


def find_mass(log_density: LogDensity, low: float, high: float, who: str) -> Mass:
    """`who` names the density in errors."""
    transform = SupportTransform(low, high, centre=0.0, spread=1.0)

    def log_masses(y: Array, log_weights: Array) -> tuple[Vector, Vector]:
        """And for each cell a value at which the density is no number, or NaN."""
        logs = log_density(x := transform.value(y)) + transform.log_slope(y) + log_weights
        sound = logs < math.inf
        faults = np.fmax.reduce(np.where(sound, np.nan, x), axis=1)
        return log_sum(np.where(sound, logs, -math.inf)), faults

    edges = np.r_[np.arange(-700.0, 701), np.arange(-_FINE, _FINE, _CELL)]
    edges = np.unique(np.clip(edges, transform.limit(-1), transform.limit(1)))
    starts, ends = edges[:-1], edges[1:]
    coarse, faults = log_masses(*gauss_rule(starts, ends))
    if (total := log_sum(coarse)) == -math.inf:
        raise ValueError(f"{who} is nowhere positive. If it is very narrow, give its support.")
    beside = np.maximum(np.r_[coarse[1:], -math.inf], np.r_[-math.inf, coarse[:-1]])
    if (wrong := ~np.isnan(faults) & (beside > total + math.log(_SOUND))).any():
        raise ValueError(f"{who} is no number at {faults[wrong][0]:g}. Is that within its support?")
    outer = _mass_outside(log_density, transform, edges, total, who)

    # However little a far mode holds, the tail beyond it depends on it.
    peaks = (coarse >= beside) & (coarse > total - _DEEPEST_MODE)
    modes = (starts + ends)[peaks][np.argsort(-coarse[peaks])[:_MOST_MODES]] / 2

    cells = np.empty((3, 0))
    while len(starts):
        middles = (starts + ends) / 2
        starts, ends = np.r_[starts, middles], np.r_[middles, ends]
        halves, closed = (log_masses(*rule(starts, ends))[0] for rule in (gauss_rule, _closed_rule))
        total = log_sum(np.r_[cells[2], halves])
        change = np.exp(halves - total).reshape(2, -1).sum(axis=0) - np.exp(coarse - total)
        # A heavy cell is halved as well, so that the quartiles come out apart.
        rough = np.tile(np.abs(change) > _TOLERANCE, 2) | (halves > total - 7)
        rough |= np.abs(np.exp(closed - total) - np.exp(halves - total)) > _TOLERANCE
        rough &= (ends - starts > 1e-14) & (rough.sum() < _MOST_CELLS)
        cells = np.hstack([cells, np.stack([starts, ends, halves])[:, ~rough]])
        starts, ends, coarse = starts[rough], ends[rough], halves[rough]

    starts, ends, logs = cells[:, np.argsort(cells[0])]
    below = np.cumsum(np.exp(logs - total))
    found = np.searchsorted(below, np.r_[0.25, 0.5, 0.75, _LANDMARKS])
    at_jumps = (ends - starts < _AT_A_JUMP) & (np.minimum(below, 1 - below) > 1e-6)
    jumps = starts[1:][at_jumps[1:] != at_jumps[:-1]][: 2 * _MOST_JUMPS]
    places = transform.value(np.r_[(starts + ends)[found] / 2, modes, jumps])
    landmarks = places[log_density(places) > -math.inf]
    filled = np.flatnonzero(logs > -math.inf)[[0, -1]]
    first, last = (transform.value(np.array([starts[k], ends[k]])) for k in filled)
    if low < 0 <= first[0]:
        low = 0.0
    low = _end(log_density, first[::-1], low, total)
    high = _end(log_density, last, high, total)
    return Mass(float(np.logaddexp(total, outer)), (low, high), places[:3], landmarks)


def _closed_rule(starts: Vector, ends: Vector) -> tuple[Array, Array]:
    half = (ends - starts)[:, None] / 2
    return starts[:, None] + half * (1 + _CLOSED), np.log(half * _CLOSED_WEIGHTS)


def _end(log_density: LogDensity, cell: Vector, claimed: float, total: Array) -> float:
    """Where the density stops dead, if it does so in the outermost cell with mass."""
    inside, outside = cell[0], cell[1] + (cell[1] - cell[0]) / 2
    if (claimed - outside) * (outside - inside) <= 0:
        return claimed
    for _ in range(16):
        x = np.linspace(inside, outside, 17)
        alive = np.flatnonzero(log_density(x) > -math.inf)
        if not len(alive) or alive[-1] == 16:
            return claimed
        inside, outside = x[alive[-1] : alive[-1] + 2]
    level = log_density(np.array([inside]))[0] + np.log(abs(inside))
    return float(outside) if level > total + ABRUPT else claimed


def _mass_outside(
    log_density: LogDensity, transform: SupportTransform, edges: Vector, total: Array, who: str
) -> float:
    """The logarithm of what lies between the search's limits and the ends, as the decay goes on."""
    y = edges[[0, -1], None] + np.array([[0.0, 1.0], [0.0, -1.0]])
    last, before = (log_density(transform.value(y)) + transform.log_slope(y)).T
    matters = (last > total - 60) & (last < math.inf)
    masses = (last - np.log(np.maximum(before - last, 0)))[matters]
    if not (masses < total - 5).all():
        raise ValueError(
            f"{who} has no finite integral, or too much of it at an end of its support."
        )
    return float(np.logaddexp.reduce(masses, initial=-math.inf))
