"""Which way a table's rows run in time."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from .names import label_key
from .table import Table

_SPELLINGS = (
    *("%Y %m %d", "%Y%m%d", "%Y %m", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y"),
    *("%m %Y", "%b %Y", "%B %Y", "%b %y", "%YM%m", "%YQ%m", "%Y Q%m", "Q%m %Y"),
)
_DATED = re.compile(r"(.*[\W_])?(date|datum)|timestamp|year")
_TIME = re.compile(r"[T ]\d\d?:.*")


def newest_first(table: Table, columns: Iterable[int]) -> bool | None:
    """By the first of these columns that holds dates, if there is one. It must be in order.

    Where day and month could change places, the order itself says which is which.
    """
    for column in columns:
        filled = np.flatnonzero(table.cells(column) != "")
        cells = table.cells(column)[filled].tolist()
        readings = _readings(cells) if cells else []
        if not readings and _DATED.fullmatch(label_key(table.headers[column])):
            readings = _serials(cells)
        steps = [sign * np.diff(times) for times in readings for sign in (1, -1)]
        if not any(each.any() for each in steps):
            continue
        best = int(np.argmin([np.count_nonzero(each < 0) for each in steps]))
        wrong = np.isin(np.arange(len(table)), filled[1:][steps[best] < 0])
        table.refuse(wrong, column, lambda cell: f"{cell} is out of order. Sort the rows by date.")
        return best % 2 == 1
    return None


def _serials(cells: list[str]) -> list[NDArray[np.int64]]:
    """Whole numbers that only rise or only fall: years, a spreadsheet's days, Unix times."""
    if not all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in cells):
        return []
    steps = np.diff(times := np.array(cells, dtype=np.int64))
    return [times] if (steps >= 0).all() or (steps <= 0).all() else []


def _readings(cells: list[str]) -> list[NDArray[np.int64]]:
    """The days, in each spelling that fits all the cells."""
    texts = [" ".join(re.findall(r"\w+", _TIME.sub("", cell))) for cell in cells]
    found = []
    for spelling in _SPELLINGS:
        # Without its zeros, a short number such as an id would pass for a date.
        if spelling != "%Y%m%d" or len(texts[0]) == 8:
            with suppress(ValueError):
                found.append(np.array([datetime.strptime(t, spelling).toordinal() for t in texts]))
    return found
