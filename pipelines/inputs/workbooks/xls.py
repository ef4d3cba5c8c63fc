"""The binary workbooks of Excel 97 to 2003."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from .sheets import EPOCHS, Sheet, SheetRow, Workbook, writer_for


def read_xls(data: bytes) -> Workbook:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
    )
    epoch = EPOCHS[book.datemode]
    codes = {key: each.format_str or "" for key, each in book.format_map.items()}
    writers = [writer_for(codes.get(style.format_key, ""), epoch) for style in book.xf_list]
    as_date = writer_for("yyyy-mm-dd", epoch)

    def rows(sheet: Any) -> Iterator[SheetRow]:
        for line, cells in enumerate(sheet.get_rows(), start=1):
            texts, typed = {}, []
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_NUMBER:
                    texts[column] = writers[cell.xf_index](cell.value)
                    typed.append(column)
                elif cell.ctype == xlrd.XL_CELL_DATE:
                    texts[column] = as_date(cell.value)
                elif cell.ctype == xlrd.XL_CELL_ERROR:
                    texts[column] = xlrd.error_text_from_code[cell.value]
                elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                    texts[column] = str(bool(cell.value))
                elif cell.value.strip():
                    texts[column] = cell.value
            if texts:
                yield SheetRow(line, texts, typed)

    sheets = [Sheet(s.name, not s.visibility, partial(rows, s)) for s in book.sheets()]
    return Workbook("Excel 97-2003 workbook", sheets, epoch)
