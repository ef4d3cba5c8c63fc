"""Excel workbooks: choose the sheet, and write its cells as text that loses no digit."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import InputError
from .grid import HEAD, Grid, Row, gather
from .names import label_key, listing
from .text import read_bytes


def read_workbook(
    path: Path, is_header: Callable[[Sequence[str]], bool], sheet: str | None
) -> Grid:
    data = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl drops
            worksheet = _choose(_worksheets(data, results=True), path, is_header, sheet)
            rows = _rows(worksheet, _unevaluated(data, worksheet))
            return gather(rows, f'{path}, sheet "{worksheet.title}"', "Excel workbook")
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: this is a zip archive, but not a readable .xlsx workbook ({error}). "
            "Save the table as .xlsx or CSV."
        ) from None


def _worksheets(data: bytes, *, results: bool) -> dict[str, Any]:
    import openpyxl

    workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
    for worksheet in workbook.worksheets:
        worksheet.reset_dimensions()  # some writers understate them, which would cut off rows
    return {worksheet.title: worksheet for worksheet in workbook.worksheets}


def _choose(
    worksheets: dict[str, Any],
    path: Path,
    is_header: Callable[[Sequence[str]], bool],
    sheet: str | None,
) -> Any:
    if sheet is not None:
        for title, worksheet in worksheets.items():
            if label_key(title) == label_key(sheet):
                return worksheet
        raise InputError(
            f'{path}: there is no sheet "{sheet}". Set sheet to one of {listing(worksheets)}.'
        )
    heads = {
        title: [row.cells for row in islice(_rows(worksheet, {}), HEAD) if row.cells]
        for title, worksheet in worksheets.items()
        if worksheet.sheet_state == "visible"
    }
    candidates = (
        [title for title, head in heads.items() if any(map(is_header, head))]
        or [title for title, head in heads.items() if head]
        or list(worksheets)[:1]
    )
    if len(candidates) > 1:
        raise InputError(
            f"{path}: the table could be on any of the sheets {listing(candidates)}. "
            f'Name one, as in sheet = "{candidates[0]}", or save it as a file of its own.'
        )
    return worksheets[candidates[0]]


def _unevaluated(data: bytes, worksheet: Any) -> dict[tuple[int, int], str]:
    """The formulas that no spreadsheet program has computed, by row and column."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/works"))
        if not any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts):
            return {}
        # Some libraries write 0 for every result and ask for a calculation on opening.
        pending = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    formulas = _worksheets(data, results=False)[worksheet.title]
    return {
        (formula.row, formula.column): formula.value if isinstance(formula.value, str) else "=..."
        for pair in zip(formulas.iter_rows(), worksheet.iter_rows(), strict=True)
        for formula, result in zip(*pair, strict=True)
        if formula.data_type == "f" and result.data_type == "n"
        if result.value is None or (pending and result.value == 0)
    }


def _rows(worksheet: Any, unevaluated: dict[tuple[int, int], str]) -> Iterator[Row]:
    for line, row in enumerate(worksheet.iter_rows(), start=1):
        cells, typed = [], []
        for index, cell in enumerate(row):
            if formula := unevaluated.get((line, index + 1)):
                cells.append(formula)
            elif type(cell.value) in (int, float):
                cells.append(_numeral(cell.value, cell.number_format))
                typed.append(index)
            else:
                cells.append("" if cell.value is None else str(cell.value))
        while cells and not cells[-1]:
            cells.pop()
        yield Row(line, cells, typed)


def _numeral(value: float, number_format: str) -> str:
    """A number with the percent sign that the sheet shows, which outranks the header's unit."""
    text = repr(value).removesuffix(".0")
    if "%" not in number_format:
        return text
    # A quoted or escaped sign is only printed; a bare one also multiplies by 100.
    if "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format):
        return f"{Decimal(text).scaleb(2):f}%"
    return text if "_%" in number_format else f"{text}%"
