"""One table of loans, read into checked arrays: the book itself, or deals to go with it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np
from numpy.typing import NDArray

from ...estimators.arrays import Vector
from ...estimators.models.credit.book import MAX_POOL
from ..errors import InputError
from .dependence import Dependence, DependenceKeys, fractions, read_dependence
from .identity import as_written, find_loan_ids, hashes, read_ids, read_names
from .lgd import read_lgd, read_lgd_sd
from .missing import are_suspect
from .names import header_key, is_percent, label_key
from .obligors import find_obligors
from .ratings import RatingScale
from .roles import Roles, assign_roles, refuse_lookalike, refuse_unread_shares
from .table import DataTable
from .totals import amounts_without_totals

Texts = NDArray[np.object_]

USUAL_MATURITY = 2.5  # years, as in the foundation IRB approach
_LONGEST_MATURITY = 100  # a larger number is a calendar year, a date or a count of days


@dataclass(frozen=True)
class BookKeys:
    """The settings that say what a book's columns mean."""

    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    dependence: DependenceKeys = DependenceKeys()  # noqa: RUF009
    independent: bool = False
    """Sets aside whatever dependence is given, so that one study can sweep over copulas."""
    lgd_sd: float | None = None
    lgd_k: float | None = None
    scale: RatingScale | None = None
    group_by: str | Sequence[str] | None = None


@dataclass(frozen=True)
class LoanArrays:
    """An item for each row."""

    ids: Texts
    names: Texts
    """Of the obligors, or "" for a loan that names none."""
    owners: Texts
    """Equal for the loans that default together."""
    labels: Texts
    """The component of a loan, unless `group_by` gives another."""
    identity: NDArray[np.int64]
    """The hashes of its owner and of its id."""
    exposure: Vector
    pd: Vector
    lgd: Vector
    lgd_sd: Vector
    count: Vector
    maturity: Vector

    @classmethod
    def joined(cls, parts: Sequence["LoanArrays"]) -> "LoanArrays":
        names = [each.name for each in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass(frozen=True)
class LoanTable:
    table: DataTable
    keys: BookKeys
    roles: Roles
    """With the columns that name the loans and obligors, even if they label no component."""
    loans: LoanArrays
    dependence: Dependence
    groups: Sequence[Sequence[str]] = ()
    """The labels in each column of `group_by`."""
    notes: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.table)

    def column(self, name: str) -> int | None:
        """By its header, or else by its role."""
        if (column := self.table.find(name, prefer_exact=True)) is not None:
            return column
        if (role := header_key(name)) == "sector" and self.keys.dependence.sector is not None:
            return self.table.find(self.keys.dependence.sector, prefer_exact=True)
        return getattr(self.roles, role) if role in ("id", "obligor", "rating") else None

    def grouped(self, advice: str = "Correct group_by.") -> "LoanTable":
        """With its `groups`."""
        table, names, groups = self.table, self.keys.group_by, []
        if isinstance(names, str):
            column = table.require(names, advice=advice, prefer_exact=True)
            return replace(self, groups=[table.labels(column)])
        for name in names or ():
            if header_key(name) == "obligor":
                named = self.loans.names
                groups.append(np.where(named == "", self.loans.labels, named).tolist())
            else:
                found = self.column(name)
                column = table.require(name, advice=advice) if found is None else found
                groups.append(table.labels(column))
        return replace(self, groups=groups)


def read_loans(table: DataTable, keys: BookKeys) -> LoanTable:
    """Read the book itself, or raise `InputError` at its first fault."""
    for name in keys.ignore:
        table.ignore(name)
    roles = assign_roles(table, keys.columns, keys.scale is not None)
    if roles.id is None:
        roles = replace(roles, id=table.index_column())
    numbers = read_numbers(table, roles, keys)
    labels = ids = read_ids(table, roles.id)
    named = keys.dependence.sector, keys.dependence.asset_correlation
    taken = {table.find(x, prefer_exact=True) for x in named if isinstance(x, str)}
    obligors, repeats = roles.obligor, True
    if obligors is None:
        obligors, repeats = find_obligors(table, numbers["pd"], taken)
    names = [""] * len(table)
    if obligors is not None and repeats:
        roles = replace(roles, obligor=obligors)
        names = read_names(table, obligors, table.coded(obligors))
        labels = [name or f"loan {own}" for name, own in zip(names, ids, strict=True)]
    elif obligors is not None:
        names = as_written(table, obligors)

    notes = role_notes(table, roles, keys)
    if roles.id is None and (column := find_loan_ids(table)) is not None:
        roles, ids = replace(roles, id=column), as_written(table, column)
        notes.append(f"names of the loans: column {table.name(column)}")
    if roles.obligor is None and obligors is not None:
        roles = replace(roles, obligor=obligors)
        notes.append(f"names of the obligors: column {table.name(obligors)}")

    owners = owners_of(names, ids)
    loans = loans_of(ids, names, owners, labels, numbers)
    book = LoanTable(table, keys, roles, loans, Dependence.none(len(table))).grouped()
    if not keys.independent:
        book = replace(book, dependence=read_dependence(table, roles, keys.dependence))
    refuse_unread(table, roles, keys, taken)
    book, remarks = with_maturity(book)
    return replace(book, notes=[*table.notes(), *notes, *remarks])


