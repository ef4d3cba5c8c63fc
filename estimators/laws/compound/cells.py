"""Laws in a few hundred cells, and tables that split a cell of a sum into cells of its terms.

A law's cells are evenly spaced in its logit near the median, and wider in the tails. Heavy atoms
have cells of their own. To add two laws, each pair of cells is taken to lie where the wider one
does, moved by the other's mean, and is shared among the sum's cells accordingly. Every pair keeps
its probability. So if a cell of the sum is drawn with its probability, and then a pair given that
cell, the two terms have exactly their own laws and are independent.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...arrays import Indices, Mask, Vector
from ...compiled import inlined, kernel
from ...numerics.logits import expit
from .sizes import ClaimSizes

Aliases = NDArray[np.uint32]
"""Walker's tables. By row: a threshold in units of 2^-32, the choice below it, and that above."""

DEPTH = 50.0  # minus the log-probability from which on nothing is tabulated
SPACING = 0.07  # of the logits at the median
# The spacing grows as 1 + (logit / knee)^2.
_UPPER_KNEE, _LOWER_KNEE, _LOWER_DEPTH = 11.0, 1.7, 14.0
_HEAVY = 0.015  # of the mass beyond an atom, from which it has its own cell even among many
MOST_ATOMS = 400  # of a sum of claims, that have cells of their own
_UNLIKELY = 1e-8  # the probability of a pair, given its sum, below which it is left out
_BODY, _MOST_PARTS = 10.0, 12  # the logit up to which cells are divided, and into how many parts
_SAME = 1e-12


class Overlaps(NamedTuple):
    """By entry: a cell of the sum, a pair of the terms' cells, and the probability of both."""

    cells: NDArray[np.int32]
    pairs: NDArray[np.uint32]
    """The first term's cell in the upper 16 bits, and the second's in the lower."""
    masses: Vector
    sums: Vector
    """By cell of the sum: its mass, its first moment, its least value and its greatest."""


def cell_edges(
    law: ClaimSizes,
    atoms: Mask,
    most_atoms: int,
    depth: float,
    spacing: float = SPACING,
    *,
    gaps: bool = True,
) -> Vector:
    """The upper ends of the cells, of which the last is infinite. `atoms` marks the true ones.

    With `gaps`, a cell that is far wider than its neighbours, as between two modes, is divided.
    """
    upper, lower = (
        knee * np.tan(np.arange(0, math.atan(end / knee), spacing / knee))
        for knee, end in ((_UPPER_KNEE, depth), (_LOWER_KNEE, _LOWER_DEPTH))
    )
    positive = float(law.masses[law.highs > 0].sum())
    edges = law.exceeded_by(positive * expit(-np.append(-lower, upper)))
    if gaps:
        body = np.append(-lower[lower < _BODY / 2], upper[upper < _BODY])
        edges = np.append(edges, _across_gaps(np.unique(law.exceeded_by(positive * expit(-body)))))
    values = law.lows[atoms]
    starts = np.flatnonzero(np.diff(values, prepend=-1) > _SAME * values)
    if len(starts) > most_atoms:
        beyond = np.cumsum(law.masses[::-1])[::-1][atoms][starts]
        shares = np.add.reduceat(law.masses[atoms], starts) / beyond
        starts = starts[shares > max(_HEAVY, np.sort(shares)[-most_atoms])]
    own = values[starts]
    return np.unique(np.r_[np.append(edges, own) * (1 + _SAME), own * (1 - _SAME), np.inf])


def in_cells(law: ClaimSizes, edges: Vector) -> tuple[ClaimSizes, Indices, ClaimSizes, Indices]:
    """The cells that have mass and their numbers, then the law's pieces and each cell's first."""
    pieces = law.cut(edges[:-1])
    numbers = np.searchsorted(edges, pieces.highs)
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    masses, moments = (
        np.add.reduceat(each, starts) for each in (pieces.masses, pieces.masses * pieces.means)
    )
    lows, highs = pieces.lows[starts], np.maximum.reduceat(pieces.highs, starts)
    return ClaimSizes.fitted(lows, highs, masses, moments / masses), numbers[starts], pieces, starts


def scales_of(cells: ClaimSizes, span: float = 0.0) -> Vector:
    """The slope of the quantile against the logit in each cell, which is 0 at an atom.

    If the mean slope over `span` logits to either side is steeper, as between modes, it is that.
    """
    shares = cells.masses / cells.mass
    below, above = np.cumsum(shares) - shares / 2, np.cumsum(shares[::-1])[::-1] - shares / 2
    slopes, logits = (cells.highs - cells.lows) * below * above / shares, np.log(below / above)
    if span:
        before, after = (np.interp(logits + each, logits, cells.means) for each in (-span, span))
        slopes = np.maximum(slopes, (after - before) / (2 * span)) * ~cells.atoms
    return np.asarray(slopes)


def added(
    one: ClaimSizes, other: ClaimSizes, depth: float, spacing: float
) -> tuple[ClaimSizes, Indices, Aliases]:
    """The cells of the sum, where each one's rows begin, and the rows, which choose a pair."""
    masses = np.outer(one.masses, other.masses)
    likely = masses > math.exp(-depth - 4)
    sums = np.add.outer(one.means, other.means)[likely]
    order = np.argsort(sums)
    points = ClaimSizes(sums[order], sums[order], masses[likely][order], np.zeros(len(sums)))
    edges = cell_edges(
        points,
        np.outer(one.atoms, other.atoms)[likely][order],
        MOST_ATOMS,
        depth,
        spacing,
        gaps=False,
    )
    found = overlaps(one, other, edges, least_masses(points, edges, _UNLIKELY, depth))
    mass, moment, lows, highs = found.sums[:, found.sums[0] > 0]
    starts, rows, _ = alias_tables(found.cells, len(edges), found.pairs, found.masses)
    starts = np.append(starts[:-1][found.sums[0] > 0], len(rows))
    return ClaimSizes.fitted(lows, highs, mass, moment / mass), starts, rows


