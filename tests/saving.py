"""Rows of cells as the bytes of a file, written by other people's libraries."""

import datetime
import io
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import xlwt


def typed(row):
    return [float(cell) if isinstance(cell, Decimal) else cell for cell in row]


def with_format(cell):
    """A cell is a value, or a pair of a value and its number format."""
    if isinstance(cell, tuple):
        return cell
    return cell, "yyyy-mm-dd" if isinstance(cell, datetime.date) else "General"


def xlsx(rows, *, from_1904=False):
    book, file = openpyxl.Workbook(), io.BytesIO()
    if from_1904:
        book.epoch = datetime.datetime(1904, 1, 1)
    for line, row in enumerate(rows, start=1):
        for column, (value, shown) in enumerate(map(with_format, typed(row)), start=1):
            if value is not None:
                book.active.cell(line, column, value).number_format = shown
    book.save(file)
    return file.getvalue()


def xls(rows, *, from_1904=False):
    book, file = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = from_1904
    sheet = book.add_sheet("Sheet")
    for line, row in enumerate(rows):
        for column, (value, shown) in enumerate(map(with_format, typed(row))):
            sheet.write(line, column, value, xlwt.easyxf(num_format_str=shown))
    book.save(file)
    return file.getvalue()


def ods(rows):
    file = io.BytesIO()
    frame = pd.DataFrame(map(typed, rows), dtype=object)
    frame.to_excel(file, engine="odf", index=False, header=False)
    return file.getvalue()


def parquet(rows):
    columns, file = [typed(column) for column in zip(*rows[1:], strict=True)], io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns, names=rows[0]), file)
    return file.getvalue()


def zipped(content):
    """Of one file's bytes, or of several by name."""
    files, file = content if isinstance(content, dict) else {"table.csv": content}, io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def replaced(workbook, old, new):
    """With a change to its XML."""
    parts = unzipped(workbook)
    assert any(old in part for part in parts.values())
    return zipped({name: part.replace(old, new) for name, part in parts.items()})


def with_shared_string(workbook, markup, uses):
    """With more rows that refer to one string, as Excel writes them and openpyxl does not."""
    link = b'<Relationship Id="s" Type="a/sharedStrings" Target="/xl/s.xml"/></Relationships>'
    rows = b'<row><c t="s"><v>0</v></c></row>' * uses
    parts = unzipped(replaced(workbook, b"</sheetData>", rows + b"</sheetData>"))
    name = "xl/_rels/workbook.xml.rels"
    parts[name] = parts[name].replace(b"</Relationships>", link)
    return zipped(parts | {"xl/s.xml": b"<sst><si>%b</si></sst>" % markup})
