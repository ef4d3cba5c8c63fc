"""The tables that split a year's total into its small claims and each of its large ones.

With K claims above the attachment a, the total is S = A + B: the sum A of the small claims and the
sum B of the large ones, which are independent given K. A's law is a compound one, and B's is built
by adding sums of 1, 2, 4, ... claims. The retained total is R = A + K a. For each cell of S there
is the law of R's cell, and for both together that of K and of B's cell.

Where K has more than about a hundred likely values, neighbours are joined in groups of 2, 4, ...,
whose members are taken to be equally likely.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Matrix, Vector
from ...compiled import kernel
from ...numerics.logits import expit, softplus
from .cells import (
    DEPTH,
    MOST_ATOMS,
    SPACING,
    Aliases,
    added,
    alias_tables,
    cell_edges,
    in_cells,
    least_masses,
    overlaps,
    scales_of,
)
from .counts import Counts, ListedCounts, PanjerCounts, log_of
from .knots import QuantileKnots
from .payments import mass_between
from .sizes import ClaimSizes
from .tabulation import Resolution, tabulate_total

_MOST_GROUPS = 128
_MOST_TOTALS = 1500  # atoms of S and of R that have cells of their own
_RAREST_FEW = 1e-9  # the probability below which lower counts are left out
_RARE = 1e-13  # the probability from which on higher counts get wider groups and cells
# By the number of groups, so that the tables stay within bounds.
_SQUARED_SPACINGS = (10, 26, 48, _MOST_GROUPS), (0.4, 1.0, 1.0, 2.7)
# The bias of tail probabilities and stop-loss premiums from cells of the usual width, measured
# down to 1e-5, and that for each unit of variance which grouping adds to K's own.
_CELL_BIAS, _GROUP_BIAS = 1.5e-3, 3.0
_FOR_LEADING = 1e-11  # the conditional probability that is resolved: that of a logit of 25
_THRESHOLDS = 8  # multiples of the least large claim at which a cell of S begins
_LEAST_DEPTH = 8.0
_NOTHING = ClaimSizes(np.zeros(1), np.zeros(1), np.ones(1), np.zeros(1))


class TotalCells(NamedTuple):
    """The cells of S, and the rows of each, one for every cell of R that it can have."""

    tops: Vector
    """The quantile of S at the probability up to each cell."""
    tails: Matrix
    """By cell: the probability of the later cells, P(S >= top) and P(S > top)."""
    starts: Indices
    chances: Vector
    """By row: P(R's cell is this one or lower | S's cell)."""
    retained: Indices
    """By row: R's cell, and where its `aliases` begin."""
    aliases: Aliases
    """They choose a group of counts, and B's cell."""
    small: Array
    """By group and cell of R: the least A, its range, the slope of its density, and its scale."""
    groups: Indices
    """By group: the node of B's first cell, and the greatest count."""


class ClaimTree(NamedTuple):
    """A node is a cell of one claim, or of a sum of claims. Each law's follow an empty one."""

    nodes: Indices
    """By node: its first row, its number of rows, and the first nodes of its two terms.

    For one claim they are its first piece, minus its number of pieces, and 0.
    """
    aliases: Aliases
    beyond: Vector
    """Minus the mass of each piece and all later ones, and then 0."""
    pieces: Matrix
    """By piece: its least claim, its range, its slope, and the scale of its cell."""


class CountGroup(NamedTuple):
    first: int
    width: int
    mass: float

    @property
    def middle(self) -> float:
        return self.first + (self.width - 1) / 2