def least_masses(law: ClaimSizes, edges: Vector, share: float, depth: float) -> Vector:
    """For each cell, the mass below which an entry is left out: a share of the nearer tail."""
    above = law.above(np.append(-1, edges[:-1]))
    tails = np.minimum(above, law.below(np.append(edges[:-1], law.highs[-1])))
    return np.maximum(share * SPACING * tails, math.exp(-depth - 4))


def overlaps(one: ClaimSizes, other: ClaimSizes, edges: Vector, least: Vector) -> Overlaps:
    terms = [np.array([s.lows, s.highs, s.masses, s.slopes, s.means]) for s in (one, other)]
    room = 3 * len(one) * len(other) + len(edges)
    while True:
        entries = np.empty(room, np.int32), np.empty(room, np.uint32), np.empty(room)
        sums = np.repeat([[0.0], [0.0], [np.inf], [0.0]], len(edges), axis=1)
        count = _overlap(terms[0], terms[1], edges, least, *entries, sums)
        if count <= room:
            return Overlaps(entries[0][:count], entries[1][:count], entries[2][:count], sums)
        room = count


def _across_gaps(edges: Vector) -> Vector:
    widths = np.diff(edges)
    usual = ndimage.median_filter(widths, 15, mode="nearest")
    parts = np.minimum(widths // (1.5 * usual) + 1, _MOST_PARTS)[:, None]
    fractions = np.arange(1, _MOST_PARTS) / parts
    return np.asarray((edges[:-1, None] + widths[:, None] * fractions)[fractions < 1])


@kernel
def alias_tables(
    buckets: NDArray[np.int32], count: int, choices: NDArray[np.uint32], masses: Vector
) -> tuple[Indices, Aliases, Vector]:
    """Where each bucket's rows begin, the rows, and each bucket's mass. By Vose's method."""
    starts, sums = np.zeros(count + 1, np.int64), np.zeros(count)
    for n, bucket in enumerate(buckets):
        starts[bucket + 1] += 1
        sums[bucket] += masses[n]
    rows, places, longest = np.empty((len(buckets), 3), np.uint32), np.empty(count, np.int64), 0
    for bucket in range(count):
        places[bucket], longest = starts[bucket], max(longest, starts[bucket + 1])
        starts[bucket + 1] += starts[bucket]
    for n, bucket in enumerate(buckets):
        row = places[bucket]
        rows[row, 0] = np.float32(masses[n] / sums[bucket]).view(np.uint32)
        rows[row, 1] = rows[row, 2] = choices[n]
        places[bucket] += 1
    heights, stacks = np.empty(longest), np.empty(longest, np.int64)
    for bucket in range(count):
        first, size = starts[bucket], starts[bucket + 1] - starts[bucket]
        short, tall = 0, size  # two stacks, from either end
        for n in range(size):
            heights[n] = size * np.uint32(rows[first + n, 0]).view(np.float32)
            if heights[n] < 1:
                stacks[short], short = n, short + 1
            else:
                stacks[tall - 1], tall = n, tall - 1
        while short and tall < size:
            n, donor = stacks[short - 1], stacks[tall]
            rows[first + n, 0] = np.uint32(heights[n] * 2.0**32)
            rows[first + n, 2] = rows[first + donor, 1]
            heights[donor] -= 1 - heights[n]
            if heights[donor] < 1:
                stacks[short - 1], tall = donor, tall + 1
            else:
                short -= 1
    return starts, rows, sums


@inlined
def choice(rows: Aliases, first: int, size: int, bits: np.uint64) -> tuple[int, int]:
    """The two halves of the choice that 64 random bits make among `size` rows."""
    row = np.uint64(first) + (((bits >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32))
    chosen = np.int64(rows[row, 1 + (np.uint32(bits) >= rows[row, 0])])
    return int(chosen >> 16), int(chosen & 0xFFFF)


@kernel
def _overlap(
    one: Vector,
    other: Vector,
    edges: Vector,
    least: Vector,
    cells: NDArray[np.int32],
    pairs: NDArray[np.uint32],
    masses: Vector,
    sums: Vector,
) -> int:
    """Return the number of entries, which may be more than there was room for."""
    count, cell, floor = 0, 0, least.min()
    for i in range(one.shape[1]):
        for j in range(other.shape[1]):
            mass = one[2, i] * other[2, j]
            if mass < floor:
                continue
            if one[1, i] - one[0, i] > other[1, j] - other[0, j]:
                low, high, slope = one[0, i] + other[4, j], one[1, i] + other[4, j], one[3, i]
            else:
                low, high, slope = other[0, j] + one[4, i], other[1, j] + one[4, i], other[3, j]
            while cell and edges[cell - 1] >= low:
                cell -= 1
            while edges[cell] < low:
                cell += 1
            if mass < least[cell]:
                continue
            at, u, left = cell, 0.0, low
            while u < 1:
                right = min(edges[at], high)
                v = (right - low) / (high - low) if right < high else 1.0
                height = 1 + slope * (u + v - 1)
                part = mass * (v - u) * height
                if part > 0:
                    if count < len(cells):
                        cells[count], pairs[count], masses[count] = at, (i << 16) | j, part
                    count += 1
                    skew = mass * (v - u) ** 2 * slope * (right - left) / 6
                    sums[0, at] += part
                    sums[1, at] += part * (left + right) / 2 + skew
                    sums[2, at], sums[3, at] = min(sums[2, at], left), max(sums[3, at], right)
                at, u, left = at + 1, v, right
    return count
