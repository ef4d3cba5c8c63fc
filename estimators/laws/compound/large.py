"""A year's claims above an attachment, drawn given the year's total.

The tables of `splitting` are walked from the total's cell down to the cells of the claims, and each
claim is drawn within its cell. The small claims' sum and the large claims then have their exact
joint law, and add up to the total to within the widths of the cells. The difference is shared among
them in proportion to their squared scales, the slopes of their quantiles against the logit. It has
a mean of 0 and moves no atom, so the bias that it leaves is of the second order in those widths.
"""

import math
import pickle
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Indices, Vector, Words
from ...compiled import inlined, kernel
from ...numerics.logits import log_logistic, logit
from ...points.bits import uniform, word, words
from .cells import DEPTH, choice
from .counts import Counts
from .immutable import Immutable
from .knots import QuantileKnots, count_below
from .sizes import ClaimSizes
from .splitting import ClaimTree, TotalCells, splitting_tables

_GOLDEN = (math.sqrt(5) - 1) / 2
_TRIAL_CLAIMS = 2**16
_IN_THE_TAIL = 3.0  # the bias of a tail probability, for each unit of that of a mean
_KEPT = 16  # sets of tables that a process keeps
_TIE = 1e-13  # of a total, by which its claims may exceed it


class LargeClaims(Immutable):
    """The claims of a line that exceed an attachment. `ClaimsTotal.claims_above` makes it.

    Attributes
    ----------
    attachment : float
    rate : float
        The expected number of such claims in a year.
    precision : float
        As for a margin: 30 times as much is the relative bias that may be left in a tail
        probability or a stop-loss premium of what is ceded or retained.
    reach : float
        The logit of the total, beyond which the claims are an extrapolation.
    """

    attachment: float
    rate: float
    precision: float
    reach: float
    _recipe: bytes
    _tables: tuple[TotalCells, ClaimTree] | None
    _terms: Vector

    def __init__(self, recipe: bytes) -> None:
        counts, expected, sizes, total, attachment = pickle.loads(recipe)
        small, large = sizes.split(attachment)
        rate = expected * large.mass if len(large) else 0.0
        tables, bias, terms = None, 0.0, np.empty(0)
        if counts.mean * large.mass > math.exp(-DEPTH):
            cells, tree, bias = splitting_tables(counts, small, large, total, attachment)
            tables = cells, tree
            least = max(large.lows[0], np.nextafter(attachment, math.inf))
            terms = np.array([least, large.highs[-1], *total.fraction])
            bias += _IN_THE_TAIL * _seen_bias(
                cells, tree, terms, total, large, counts.mean * large.mass
            )
        vars(self).update(
            attachment=attachment,
            rate=rate,
            precision=bias / 30,
            reach=-math.log(math.exp(4 - DEPTH) + counts.beyond) if rate else math.inf,
            _recipe=recipe,
            _tables=tables,
            _terms=terms,
        )

    @staticmethod
    def of(
        counts: Counts, expected: float, sizes: ClaimSizes, total: QuantileKnots, attachment: float
    ) -> "LargeClaims":
        if not attachment >= 0:
            raise ValueError(f"The attachment must be 0 or more, not {attachment:g}.")
        return _built(pickle.dumps((counts, expected, sizes, total, float(attachment))))

    def given(self, totals: Vector, leading: Vector, keys: Words) -> tuple[Indices, Vector]:
        """Draw the large claims of each year, given its total.

        Parameters
        ----------
        totals : ndarray
            One for each year, as the line's `quantile` returned them.
        leading : ndarray
            The logit of an independent uniform for each year. By inversion it gives the sum of all
            claims, each limited to the attachment. So the higher it is, the less lies above.
        keys : ndarray of uint64
            The source of each year's other random numbers.

        Returns
        -------
        starts : ndarray
            The claims of year i are `claims[starts[i] : starts[i + 1]]`.
        claims : ndarray
            In random order. Those of a year add up to no more than its total, but for rounding.
        """
        totals, leading = (np.ascontiguousarray(each, np.float64) for each in (totals, leading))
        keys = np.ascontiguousarray(keys, np.uint64)
        if totals.ndim != 1 or not totals.shape == leading.shape == keys.shape:
            raise ValueError(
                "totals, leading and keys need one value for each year, but have the shapes "
                f"{totals.shape}, {leading.shape} and {keys.shape}."
            )
        if not np.isfinite(totals).all() or np.isnan(leading).any():
            raise ValueError("The totals must be finite, and the leading logits cannot be NaN.")
        if self._tables is None:
            return np.zeros(len(totals) + 1, np.int64), np.empty(0)
        cells, tree = self._tables
        roots, small, most = _split_totals(cells, self._terms[0], totals, leading, keys)
        return _draw_claims(tree, self._terms, totals, keys, roots, small, most)

    def __reduce__(self) -> tuple[Any, ...]:
        """The tables are large, and are built again where they are needed."""
        return _built, (self._recipe,)

    def _summary(self) -> Mapping[str, Any]:
        return {"attachment": self.attachment, "rate": self.rate}


