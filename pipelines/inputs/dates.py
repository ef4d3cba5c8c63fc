"""Which way a table's rows run in time."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from .table import Table

_SPELLINGS = (
    *("%Y %m %d", "%Y%m%d", "%Y %m", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y"),
)
_TIME = re.compile(r"[T ]\d\d?:.*")


def newest_first(table: Table) -> bool | None:
    """By the first column of dates among those not read, if there is one. It must be in order.

    Where day and month could change places, the order itself says which is which.
    """
    for column in table.unused():
        cells = table.cells(column).tolist()
        steps = [sign * np.diff(times) for times in _readings(cells) for sign in (1, -1)]
        if not any(each.any() for each in steps):
            continue
        best = int(np.argmin([np.count_nonzero(each < 0) for each in steps]))
        wrong = np.r_[False, steps[best] < 0]
        table.refuse(wrong, column, lambda cell: f"{cell} is out of order. Sort the rows by date.")
        return best % 2 == 1
    return None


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
