"""The Tail: the weighted losses of a replication, summarised in a fixed set of bins."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices, Matrix, Vector
from ..compiled import inlined, kernel
from ..counting import Count
from ..models import Components
from ..numerics.sums import add_rows
from .estimate import Flag

COLUMNS = ("mass", "moment", "square", "least", "greatest")
MASS, MOMENT, SQUARE, LEAST, GREATEST = range(len(COLUMNS))
_GUIDE_BITS = 13
_PART_VALUES = 2**20  # held at once

_Cells = tuple[float, float, int]  # origin, padding, shift


@dataclass(frozen=True, eq=False)
class Sections:
    """Runs of bins for which a tail also sums components, drivers and candidates' increments.

    Section i holds the losses above cuts[i], up to and including cuts[i + 1]. Each cut is an edge.
    """

    cuts: Vector
    components: Components
    """There are none unless contributions are asked for."""
    drivers: int = 0
    candidates: int = 0
    integrated: bool = False
    """Whether the parts have an estimator of their own, and so add up only on average."""
    causes: Components | None = None

    @property
    def widths(self) -> tuple[int, int, int, int]:
        """Of the four blocks of columns in a tail's `parts`."""
        return len(self.components), self.drivers, self.candidates, len(self.causes or ())

    def of(self, losses: Array) -> Indices:
        """-1 for a loss below them all."""
        return np.searchsorted(self.cuts, losses) - 1


@dataclass(frozen=True, eq=False)
class Tail:
    """Bin j holds the losses above edges[j], up to and including edges[j + 1].

    The last bin has no upper end, and losses up to edges[0] are left out. A bin's row of `table`
    has the sum of the weights, the sum of weight x loss, the growth in the sum of squared weights
    per sample, and the least and greatest loss seen. Survival values and stop-loss premiums are
    therefore exact at the edges, and a bin with a single atom is known to be one.
    """

    edges: Vector
    table: Matrix
    samples: int
    parts: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    """By section, a Tally's `parts`, `drivers`, `increments` and `causes` side by side."""
    flags: frozenset[Flag] = frozenset()
    """What went wrong in making it."""
    kept: tuple[Matrix, ...] = ()
    """If the samples are wanted, blocks of them: a row has a weight, the losses and the drivers."""
    count: Count = Count()  # noqa: RUF009
    """The evaluations of a user's function that it took."""

    def __add__(self, other: "Tail") -> "Tail":
        if not np.array_equal(self.edges, other.edges):
            raise ValueError("Tails merge only when they have the same edges.")
        table = self.table + other.table
        table[:, LEAST] = np.minimum(self.table[:, LEAST], other.table[:, LEAST])
        table[:, GREATEST] = np.maximum(self.table[:, GREATEST], other.table[:, GREATEST])
        samples, parts = self.samples + other.samples, self.parts + other.parts
        flags, kept = self.flags | other.flags, self.kept + other.kept
        return Tail(self.edges, table, samples, parts, flags, kept, self.count + other.count)


def stacked(tails: Sequence[Tail]) -> Tail:
    """The tails of several losses from the same samples, as one that merges and is stored alike."""
    if len(tails) == 1:
        return tails[0]
    width = max(tail.parts.shape[1] for tail in tails)
    parts = [
        np.pad(t.parts, ((0, 0), (0, width - t.parts.shape[1]))) for t in tails if t.parts.size
    ]
    return Tail(
        np.concatenate([tail.edges for tail in tails]),
        np.concatenate([tail.table for tail in tails]),
        tails[0].samples,
        np.concatenate(parts or [tails[0].parts]),
        frozenset().union(*(tail.flags for tail in tails)),
        tails[0].kept,
    )


def unstacked(tail: Tail, shapes: Sequence[tuple[int, int]]) -> list[Tail]:
    """The inverse, given each one's number of bins and of sections."""
    bins, sections = np.cumsum(shapes, axis=0)[:-1].T
    pieces = np.split(tail.edges, bins), np.split(tail.table, bins), np.split(tail.parts, sections)
    return [
        Tail(edges, table, tail.samples, parts, tail.flags)
        for edges, table, parts in zip(*pieces, strict=True)
    ]


def merge(tails: Sequence[Tail]) -> Tail:
    """Add consecutive tails along a fixed binary tree.

    Merging aligned runs of 2^k first, and then their sums, gives the same bits. That is why the way
    a replication is cut into tasks cannot change a digit.
    """
    if len(tails) == 1:
        return tails[0]
    half = first_half(len(tails))
    return merge(tails[:half]) + merge(tails[half:])


def first_half(count: int) -> int:
    """Where the tree of `merge` divides: the largest power of two below `count`."""
    return 1 << ((count - 1).bit_length() - 1)


