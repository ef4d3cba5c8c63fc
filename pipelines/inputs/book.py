"""The credit book: a table of obligors, read into checked arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from ...estimators.models.checks import numbered
from ...estimators.models.credit.book import MAX_POOL, differs_within, too_spread
from ..errors import InputError
from .correlations import MatrixOptions
from .dependence import Dependence, fractions, from_columns, from_sectors
from .missing import are_suspect
from .names import is_percent, label_key, listing
from .obligors import find_obligors
from .paths import TableSource
from .roles import HEADERS, Roles, assign_roles, refuse_lookalike, refuse_unread_shares
from .table import DataTable, Dialect, read_table
from .totals import amounts_without_totals

_ROUNDED = 0.011  # how far from 1 an lgd and a recovery rate may add up, if both have two places


@dataclass(frozen=True)
class ParsedBook:
    labels: tuple[str, ...]  # each loan's group, obligor or id, or else its row number from 1
    groups: NDArray[np.int64]  # those as numbers
    obligor: NDArray[np.int64]
    count: NDArray[np.float64]
    exposure: NDArray[np.float64]
    pd: NDArray[np.float64]
    lgd: NDArray[np.float64]  # ones when there is no column
    lgd_sd: NDArray[np.float64]
    loadings: NDArray[np.float64]  # (obligors, independent standard normal factors); norms <= 1
    notes: tuple[str, ...]  # how the file was read, a line each
    factors: tuple[str, ...]  # the sectors, or the loading columns
    root: NDArray[np.float64] | None  # from the independent factors to the sectors'


def read_book(
    path: TableSource,
    *,
    columns: Mapping[str, str] | None = None,
    sector: str | None = None,
    asset_correlation: float | str | None = None,
    factor_correlation: float | TableSource | None = None,
    independent: bool = False,
    lgd_sd: float | None = None,
    group_by: str | None = None,
    ignore: Sequence[str] = (),
    matrix_options: MatrixOptions = MatrixOptions(),  # noqa: B008
    **dialect: Unpack[Dialect],
) -> ParsedBook:
    """Read a book, or raise `InputError` at its first fault.

    `independent` sets aside whatever dependence is given, so one study can sweep over copulas.
    """
    columns = columns or {}
    expected = [*HEADERS, *columns, *columns.values()]
    table = read_table(path, expected=expected, **dialect)
    for name in ignore:
        table.ignore(name)
    roles = assign_roles(table, columns)
    if roles.id is None:
        roles = replace(roles, id=table.index_column())

    exposure = amounts_without_totals(table, roles.exposure, roles.id)
    table.refuse(
        exposure < 0,
        roles.exposure,
        lambda cell: f"{cell} is negative, which an exposure cannot be. Net it, or write 0.",
    )
    table.refuse_suspects(roles.exposure, are_suspect(exposure))
    pd = fractions(table, roles.pd, "a probability")
    lgd = _lgd(table, roles)
    deviations, count = _lgd_sd(table, roles, lgd, lgd_sd), _counts(table, roles.count)
    names = _ids(table, roles.id)
    named = (header for header in (sector, asset_correlation) if isinstance(header, str))
    taken = {table.find(header, prefer_exact=True) for header in named}
    if roles.obligor is None:
        roles = replace(roles, obligor=find_obligors(table, pd, taken))
    if roles.obligor is not None:
        names = _obligors(table, roles.obligor, names)
    obligor = numbered("obligor", names, len(table))
    if group_by is not None:
        names = _labels(
            table, table.require(group_by, advice="Correct group_by.", prefer_exact=True)
        )
    if independent:
        dependence = Dependence(np.empty((len(table), 0)), ["dependence: no factors"])
    else:
        dependence = _dependence(
            table, roles, pd, sector, asset_correlation, factor_correlation, matrix_options
        )
    if roles.count is None:
        refuse_lookalike(table, "count")
    if roles.lgd_source is None:
        refuse_lookalike(table, "lgd")
        refuse_unread_shares(table, taken)
    elif roles.lgd_sd is None and lgd_sd is None:
        refuse_lookalike(table, "lgd_sd")
    for what, values in {"pd": pd, "count": count, "dependence": dependence.loadings}.items():
        table.refuse(
            differs_within(obligor, values),
            roles.obligor or 0,
            lambda cell, what=what: (  # type: ignore[misc]
                f'"{cell}" has another {what} here than in its first loan. The loans of an obligor '
                "default together: give them the same. If they are not one obligor's, set "
                f'ignore = ["{table.headers[roles.obligor or 0]}"].'
            ),
        )
    notes = (*table.notes(), *_role_notes(table, roles), *dependence.notes)
    groups = numbered("groups", names, len(table))
    arrays = groups, obligor, count, exposure, pd, lgd, deviations, dependence.loadings
    return ParsedBook(names, *arrays, notes, tuple(dependence.factors), dependence.root)


def _lgd_sd(
    table: DataTable, roles: Roles, lgd: NDArray[np.float64], setting: float | None
) -> NDArray[np.float64]:
    if roles.lgd_sd is not None and setting is not None:
        header = table.headers[roles.lgd_sd]
        raise table.header_error(f'lgd_sd is given twice: by column "{header}" and by the setting.')
    if roles.lgd_source is None and (setting or roles.lgd_sd is not None):
        raise table.header_error("lgd_sd needs a column lgd, with the means that it varies around.")
    if roles.lgd_sd is None:
        deviations = np.where((lgd > 0) & (lgd < 1), setting or 0.0, 0.0)
    else:
        deviations = fractions(table, roles.lgd_sd, "a standard deviation of lgd")
    if (wrong := too_spread(lgd, deviations)).any():
        row = int(wrong.argmax())
        raise table.error(
            row,
            roles.lgd_source if roles.lgd_sd is None else roles.lgd_sd,
            f"an lgd with the mean {lgd[row]:g} cannot have the standard deviation "
            f"{deviations[row]:g}. It must be below {np.sqrt(lgd[row] * (1 - lgd[row])):.4g}.",
        )
    return deviations


def _counts(table: DataTable, column: int | None) -> NDArray[np.float64]:
    if column is None:
        return np.ones(len(table))
    counts = table.numbers(column)
    table.refuse(
        (counts < 0) | (counts > MAX_POOL) | (counts % 1 > 0),
        column,
        lambda cell: f"{cell} is not a number of obligors. Give a whole one up to {MAX_POOL:,}.",
    )
    return counts


def _labels(table: DataTable, column: int) -> tuple[str, ...]:
    """Each as it is first spelled."""
    labels, spellings = table.labels(column), dict[str, str]()
    return tuple(spellings.setdefault(label_key(label), label) for label in labels)


def _obligors(table: DataTable, column: int, ids: tuple[str, ...]) -> tuple[str, ...]:
    """A loan whose obligor is declared missing is one of its own."""
    alone = table.coded(column)
    named = iter(_labels(table.part(~alone), column))
    return tuple(f"loan {own}" if alone[row] else next(named) for row, own in enumerate(ids))


def _lgd(table: DataTable, roles: Roles) -> NDArray[np.float64]:
    if roles.lgd is None:
        if roles.recovery is None:
            return np.ones(len(table))
        try:  # To 15 places, 1 - 0.55 is the float that an lgd of 0.45 gives.
            return (1 - _shares(table, roles.recovery)).round(15)
        except InputError as error:
            advice = (
                f'If these are no recovery rates, set ignore = ["{table.headers[roles.recovery]}"].'
            )
            raise InputError(f"{error} {advice}") from None
    lgd = _shares(table, roles.lgd)
    if roles.recovery is not None:
        try:
            recovery = _shares(table, roles.recovery)
        except InputError:  # amounts or remarks, which are no rival
            return lgd
        table.refuse(
            (abs(lgd + recovery - 1) > _ROUNDED) & recovery.any(),
            roles.recovery,
            lambda cell: (
                f"{cell} and the lgd of this row do not add up to 1. Say which to use: columns = "
                f'{{ lgd = "{table.headers[roles.lgd or 0]}" }} or '
                f'columns = {{ recovery = "{table.headers[roles.recovery or 0]}" }}.'
            ),
        )
    return lgd


def _shares(table: DataTable, column: int) -> NDArray[np.float64]:
    shares = fractions(table, column, "a share of the exposure")
    header = table.headers[column]
    if is_percent(header) and 0 < shares.max() <= 0.01 and "%" not in "".join(table.cells(column)):
        raise table.header_error(
            f'column "{header}" says percent, but has no value above 1. If 0.45 means 45%, take '
            "the unit out of the header; if it means 0.45%, write the sign in the cells."
        )
    return shares


def _ids(table: DataTable, column: int | None) -> tuple[str, ...]:
    if column is None:
        return tuple(str(row + 1) for row in range(len(table)))
    ids = table.labels(column)
    first: dict[str, int] = {}
    for row, name in enumerate(ids):
        if first.setdefault(name, row) != row:
            raise table.error(
                row,
                column,
                f'"{name}" is a duplicate of the id on {table.place(first[name])}. '
                "If these are loans of one obligor, name the column obligor; or else give each "
                "row its own id.",
            )
    return tuple(ids)


def _dependence(
    table: DataTable,
    roles: Roles,
    pd: NDArray[np.float64],
    sector: str | None,
    asset_correlation: float | str | None,
    factor_correlation: float | TableSource | None,
    options: MatrixOptions,
) -> Dependence:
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
        return from_sectors(table, pd, sector, asset_correlation, factor_correlation, options)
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


def _role_notes(table: DataTable, roles: Roles) -> list[str]:
    def origin(column: int | None, default: str = "") -> str:
        if column is None:
            return f"no column, so {default}"
        header = table.headers[column]
        return f'column "{header}"' + (", in percent" if is_percent(header) else "")

    return [
        f"id: {origin(roles.id, 'row numbers')}",
        f"exposure: {origin(roles.exposure)}",
        f"pd: {origin(roles.pd)}",
        f"lgd: {'1 less ' * (roles.lgd_source != roles.lgd)}{origin(roles.lgd_source, '1')}",
        f"loans that default together: {origin(roles.obligor, 'each row defaults by itself')}",
        *(
            f"{meaning}: {origin(column)}"
            for meaning, column in [
                ("standard deviation of lgd", roles.lgd_sd),
                ("obligors in a row, each with the row's exposure", roles.count),
            ]
            if column is not None
        ),
    ]