@lru_cache(maxsize=_KEPT)
def _built(recipe: bytes) -> LargeClaims:
    return LargeClaims(recipe)


def _seen_bias(
    cells: TotalCells,
    tree: ClaimTree,
    terms: Vector,
    total: QuantileKnots,
    large: ClaimSizes,
    rate: float,
) -> float:
    """How much the fitting to the total changes the mean of a layer, beyond chance.

    Left unfitted, the claims have their exact law. The cells may be too wide for a total that has
    many narrow modes.
    """
    n, centre = max(int(_TRIAL_CLAIMS / (2 + rate)), 16), max(-math.log(rate), 0.0)
    keys, spread = words(np.uint64(0), 0, n), logit((np.arange(n) + 0.5) / n)
    weights = np.exp(log_logistic(centre + 2 * spread) - log_logistic(spread) + centre)
    totals, leading = (
        total(centre + 2 * spread),
        logit((np.arange(1, n + 1, dtype=np.float64) * _GOLDEN) % 1),
    )
    split = _split_totals(cells, terms[0], totals, leading, keys)
    rigid = tree._replace(pieces=tree.pieces * np.array([1.0, 1, 1, 0]))
    top, ceded = large.exceeded_by(np.array(large.mass / 10)), []
    for each, sums in ((tree, totals), (rigid, np.full(n, 1e300))):
        starts, claims = _draw_claims(each, terms, sums, keys, *split)
        years = np.repeat(np.arange(n), np.diff(starts))
        ceded.append(weights * np.bincount(years, np.minimum(claims, top) - terms[0], n))
    changes, size = ceded[0] - ceded[1], ceded[1].sum()
    return float(max(abs(changes.sum()) - 2.5 * np.linalg.norm(changes), 0) / size) if size else 0.0


@kernel
def _split_totals(
    cells: TotalCells, least: float, totals: Vector, leading: Vector, keys: Words
) -> tuple[Indices, Vector, int]:
    """For each year, the node of its large claims' sum, and A with its scale.

    Also the most claims that all years may have.
    """
    tops, tails, starts, chances, retained, aliases, small_cells, groups = cells
    roots, small, most = np.zeros(len(totals), np.int64), np.zeros((len(totals), 2)), 0
    rows = np.full(len(totals), -1)
    for i, total in enumerate(totals):
        if total < least:
            continue
        cell = count_below(tops, total, 0, len(tops) - 1)
        if tops[cell] == total:  # an atom may span several cells
            tail = tails[cell, 2] + uniform(word(keys[i], 0)) * (tails[cell, 1] - tails[cell, 2])
            while tail < tails[cell, 0] and tops[cell] == total:
                cell += 1
        u = 1 / (1 + math.exp(-leading[i]))
        row = rows[i] = count_below(chances, u, starts[cell], starts[cell + 1] - 1)
        before = chances[row - 1] if row > starts[cell] else 0.0
        small[i, 0] = (u - before) / max(chances[row] - before, 1e-300)
    # A loop of its own, so that the processor can wait for several rows of the tables at once.
    for i, row in enumerate(rows):
        if row >= 0:
            first = retained[row, 1]
            group, cell = choice(aliases, first, retained[row + 1, 1] - first, word(keys[i], 1))
            place = retained[row, 0]
            fraction = _within(small[i, 0], small_cells[group, place, 2])
            small[i, 1] = small_cells[group, place, 3]
            small[i, 0] = small_cells[group, place, 0] + small_cells[group, place, 1] * fraction
            roots[i] = groups[group, 0] + cell
            most += groups[group, 1]
    return roots, small, most


