"""A book's loadings on independent factors, from loading columns or from sectors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .correlations import MatrixOptions, equicorrelation, for_copula
from .matrix import read_correlation
from .names import label_key, listing, natural_order
from .paths import TableSource
from .table import DataTable

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]

# What loadings printed to three or four decimals can add to a sum of squares of 1.
_ROUNDING = 1e-3
_MOST_SECTORS = 2000


class Dependence(NamedTuple):
    loadings: Matrix
    notes: Sequence[str]
    factors: Sequence[str] = ()
    """The names by which the user knows them."""
    root: Matrix | None = None
    """Turns the independent factors into those of the sectors."""


def from_columns(table: DataTable, columns: Sequence[int]) -> Dependence:
    """The loadings as they are written."""
    loadings = np.empty((len(table), len(columns)))
    for factor, column in enumerate(columns):
        loadings[:, factor] = table.numbers(column)
        table.refuse(
            abs(loadings[:, factor]) > 1 + _ROUNDING,
            column,
            lambda cell: f"{cell} is not a loading: its square is above 1. Give one from -1 to 1.",
        )
    headers = [table.headers[column] for column in columns]
    squares = np.square(loadings).sum(axis=1)
    if (wrong := squares > 1 + _ROUNDING).any():
        row = int(wrong.argmax())
        raise table.error(
            row,
            columns[int(abs(loadings[row]).argmax())],
            f"the squared loadings of this row sum to {squares[row]:.6g}, which is above 1. "
            "They are shares of a variance of 1: scale them down.",
        )
    notes = [f"dependence: loadings on independent factors, from {listing(headers)}"]
    if rescaled := np.count_nonzero(squares > 1 + 1e-12):
        notes.append(f"rows rescaled, their squared loadings being just above 1: {rescaled}")
    return Dependence(_within_unit_ball(loadings), notes, headers)


def from_sectors(
    table: DataTable,
    pd: Vector,
    sector: str | None,
    asset_correlation: float | str,
    factor_correlation: float | TableSource | None,
    options: MatrixOptions,
) -> Dependence:
    """The loadings that give each sector a factor, or the whole book one."""
    shares, origin = _asset_correlations(table, pd, asset_correlation)
    notes = [f"asset correlation: {origin}"]
    if sector is None:
        notes.insert(0, "dependence: one common factor")
        return Dependence(np.sqrt(shares)[:, None], notes, ["factor"])

    column = table.require(sector, advice="Correct the setting sector.", prefer_exact=True)
    names, membership = _sectors(table.labels(column))
    given, where, origin = _factor_correlation(table, names, factor_correlation, options.encoding)
    correlation, changes = for_copula(given, names, where, options)
    root = _root(correlation)
    notes = [
        f'dependence: a factor for each sector in column "{table.headers[column]}": '
        f"{listing(names)}",
        *notes,
        f"factor correlation: {origin}",
        *changes,
    ]
    loadings = _within_unit_ball(np.sqrt(shares)[:, None] * root[membership])
    return Dependence(loadings, notes, names, root)


def fractions(table: DataTable, column: int, meaning: str) -> Vector:
    """A column of numbers from 0 to 1."""

    def cause(cell: str) -> str:
        if 1 < values[wrong][0] <= 100 and "%" not in cell + table.headers[column]:
            return f"{cell} is not {meaning}. If it is in percent, write {cell}%."
        return f"{cell} is not {meaning}. Give a value from 0 to 1, or from 0% to 100%."

    values = table.numbers(column)
    wrong = (values < 0) | (values > 1)
    table.refuse(wrong, column, cause)
    return values


def _asset_correlations(table: DataTable, pd: Vector, setting: float | str) -> tuple[Vector, str]:
    if not isinstance(setting, str):
        if not 0 <= setting <= 1:
            raise InputError(
                f"asset_correlation: {setting} is not between 0 and 1. For 20%, write 0.2."
            )
        return np.full(len(table), float(setting)), f"{setting}"
    if label_key(setting) == "basel":
        # The IRB formula for corporate exposures, without the adjustment for small firms.
        weight = np.expm1(-50 * pd) / math.expm1(-50)
        return 0.12 * weight + 0.24 * (1 - weight), "the Basel corporate formula of pd"
    advice = 'Set asset_correlation to a header, to "basel", or to a number without quotes.'
    column = table.require(setting, advice=advice, prefer_exact=True)
    return fractions(table, column, "an asset correlation"), f'column "{table.headers[column]}"'


def _sectors(labels: list[str]) -> tuple[list[str], list[int]]:
    """The sectors in natural order, each as first spelled, and the sector of each row."""
    keys = {label: label_key(label) for label in dict.fromkeys(labels)}
    spelling = {key: label for label, key in reversed(keys.items())}
    position = {key: index for index, key in enumerate(sorted(spelling, key=natural_order))}
    return [spelling[key] for key in position], [position[keys[label]] for label in labels]


def _factor_correlation(
    table: DataTable, names: list[str], setting: float | TableSource | None, encoding: str | None
) -> tuple[Matrix, str, str]:
    """With where it is given, for an error, and how it was read."""
    if len(names) > _MOST_SECTORS:
        raise InputError(
            f"{table.source}: {len(names)} sectors are more than the {_MOST_SECTORS} allowed "
            f"({listing(names, most=3)}). Check that sector names the right column."
        )
    if isinstance(setting, TableSource):
        matrix = read_correlation(setting, expected=names, encoding=encoding)
        matching = "matched by label" if matrix.labels else "its rows taken in the order above"
        origin = f"{matrix.source} ({matrix.description}), {matching}"
        return matrix.between(names), matrix.source, origin
    if setting is not None:
        where = "factor_correlation"
        return equicorrelation(setting, len(names), where), f"{where} = {setting}", f"{setting}"
    if len(names) > 1:
        raise InputError(
            f"{table.source}: there are {len(names)} sectors ({listing(names, most=5)}), but no "
            "factor_correlation. Set it to a number (0 for independent sectors) or a matrix file."
        )
    return np.ones((1, 1)), table.source, "not needed for one sector"


def _root(correlation: Matrix) -> Matrix:
    """The symmetric square root: unlike Cholesky's, it is unique for a singular matrix too."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    # The root would blow rounding errors of 1e-16 up to 1e-8.
    eigenvalues[eigenvalues < 1e-13 * eigenvalues[-1]] = 0
    root = (vectors * np.sqrt(eigenvalues)) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def _within_unit_ball(loadings: Matrix) -> Matrix:
    """Rescale, in place, the rows that rounding has made longer than 1."""
    squares = np.square(loadings).sum(axis=1)
    rows = np.flatnonzero(squares > 1)
    loadings[rows] /= np.sqrt(squares[rows, None])
    while (rows := rows[np.square(loadings[rows]).sum(axis=1) > 1]).size:
        loadings[rows] = np.nextafter(loadings[rows], 0)
    return loadings
