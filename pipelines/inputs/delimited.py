"""Delimited text: find the separator, and split the lines into cells."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from ..errors import InputError
from ..limits import MAX_COLUMNS, check_table_size
from .grid import HEAD, Grid, Row, gather
from .numerals import is_numeral
from .text import GUESSED, decode

# In order of preference: the later ones are the likelier to be part of a cell.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}

_DECLARATION = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*(?=\n)', re.IGNORECASE)


def read_delimited(
    data: bytes, source: str, is_header: Callable[[Sequence[str]], bool], code_page: str | None
) -> Grid:
    check_table_size(source, rows=max(data.count(b"\n"), data.count(b"\r")))
    text, encoding = decode(data, source, code_page)
    if declared := _DECLARATION.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text, is_header)
    _check_size(text, separator, source)
    description = f"{encoding} text, {SEPARATORS.get(separator, separator)}-separated"
    grid = gather(_rows(text, separator, source), source, description, separator)
    return replace(
        grid,
        quoted_labels=_has_quoted_labels(text, separator),
        guessed_encoding=encoding == GUESSED,
    )


def _check_size(text: str, separator: str, source: str) -> None:
    """Before the text is split, which takes many times its size."""
    start = 0
    while start + MAX_COLUMNS < len(text):  # only a line that long can have too many fields
        if (end := text.rfind("\n", start, start + MAX_COLUMNS)) < 0:
            end = text.find("\n", start) % (len(text) + 1)
            gaps = text.count(separator, start, end)
            if separator == " ":  # a run of them is one gap
                gaps = len(list(islice(re.compile(" +").finditer(text, start, end), MAX_COLUMNS)))
            check_table_size(source, columns=gaps + 1)
        start = end + 1
    if separator != " ":
        check_table_size(source, cells=text.count(separator) + text.count("\n"))


def _has_quoted_labels(text: str, separator: str) -> bool:
    """Whether the last row is like "Datsun",22.8,4: its name in quotes, and a number without."""
    last = text[-10_000:].rstrip().rpartition("\n")[2]
    return re.match(rf'"[^"]*".*?{re.escape(separator)}-?\d', last) is not None


def _find_separator(text: str, is_header: Callable[[Sequence[str]], bool]) -> str:
    """The separator that yields a header, or else the first that yields rows of numbers."""
    lines = [line[:10_000] for line in islice(filter(str.strip, _lines(text)), HEAD)]
    splits = {
        separator: [row for line in lines if len(row := _split_line(line, separator)) > 1]
        for separator in SEPARATORS
    }
    numeric = {
        separator: sum(any(map(is_numeral, row)) for row in rows)
        for separator, rows in splits.items()
    }
    # Any sentence splits at spaces, so they count only when nothing else does.
    if sum(numeric.values()) > numeric[" "]:
        del numeric[" "]

    def merit(separator: str) -> tuple[bool, ...]:
        has_header = any(map(is_header, splits[separator]))
        has_numbers = numeric[separator] > 0
        is_common = numeric[separator] > max(numeric.values()) / 2
        return has_header and has_numbers, has_header, is_common, bool(splits[separator])

    return max(numeric, key=merit)


def _split_line(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    record: list[str] = []

    def feed() -> Iterator[str]:
        for line in _lines(text):
            record.append(line.rstrip() + "\n" if separator == " " else line)
            yield record[-1]

    line = 1
    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
            if len(record) > 1:
                # A stray quote swallows rows, so a cell that spans lines must be well-formed.
                next(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
            yield Row(line, cells)
            line += len(record)
            record.clear()
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a field does not end where it should, or within the limit of "
            f"{csv.field_size_limit():,} characters. "
            'Look for a quotation mark (") that is never closed.'
        ) from None


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))