def splitting_tables(
    counts: Counts, small: ClaimSizes, large: ClaimSizes, total: QuantileKnots, attachment: float
) -> tuple[TotalCells, ClaimTree, float]:
    """With the relative error that they may leave in a tail probability."""
    law = _thinned(counts, min(large.mass, 1.0))
    groups, blur = _grouped(law)
    spacing = SPACING * math.sqrt(np.interp(len(groups), *_SQUARED_SPACINGS))
    sums = _ClaimSums(large.scaled(1 / large.mass), law, counts.mean * large.mass, spacing)
    blocks = [sums.block(group.first, group.width) for group in groups]
    shifts = [group.middle * attachment for group in groups]
    smalls = _small_totals(counts, small, groups, total.step)

    parts = list(zip(smalls, shifts, groups, strict=True))
    retained_edges = _pooled_edges(
        [a.shifted(shift).scaled(g.mass) for a, shift, g in parts], spacing
    )
    whole = _pieces_of(total, DEPTH - 4)
    edges = cell_edges(whole, whole.atoms, _MOST_TOTALS, DEPTH - 4, spacing)
    # The chance of another large claim may jump where the total first has room for it.
    edges = np.union1d(edges, np.nextafter(large.lows[0] * np.arange(1, _THRESHOLDS + 1), 0))
    least, width = least_masses(whole, edges, _FOR_LEADING, DEPTH), len(retained_edges)
    small_cells, entries = np.zeros((len(groups), width, 4)), []
    for number, ((a, shift, group), (block, _)) in enumerate(zip(parts, blocks, strict=True)):
        cells, places, _, _ = in_cells(a, retained_edges - shift)
        small_cells[number, places] = np.array(
            [cells.lows, cells.highs - cells.lows, cells.slopes, scales_of(cells, 1.0)]
        ).T
        found = overlaps(cells.scaled(group.mass), block, edges, least)
        buckets = found.cells * np.int32(width) + places.astype(np.int32)[found.pairs >> 16]
        entries.append((buckets, found.pairs & 0xFFFF | number << 16, found.masses))
    buckets, choices, masses = (np.concatenate(each) for each in zip(*entries, strict=True))
    starts, aliases, joint = alias_tables(buckets, len(edges) * width, choices, masses)

    rows, joint = np.flatnonzero(joint), joint.reshape(-1, width)
    joint = joint[joint.any(axis=1)]
    sums_by_cell = np.cumsum(joint, axis=1)
    tables = TotalCells(
        *_matched(sums_by_cell[:, -1], total, counts.beyond),
        starts=np.append(0, np.cumsum(np.count_nonzero(joint, axis=1))),
        chances=(sums_by_cell / sums_by_cell[:, -1:])[joint > 0],
        retained=np.column_stack(
            [np.append(rows % width, 0), np.append(starts[rows], len(aliases))]
        ),
        aliases=aliases,
        small=small_cells,
        groups=np.array(
            [(b[1], g.first + g.width - 1) for b, g in zip(blocks, groups, strict=True)]
        ),
    )
    return tables, sums.tree(), _CELL_BIAS * max(spacing / SPACING, 1) ** 2 + _GROUP_BIAS * blur


