"""A table of observations: a row for each, and a column of numbers for each risk."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...estimators.fitting.data import least_rows
from ..errors import InputError
from .columns import is_persistent, numeric_columns, total_column
from .dates import newest_first
from .names import listing
from .table import Table, read_table
from .totals import amounts_without_totals

_NAMED = 10  # columns with gaps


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

    With `returns` they are prices, which become negative log-returns, and rows that lack one are
    left out. If it is None, columns that look like prices are an error.
    """
    table = read_table(path, expected=columns, decimal=decimal, sheet=sheet)
    notes: list[str] = []
    if columns:
        advice = "Correct --columns."
        chosen = [table.require(name, advice=advice, prefer_exact=True) for name in columns]
    else:
        chosen, notes = numeric_columns(table)
    if len(chosen) < 2:
        raise table.header_error(
            f"a copula needs two or more columns of numbers, but there are {len(chosen)}. "
            f"The headers are {listing(table.headers)}."
        )
    names = [table.headers[column] for column in chosen]
    for k, name in enumerate(names):
        if (first := names.index(name)) < k:
            raise table.duplicate_error(chosen[first], chosen[k], name)
    gaps = np.column_stack([table.gaps(column) for column in chosen])
    kept = np.asarray(~gaps.any(axis=1))
    if not kept.all():
        if not returns:
            _refuse_gaps(table, chosen, gaps)
        notes += _gap_notes(table, names, gaps)
    complete = table.part(kept)
    values = np.column_stack([amounts_without_totals(complete, column, None) for column in chosen])
    others = [column for column in table.unused() if column not in chosen]

    if not columns and (total := total_column(values)) is not None:
        notes.append(f'left out: "{names.pop(total)}", which is the sum of the others')
        del chosen[total]
        values = np.delete(values, total, axis=1)
    if returns:
        backwards = newest_first(table, others)
        # A return over a gap would be for a longer time than the others.
        values = _losses(complete, chosen, values)[_adjacent(kept)]
        values = -values[::-1] if backwards else values
        order = "the first row taken as the oldest"
        if backwards is not None:
            order = "in the order of the dates"
        notes.append(f"prices turned into {len(values)} negative log-returns, {order}")
    elif returns is None:
        _refuse_prices(table, names, values)
    read = [note for note in complete.notes() if columns or not note.startswith("ignored")]
    return Observations(names, values, [*read, *notes])


def _adjacent(kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each step between the rows kept, whether it skips none."""
    return np.asarray(np.diff(np.flatnonzero(kept)) == 1)


def _refuse_gaps(table: Table, chosen: list[int], gaps: NDArray[np.bool_]) -> None:
    """Among losses a gap often means 0, and then to leave its row out would bias the fit."""
    for column, wrong in zip(chosen, gaps.T, strict=True):
        table.refuse(
            wrong,
            column,
            lambda cell: (
                (f'"{cell}" is a missing value. ' if cell else "the cell is empty. ")
                + "If these are prices, add --returns, which uses the complete rows. Otherwise "
                "fill it in (with 0 for no loss), delete the row, or choose other --columns."
            ),
        )


def _gap_notes(table: Table, names: list[str], gaps: NDArray[np.bool_]) -> list[str]:
    """How many rows lack a price, and where. It is an error if too few are left."""
    counts, kept = gaps.sum(axis=0), np.asarray(~gaps.any(axis=1))
    worst = [j for j in np.argsort(-counts, kind="stable") if counts[j]]
    where = ", ".join(f'"{names[j]}" ({counts[j]})' for j in worst[:_NAMED])
    where += f" and {len(worst) - _NAMED} more" if worst[_NAMED:] else ""
    lack = f"{np.count_nonzero(~kept)} of {len(kept)} rows lack a price, in {where}"
    advice = "To keep more rows, choose --columns with fewer gaps."
    steps = _adjacent(kept)
    if (count := np.count_nonzero(steps)) < least_rows(len(names)):
        raise InputError(f"{table.source}: {lack}. That leaves {count} returns, too few. {advice}")
    notes = [f"left out: the {lack.replace('rows', 'rows that', 1)}. {advice}"]
    if not steps.all():
        notes.append(f"left out: returns that would span a gap ({len(steps) - count})")
    return notes


def _losses(table: Table, chosen: list[int], prices: NDArray[np.float64]) -> NDArray[np.float64]:
    for column, wrong in zip(chosen, prices.T <= 0, strict=True):
        table.refuse(wrong, column, lambda cell: f"{cell} is no price, and has no log-return.")
    return -np.diff(np.log(prices), axis=0)


def _refuse_prices(table: Table, names: list[str], values: NDArray[np.float64]) -> None:
    if persistent := [name for j, name in enumerate(names) if is_persistent(values[:, j])]:
        raise InputError(
            f"{table.source}: in {listing(persistent)} each row is close to the one before, as "
            "with prices, but a fit needs independent rows. Add --returns to fit the negative "
            "log-returns, or --no-returns if the rows are only sorted."
        )
