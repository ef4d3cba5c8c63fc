"""OpenDocument spreadsheets (OASIS ODF), which write a run of equal cells or rows once."""

from collections.abc import Iterator
from datetime import date, datetime
from functools import partial
from typing import NamedTuple
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from ...limits import check_table_size
from ..grid import EXCEL_EPOCH
from ..numerals import is_error_value
from .markup import attributes, elements, local
from .sheets import Sheet, SheetRow, Workbook, numeral, percentage

_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


class _Cells(NamedTuple):
    columns: range
    text: str
    typed: bool


class _Rows(NamedTuple):
    lines: range
    runs: list[_Cells]


def read_ods(archive: ZipFile, source: str) -> Workbook:
    sheets, hidden_styles, epoch = [], set(), EXCEL_EPOCH
    rows: list[_Rows] = []
    line = 1
    tags = "style", "null-date", "table-row", "table"
    for element in elements(archive, "content.xml", source, tags):
        tag, given = local(element.tag), attributes(element)
        if tag == "table-row":
            lines = range(line, line := line + int(given.get("number-rows-repeated", 1)))
            if lines and (runs := list(_runs(element))):
                rows.append(_Rows(lines, runs))
        elif tag == "table":
            visible = given.get("style-name") not in hidden_styles
            sheets.append(Sheet(given.get("name", ""), visible, partial(_expanded, rows, source)))
            rows, line = [], 1
        elif tag == "null-date":
            epoch = date.fromisoformat(given.get("date-value", str(epoch))[:10])
        elif any(attributes(each).get("display") == "false" for each in element):
            hidden_styles.add(given["name"])
    return Workbook("OpenDocument spreadsheet", sheets, epoch)


def _expanded(rows: list[_Rows], source: str) -> Iterator[SheetRow]:
    if rows:
        check_table_size(
            source,
            rows=rows[-1].lines[-1],
            columns=max(each.runs[-1].columns.stop for each in rows),
        )
        cells = sum(len(each.lines) * len(run.columns) for each in rows for run in each.runs)
        check_table_size(source, cells=cells)
    for lines, runs in rows:
        texts = {column: run.text for run in runs for column in run.columns}
        typed = [column for run in runs if run.typed for column in run.columns]
        yield from (SheetRow(line, texts, typed) for line in lines)


def _runs(row: Element) -> Iterator[_Cells]:
    start = 0
    for cell in row:
        given = attributes(cell)
        columns = range(start, start := start + int(given.get("number-columns-repeated", 1)))
        text, typed = _cell(cell, given)
        if columns and text.strip():
            yield _Cells(columns, text, typed)


def _cell(cell: Element, given: dict[str, str]) -> tuple[str, bool]:
    shown = "\n".join(_text(each) for each in cell if local(each.tag) == "p")
    kind = cell.get(_CALC_TYPE) or given.get("value-type")
    if kind == "error":
        return shown if is_error_value(shown) else "#VALUE!", False
    if kind == "percentage":
        return percentage(float(given["value"])), True
    if kind in ("float", "currency"):
        return numeral(float(given["value"])) + "%" * shown.endswith("%"), True
    if kind == "date":
        return str(datetime.fromisoformat(given["date-value"])), False
    if kind == "boolean":
        return str(given["boolean-value"].lower() == "true"), False
    if kind is None and "formula" in given and not any(local(each.tag) == "p" for each in cell):
        return "=" + given["formula"].partition("=")[2], True
    return shown or given.get("string-value", ""), False


def _text(element: Element) -> str:
    inner = (
        {"s": " ", "tab": "\t", "line-break": "\n"}.get(local(each.tag)) or _text(each)
        for each in element
    )
    tails = (each.tail or "" for each in element)
    return (element.text or "") + "".join(a + b for a, b in zip(inner, tails, strict=True))