class Tally:
    """A Tail in the making.

    Four arrays have a row for each section, and no columns unless they are asked for:

    - `parts`: the sum of weight x component's loss over the section's samples.
    - `drivers`: the sum of weight x driver over the section's samples.
    - `increments`: the sum of weight x [(L + C - cut)+ - (L - cut)+] over all samples, for each
      candidate's loss C and the cut at which the section begins.
    - `causes`: as `parts`, for the losses from default and from migration.
    """

    def __init__(
        self, edges: Vector, sections: Sections | None = None, keeps_samples: bool = False
    ) -> None:
        self._edges, self.sections, self.keeps_samples = edges, sections, keeps_samples
        self._kept: list[Matrix] = []
        rows, widths = (len(sections.cuts), sections.widths) if sections else (0, (0,) * 4)
        self._sums = [np.zeros((rows, width)) for width in widths]
        self.parts, self.drivers, self.increments, self.causes = self._sums
        self._table = np.zeros((len(edges), len(COLUMNS)))
        self._table[:, LEAST], self._table[:, GREATEST] = np.inf, -np.inf
        self._upper = np.append(edges[1:], np.inf)
        self._guide = _guide_to(self._upper)

    def add(
        self, losses: Matrix, weights: Matrix, above: float = -math.inf, up_to: float = math.inf
    ) -> None:
        """Add the losses in (above, up_to]. A row is one sample, its losses rising if several."""
        band = max(above, self._edges[0]), up_to
        if not _deposit(self._table, self._upper, *self._guide, band, losses, weights):
            raise FloatingPointError("A simulated loss or its weight is NaN or infinite.")

    def add_parts(
        self, losses: Vector, weights: Vector, parts_of: Callable[[Indices], Matrix]
    ) -> None:
        """`parts_of` gives some samples' components. It is asked only for those that count."""
        self._add_by_section(self.parts, losses, weights, parts_of)

    def add_drivers(
        self, losses: Vector, weights: Vector, drivers_of: Callable[[Indices], Matrix]
    ) -> None:
        self._add_by_section(self.drivers, losses, weights, drivers_of)

    def add_causes(
        self, losses: Vector, weights: Vector, causes_of: Callable[[Indices], Matrix]
    ) -> None:
        self._add_by_section(self.causes, losses, weights, causes_of)

    def keep(self, losses: Array, weights: Vector, drivers_of: Callable[[Indices], Matrix]) -> None:
        """If samples are wanted, those that have a weight. `losses` may have a column by output."""
        if self.keeps_samples:
            rows = np.flatnonzero(weights > 0)
            self._kept.append(np.column_stack([weights[rows], losses[rows], drivers_of(rows)]))

    def keep_nodes(
        self, losses: Matrix, weights: Matrix, drivers_of: Callable[[Indices, Indices], Matrix]
    ) -> None:
        """Each node of a sample as one of its own. `drivers_of` takes samples and their nodes."""
        if self.keeps_samples:
            counted, nodes = (weights * (losses > self._edges[0])).ravel(), losses.shape[1]
            self.keep(losses.ravel(), counted, lambda rows: drivers_of(*np.divmod(rows, nodes)))

    def tail(self, samples: int) -> Tail:
        return Tail(
            self._edges, self._table, samples, np.hstack(self._sums), kept=tuple(self._kept)
        )

    def _add_by_section(
        self, sums: Matrix, losses: Vector, weights: Vector, values_of: Callable[[Indices], Matrix]
    ) -> None:
        if self.sections is None or not sums.size:
            return
        sections = self.sections.of(losses)
        wanted = np.flatnonzero((sections >= 0) & (weights > 0))
        for start in range(0, len(wanted), size := max(_PART_VALUES // sums.shape[1], 16)):
            rows = wanted[start : start + size]
            add_rows(sums, sections[rows], weights[rows], np.ascontiguousarray(values_of(rows)))


def _guide_to(upper: Vector) -> tuple[Indices, _Cells]:
    """For each cell, the first bin that reaches into it, which leaves a search of a step or so."""
    origin = float(upper[0]) if len(upper) > 1 else 0.0
    padding = (float(upper[len(upper) // 2 - 1]) - origin if len(upper) > 1 else 0.0) or 1.0
    finest = _cells_of(upper[:-1], (origin, padding, 0))
    shift = max(int(finest.max(initial=0)).bit_length() - _GUIDE_BITS, 0)
    coarse = finest >> shift
    return np.searchsorted(coarse, np.arange(coarse.max(initial=0) + 1)), (origin, padding, shift)


@kernel
def _deposit(
    table: Matrix,
    upper: Vector,
    first_bins: Indices,
    cells: _Cells,
    band: tuple[float, float],
    losses: Matrix,
    weights: Matrix,
) -> bool:
    # Unsigned indices spare the test for negative ones.
    last_cell, one = np.uint64(len(first_bins) - 1), np.uint64(1)
    for i in range(losses.shape[0]):
        # From the top down, so that the squares of the bins above an edge add up to the square of
        # the sample's whole weight above it.
        so_far = 0.0
        for j in range(losses.shape[1] - 1, -1, -1):
            loss, weight = losses[i, np.uint64(j)], weights[i, np.uint64(j)]
            if loss - loss != weight - weight:  # both are 0, unless one is infinite or NaN
                return False
            if band[0] < loss <= band[1] and weight > 0:
                row = np.uint64(first_bins[min(np.uint64(_cell_of(loss, cells)), last_cell)])
                row += np.uint64(loss > upper[row])
                while loss > upper[row]:
                    row += one
                least, greatest = table[row, LEAST], table[row, GREATEST]
                table[row, MASS] += weight
                table[row, MOMENT] += weight * loss
                table[row, SQUARE] += weight * (weight + 2 * so_far)
                table[row, LEAST] = loss if loss < least else least
                table[row, GREATEST] = loss if loss > greatest else greatest
                so_far += weight
    return True


@kernel
def _cells_of(losses: Vector, cells: _Cells) -> Indices:
    out = np.empty(len(losses), np.int64)
    for i, loss in enumerate(losses):
        out[i] = _cell_of(loss, cells)
    return out


@inlined
def _cell_of(loss: float, cells: _Cells) -> int:
    """The bits of a float rise like its logarithm, so cells are even at first, then geometric."""
    origin, padding, shift = cells
    position = np.float64(max(loss - origin, 0.0) + padding)
    return int(position.view(np.int64) - np.float64(padding).view(np.int64)) >> shift
