"""A table of claims: a row for each, and a column of losses for each line of business."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .columns import numeric_columns, total_column
from .dates import holds_dates
from .names import label_key, listing
from .table import Table, read_table
from .totals import amounts_without_totals, is_total

_LABEL = re.compile(
    r"(.*\W)?(id|no|nr|num|number|ref|code|year|yr|month|quarter|week|period|date)\W*"
    r"|(claim|policy|event)(id|no|nr|number)|index|#|zip"
)
_DIGIT = re.compile(r"\d")
_NIL = ("-", "\u2013", "\u2014")  # an accountant's zero


@dataclass(frozen=True, eq=False)
class Claims:
    names: list[str]
    values: NDArray[np.float64]
    """Losses, with a row for each claim and a column for each name."""
    notes: list[str]
    """How the file was read, and what was left out."""


def read_claims(
    path: Path,
    lines: Sequence[str] | None = None,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Claims:
    """The `lines` named, or else the columns of numbers that are neither labels nor a total."""
    table = read_table(path, expected=lines or (), decimal=decimal, sheet=sheet)
    notes: list[str] = []
    if lines is None:
        chosen, notes = _lines(table)
    else:
        chosen = [table.require(name, advice="Correct lines.", prefer_exact=True) for name in lines]
    if not chosen:
        raise table.header_error(
            f"there is no column of losses among {listing(table.headers)}. Name them in lines."
        )
    names = [table.headers[column] for column in chosen]
    for k, name in enumerate(names):
        if (first := names.index(name)) < k:
            if chosen[first] == chosen[k]:
                raise InputError(f'lines names "{name}" twice. Remove one.')
            raise table.duplicate_error(chosen[first], chosen[k], name)
    if 0 not in chosen and (remarks := _remarks(table)).any():
        places = listing((table.place(row) for row in np.flatnonzero(remarks).tolist()), 10)
        notes.append("skipped, with neither a label nor a loss: " + places.replace('"', ""))
        table = table.part(~remarks)
    values = np.column_stack([_losses(table, column, notes) for column in chosen])

    if lines is not None:
        names = list(lines)
    else:
        totals = [k for k, name in enumerate(names) if is_total(name)]
        reasons = dict.fromkeys(totals if len(totals) < len(names) else (), "is called a total")
        rest = [k for k in range(len(names)) if k not in reasons]
        if (total := total_column(values)) is not None:
            reasons = {total: "is the sum of the others"}
        elif (total := total_column(values[:, rest])) is not None:
            reasons[rest[total]] = "is the sum of the others"
        reasons |= {k: "is always 0" for k in range(len(names)) if not values[:, k].any()}
        notes += [f'left out: "{names[k]}", which {reason}' for k, reason in reasons.items()]
        names = [name for k, name in enumerate(names) if k not in reasons]
        values = np.delete(values, list(reasons), axis=1)
    if not values.any():
        raise InputError(f"{table.source}: every loss is 0. Check that this is the right table.")
    for name, losses in zip(names, values.T, strict=True):
        note = f'"{name}": {np.count_nonzero(losses == 0):,} of {len(losses):,} losses are 0'
        negative = np.count_nonzero(losses < 0)
        notes.append(note + (f", and {negative:,} negative, which are gains" if negative else ""))
    read = [note for note in table.notes() if lines or not note.startswith("ignored")]
    return Claims(names, values, read + notes)


def _lines(table: Table) -> tuple[list[int], list[str]]:
    numeric, notes = numeric_columns(table)

    def is_label(column: int) -> bool:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", table.headers[column])
        return bool(_LABEL.fullmatch(label_key(words))) or holds_dates(table, column)

    labels = list(filter(is_label, numeric))
    notes += [f'left out: "{table.headers[column]}", which labels the rows' for column in labels]
    return [column for column in numeric if column not in labels], notes


def _remarks(table: Table) -> NDArray[np.bool_]:
    """Where claims are dated or numbered, a row without a digit is not one with losses of 0."""
    remarks = np.array([not _DIGIT.search(cell) for cell in table.cells(0).tolist()])
    if 2 * np.count_nonzero(remarks) >= len(table):
        return np.zeros_like(remarks)
    for row in np.flatnonzero(remarks).tolist():
        remarks[row] = not _DIGIT.search("".join(table.row(row)))
    return remarks


def _losses(table: Table, column: int, notes: list[str]) -> NDArray[np.float64]:
    """A line that a claim did not touch is often left empty, but only if 0 is never written."""
    cells, gaps = table.cells(column), table.gaps(column)
    empty = cells == ""
    table.refuse(
        gaps & ~empty & ~np.isin(cells.tolist(), _NIL),
        column,
        lambda cell: f'"{cell}" is a missing value. Write 0 for no loss, or delete the row.',
    )
    values = np.zeros(len(table))
    if not gaps.all():
        values[~gaps] = amounts_without_totals(table.part(~gaps), column, None)
    if not values[~empty].all():
        table.refuse(
            empty,
            column,
            lambda _: (
                "the cell is empty, though other rows write 0. Fill it in, or delete the row."
            ),
        )
    if gaps.any():
        header = table.headers[column]
        notes.append(f'"{header}": empty cells and dashes taken as 0: {np.count_nonzero(gaps):,}')
    return values
