"""The sectors of CreditRisk+: their variances, and each loan's weights in them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ...estimators.arrays import Matrix
from ..limits import MAX_FACTORS
from .dependence import Dependence, fractions, sectors_in
from .names import first_spellings, label_key, listing, positions, suggestion
from .paths import TableSource
from .table import DataTable, Dialect, read_table

MAX_VARIANCE = 100

_ROUNDING = 1e-3  # what weights printed to three or four decimals can add to a sum of 1
_LAWS = {"poisson": "poisson", "bernoulli": "bernoulli", "binomial": "bernoulli"}
_VARIANCES = "variance", "sector variance", "var"


@dataclass(frozen=True)
class SectorKeys:
    names: tuple[str, ...] = ()
    """Those in `sector_variance`, unless it is one number."""
    defaults: str = "poisson"


def read_variances(path: TableSource, **dialect: Unpack[Dialect]) -> dict[str, float]:
    """From a table with the columns sector and variance."""
    table = read_table(path, expected=["sector", *_VARIANCES], **dialect)
    advice = "A table of variances has the columns sector and variance."
    column = table.require(*_VARIANCES, advice=advice)
    others = [k for k in range(len(table.headers)) if k != column and not table.gaps(k).all()]
    named = others[0] if len(others) == 1 else table.require("sector", advice=advice)
    names, variances = first_spellings(table.labels(named)), table.numbers(column)
    repeats = positions(names, names) != np.arange(len(names))
    table.refuse(repeats, named, lambda cell: f'"{cell}" has another row. Give each sector one.')
    table.refuse(
        (variances < 0) | (variances > MAX_VARIANCE),
        column,
        lambda cell: f"{cell} is not a sector's variance. Give one from 0 to {MAX_VARIANCE}.",
    )
    return dict(zip(names, variances.tolist(), strict=True))


def read_weights(
    table: DataTable,
    keys: SectorKeys,
    sector: str | None,
    taken: Collection[int | None],
    known: Sequence[str] = (),
) -> Dependence:
    """The weights take the place of loadings.

    The columns that are `taken` have another use. `known` are the book's sectors, for its deals.
    """
    _refuse_other_laws(table, keys.defaults)
    if sector is not None:
        column = table.require(sector, advice="Correct the setting sector.", prefer_exact=True)
        names = known or keys.names or sectors_in(table.labels(column))
        weights = _from_labels(table, column, names, are_given=bool(keys.names))
        origin = f"a weight of 1 in the sector in column {table.name(column)}"
    elif names := keys.names:
        advice = (
            "Each name in sector_variance is a column of weights. If one column names each "
            'loan\'s sector, set sector = "its header".'
        )
        columns = [table.require(name, advice=advice, prefer_exact=True) for name in names]
        weights, rescaled = _from_columns(table, columns, taken)
        origin = f"weights from the columns {listing(table.headers[k] for k in columns)}"
        if rescaled:
            origin += f"; rows rescaled, their sum being just above 1: {rescaled:,}"
        if partial := np.count_nonzero(weights.sum(axis=1) < 1 - 1e-9):
            origin += f"; rows with an idiosyncratic rest: {partial:,}"
    else:
        names, weights, origin = ["factor"], np.ones((len(table), 1)), "one common sector"
    notes = [f"dependence: CreditRisk+, with {origin}"]
    if empty := [name for name, own in zip(names, weights.T, strict=True) if not own.any()]:
        notes.append(f"sectors in which no loan of the book has a weight: {listing(empty)}")
    return Dependence.none(len(table))._replace(loadings=weights, factors=names, notes=notes)


def _from_labels(table: DataTable, column: int, names: Sequence[str], are_given: bool) -> Matrix:
    sector = positions(table.labels(column), names)
    if len(names) > MAX_FACTORS:
        raise table.header_error(
            f"{len(names):,} sectors are over the limit of {MAX_FACTORS:,} "
            f"({listing(names, most=3)}). Check that sector names the right column."
        )
    home = "the sectors of sector_variance" if are_given else "the book's sectors"
    table.refuse(
        sector < 0,
        column,
        lambda cell: (
            f'"{cell}" is not among {home}, {listing(names)}.{suggestion(cell, names)} Give every '
            "sector its variance there, by name."
        ),
    )
    return np.equal.outer(sector, np.arange(len(names))).astype(np.float64)


def _from_columns(
    table: DataTable, columns: list[int], taken: Collection[int | None]
) -> tuple[Matrix, int]:
    """With the number of rows that were rescaled."""
    for column in columns:
        if column in taken or columns.count(column) > 1:
            raise table.header_error(
                f"column {table.name(column)} cannot hold a sector's weights, since it has another "
                "use. Correct sector_variance, or rename the column."
            )
        table.refuse(
            table.gaps(column), column, lambda _: "the weight is missing. For none, write 0."
        )
    weights = np.column_stack([fractions(table, column, "a weight") for column in columns])
    sums = weights.sum(axis=1)
    for row in np.flatnonzero(sums > 1 + _ROUNDING + 1e-12)[:1]:
        raise table.error(
            row,
            columns[int(weights[row].argmax())],
            f"the weights of this row sum to {sums[row]:.6g}, which is above 1. They are shares of "
            "its pd: scale them down.",
        )
    above = sums > 1 + 1e-12
    weights[above] /= sums[above, None]
    return weights, int(above.sum())


def _refuse_other_laws(table: DataTable, defaults: str) -> None:
    """GCPM's books have a column that says "Poisson" or "Bernoulli" for each row."""
    for column in table.unused():
        cells = table.cells(column)
        if not table.keys[column] or label_key(cells[0]) not in _LAWS:
            continue
        laws = {cell: _LAWS.get(label_key(cell), "") for cell in set(cells.tolist())}
        others = [cell for cell, law in laws.items() if law not in ("", defaults)]
        header = table.headers[column]
        for row in np.flatnonzero(np.isin(cells.tolist(), others))[:1]:
            cure = f'Set defaults = "{laws[cells[row]]}", or ignore = ["{header}"].'
            if defaults in laws.values():
                cure = f'A book has one law: to give it to all rows, set ignore = ["{header}"].'
            cause = f'"{cells[row]}" contradicts defaults = "{defaults}". {cure}'
            raise table.error(row, column, cause)
        table.mark_read(column)
