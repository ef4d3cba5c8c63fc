"""Spreadsheets: choose the sheet, and write its cells as text that loses no digit.

`xlsx`, `xls` and `ods` each give the filled cells of a format's `sheets`, row by row. The two XML
formats are streamed by way of `markup`.

Libraries that read only a sheet's values do not serve here. They lose the percent format, which
tells 0.012 from 1.2 under "PD (%)", and they give an error cell or an uncomputed formula as empty,
which among claims means 0. They also fill the rectangle up to the last cell, so one stray cell
costs gigabytes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...errors import InputError
from ...limits import check_table_size
from ..archives import ZIP, opened, workbook_kind
from ..grid import HEAD, Grid, Row, gather
from ..names import label_key, listing
from .ods import read_ods
from .sheets import Sheet, Workbook
from .xls import read_xls
from .xlsx import read_xlsx

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"

_IsHeader = Callable[[Sequence[str]], bool]


def is_workbook(data: bytes) -> bool:
    """For a file that is no mere archive."""
    return data.startswith((ZIP, _COMPOUND_FILE))


def read_workbook(data: bytes, source: str, is_header: _IsHeader, sheet: str | None) -> Grid:
    try:
        if data.startswith(_COMPOUND_FILE):
            return _grid(read_xls(data), source, is_header, sheet)
        with opened(data, source) as archive:
            read = read_ods if workbook_kind(archive) == "ods" else read_xlsx
            return _grid(read(archive, source), source, is_header, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can break any step of a parser
        raise InputError(
            f"{source}: this is not a readable .xlsx, .xls or .ods workbook, or it has a password "
            f"({error}). Save the table as .xlsx or CSV."
        ) from None


def _grid(workbook: Workbook, source: str, is_header: _IsHeader, title: str | None) -> Grid:
    sheet = _choose(workbook.sheets, source, is_header, title)
    source = f'{source}, sheet "{sheet.title}"'
    slots: dict[int, int] = {}  # of the columns in use, in the order in which they turn up

    def packed() -> Iterator[Row]:
        for line, texts, typed in sheet.rows():
            check_table_size(source, rows=line, columns=max(texts) + 1)
            places = [slots.setdefault(column, len(slots)) for column in texts]
            cells = [""] * (max(places) + 1)
            for place, text in zip(places, texts.values(), strict=True):
                cells[place] = text
            yield Row(line, cells, [slots[column] for column in typed])

    grid = replace(gather(packed(), source, workbook.description), epoch=workbook.epoch)
    # One empty column stands for each run of them, since gaps are part of a layout.
    positions = sorted({*slots, *(column - 1 for column in slots if column)})
    if positions == list(slots) or not grid.cells.size:
        return grid
    cells = np.empty((len(grid.cells), len(positions)), grid.cells.dtype)
    typed = np.zeros(cells.shape, dtype=np.bool_)
    places = np.searchsorted(positions, list(slots))[: grid.cells.shape[1]]
    cells[:, places], typed[:, places] = grid.cells, grid.typed
    return replace(grid, cells=cells, typed=typed, positions=positions)


def _choose(sheets: list[Sheet], source: str, is_header: _IsHeader, title: str | None) -> Sheet:
    if title is not None:
        for sheet in sheets:
            if label_key(sheet.title) == label_key(title):
                return sheet
        titles = listing(sheet.title for sheet in sheets)
        raise InputError(f'{source}: there is no sheet "{title}". Set sheet to one of {titles}.')
    heads = {
        sheet: [list(row.texts.values()) for row in islice(sheet.rows(), HEAD)]
        for sheet in sheets
        if sheet.visible
    }
    candidates = (
        [sheet for sheet, head in heads.items() if any(map(is_header, head))]
        or [sheet for sheet, head in heads.items() if head]
        or sheets[:1]
    )
    if len(candidates) > 1:
        titles = listing(sheet.title for sheet in candidates)
        raise InputError(
            f"{source}: the table could be on any of the sheets {titles}. "
            f'Name one, as in sheet = "{candidates[0].title}", or save it as a file of its own.'
        )
    return candidates[0]
