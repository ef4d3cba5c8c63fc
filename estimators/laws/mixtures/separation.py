"""Separation of variables: a rectangle as one interval after another.

With a triangular factor of the scale, each independent normal is confined to an interval that
depends on those before it. A path draws each from its interval, and weighs the product of their
probabilities. The tightest limits go first. Hintz (2022), section 3.2.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Mask, Matrix, Vector
from ...compiled import kernel, vector_kernel
from ...numerics.truncated import invert, moments

_DEPENDENT = 1e-10  # a row with no more than this left of its length is a function of earlier ones
_PANEL = 16  # normals for which one matrix product gives the effect of all those before


class Separated(NamedTuple):
    """lower S < factor @ Z <= upper S, where each row's last nonzero coefficient is 1.

    Rows starts[k] to starts[k + 1] confine Z[k]. Only a singular scale makes that more than one.
    """

    factor: Matrix
    lower: Vector
    upper: Vector
    widths: Vector
    starts: Indices
    order: Indices
    """Where each row was before the rows were ordered."""

    @property
    def rank(self) -> int:
        return len(self.starts) - 1

    @property
    def drawn(self) -> int:
        """How many of the leading normals affect a later interval."""
        before = np.arange(self.rank) < np.repeat(range(self.rank), np.diff(self.starts))[:, None]
        return int(np.flatnonzero((before & (self.factor != 0)).any(axis=0)).max(initial=-1)) + 1

    def pivots(self) -> "Separated":
        """The larger region that the first row of each normal confines."""
        rows = self.starts[:-1]
        limits = self.lower[rows], self.upper[rows], self.widths[rows]
        return Separated(self.factor[rows], *limits, np.arange(self.rank + 1), self.order[rows])


def separate(
    directions: Matrix,
    lower: Vector,
    upper: Vector,
    widths: Vector,
    first: Mask,
    shock: float | Vector,
) -> Separated:
    """Order the rows for a typical shock (algorithm 3.2.1), those marked `first` before others."""
    factor = np.array(directions, order="C")
    with np.errstate(over="ignore"):
        order, starts = _triangulate(factor, lower * shock, upper * shock, widths * shock, first)
    factor = factor[order, : len(starts) - 1]
    last = factor[np.arange(len(order)), np.repeat(range(len(starts) - 1), np.diff(starts))]
    ends = np.sort([lower[order] / last, upper[order] / last], axis=0)
    limits = ends[0], ends[1], widths[order] / abs(last)
    return Separated(factor / last[:, None], *limits, starts, order)


def log_weights(region: Separated, shocks: Array, tilts: Matrix, uniforms: Matrix) -> Vector:
    """Of paths whose normals have the means `tilts`. Each array has a column for each path.

    `shocks` is a vector, or has a row for each component, in their first order.
    """
    shocks = np.atleast_2d(shocks)
    normals, logs = np.empty_like(uniforms), np.zeros(shocks.shape[1])
    for start in range(0, region.rank, _PANEL):
        stop = min(start + _PANEL, region.rank)
        rows = slice(region.starts[start], region.starts[stop])
        offsets = region.factor[rows, :start] @ normals[:start]
        _walk(*region, start, stop, offsets, shocks, tilts, uniforms, normals, logs)
    return logs


@kernel
def _walk(
    factor: Matrix,
    lower: Vector,
    upper: Vector,
    widths: Vector,
    starts: Indices,
    order: Indices,
    start: int,
    stop: int,
    offsets: Matrix,
    all_shocks: Matrix,
    tilts: Matrix,
    uniforms: Matrix,
    normals: Matrix,
    logs: Vector,
) -> None:
    """Draw the normals from `start` to `stop`. Every inner loop runs across the paths."""
    n = len(logs)
    low, high, width, log_masses = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for k in range(start, stop):
        tilt, normal = tilts[k], normals[k]
        for row in range(starts[k], starts[k + 1]):
            offset = offsets[row - starts[start]]
            for j in range(start, k):
                _add_multiple(offset, factor[row, j], normals[j])
            shocks = all_shocks[order[row] if len(all_shocks) > 1 else 0]
            a, b, w = lower[row], upper[row], widths[row]
            if row == starts[k]:
                for i in range(n):
                    low[i] = a * shocks[i] - offset[i] - tilt[i]
                    high[i] = b * shocks[i] - offset[i] - tilt[i]
                    width[i] = w * shocks[i]
                continue
            for i in range(n):
                above = a * shocks[i] - offset[i] - tilt[i]
                below = b * shocks[i] - offset[i] - tilt[i]
                if above > low[i] or below < high[i]:
                    low[i], high[i] = max(low[i], above), min(high[i], below)
                    width[i] = high[i] - low[i] if high[i] > low[i] else 0.0
        invert(low, high, width, uniforms[k], normal, log_masses)
        for i in range(n):
            logs[i] += log_masses[i] - tilt[i] * (normal[i] + tilt[i] / 2)
            normal[i] += tilt[i]


@kernel
def _triangulate(
    factor: Matrix, lower: Vector, upper: Vector, widths: Vector, first: Mask
) -> tuple[Indices, Indices]:
    """Make `factor` triangular in place, in the order returned, and say where each normal starts.

    By reflections, because Cholesky's steps in an order chosen for other reasons cannot tell a
    small remainder from none.
    """
    order, starts = [], [0]
    waiting = list(range(len(factor)))
    lengths, expected = np.ones(len(factor)), np.zeros(len(factor))
    while waiting:
        k = len(starts) - 1
        pivot, least, mean = -1, (True, math.inf), 0.0
        for row in waiting:
            low, high = lower[row] - expected[row], upper[row] - expected[row]
            found = moments(low / lengths[row], high / lengths[row], widths[row] / lengths[row])
            if (not first[row], found[0]) < least:
                pivot, least, mean = row, (not first[row], found[0]), found[1]
        waiting.remove(pivot)
        order.append(pivot)

        mirror = factor[pivot, k:].copy()
        length = math.copysign(math.sqrt(_dot(mirror, mirror)), mirror[0])
        mirror[0] += length
        factor[pivot, k], factor[pivot, k + 1 :] = abs(length), 0
        for row in waiting.copy():
            rest = factor[row, k:]
            _add_multiple(rest, -_dot(rest, mirror) / (length * mirror[0]), mirror)
            rest[0] *= -math.copysign(1, length)
            expected[row] += rest[0] * mean
            lengths[row] = math.sqrt(_dot(rest[1:], rest[1:]))
            if lengths[row] <= _DEPENDENT:
                rest[1:] = 0
                waiting.remove(row)
                order.append(row)
        starts.append(len(order))
    return np.array(order), np.array(starts)


@vector_kernel
def _dot(x: Vector, y: Vector) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@vector_kernel
def _add_multiple(out: Vector, multiple: float, x: Vector) -> None:
    for i in range(len(out)):
        out[i] += multiple * x[i]