@kernel
def _draw_claims(
    tree: ClaimTree,
    terms: Vector,
    totals: Vector,
    keys: Words,
    roots: Indices,
    small: Vector,
    most: int,
) -> tuple[Indices, Vector]:
    nodes, aliases, beyond, pieces = tree
    starts, claims, weights = np.zeros(len(totals) + 1, np.int64), np.empty(most), np.empty(most)
    waiting, end = np.empty(128, np.int64), 0
    for i, key in enumerate(keys):
        start, counter, height, waiting[0] = end, 2, 1, roots[i]
        while height:
            height -= 1
            node = np.uint64(waiting[height])
            first, size = nodes[node, 0], nodes[node, 1]
            bits, counter = word(key, counter), counter + 1
            if size > 0:
                left, right = choice(aliases, first, size, bits)
                waiting[height], waiting[height + 1] = nodes[node, 2] + left, nodes[node, 3] + right
                height += 2
            elif size < 0:
                at = beyond[first] + uniform(bits) * (beyond[first - size] - beyond[first])
                piece = count_below(beyond, at, first + 1, first - size) - 1
                u = (at - beyond[piece]) / max(beyond[piece + 1] - beyond[piece], 1e-300)
                # Fisher and Yates's shuffle, one claim at a time.
                bits, counter = word(key, counter), counter + 1
                place = start + int(uniform(bits) * (end - start + 1))
                claims[end], weights[end] = claims[place], weights[place]
                claims[place] = pieces[piece, 0] + pieces[piece, 1] * _within(u, pieces[piece, 2])
                weights[place] = pieces[piece, 3] ** 2
                end += 1
        if end > start:
            excess = _share_out(
                claims, weights, start, end, totals[i], small[i, 0], small[i, 1], terms
            )
            if excess > _TIE * totals[i]:
                end = start + _cut_back(claims[start:end], weights[start:end], totals[i], terms)
        starts[i + 1] = end
    return starts, claims[:end]


@inlined
def _within(u: float, slope: float) -> float:
    """The quantile of the density 1 + slope (2x - 1) on [0, 1]."""
    root = math.sqrt(max((1 - slope) ** 2 + 4 * slope * u, 0.0))
    return min(2 * u / max(1 - slope + root, 1e-300), 1.0)


@inlined
def _share_out(
    claims: Vector,
    weights: Vector,
    start: int,
    end: int,
    total: float,
    small: float,
    scale: float,
    terms: Vector,
) -> float:
    """Move the claims towards adding up to the total. Return by how much they still exceed it."""
    gap, weight, widest = total - small, 0.0, start
    for n in range(start, end):
        gap, weight = gap - claims[n], weight + weights[n]
        widest = n if weights[n] > weights[widest] else widest
    if weight == 0:
        return -gap - small
    left = total - max(small + gap * (scale**2 / (scale**2 + weight)), 0.0)
    rate, rest = (gap + left - (total - small)) / weight, total
    for n in range(start, end):
        if n != widest:
            if weights[n]:
                claims[n] = _allowed(claims[n] + rate * weights[n], 0.5, terms)
            left, rest = left - claims[n], rest - claims[n]
    claims[widest] = _allowed(left, 0.5, terms)
    return float(claims[widest] - rest)


@inlined
def _allowed(claim: float, rounding: float, terms: Vector) -> float:
    """Within the claims' range, and on their lattice. `terms` has both, the step as a fraction."""
    if terms[2]:
        claim = np.floor(claim * terms[3] / terms[2] + rounding) * terms[2] / terms[3]
    return float(min(max(claim, terms[0]), terms[1]))


@kernel
def _cut_back(claims: Vector, weights: Vector, total: float, terms: Vector) -> int:
    """Make the claims fit into the total, sparing the atoms if possible. Return how many stay."""
    count, least = len(claims), terms[0]
    while count * least > total * (1 + _TIE):
        count -= 1
    excess, spare, movable = -total, 0.0, 0.0
    for n in range(count):
        excess, spare = excess + claims[n], spare + claims[n] - least
        movable += (claims[n] - least) * (weights[n] > 0)
    if excess > 0:
        share = min(excess / max(movable if movable >= excess else spare, 1e-300), 1.0)
        for n in range(count):
            if weights[n] > 0 or movable < excess:
                claims[n] = _allowed(claims[n] - share * (claims[n] - least), 1e-9, terms)
    return count