def read_numbers(table: DataTable, roles: Roles, keys: BookKeys) -> dict[str, Vector]:
    exposure = amounts_without_totals(table, roles.exposure, roles.id)
    table.refuse(
        exposure < 0,
        roles.exposure,
        lambda cell: f"{cell} is negative, which an exposure cannot be. Net it, or write 0.",
    )
    table.refuse_suspects(roles.exposure, are_suspect(exposure))
    if roles.pd is not None:
        pd = fractions(table, roles.pd, "a probability")
    else:
        assert keys.scale is not None
        assert roles.rating is not None
        pd = keys.scale.pds_in(table, roles.rating)
    lgd = read_lgd(table, roles)
    return {
        "exposure": exposure,
        "pd": pd,
        "lgd": lgd,
        "lgd_sd": read_lgd_sd(table, roles, lgd, keys.lgd_sd, keys.lgd_k),
        "count": _counts(table, roles.count),
        "maturity": np.full(len(table), USUAL_MATURITY),
    }


def owners_of(names: Sequence[str], ids: Sequence[str]) -> list[str]:
    keys = {name: f"obligor {label_key(name)}" for name in set(names) if name}
    return [keys.get(name) or f"loan {own}" for name, own in zip(names, ids, strict=True)]


def loans_of(
    ids: Sequence[str],
    names: Sequence[str],
    owners: Sequence[str],
    labels: Sequence[str],
    numbers: Mapping[str, Vector],
) -> LoanArrays:
    identity = np.column_stack([hashes(owners), hashes(ids)])
    texts = [np.array(each, dtype=object) for each in (ids, names, owners, labels)]
    return LoanArrays(texts[0], texts[1], texts[2], texts[3], identity, **numbers)


def with_maturity(rows: LoanTable) -> tuple[LoanTable, list[str]]:
    """With a note. A column that does not hold years loses its role."""
    if (column := rows.roles.maturity) is None:
        return rows, []
    table = rows.table
    try:
        years = table.unread().numbers(column)
    except InputError:
        years = np.zeros(len(table))
    if (wrong := (years <= 0) | (years > _LONGEST_MATURITY)).any():
        where = f", as on {table.place(int(wrong.argmax()))}" * (not wrong.all())
        note = (
            f"maturity: column {table.name(column)} is not used, since it does not hold only "
            f"numbers of years above 0 and up to {_LONGEST_MATURITY}{where}"
        )
        return replace(rows, roles=replace(rows.roles, maturity=None)), [note]
    table.mark_read(column)
    note = f"maturity in years, for the Basel formula: column {table.name(column)}"
    return replace(rows, loans=replace(rows.loans, maturity=years)), [note]


def refuse_unread(
    table: DataTable, roles: Roles, keys: BookKeys, taken: Collection[int | None]
) -> None:
    """Stop at a column that is not read, but may change the answer."""
    if roles.count is None:
        refuse_lookalike(table, "count")
    if roles.lgd_source is None:
        refuse_lookalike(table, "lgd")
        refuse_unread_shares(table, taken)
    elif roles.lgd_sd is None and keys.lgd_sd is None and keys.lgd_k is None:
        refuse_lookalike(table, "lgd_sd")


def role_notes(table: DataTable, roles: Roles, keys: BookKeys) -> list[str]:
    def origin(column: int | None, default: str = "") -> str:
        if column is None:
            return f"no column, so {default}"
        header = table.headers[column]
        return f'column "{header}"' + (", in percent" if is_percent(header) else "")

    pd = origin(roles.pd)
    if keys.scale and roles.pd is None:
        pd = f"that of the rating in {origin(roles.rating)}, by {keys.scale.source}"
    elif keys.scale:
        pd += ", so pd_scale serves only for notches and for deals without a pd"
    return [
        f"id: {origin(roles.id, 'row numbers')}",
        f"exposure: {origin(roles.exposure)}",
        f"pd: {pd}",
        f"lgd: {'1 less ' * (roles.lgd_source != roles.lgd)}{origin(roles.lgd_source, '1')}",
        f"loans that default together: {origin(roles.obligor, 'each row defaults by itself')}",
        *(
            f"{meaning}: {origin(column)}"
            for meaning, column in [
                ("standard deviation of lgd", roles.lgd_sd),
                ("obligors in a row, each with the row's exposure", roles.count),
            ]
            if column is not None
        ),
        *([f"variance of lgd: lgd (1 - lgd) / {keys.lgd_k:g}"] if keys.lgd_k else []),
    ]


def _counts(table: DataTable, column: int | None) -> Vector:
    if column is None:
        return np.ones(len(table))
    counts = table.numbers(column)
    table.refuse(
        (counts < 0) | (counts > MAX_POOL) | (counts % 1 > 0),
        column,
        lambda cell: f"{cell} is not a number of obligors. Give a whole one up to {MAX_POOL:,}.",
    )
    return counts
