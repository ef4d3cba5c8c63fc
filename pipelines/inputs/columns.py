"""What a table's columns hold, when nobody has said: numbers, labels, a total or prices."""

import re

import numpy as np
from numpy.typing import NDArray

from .grid import HEAD
from .names import label_key
from .numerals import is_numeral
from .table import Table

_LABEL = re.compile(r"(.*[\W_])?(date|datum|id)|day|month|year|time|timestamp|row|unnamed: \d+")
_PERSISTENT = 0.8  # the correlation of a column's ranks with those of the next row
_ROUNDED = 1e-4  # how far a total may be from the sum of its parts, relative to a typical one


def numeric_columns(table: Table) -> tuple[list[int], list[str]]:
    """The columns of numbers that are no labels, and a note on each of the others.

    One stray word does not make a column text: it is an error when the column is read.
    """
    chosen, notes = [], []
    for column, header in enumerate(table.headers):
        cells = table.cells(column)
        filled = cells[~table.gaps(column)]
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


def total_column(values: NDArray[np.float64]) -> int | None:
    """The column that is the sum of two or more others, if there is one."""
    values = values / np.abs(values).max(initial=1.0)  # so that no sum overflows
    sizes = np.abs(values).sum(axis=1, keepdims=True)
    gaps = np.abs(values.sum(axis=1, keepdims=True) - 2 * values)
    found = np.flatnonzero((gaps <= _ROUNDED * np.maximum(sizes, np.median(sizes))).all(axis=0))
    return int(found[0]) if len(found) == 1 and values.shape[1] > 2 else None


def is_persistent(values: NDArray[np.float64]) -> bool:
    """Whether each value is close to the one before, as prices are.

    By ranks, so that neither heavy tails nor a split can hide a trend.
    """
    ranks = np.searchsorted(np.sort(values), values).astype(float)
    ranks -= ranks.mean()
    # The second bound is for short tables: it is three standard errors of independent rows.
    bound = min(_PERSISTENT, max(0.5, 3 / len(ranks) ** 0.5))
    return bool(ranks[1:] @ ranks[:-1] > bound * (ranks @ ranks))


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1))
