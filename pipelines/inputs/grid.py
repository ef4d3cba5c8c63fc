"""The cells of a file as text, with their place in it. Every format is read into this."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from ..errors import InputError
from ..limits import check_table_size, check_unpacked_size
from ..printing import one_line

# Of NumPy's StringDType, which takes a third of the memory of Python's strings.
Cells = NDArray[Any]

HEAD = 200
"""How many rows from the top decide a file's layout."""

EXCEL_EPOCH = date(1899, 12, 30)

_BLOCK = 2048  # rows
_BLOCK_CELLS = 1 << 20


class Row(NamedTuple):
    line: int
    cells: list[str]
    typed: Sequence[int] = ()  # the positions that the file holds as numbers or formulas


@dataclass(frozen=True)
class Grid:
    source: str  # the file, and the sheet if it has sheets
    description: str  # how it was read
    cells: Cells  # (rows, columns), trimmed; empty rows are left out
    typed: NDArray[np.bool_]  # cells held as numbers, so written here with a decimal point
    lines: NDArray[np.int64]  # where each row starts in the file
    widths: NDArray[np.int64]  # how many fields each row has in the file
    separator: str | None = None  # None unless the file is text
    quoted_labels: bool = False  # text whose rows begin with a quoted field and go on bare
    guessed_encoding: bool = False
    epoch: date = EXCEL_EPOCH  # day 0, for dates that are bare numbers
    positions: Sequence[int] = ()  # of the columns in the file, if empty ones are left out
    notes: tuple[str, ...] = ()
    numbers: Mapping[int, NDArray[np.float64]] = field(default_factory=dict)  # whole columns
    index: Sequence[Any] | None = None  # a DataFrame's, whose rows are all data

    @property
    def unit(self) -> str:
        return "line" if self.separator else "row"

    def place(self, row: int) -> str:
        if self.index is not None and self.lines[row]:
            return f"row {self.index[self.lines[row] - 1]}"
        return f"{self.unit} {self.lines[row]}"

    def number(self, column: int) -> int:
        """A column as the file's user counts it."""
        return (self.positions[column] if self.positions else column) + 1

    def error(self, row: int, column: int | str | None, cause: str) -> InputError:
        """An error in a row, or in one of its cells: `column` is a header or an index."""
        where = f"{self.source}, {self.place(row)}"
        if isinstance(column, str):
            where += f', column "{column}"'
        elif column is not None:
            where += f", column {self.number(column)}"
        return InputError(one_line(f"{where}: {cause}"))


def gather(
    rows: Iterable[Row], source: str, description: str, separator: str | None = None
) -> Grid:
    """Pack rows of any length into a grid, a block at a time."""
    blocks: list[tuple[Cells, NDArray[np.bool_]]] = []
    lines: list[int] = []
    widths: list[int] = []
    width, characters = 1, 0
    for block in _blocks(rows):
        lines += (row.line for row in block)
        widths += (len(row.cells) for row in block)
        width = max(width, *widths[-len(block) :])
        check_table_size(source, rows=lines[-1], columns=width, cells=width * len(lines))
        if separator is None:  # a workbook stores a long text once, however often it shows
            characters += sum(sum(map(len, row.cells)) for row in block)
            check_unpacked_size(source, characters)
        blocks.append(_pack(block))

    cells = np.empty((len(lines), width), dtype=StringDType())
    typed = np.zeros(cells.shape, dtype=np.bool_)
    start = 0
    while blocks:
        texts, flags = blocks.pop(0)
        window = np.s_[start : start + len(texts), : texts.shape[1]]
        cells[window], typed[window] = texts, flags
        start += len(texts)
    return Grid(source, description, cells, typed, np.array(lines), np.array(widths), separator)


def _blocks(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """Of the rows that are not empty. A wide row ends its block, so few others are padded to it."""
    block: list[Row] = []
    width = 0
    for row in rows:
        if any(map(str.strip, row.cells)):
            width = max(width, len(row.cells))
            if block and (len(block) == _BLOCK or width * len(block) > _BLOCK_CELLS):
                yield block
                block, width = [], len(row.cells)
            block.append(row)
    if block:
        yield block


def _pack(block: list[Row]) -> tuple[Cells, NDArray[np.bool_]]:
    width = max(len(row.cells) for row in block)
    padded = [[*map(str.strip, row.cells), *[""] * (width - len(row.cells))] for row in block]
    typed = np.zeros((len(block), width), dtype=np.bool_)
    for flags, row in zip(typed, block, strict=True):
        if row.typed:
            flags[row.typed] = True
    return np.array(padded, dtype=StringDType()), typed
