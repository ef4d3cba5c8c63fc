"""The table that `tailsweep fit` takes: a row for each observation, a column for each risk.

Prices are read as a market study reads them, and other columns are chosen as those of claims are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ...estimators.fitting.data import least_rows
from ..errors import InputError
from .claims import without_coded_rows
from .columns import amounts, loss_columns, numeric_columns
from .likeness import is_persistent
from .names import listing
from .prices import read_prices
from .table import DataTable, Dialect, read_table
from .vendors import CLOSES, field_key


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
    column: str | None = None,
    day_first: bool | None = None,
    **dialect: Unpack[Dialect],
) -> Observations:
    """The `columns` named, or else those that are plainly alike.

    With `returns` they are assets' prices, which become negative log-returns; `column` and
    `day_first` are those of `read_prices`. If it is None, what looks like prices is an error.
    """
    if returns:
        return _from_prices(path, columns, column=column, day_first=day_first, **dialect)
    if column:
        raise InputError("--column picks a field of prices. Add --returns, or use --columns.")
    table = read_table(path, expected=columns, **dialect)
    if returns is None and not columns:  # before the columns are held to be losses
        if closes := [header for header in table.headers if field_key(header) in CLOSES]:
            raise table.header_error(f"{listing(closes[:1])} is a price. Add --returns.")
        _refuse_prices(table, numeric_columns(table)[0])
    chosen, notes = loss_columns(table, columns, "--columns")
    names = [table.headers[each] for each in chosen]
    _require_two(table.source, names)
    table = without_coded_rows(table, chosen, notes)
    if returns is None and columns:
        _refuse_prices(table, chosen)
    for each in chosen:
        table.refuse(table.gaps(each), each, _why_gap)
    values = np.column_stack([amounts(table, each) for each in chosen])
    return Observations(names, values, [*table.notes(ignored=bool(columns)), *notes])


def _from_prices(path: Path, assets: Sequence[str], **options: Any) -> Observations:
    # A return across a gap would be for a longer time than the others.
    options |= {"assets": assets or None, "needs_dates": False, "across_gaps": False}
    prices = read_prices(str(path), Path(), **options)
    _require_two(prices.source, prices.names)
    window = prices.window(None, None)
    if len(window.values) < least_rows(len(window.names)):
        raise InputError(
            f"{prices.source}: {len(window.values)} returns are too few. To keep more rows, choose "
            "--columns with fewer gaps.\n" + "\n".join(window.notes)
        )
    note = f"prices turned into {len(window.values):,} negative log-returns"
    return Observations(window.names, -window.values, [*window.notes, note])


def _require_two(source: str, names: Sequence[str]) -> None:
    if len(names) < 2:
        raise InputError(
            f"{source}: a copula needs two or more columns of risks, but there is only "
            f"{listing(names)}."
        )


def _why_gap(cell: str) -> str:
    """Among losses a gap often means 0, and then to leave its row out would bias the fit."""
    return (f'"{cell}" is a missing value. ' if cell else "the cell is empty. ") + (
        "If these are prices, add --returns, which uses the complete rows. Otherwise fill it in "
        f'(with 0 for no loss), or leave such rows out with --missing "{cell}".'
    )


def _refuse_prices(table: DataTable, columns: Sequence[int]) -> None:
    given = {column: table.part(~table.gaps(column)) for column in columns}
    if persistent := [
        table.headers[column]
        for column, part in given.items()
        if len(part) and is_persistent(amounts(part, column))
    ]:
        raise InputError(
            f"{table.source}: in {listing(persistent)} each row is close to the one before, as "
            "with prices, but a fit needs independent rows. Add --returns to fit the negative "
            "log-returns, or --no-returns if the rows are only sorted."
        )
