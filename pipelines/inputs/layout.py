"""Which row of a grid is the header, and which rows are data."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from .delimited import SEPARATORS
from .formats import count_names
from .grid import HEAD, Grid
from .numerals import is_error_value, is_numeral


def find_header(grid: Grid, expected: Collection[str]) -> int:
    """The row with the most expected names, or else the first that is as wide as the data."""
    head = grid.cells[:HEAD]
    filled = (head != "").sum(axis=1)
    remark = np.strings.startswith(head[:, 0], "#")
    found = [count_names(row, expected) for row in head.tolist()]
    if any(found):
        return max(range(len(head)), key=lambda row: (found[row], filled[row], not remark[row]))
    unnamed_corner = head[:, 0] == ""
    return int(np.argmax(filled + unnamed_corner >= np.median(filled)))


def find_data(grid: Grid, header: int) -> NDArray[np.intp]:
    """The rows under the header, less comments, repeats of the header and footnotes."""
    first = grid.cells[:, int(np.argmax(grid.cells[header] != ""))]
    is_data = np.arange(len(first)) > header
    for row in np.flatnonzero(is_data & (first == first[header])).tolist():
        is_data[row] = (grid.cells[row] != grid.cells[header]).any()
    for row in np.flatnonzero(is_data & np.strings.startswith(grid.cells[:, 0], "#")).tolist():
        is_data[row] = _has_values(grid, row)
    is_data[_footnotes(grid, header) :] = False
    rows = np.flatnonzero(is_data)
    if grid.separator and rows.size:
        _check_widths(grid, header, rows)
    return rows


def _has_values(grid: Grid, row: int) -> bool:
    return any(is_numeral(cell) or is_error_value(cell) for cell in grid.cells[row].tolist())


def _footnotes(grid: Grid, header: int) -> int:
    """Where the closing remarks start: short rows without numbers, after an empty one."""
    start = len(grid.cells)
    columns = np.count_nonzero(grid.cells[header] != "")
    for row in range(start - 1, header + 1, -1):
        if _has_values(grid, row) or np.count_nonzero(grid.cells[row] != "") >= columns:
            break
        if grid.lines[row] > grid.lines[row - 1] + 1:
            start = row
    return start


def _check_widths(grid: Grid, header: int, rows: NDArray[np.intp]) -> None:
    """Refuse a row whose fields may have slipped under the wrong headers."""
    width, widths = grid.widths[header], grid.widths[rows]
    slipped = (grid.cells[:, width:] != "").any(axis=1)[rows]
    advice = "Put a field that holds the separator in quotes, or add the missing header."
    if grid.separator == " ":
        slipped |= widths != width
        advice = "Separate the columns with commas or tabs."
    elif grid.separator == ",":
        # A split number can push a mere empty field over the edge, or digits under a blank header.
        # Surplus commas are harmless only on every row of a file that has decimal points.
        has_points = (np.strings.find(grid.cells[rows[:HEAD]], ".") >= 0).any()
        if not has_points or widths.min() < widths.max():
            slipped |= widths > width
        named = int(np.flatnonzero(grid.cells[header] != "")[-1]) + 1
        slipped |= np.strings.isdigit(grid.cells[:, named:]).sum(axis=1)[rows] > 0
        width = named
        advice = (
            "A decimal comma or a thousands separator splits a number in two: "
            "put such fields in quotes, or separate the columns with semicolons."
        )
    if slipped.any():
        row = int(rows[slipped.argmax()])
        kind = SEPARATORS.get(grid.separator or "", grid.separator)
        raise grid.error(
            row,
            None,
            f"{grid.widths[row]} {kind}-separated fields, but the header has {width}. {advice}",
        )
