"""Which column of a credit book serves as what."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ..errors import InputError
from .grid import HEAD
from .names import header_key, is_percent, listing, natural_order, suggestion, words_of
from .numerals import MARKS, is_numeral, parse_all
from .table import DataTable

_SPELLINGS = {
    "id": ("id",),
    "exposure": ("exposure", "ead", "exposure at default"),
    "pd": ("pd", "probability of default", "default probability"),
    "lgd": ("lgd", "loss given default"),
    "recovery": (
        *("recovery", "recovery rate", "recovery ratio", "rr", "rec rate", "recov rate", "rec rt"),
        *("expected recovery", "expected recovery rate"),
    ),
    "lgd_sd": (
        *("lgd_sd", "lgd std", "lgd stdev", "lgd std dev", "lgd standard deviation"),
        *("lgd sigma", "lgd volatility", "sd lgd"),
        *("recovery sd", "recovery std", "recovery rate sd", "recovery rate std", "rr sd"),
    ),
    "obligor": ("obligor", "obligor id"),
    "count": ("count", "number of obligors", "n obligors", "obligor count"),
}
RATINGS = ("rating", "internal rating", "rating grade", "rating class", "grade")
# A book may hold anything under these names, or hold them twice, as long as it does not need them.
_OPTIONAL = {"rating": RATINGS, "maturity": ("maturity",), "coupon": ("coupon", "coupon rate")}
_ROLE_OF = {header_key(name): role for role, names in _SPELLINGS.items() for name in names}
_ROLE_OF |= {role: role for role in _OPTIONAL}
_LOADING = "loading"
_RIVALS = {"lgd": "recovery", "recovery": "lgd"}  # naming one sets the other aside
_OTHER_SHARES = re.compile(
    r"corr|rho|rsq|\br ?(2|sq)|beta|loading|factor|sensitiv|weight|\brw\b|share|ltv|to value|dti"
    r"|utili[sz]|coupon|interest|spread|margin|yield|tax|\bpd|probab|score|maturity|term"
    r"|tenor|year|ccf|discount|duration|vol|leverage|^[a-z] ?\d*$"
)
_LEAST_LGD = 0.15  # on average, and likewise of recovery; interest rates are below it
_ALSO_ALIKE = {
    "lgd": ("recov", "severity", "loss rate", "loss ratio", "verlustquote", "recouvrement"),
    "lgd_sd": ("recovery volatility", "recovery stdev", "recovery standard deviation"),
    "count": ("pool size", "number of borrowers", "num borrowers", "borrower count", "n borrowers"),
}

HEADERS = tuple(name for names in _SPELLINGS.values() for name in names)
EXPOSURES, PDS = _SPELLINGS["exposure"], _SPELLINGS["pd"]


@dataclass(frozen=True)
class Roles:
    id: int | None
    exposure: int
    pd: int | None
    lgd: int | None
    recovery: int | None
    lgd_sd: int | None
    obligor: int | None
    count: int | None
    rating: int | None
    maturity: int | None
    coupon: int | None
    loadings: dict[str, int]
    """By their names as roles, in the order of the factors."""
    exposures: Mapping[int, int] = field(default_factory=dict)
    """By period, of which the first is `exposure`."""
    values: tuple[int, ...] = ()
    """By rating."""

    @property
    def lgd_source(self) -> int | None:
        return self.recovery if self.lgd is None else self.lgd


def assign_roles(table: DataTable, columns: Mapping[str, str], scale: str = "") -> Roles:
    """Find each column by the header that `columns` gives it, or else by its usual names.

    `scale` is the key that gives each rating a pd, if any. Ratings may then stand in for the pd.
    """
    mapped = _mapped(table, columns)
    found = {role: column for role, column in mapped.items() if role not in _OPTIONAL}
    optional = {role: mapped.get(role, _first(table, names)) for role, names in _OPTIONAL.items()}
    for role, names in _SPELLINGS.items():
        if role in mapped or (role in _RIVALS and _RIVALS[role] in mapped):
            continue
        if role == "exposure" or (role == "pd" and not scale):
            advice = f'Rename a column, or name it: columns = {{ {role} = "its header" }}.'
            if role == "pd" and optional["rating"] is not None:
                advice += " To take it from the ratings, set pd_scale."
            found[role] = table.require(*names, advice=advice)
        elif (column := table.find(*names)) is not None and column not in mapped.values():
            found[role] = column
    for column, header in enumerate(table.headers):
        key = (table.keys[column] and role_named(header)) or ""
        if key.startswith(_LOADING) and key not in mapped and column not in mapped.values():
            if key in found:
                raise table.duplicate_error(found[key], column, header)
            found[key] = column

    if ("pd" not in found or scale == "transitions") and "rating" not in mapped:
        advice = f'{scale} needs it: rename a column, or set columns = {{ rating = "its header" }}.'
        optional["rating"] = table.require(*RATINGS, advice=advice)

    role_of: dict[int, str] = {}
    for role, column in found.items():
        if role_of.setdefault(column, role) != role:
            raise table.header_error(
                f'column "{table.headers[column]}" would serve as both {role_of[column]} and '
                f"{role}. Give each its own in columns."
            )
    loadings = sorted((role for role in found if role.startswith(_LOADING)), key=natural_order)
    return Roles(
        id=found.get("id"),
        exposure=found["exposure"],
        pd=found.get("pd"),
        lgd=found.get("lgd"),
        recovery=found.get("recovery"),
        lgd_sd=found.get("lgd_sd"),
        obligor=found.get("obligor"),
        count=found.get("count"),
        rating=optional["rating"],
        maturity=optional["maturity"],
        coupon=optional["coupon"],
        loadings={role: found[role] for role in loadings},
    )


def refuse_lookalike(table: DataTable, role: str) -> None:
    """Stop if an unread column of numbers seems meant as `role`, such as "lgd" or "loading".

    These are optional, so a misspelt one would change the results without a word.
    """
    # "count" is part of "country", "account" and "discount".
    names = (*_SPELLINGS.get(role, (role,))[role == "count" :], *_ALSO_ALIKE.get(role, ()))
    for column in table.unused():
        letters = re.sub(r"[\d_]", "", table.keys[column])
        is_alike = any(
            name in letters
            or sorted(name) == sorted(letters)
            or difflib.SequenceMatcher(None, name, letters).ratio() > 0.9
            for name in map(header_key, names)
        )
        if is_alike and any(map(is_numeral, table.cells(column).tolist())):
            raise _unread(table, column, role)


def refuse_unread_shares(table: DataTable, taken: Collection[int | None]) -> None:
    """For a book without lgd: stop at a column of such shares, unless its name says what it is."""
    for column in table.unused():
        header = table.headers[column]
        if column in taken or not table.keys[column] or _OTHER_SHARES.search(words_of(header)):
            continue
        given = table.cells(column)[:HEAD][~table.gaps(column)[:HEAD]]
        for mark in MARKS:
            shares = parse_all(given, mark, percent=is_percent(header))
            if len(shares) and 0 <= shares.min() <= shares.max() <= 1:
                inner = shares[(shares > 0) & (shares < 1)]
                if 2 * len(inner) > len(shares) and inner.mean() > _LEAST_LGD:
                    raise _unread(table, column, "lgd")


def _first(table: DataTable, names: Collection[str]) -> int | None:
    return next((table.keys.index(k) for k in map(header_key, names) if k in table.keys), None)


def _unread(table: DataTable, column: int, role: str) -> InputError:
    header = table.headers[column]
    name = role if role in _SPELLINGS else f"{role}_{column + 1}"
    use = f'columns = {{ {name} = "{header}" }}'
    if role == "lgd":
        use += f', or columns = {{ recovery = "{header}" }} if it is 1 less the lgd'
    return table.header_error(
        f'column "{header}" looks like {role} values, but would be ignored. To use it, set {use}; '
        f'otherwise set ignore = ["{header}"].'
    )


def _mapped(table: DataTable, columns: Mapping[str, str]) -> dict[str, int]:
    mapped: dict[str, int] = {}
    for name, header in columns.items():
        is_backward = header_key(name) in table.keys and header_key(header) not in table.keys
        if role_named(header) and (is_backward or not role_named(name)):
            name, header = header, name
        role = role_named(name)
        if role is None:
            known = [*_SPELLINGS, *_OPTIONAL, "loading_1", "exposure_1", "value_AAA"]
            raise table.header_error(
                f'columns names "{name}", which a book does not have.{suggestion(name, known)} '
                f'Write it as columns = {{ pd = "its header" }}, for any of {listing(known)}.'
            )
        if role in mapped:
            raise table.header_error(f"columns names two headers for {role}. Keep one.")
        mapped[role] = table.require(header, advice="Correct it in columns.", prefer_exact=True)
    return mapped


def role_named(name: str) -> str | None:
    key = header_key(name, keep_currency=True)  # loading_eur and loading_usd are two factors
    return key if key.startswith(_LOADING) else _ROLE_OF.get(header_key(name))
