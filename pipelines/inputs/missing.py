"""Numbers that stand for a missing value, such as -99.99: declared ones, and suspect ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .grid import Cells
from .numerals import parse, parse_all, possible_marks

Codes = Sequence[float | str]

_NINES = [float("9" * digits + end) for digits in range(2, 13) for end in ("", ".9", ".99", ".999")]
_LARGEST = [2.0**15 - 1, 2.0**31 - 1, 1e20, 1e30, 1e99, 3.4028235e38]  # of a type, or fill values
_NEGATIVE = [1, 9, 66, 77, 88, 98, 666, 777, 888, 997, 998, 999.25, 7777, 8888, 9998, 2**15, 2**31]
_USUAL = np.array([*_NINES, *_LARGEST, *(-x for x in (*_NINES, *_LARGEST, *_NEGATIVE))])
_APART = 2  # how many times as far out as any other value a code lies
_VERY_FAR = 10
_NEIGHBOURS = 10
_JUMP = 1.25  # the factor by which a code differs from the prices around it


def are_declared(cells: Cells, codes: Codes, marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which cells are one of the codes. `marks` is true where a cell has a decimal comma.

    A number is compared as it is written, without its percent sign.
    """
    words = {f"{code}".strip().casefold() for code in codes}
    found = np.array([cell.casefold() in words for cell in cells.tolist()], dtype=np.bool_)
    numbers = [code for code in codes if not isinstance(code, str)]
    for mark, part in ((",", marks), (".", ~marks)):
        if numbers and part.any():
            found[part] |= np.isin(parse_all(np.strings.rstrip(cells[part], "% "), mark), numbers)
    return found


def are_suspect(
    values: NDArray[np.float64], *, least: int = 2, frequent: bool = False
) -> NDArray[np.bool_]:
    """Which values are a usual code that does not belong with the others. NaN is passed over.

    That is one which lies far beyond them, and occurs `least` times unless it is very far. With
    `frequent` it may lie among them: a run of nines that is much more common than the values next
    to it, or a code that makes up most of the negative values.
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    # A percent sign has divided the code by 100, as does a program that converts to fractions.
    hundredths = np.isin((distinct.clip(-1e9, 1e9) * 100).round(9), _USUAL) & (distinct < -0.6)
    usual = np.isin(distinct, _USUAL) | hundredths
    others, repeats = distinct[~usual], counts[~usual]
    codes = []
    negatives = repeats[others < 0].sum()
    for code, count in zip(distinct[usual].tolist(), counts[usual].tolist(), strict=True):
        extent = -others.min(initial=0) if code < 0 else np.abs(others).max(initial=0)
        is_apart = abs(code) / _APART > extent and (code < 0 or len(others) >= _NEIGHBOURS)
        is_huge = abs(code) / _VERY_FAR > np.abs(others).max(initial=0) and abs(code) >= 9999
        at = int(others.searchsorted(code))
        near = repeats[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
        is_frequent = (code < 0 and count > max(negatives, 2)) or (
            abs(code) in _NINES
            and (code < -99 or (code >= 999 and code.is_integer()))  # 999.99 is a price
            and len(near) >= _NEIGHBOURS
            and count >= (2 if code < 0 else 3) * near.max()
        )
        if (is_apart and (count >= least or is_huge)) or (frequent and is_frequent):
            codes.append(code)
    return np.isin(values, codes)


def are_out_of_line(prices: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which of an asset's prices, in order of time, are a usual code far from those around it."""
    usual = np.isin(prices, _USUAL) & (prices > 0)
    rows, others = np.flatnonzero(usual), np.flatnonzero(~usual & (prices > 0))
    if len(others) < _NEIGHBOURS:
        return np.zeros_like(usual)
    after = others.searchsorted(rows)
    around = prices[others[np.clip([after - 1, after], 0, len(others) - 1)]]
    usual[rows] = (np.abs(np.log(around) - np.log(prices[rows])) > np.log(_JUMP)).all(axis=0)
    return usual


def why_suspect(cell: str, count: int) -> str:
    return (
        f"{cell} looks like a code for a missing value ({count:,} in this column). If it is, set "
        f"{setting_for(cell)}; if it is a true value, set missing = []."
    )


def setting_for(cell: str) -> str:
    """The line of a study that declares this cell to be a code."""
    bare = cell.rstrip("% ")
    number = parse(bare, "." if "." in possible_marks(bare) else ",")
    return f'missing = ["{cell}"]' if np.isnan(number) else f"missing = [{number:.15g}]"
