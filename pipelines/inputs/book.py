"""The credit book: a table of obligors, read into checked arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .dependence import fractions, from_columns, from_sectors
from .names import is_percent, listing
from .roles import HEADERS, Roles, assign_roles, refuse_lookalike
from .table import Table, read_table
from .totals import amounts_without_totals


@dataclass(frozen=True)
class Book:
    ids: tuple[str, ...]  # the id column, or 1-based row numbers
    exposure: NDArray[np.float64]
    pd: NDArray[np.float64]
    lgd: NDArray[np.float64]  # ones when there is no column
    loadings: NDArray[np.float64]  # (obligors, independent standard normal factors); norms <= 1
    notes: tuple[str, ...]  # how the file was read, a line each


def read_book(
    path: Path,
    *,
    columns: Mapping[str, str] | None = None,
    sector: str | None = None,
    asset_correlation: float | str | None = None,
    factor_correlation: float | Path | None = None,
    independent: bool = False,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Book:
    """Read a book, or raise `InputError` at its first fault.

    `independent` sets aside whatever dependence is given, so one study can sweep over copulas.
    """
    columns = columns or {}
    expected = [*HEADERS, *columns, *columns.values()]
    table = read_table(path, expected=expected, decimal=decimal, sheet=sheet)
    roles = assign_roles(table, columns)

    exposure = amounts_without_totals(table, roles.exposure, roles.id)
    table.refuse(
        exposure < 0,
        roles.exposure,
        lambda cell: f"{cell} is negative, which an exposure cannot be. Net it, or write 0.",
    )
    pd = fractions(table, roles.pd, "a probability")
    lgd = _lgd(table, roles.lgd)
    ids = _ids(table, roles.id)
    if independent:
        loadings, dependence = np.empty((len(table), 0)), ["dependence: none"]
    else:
        loadings, dependence = _dependence(
            table, roles, pd, sector, asset_correlation, factor_correlation
        )
    if roles.lgd is None:
        refuse_lookalike(table, "lgd")
    notes = (*table.notes(), *_role_notes(table, roles), *dependence)
    return Book(ids, exposure, pd, lgd, loadings, notes)


def _lgd(table: Table, column: int | None) -> NDArray[np.float64]:
    if column is None:
        return np.ones(len(table))
    lgd = fractions(table, column, "a share of the exposure")
    header = table.headers[column]
    if is_percent(header) and 0 < lgd.max() <= 0.01 and "%" not in "".join(table.cells(column)):
        raise table.header_error(
            f'column "{header}" says percent, but has no value above 1. If 0.45 means 45%, take '
            "the unit out of the header; if it means 0.45%, write the sign in the cells."
        )
    return lgd


def _ids(table: Table, column: int | None) -> tuple[str, ...]:
    if column is None:
        return tuple(str(row + 1) for row in range(len(table)))
    ids = table.labels(column)
    first: dict[str, int] = {}
    for row, name in enumerate(ids):
        if first.setdefault(name, row) != row:
            raise table.error(
                row,
                column,
                f'"{name}" is a duplicate of the id on {table.place(first[name])}. An obligor '
                "defaults as a whole: merge its rows, or give each its own id.",
            )
    return tuple(ids)


def _dependence(
    table: Table,
    roles: Roles,
    pd: NDArray[np.float64],
    sector: str | None,
    asset_correlation: float | str | None,
    factor_correlation: float | Path | None,
) -> tuple[NDArray[np.float64], list[str]]:
    if roles.loadings and (sector is not None or asset_correlation is not None):
        headers = listing((table.headers[column] for column in roles.loadings), most=3)
        raise table.header_error(
            f"the dependence is ambiguous: the loading columns {headers} give it, and so do the "
            "settings. Remove either the columns, or sector and asset_correlation."
        )
    if factor_correlation is not None and sector is None:
        raise InputError(
            f"{table.source}: factor_correlation is set, but sector is not. "
            "Set sector to the header of the sectors' column, or remove factor_correlation."
        )
    if asset_correlation is not None:
        return from_sectors(table, pd, sector, asset_correlation, factor_correlation)
    if sector is not None:
        raise InputError(
            f"{table.source}: sector is set, but asset_correlation is not. "
            'Set it to a number such as 0.2, to a header, or to "basel".'
        )
    result = from_columns(table, roles.loadings) if roles.loadings else None
    refuse_lookalike(table, "loading")
    if result is None:
        raise InputError(
            f"{table.source}: nothing says how the defaults depend on each other. Add columns "
            "loading_1, loading_2, ...; or set asset_correlation, with sector and "
            'factor_correlation if there are sectors; or set copula = { family = "independence" }.'
        )
    return result


def _role_notes(table: Table, roles: Roles) -> list[str]:
    def origin(column: int | None, default: str = "") -> str:
        if column is None:
            return f"no column, so {default}"
        header = table.headers[column]
        return f'column "{header}"' + (", in percent" if is_percent(header) else "")

    return [
        f"id: {origin(roles.id, 'row numbers')}",
        f"exposure: {origin(roles.exposure)}",
        f"pd: {origin(roles.pd)}",
        f"lgd: {origin(roles.lgd, '1')}",
    ]
