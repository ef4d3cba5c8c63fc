"""What every spreadsheet format is read into, and how a number is written under its format."""

import re
from collections.abc import Callable, Iterator
from datetime import date, datetime, time
from decimal import Decimal
from functools import lru_cache, partial
from typing import NamedTuple

from ..grid import EXCEL_EPOCH

EPOCHS = EXCEL_EPOCH, date(1904, 1, 1)


class SheetRow(NamedTuple):
    line: int  # from 1
    texts: dict[int, str]  # by column from 0; only the cells that are filled, and at least one
    typed: list[int]  # the columns that hold numbers or uncomputed formulas


class Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterator[SheetRow]]


class Workbook(NamedTuple):
    description: str
    sheets: list[Sheet]
    epoch: date


def numeral(value: float) -> str:
    return repr(value).removesuffix(".0")


def percentage(value: float) -> str:
    """With the sign that the sheet shows, which outranks the header's unit."""
    return f"{Decimal(numeral(value)).scaleb(2):f}%"


@lru_cache(maxsize=1024)
def writer_for(number_format: str, epoch: date) -> Callable[[float], str]:
    """What writes the numbers that have one of Excel's formats."""
    from openpyxl.styles.numbers import is_date_format

    if is_date_format(number_format):
        return partial(_moment, datetime.combine(epoch, time()))
    # A quoted or escaped sign is only printed; a bare one also multiplies by 100.
    if "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format):
        return percentage
    if "%" in number_format and "_%" not in number_format:
        return lambda value: f"{numeral(value)}%"
    return numeral


def _moment(epoch: datetime, value: float) -> str:
    from openpyxl.utils.datetime import from_excel

    try:
        return str(from_excel(value, epoch))
    except (OverflowError, ValueError):
        return "#VALUE!"
