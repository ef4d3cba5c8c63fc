"""The names of a book's loans and obligors, and the numbers that stand for them.

An obligor's random numbers depend on a hash of its name, and a loan's on a hash of its id. So they
stay the same when other rows are added, removed or sorted.
"""

import hashlib
import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from .names import first_spellings
from .numerals import is_numeral
from .table import DataTable

_LOAN_ID = re.compile(
    r"(?:loan|facility|deal|contract|account|transaction|position)(?:id|no|nr|number|ref)?"
)
_ROW_NUMBER = re.compile(r"(?:loan )?([1-9][0-9]{0,8})")
_BITS = 53  # so that a double holds a hash exactly


def read_ids(table: DataTable, column: int | None) -> list[str]:
    if column is None:
        return [str(row + 1) for row in range(len(table))]
    ids = table.labels(column)
    first: dict[str, int] = {}
    for row, name in enumerate(ids):
        if first.setdefault(name, row) != row:
            raise table.error(
                row,
                column,
                f'"{name}" is a duplicate of the id on {table.place(first[name])}. '
                "If these are loans of one obligor, name the column obligor; or else give each "
                "row its own id.",
            )
    return ids


def find_loan_ids(table: DataTable) -> int | None:
    """An unread column such as "Facility id", if it gives each row a name of its own."""
    for column in table.unused():
        if _LOAN_ID.fullmatch(table.keys[column]) and not table.gaps(column).any():
            cells = table.cells(column).tolist()
            is_named = table.keys[column].endswith(("id", "no", "nr", "number", "ref"))
            if len(set(cells)) == len(cells) and (is_named or not any(map(is_numeral, cells))):
                return column
    return None


def read_names(table: DataTable, column: int, alone: NDArray[np.bool_]) -> list[str]:
    """Each row's obligor as it is first spelled, or "" for the loans that stand `alone`."""
    named = iter(first_spellings(table.part(~alone).labels(column)))
    return ["" if is_alone else next(named) for is_alone in alone.tolist()]


def as_written(table: DataTable, column: int) -> list[str]:
    """A column of labels that is never an error: "" in its gaps."""
    table.mark_read(column)
    cells: list[str] = np.where(table.gaps(column), "", table.cells(column)).tolist()
    if all(re.fullmatch(r"\d+[.,]0|", cell) for cell in cells):  # as in `DataTable.labels`
        return [cell[:-2] for cell in cells]
    return cells


def in_order_of_appearance(keys: Iterable[Hashable]) -> NDArray[np.int64]:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def hashes(keys: Sequence[str]) -> NDArray[np.int64]:
    """A row's number gives its position, which is the identity that `CreditBook` has by default."""

    def hashed(key: str) -> int:
        if number := _ROW_NUMBER.fullmatch(key):
            return int(number[1]) - 1
        digest = hashlib.blake2s(key.encode(errors="replace"), digest_size=8).digest()
        return int.from_bytes(digest, "little") >> (64 - _BITS)

    return np.fromiter(map(hashed, keys), np.int64, len(keys))


def distinct(values: NDArray[np.int64]) -> NDArray[np.int64]:
    """Hashes, of which one that repeats an earlier one is moved to the next free value."""
    values = values.copy()
    while len(firsts := np.unique(values, return_index=True)[1]) < len(values):
        later = np.delete(np.arange(len(values)), firsts)
        values[later] = (values[later] + 1) % 2**_BITS
    return values
