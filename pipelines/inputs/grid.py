"""The cells of a file as text, with their place in it. Every format is read into this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from ..errors import InputError
from ..printing import one_line

# Of NumPy's StringDType, which takes a third of the memory of Python's strings.
Cells = NDArray[Any]

HEAD = 200
"""How many rows from the top decide a file's layout."""

_BLOCK = 2048
_MOST_CELLS = 100_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]
    typed: Sequence[int] = ()  # the positions that the file holds as numbers


@dataclass(frozen=True)
class Grid:
    source: str  # the file, and the sheet if it has sheets
    description: str  # how it was read
    cells: Cells  # (rows, columns), trimmed; empty rows are left out
    typed: NDArray[np.bool_]  # cells held as numbers, so written here with a decimal point
    lines: NDArray[np.int64]  # where each row starts in the file
    widths: NDArray[np.int64]  # how many fields each row has in the file
    separator: str | None = None  # None unless the file is text

    @property
    def unit(self) -> str:
        return "line" if self.separator else "row"

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def error(self, row: int, column: int | str | None, cause: str) -> InputError:
        """An error in a row, or in one of its cells: `column` is a header or an index."""
        where = f"{self.source}, {self.place(row)}"
        if column is not None:
            where += f', column "{column}"' if isinstance(column, str) else f", column {column + 1}"
        return InputError(one_line(f"{where}: {cause}"))


def gather(
    rows: Iterable[Row], source: str, description: str, separator: str | None = None
) -> Grid:
    """Pack rows of any length into a grid, a block at a time."""
    filled = (row for row in rows if any(map(str.strip, row.cells)))
    blocks: list[tuple[Cells, NDArray[np.bool_]]] = []
    lines: list[int] = []
    widths: list[int] = []
    width = 1
    while block := list(islice(filled, _BLOCK)):
        lines += (row.line for row in block)
        widths += (len(row.cells) for row in block)
        width = max(width, *widths[-len(block) :])
        if width * len(lines) > _MOST_CELLS:
            raise InputError(
                f"{source}: {len(lines)} rows of up to {width} fields are too many to read. "
                "Delete the columns that are not needed."
            )
        blocks.append(_pack(block, width))

    cells = np.empty((len(lines), width), dtype=StringDType())
    typed = np.zeros(cells.shape, dtype=np.bool_)
    for start in range(0, len(lines), _BLOCK):
        texts, flags = blocks.pop(0)
        window = np.s_[start : start + len(texts), : texts.shape[1]]
        cells[window], typed[window] = texts, flags
    return Grid(source, description, cells, typed, np.array(lines), np.array(widths), separator)


def _pack(block: list[Row], width: int) -> tuple[Cells, NDArray[np.bool_]]:
    padded = [[*map(str.strip, row.cells), *[""] * (width - len(row.cells))] for row in block]
    typed = np.zeros((len(block), width), dtype=np.bool_)
    for flags, row in zip(typed, block, strict=True):
        if row.typed:
            flags[row.typed] = True
    return np.array(padded, dtype=StringDType()), typed