@dataclass
class _ClaimSums:
    """The laws of sums of large claims, each with its first node."""

    claim: ClaimSizes
    counts: ListedCounts
    rate: float
    spacing: float
    _blocks: dict[tuple[int, int], tuple[ClaimSizes, int]] = field(default_factory=dict)
    _nodes: list[Indices] = field(default_factory=list)
    _aliases: list[Aliases] = field(default_factory=list)

    def __post_init__(self) -> None:
        depth = max(DEPTH + math.log(self.rate), _LEAST_DEPTH)
        claim = self.claim.only(np.cumsum(self.claim.masses[::-1])[::-1] > math.exp(-depth - 1))
        cells, _, self._pieces, starts = in_cells(
            claim, cell_edges(claim, claim.atoms, MOST_ATOMS, depth)
        )
        sizes = np.diff(starts, append=len(self._pieces))
        self._scales = np.repeat(scales_of(cells), sizes)
        self._aliases.append(np.empty((0, 3), np.uint32))
        self._blocks[0, 1] = _NOTHING, 0
        self._blocks[1, 1] = cells, self._append(starts, -sizes, 0, 0)

    def block(self, first: int, width: int) -> tuple[ClaimSizes, int]:
        """The sum of first + U claims, with U uniform below `width`, a power of two."""
        if (first, width) not in self._blocks:
            (one, left), (other, right) = self._terms(first, width)
            at_least = self.counts.masses[max(first - self.counts.first, 0) :].sum()
            depth = max(DEPTH + log_of(at_least), _LEAST_DEPTH)
            spacing = self.spacing * (3 if at_least < _RARE else 1)
            cells, starts, rows = added(one, other, depth, spacing)
            offset = sum(map(len, self._aliases))
            self._aliases.append(rows)
            node = self._append(offset + starts[:-1], np.diff(starts), left, right)
            self._blocks[first, width] = cells, node
        return self._blocks[first, width]

    def tree(self) -> ClaimTree:
        pieces = self._pieces
        return ClaimTree(
            np.concatenate(self._nodes),
            np.concatenate(self._aliases),
            -np.append(np.cumsum(pieces.masses[::-1])[::-1], 0),
            np.column_stack([pieces.lows, pieces.highs - pieces.lows, pieces.slopes, self._scales]),
        )

    def _terms(self, first: int, width: int) -> tuple[tuple[ClaimSizes, int], ...]:
        if not first:
            half, node = self.block(width // 2, 1)
            return self.block(0, width // 2), (_NOTHING.joined(half).scaled(0.5), node - 1)
        power = 1 << first.bit_length() - 1
        power //= 2 if (power, width) == (first, 1) else 1
        return self.block(power, 1), self.block(first - power, width)

    def _append(self, firsts: Indices, sizes: Indices, left: int, right: int) -> int:
        nodes = np.column_stack(np.broadcast_arrays(firsts, sizes, left, right))
        self._nodes += [np.zeros((1, 4), np.int64), nodes]
        return sum(map(len, self._nodes[:-1]))


def _thinned(counts: Counts, chance: float) -> ListedCounts:
    """The number of claims that are large, if each is with this chance."""
    if isinstance(counts, PanjerCounts) and not counts.shift:
        return replace(counts, rate=counts.rate * chance).listed
    listed = counts.listed
    if chance > 1 - 1e-15:
        return listed
    return ListedCounts(0, _binomial_mixture(listed.first, listed.masses, chance))


def _grouped(law: ListedCounts) -> tuple[list[CountGroup], float]:
    """The groups, and the share by which they raise K's variance.

    A group's width is at most a fixed share of its first count, and of K's spread.
    """
    masses = np.append(np.zeros(law.first), law.masses)
    below, above = np.cumsum(masses), np.append(np.cumsum(masses[::-1])[::-1], 0)
    start = int(np.searchsorted(below, _RAREST_FEW))
    end = max(int(np.count_nonzero(above > math.exp(-DEPTH))), start + 1)
    lower, median, upper = np.searchsorted(below, below[-1] * np.array([0.16, 0.5, 0.84])).tolist()
    spread, share = (upper - lower) / 2, 1 / 64
    while True:
        groups: list[CountGroup] = []
        k = start
        while k < end and len(groups) <= _MOST_GROUPS:
            most = share * min(k, spread + abs(k - median) / 2)
            most = max(most, min(k, spread + abs(k - median)) / 8) if above[k] < _RARE else most
            width = 1
            while 2 * width <= most and k % (2 * width) == 0 and k + 2 * width <= end:
                width *= 2
            while width > 1 and share < 1 and not masses[k : k + width].all():  # some never occur
                width //= 2
            if mass := float(masses[k : k + width].sum()):
                groups.append(CountGroup(k, width, mass))
            k += width
        if k >= end:
            added_variance = sum(g.mass * (g.width**2 - 1) / 6 for g in groups)
            return groups, added_variance / max(spread**2, 1)
        share *= 1.2


def _small_totals(
    counts: Counts, small: ClaimSizes, groups: list[CountGroup], step: float
) -> list[ClaimSizes]:
    """The law of A given each group."""
    if not len(small):
        return [_NOTHING] * len(groups)
    rest = min(small.zero + small.mass, 1.0)
    sizes = small.scaled(1 / rest)
    if len(sizes) > _MOST_TOTALS or not sizes.atoms.all():
        cells = in_cells(sizes, cell_edges(sizes, sizes.atoms, 64, DEPTH + 16))[0]
        sizes, step = replace(cells, zero=sizes.zero), step * cells.atoms.all()

    def total(group: CountGroup, depth: float) -> ClaimSizes:
        law = _small_counts(counts, group, rest)
        effort = Resolution(5e-4, (2**10, 2**13, 2**14), (10.0, depth))
        return _pieces_of(tabulate_total(law, sizes, (0.0, math.inf), step, effort).knots, depth)

    if isinstance(counts, PanjerCounts) and not (counts.contagion or counts.shift):
        return [total(groups[0], DEPTH - 4)] * len(groups)
    return [total(g, max(DEPTH - 4 + math.log(g.mass), _LEAST_DEPTH)) for g in groups]


def _small_counts(counts: Counts, group: CountGroup, rest: float) -> Counts:
    """The number of the other claims, given that of the large ones."""
    if group.width == 1:
        return counts.others(group.first, rest)[1]
    if isinstance(counts, PanjerCounts) and not counts.shift:
        growth = 1 + counts.contagion * group.middle
        return PanjerCounts(counts.rate * growth, counts.contagion / growth).tilted(log_of(rest))[1]
    inset = group.width // 5  # Gauss's two nodes
    ends = group.first + inset, group.first + group.width - 1 - inset
    laws = [counts.others(k, rest)[1].listed for k in ends]
    first = min(law.first for law in laws)
    masses = np.zeros(max(law.first + len(law.masses) for law in laws) - first)
    for law in laws:
        masses[law.first - first :][: len(law.masses)] += law.masses / 2
    return ListedCounts(first, masses)


def _pieces_of(knots: QuantileKnots, depth: float) -> ClaimSizes:
    """As far as a logit of `depth`, with an atom at 0 as one of the pieces."""
    logits = np.r_[np.arange(-DEPTH / 2, -6, 0.25), np.arange(-6, depth, 0.04), knots.logits[0]]
    first, last = knots(np.array([-DEPTH / 2, depth]))
    if knots.step and last - first < 2**14 * knots.step:
        logits = knots.logits_at(np.arange(first, last + knots.step / 2, knots.step))
    else:
        logits = np.r_[logits, knots.logits[np.append(np.diff(knots.logits) == 0, False)]]
        logits = np.r_[logits, knots.logits[np.append(False, np.diff(knots.values) == 0)]]
    logits = np.unique(np.clip(np.append(logits, [-DEPTH / 2, depth]), -DEPTH / 2, depth))
    lefts, rights = logits[:-1], logits[1:]
    masses = mass_between(lefts, rights)
    inset = np.minimum(1e-8, (rights - lefts) / 2)
    middles = np.logaddexp(-softplus(-lefts), -softplus(-rights))
    middles -= np.logaddexp(-softplus(lefts), -softplus(rights))
    lows, medians, highs = knots(np.array([lefts + inset, middles, rights - inset]))
    pieces = ClaimSizes.fitted(lows, highs, masses, (lows + 4 * medians + highs) / 6)
    return pieces.only(rights - lefts > 1e-9).merged()


def _pooled_edges(laws: list[ClaimSizes], spacing: float) -> Vector:
    means, masses, atoms = np.hstack([[law.means, law.masses, law.atoms] for law in laws])
    order = np.argsort(means)
    points = ClaimSizes(means[order], means[order], masses[order], np.zeros(len(means)))
    return cell_edges(points, atoms[order] > 0, _MOST_TOTALS, DEPTH - 4, spacing)


def _matched(masses: Vector, total: QuantileKnots, beyond: float) -> tuple[Vector, Matrix]:
    """Totals go to the cells by rank, so that each cell is drawn with its own probability."""
    later = np.append(np.cumsum(masses[::-1])[-2::-1], 0)[:-1] + beyond
    tops = total(np.log(np.cumsum(masses)[:-1] / later))
    ends = [expit(-total.logits_at(tops, strictly=strictly)) for strictly in (True, False)]
    tails = np.column_stack([later / (masses.sum() + beyond), *ends])
    return np.append(tops, np.inf), np.vstack([tails, np.zeros(3)])


@kernel
def _binomial_mixture(first: int, masses: Vector, chance: float) -> Vector:
    out, odds, least = np.zeros(first + len(masses)), chance / (1 - chance), math.exp(-DEPTH - 12)
    for index, mass in enumerate(masses):
        n = first + index
        mode = min(int((n + 1) * chance), n)
        ways = math.lgamma(n + 1) - math.lgamma(mode + 1) - math.lgamma(n - mode + 1)
        peak = mass * math.exp(ways + mode * math.log(chance) + (n - mode) * math.log1p(-chance))
        k, term = mode, peak
        while term > least:
            out[k] += term
            k, term = k + 1, term * odds * (n - k) / (k + 1)
        k, term = mode, peak
        while k and term > least:
            k, term = k - 1, term * k / (odds * (n - k + 1))
            out[k] += term
    return out
