"""The column of a book that says which loans belong to one name, if it is not called obligor."""

import difflib
import re

import numpy as np
from numpy.typing import NDArray

from ...estimators.models.credit.book import differs_within
from ..errors import InputError
from .names import label_key, listing, words_of
from .table import Table

_PARTIES = (
    *("obligor", "obligator", "borrower", "counterparty", "cpty", "cp", "customer", "cust"),
    *("client", "debtor", "issuer", "kunde", "kunden", "kreditnehmer", "schuldner", "emprunteur"),
    *("contrepartie", "cliente", "deudor", "debitore", "借款人", "客户"),
)
_ID = "id|identifier|no|nr|num|number|nummer|code|ref|reference|key|编号"
_PARTY = "|".join(_PARTIES)
# By header key, in order of preference.
_SURE = (
    re.compile(rf"(?:{_PARTY})(?:{_ID})|(?:{_ID})(?:{_PARTY})"),
    re.compile(rf"(?:{_PARTY})(?:name|名称)?"),
)
# By words. These may name an obligor, or a group of them, or something else.
_DOUBTFUL = re.compile(
    rf"(?:.* )?(?:{_PARTY}|name|group|entity|company|firm|party|partner|parent|lei|cif|duns|ticker)"
    rf"(?: (?:{_ID}))?"
)
_ANY_ID = re.compile(rf".* (?:{_ID})")
_TRAIT = re.compile(
    r"type|class|categor|segment|sector|industr|nace|naics|\bsic|gics|rating|grade|score|countr|region"
    r"|state|city|zip|post|branch|product|currenc|ccy|pool|portfolio|business|status|purpose"
)


def find_obligors(table: Table, pd: NDArray[np.float64], sector: str | None) -> int | None:
    """The unread column whose usual name says so. One that only may be the obligors' is an error.

    A column in which nothing repeats changes no result, and is passed over whatever its name.
    """
    taken = table.find(sector, prefer_exact=True) if sector else None
    groups = {
        column: numbers
        for column in table.unused()
        if column != taken and _may_name_obligors(table, column)
        if (numbers := _groups(table, column)).max() + 1 < len(table)
    }
    for pattern in _SURE:
        if found := [column for column in groups if pattern.fullmatch(table.keys[column])]:
            rivals = [column for column in found if (groups[column] != groups[found[0]]).any()]
            if rivals or (pattern is _SURE[-1] and _are_classes(groups[found[0]])):
                raise _doubt(table, [found[0], *rivals])
            return found[0]
    doubtful = [
        column
        for column, numbers in groups.items()
        if _names_party(table, column) or _act_as_obligors(table.headers[column], numbers, pd)
    ]
    if doubtful:
        raise _doubt(table, doubtful)
    return None


def _may_name_obligors(table: Table, column: int) -> bool:
    key, words = table.keys[column], words_of(table.headers[column])
    if not key or _TRAIT.search(words):
        return False
    is_usual = any(pattern.fullmatch(key) for pattern in _SURE)
    return is_usual or bool(_DOUBTFUL.fullmatch(words) or _ANY_ID.fullmatch(words))


def _act_as_obligors(header: str, groups: NDArray[np.int64], pd: NDArray[np.float64]) -> bool:
    """Whether there are many groups, each with one pd. If all have the same, the name must tell."""
    is_telling = bool(np.ptp(pd) or _DOUBTFUL.fullmatch(words_of(header)))
    return is_telling and not (differs_within(groups, pd).any() or _are_classes(groups))


def _names_party(table: Table, column: int) -> bool:
    """Whether this is the id of a borrower, with other words or a slip: "Ultimate borower id"."""
    *words, last = words_of(table.headers[column]).split() or [""]
    return bool(re.fullmatch(_ID, last)) and any(
        difflib.get_close_matches(word, _PARTIES, n=1, cutoff=0.85) for word in words
    )


def _groups(table: Table, column: int) -> NDArray[np.int64]:
    """Numbered as they turn up. A row without a label is a group of its own."""
    cells, gaps = table.cells(column).tolist(), table.gaps(column).tolist()
    keys = {cell: label_key(cell) for cell in set(cells)}
    numbers: dict[int | str, int] = {}
    labels = (row if gaps[row] else keys[cell] for row, cell in enumerate(cells))
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], dtype=np.int64)


def _are_classes(groups: NDArray[np.int64]) -> bool:
    """Whether there are a few labels, such as "retail" and "bank", with many loans to each."""
    count = int(groups.max()) + 1
    return count <= 12 and len(groups) > 10 * count


def _doubt(table: Table, columns: list[int]) -> InputError:
    headers = [table.headers[column] for column in columns]
    return table.header_error(
        f"rows share a value of {listing(headers)}, so they may be loans to one obligor, which "
        f'default together. If so, set columns = {{ obligor = "{headers[0]}" }}; otherwise set '
        f"ignore = [{listing(headers)}]."
    )
