"""A table of observations: a row for each, and a column of numbers for each risk."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .dates import newest_first
from .grid import HEAD
from .names import label_key, listing
from .numerals import is_numeral
from .table import Table, read_table
from .totals import amounts_without_totals

_LABEL = re.compile(r"(.*[\W_])?(date|datum|id)|day|month|year|time|timestamp|row")
_PERSISTENT = 0.8  # the correlation of a column's ranks with those of the next row
_ROUNDED = 1e-4  # how far a total may be from the sum of its parts, relative to a typical one


@dataclass(frozen=True, eq=False)
class Observations:
    """Like a DataFrame, as far as a fit can tell."""

    columns: list[str]
    values: NDArray[np.float64]
    notes: list[str]
    """How the file was read, and what was left out."""

    def __array__(self, dtype: None = None, copy: None = None) -> NDArray[np.float64]:
        return self.values


def read_observations(
    path: Path,
    *,
    columns: Sequence[str] = (),
    returns: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Observations:
    """The columns named, or else those that hold numbers and are neither labels nor a total.

    With `returns` they are prices, which become negative log-returns. If it is None, columns that
    look like prices are an error.
    """
    table = read_table(path, expected=columns, decimal=decimal, sheet=sheet)
    notes: list[str] = []
    if columns:
        advice = "Correct --columns."
        chosen = [table.require(name, advice=advice, prefer_exact=True) for name in columns]
    else:
        chosen, notes = _numeric_columns(table)
    if len(chosen) < 2:
        raise table.header_error(
            f"a copula needs two or more columns of numbers, but there are {len(chosen)}. "
            f"The headers are {listing(table.headers)}."
        )
    names = [table.headers[column] for column in chosen]
    for k, name in enumerate(names):
        if (first := names.index(name)) < k:
            raise table.duplicate_error(chosen[first], chosen[k], name)
    values = np.column_stack([amounts_without_totals(table, column, None) for column in chosen])

    if not columns and (total := _total(values)) is not None:
        notes.append(f'left out: "{names.pop(total)}", which is the sum of the others')
        del chosen[total]
        values = np.delete(values, total, axis=1)
    if returns:
        values, note = _losses(table, chosen, values)
        notes.append(note)
    elif returns is None:
        _refuse_prices(table, names, values)
    read = [note for note in table.notes() if columns or not note.startswith("ignored")]
    return Observations(names, values, [*read, *notes])


def _numeric_columns(table: Table) -> tuple[list[int], list[str]]:
    """One stray word does not make a column text: it is an error when the column is read."""
    chosen, notes = [], []
    for column, header in enumerate(table.headers):
        cells = table.cells(column)
        filled = cells[cells != ""]
        spread = filled[:: len(filled) // HEAD + 1].tolist()
        if not header and not spread:
            continue
        if 4 * sum(map(is_numeral, spread)) <= len(spread):
            reason = "does not hold numbers"
        elif _LABEL.fullmatch(label_key(header)) or _counts_rows(cells.tolist()):
            reason = "labels the rows"
        elif not header:
            reason = "has no header"
        else:
            chosen.append(column)
            continue
        name = f'"{header}"' if header else f"column {column + 1}"
        notes.append(f"left out: {name}, which {reason}")
    if chosen and all(
        is_numeral(h) and not h.isdigit() for h in (table.headers[c] for c in chosen)
    ):
        raise table.header_error("this row holds numbers, not names. Add a header above it.")
    return chosen, notes


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1))


def _total(values: NDArray[np.float64]) -> int | None:
    """The column that is the sum of two or more others, if there is one."""
    sizes = np.abs(values).sum(axis=1, keepdims=True)
    gaps = np.abs(values.sum(axis=1, keepdims=True) - 2 * values)
    found = np.flatnonzero((gaps <= _ROUNDED * np.maximum(sizes, np.median(sizes))).all(axis=0))
    return int(found[0]) if len(found) == 1 and values.shape[1] > 2 else None


def _losses(
    table: Table, chosen: list[int], prices: NDArray[np.float64]
) -> tuple[NDArray[np.float64], str]:
    for column, wrong in zip(chosen, prices.T <= 0, strict=True):
        table.refuse(wrong, column, lambda cell: f"{cell} is no price, and has no log-return.")
    backwards = newest_first(table)
    order = (
        "the first row taken as the oldest" if backwards is None else "in the order of the dates"
    )
    losses = -np.diff(np.log(prices[::-1] if backwards else prices), axis=0)
    return losses, f"prices turned into negative log-returns, {order}"


def _refuse_prices(table: Table, names: list[str], values: NDArray[np.float64]) -> None:
    """By ranks, so that neither heavy tails nor a split can hide a trend."""
    persistent = []
    for name, column in zip(names, values.T, strict=True):
        ranks = np.searchsorted(np.sort(column), column).astype(float)
        ranks -= ranks.mean()
        # The second bound is for short tables: it is three standard errors of independent rows.
        bound = min(_PERSISTENT, max(0.5, 3 / len(ranks) ** 0.5))
        if ranks[1:] @ ranks[:-1] > bound * (ranks @ ranks):
            persistent.append(name)
    if persistent:
        raise InputError(
            f"{table.source}: in {listing(persistent)} each row is close to the one before, as "
            "with prices, but a fit needs independent rows. Add --returns to fit the negative "
            "log-returns, or --no-returns if the rows are only sorted."
        )
