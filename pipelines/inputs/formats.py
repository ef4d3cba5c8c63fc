"""Tell a file's format from its first bytes, whatever its name, and read its cells."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from ..errors import InputError
from .delimited import read_delimited
from .grid import Grid
from .names import header_key
from .parquet import read_parquet
from .text import read_bytes
from .workbook import read_workbook

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"<?xml": "an XML document",
    b"<html": "a web page",
    b"<!doctype": "a web page",
}


def read_grid(path: Path, *, expected: Collection[str] = (), sheet: str | None = None) -> Grid:
    """The cells of a text, xlsx or Parquet file.

    A row with two of the `expected` names is taken for a header, which settles the separator or
    the sheet.
    """

    def is_header(row: Sequence[str]) -> bool:
        return count_names(row, expected) >= min(2, len(expected)) > 0

    start = read_bytes(path, limit=16)
    for signature, kind in _REFUSED.items():
        if start.lower().startswith(signature.lower()):
            raise InputError(f"{path}: this is {kind}. Save the table as plain .xlsx or CSV.")
    if start.startswith(b"PK\x03\x04"):
        grid = read_workbook(path, is_header, sheet)
    elif sheet is not None:
        raise InputError(f'{path}: only a workbook has sheets. Remove sheet = "{sheet}".')
    elif start.startswith(b"PAR1"):
        grid = read_parquet(path)
    else:
        grid = read_delimited(path, is_header)
    if not grid.cells.size:
        raise InputError(f"{grid.source}: every cell is empty. Check that the table was saved.")
    return grid


def count_names(row: Iterable[str], expected: Collection[str]) -> int:
    """How many of the expected names a row holds."""
    return len(set(map(header_key, filter(None, row))).intersection(map(header_key, expected)))
