"""What a book says of its loans over time: maturities, exposures by period, coupons and values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...estimators.arrays import Matrix, Vector
from .grades import rating_key
from .missing import are_suspect
from .names import header_key, is_percent, label_key, listing, words_of
from .numerals import is_numeral
from .rates import are_in_percent, described
from .roles import EXPOSURES, Roles, assign_roles, role_named
from .table import DataTable
from .transitions import Transitions

MAX_HORIZON = 50
LONGEST_MATURITY = 100  # a larger number is a calendar year, a date or a count of days

_BY_PERIOD = re.compile(
    rf"(?:{'|'.join(map(header_key, EXPOSURES))})(?:y|yr|year|t|period)?0?([1-9]\d?)y?"
)
_VALUE = re.compile(r"value[ _.:(\[-]*(?:(?:in|if|at)[ _])?(.+?)[)\]]?")
_YEARS = "maturity years", "maturity in years", "years to maturity", "maturity yrs"
_LIKE_MATURITY = re.compile(
    r"\b(?:matur\w*|tenor|expiry|laufzeit|restlaufzeit)\b|(?:^|remaining |residual |loan )term$"
)
_HIGHEST_COUPON = 0.3  # as a fraction; a larger number without a sign may be in percent
_LOW_COUPON = 0.1  # in percent, about the lowest that bonds have
_ROUNDED = 0.005  # of the exposure, by which a value in default may differ from what the lgd gives


@dataclass(frozen=True)
class TermKeys:
    transitions: Transitions | None = None
    has_curves: bool = False
    horizon: int = 1
    is_dated: bool = False
    """Whether the study speaks of periods. If not, `exposure` comes before `exposure_1`."""

    @property
    def needs_maturity(self) -> bool:
        """Whether it decides the loss, and not the Basel formula alone."""
        return self.horizon > 1 or self.has_curves


def roles_with_terms(
    table: DataTable, columns: Mapping[str, str], keys: TermKeys, has_scale: bool
) -> Roles:
    """`assign_roles`, and the columns that go by period or by rating."""
    named = {
        name: table.require(header, advice="Correct it in columns.", prefer_exact=True)
        for name, header in columns.items()
        if is_term(name, header)
    }
    columns = {name: header for name, header in columns.items() if name not in named}
    known = {k: header for k, header in enumerate(table.headers) if table.keys[k]}
    known |= {column: name for name, column in named.items()}
    taken = {table.find(header, prefer_exact=True) for header in columns.values()}
    known = {column: name for column, name in known.items() if column not in taken}

    own = {name: x for name, x in columns.items() if not any(map(_is_plain, (name, x)))}
    has_plain = len(own) < len(columns) or any(map(_is_plain, table.keys))
    exposures = _exposures(table, known) if keys.is_dated or named or not has_plain else {}
    if any(_period(columns[name]) for name in columns.keys() - own.keys()):
        exposures = {}  # one of them has been chosen for all periods
    if exposures:
        columns = own | {"exposure": table.headers[exposures[1]]}
    scale = "transitions" if keys.transitions else "pd_scale" * has_scale
    roles = replace(assign_roles(table, columns, scale), exposures=exposures)

    if keys.needs_maturity and roles.maturity is None:
        roles = replace(roles, maturity=table.find(*_YEARS))
    if keys.transitions:
        roles = replace(roles, values=_values(table, known, keys.transitions, keys.has_curves))
    if keys.has_curves:
        for role in (role for role in ("coupon", "maturity") if getattr(roles, role) is None):
            advice = f'curves need it: add it, or set columns = {{ {role} = "its header" }}.'
            table.require(role, advice=advice)
    return roles


def is_term(name: str, header: str) -> bool:
    """Whether an entry of `columns` is for a period or a rating, and not one written backwards."""
    is_own = _period(name) or re.fullmatch("value_.+", label_key(name))
    return bool(is_own) and role_named(header) is None


def read_terms(
    table: DataTable, roles: Roles, keys: TermKeys, numbers: Mapping[str, Vector]
) -> tuple[dict[str, Vector | Matrix], list[str]]:
    """The arrays of `LoanArrays` that come from these columns, given the others, and notes."""
    terms, notes = dict[str, Matrix](), list[str]()
    maturity = np.full(len(table), np.nan)
    if keys.needs_maturity:
        terms["maturity"] = maturity = _maturities(table, roles.maturity)
        notes.append(_maturity_note(table, roles.maturity, maturity, keys.horizon))
    terms["later"] = _later_exposures(table, roles, maturity, keys.horizon)
    terms["coupon"], terms["values"] = np.zeros(len(table)), np.empty((len(table), 0))
    if keys.has_curves and roles.coupon is not None:
        terms["coupon"], note = _coupons(table, roles.coupon)
        notes.append(note)
    if not keys.transitions or not (roles.values or keys.has_curves):
        return terms, notes

    living = len(keys.transitions.living)
    table.refuse(
        numbers["rating"] == living,
        roles.rating or 0,
        lambda cell: (
            f'"{cell}" is default, and a loan in default has no value in today\'s rating. Take it '
            "out of the book."
        ),
    )
    if roles.values:
        terms["values"] = _read_values(table, roles, living, numbers)
        if terms["later"].size:
            raise table.header_error(
                "the value columns are for one size of each loan, and the exposures change by "
                "period. Give curves in place of the values, or one exposure for all periods."
            )
        names = listing((table.headers[column] for column in roles.values[:living]), 30)
        notes.append(
            f"values by rating{', the same in every period' * (keys.horizon > 1)}: {names}"
        )
    return terms, notes


def refuse_unread_terms(table: DataTable, roles: Roles, keys: TermKeys) -> None:
    """Stop at columns that seem meant as the maturity or as values by rating."""
    unread = [table.headers[column] for column in table.unused() if table.keys[column]]
    if keys.needs_maturity and roles.maturity is None:
        for header in (header for header in unread if _LIKE_MATURITY.search(words_of(header))):
            raise table.header_error(
                f'column "{header}" looks like a maturity, but would be ignored. If it holds '
                f'years, set columns = {{ maturity = "{header}" }}; if not, add such a column. To '
                f'keep every loan to the horizon, set ignore = ["{header}"].'
            )
    if not keys.transitions or roles.values or keys.has_curves:
        return
    ratings = keys.transitions.living
    by_key, best = {rating_key(header): header for header in unread}, rating_key(ratings[0])
    for start in (key.removesuffix(best) for key in by_key if key.endswith(best)):
        found = [by_key.get(start + rating_key(rating), "") for rating in ratings]
        if len(found) > 1 and all(found) and not re.match("loading|exposure|ead", start):
            raise table.header_error(
                f"the columns {listing(found, 3)} look like values by rating, but would be "
                f'ignored. Name them like "value_{ratings[0]}", or list them in ignore.'
            )


def _is_plain(name: str) -> bool:
    """Whether it names the one exposure of all periods."""
    return header_key(name) in map(header_key, EXPOSURES)


def _period(name: str) -> int | None:
    match = _BY_PERIOD.fullmatch(header_key(name))
    return int(match[1]) if match else None


def _exposures(table: DataTable, names: Mapping[int, str]) -> dict[int, int]:
    """The column of each period that has one."""
    found: dict[int, int] = {}
    for column, name in names.items():
        if (period := _period(name)) and found.setdefault(period, column) != column:
            raise table.duplicate_error(found[period], column, f"exposure_{period}")
    if found and 1 not in found:
        header = table.headers[found[min(found)]]
        raise table.header_error(
            f'there is a column "{header}", but no "exposure_1". Give the first period that name, '
            f'or set ignore = ["{header}"].'
        )
    return found


def _values(
    table: DataTable, names: Mapping[int, str], transitions: Transitions, has_curves: bool
) -> tuple[int, ...]:
    """The column of each living rating, and then that of default if there is one."""
    found: dict[int, int] = {}
    for column, name in names.items():
        match = _VALUE.fullmatch(label_key(name))
        grade = int(transitions.grades([match[1]])[0]) if match else -1
        if grade >= 0 and found.setdefault(grade, column) != column:
            raise table.duplicate_error(found[grade], column, f"value_{transitions.ratings[grade]}")
    headers = listing((table.headers[column] for column in found.values()), 30)
    if found and has_curves:
        raise table.header_error(
            f"the values are given twice: by curves, and by columns. Remove curves, or set ignore "
            f"= [{headers}]."
        )
    for grade, rating in enumerate(transitions.living if found else ()):
        if grade not in found:
            raise table.header_error(
                f'the rating "{rating}" has no value: there is no column "value_{rating}" beside '
                f"{headers}. Give one for each rating of {transitions.source}."
            )
    return tuple(found[grade] for grade in sorted(found))


def _maturities(table: DataTable, column: int | None) -> Vector:
    if column is None:
        return np.full(len(table), np.nan)
    advice = f"Give the years from today, above 0 and up to {LONGEST_MATURITY}."
    cells = table.cells(column).tolist()
    numerals = {cell: is_numeral(cell) for cell in set(cells)}
    table.refuse(
        np.array([not numerals[cell] for cell in cells]),
        column,
        lambda cell: (
            f'"{cell}" is not a maturity in years. {advice}'
            if cell
            else f"the maturity is missing. For a loan without one, write {LONGEST_MATURITY}."
        ),
    )
    years = table.numbers(column)
    table.refuse(
        (years <= 0) | (years > LONGEST_MATURITY),
        column,
        lambda cell: f"{cell} is not a maturity in years. {advice}",
    )
    # A difference of dates may leave 2.0000000001, which would add a period and a coupon.
    return np.where(np.abs(years - years.round()) < 1e-9 * years, years.round(), years)


def _maturity_note(table: DataTable, column: int | None, years: Vector, horizon: int) -> str:
    if column is None:
        return "maturity: no column, so every loan stays to the horizon"
    early = np.count_nonzero(years <= horizon - 1)
    leaving = f"; rows repaid before the last period: {early:,}" * (horizon > 1)
    return f"maturity in years: column {table.name(column)}{leaving}"


def _later_exposures(table: DataTable, roles: Roles, maturity: Vector, horizon: int) -> Matrix:
    """By row and period from the second on, with no column unless the table has them."""
    later = np.zeros((len(table), horizon - 1 if roles.exposures else 0))
    for period in range(2, later.shape[1] + 2):
        running = ~(maturity <= period - 1)
        if (column := roles.exposures.get(period)) is None:
            for row in np.flatnonzero(running)[:1]:
                raise table.error(
                    row,
                    None,
                    f"this loan is in the book in period {period} of {horizon}, but there is no "
                    f'column "exposure_{period}". Add it, or shorten its maturity or the horizon.',
                )
            continue
        table.mark_read(column)
        if not running.any():
            continue
        part = table.part(running)
        part.refuse(
            part.gaps(column),
            column,
            lambda _: (
                "the exposure is missing, though the loan has not matured. For none, write 0."
            ),
        )
        later[running, period - 2] = checked_exposures(part, column, part.numbers(column))
    return later


def checked_exposures(table: DataTable, column: int, exposure: Vector) -> Vector:
    table.refuse(
        exposure < 0,
        column,
        lambda cell: f"{cell} is negative, which an exposure cannot be. Net it, or write 0.",
    )
    table.refuse_suspects(column, are_suspect(exposure))
    return exposure


def _coupons(table: DataTable, column: int) -> tuple[Vector, str]:
    bare, says_percent = _bare(table, column), is_percent(table.headers[column])
    try:
        in_percent = are_in_percent(bare[bare != 0], _HIGHEST_COUPON, says_percent)
    except ValueError as error:
        raise table.header_error(f"in column {table.name(column)}, {error}") from None
    rates = table.numbers(column, percent=in_percent)
    table.refuse(
        (rates < 0) | (rates > 1),
        column,
        lambda cell: f"{cell} is not a yearly coupon rate. Give a share of the exposure, as in 6%.",
    )
    span = described(rates, in_percent and not says_percent)
    return rates, f"yearly coupon: column {table.name(column)}, {span}"


def refuse_other_unit(deals: DataTable, column: int, book: DataTable, in_book: int) -> None:
    """Beside a book's coupons of 4 and 6, a deal's 0.125 may be in percent too."""
    own, others = _bare(deals, column), _bare(book.unread(), in_book)
    if others.max() >= 1 > own.max() and not is_percent(deals.headers[column]):
        deals.refuse(
            own >= _LOW_COUPON,
            column,
            lambda cell: (
                f"{cell} may be in percent, like the book's coupons. Write it with a % sign."
            ),
        )


def _bare(table: DataTable, column: int) -> Vector:
    """The numbers as they are written, with 0 for those that have a percent sign."""
    written = table.numbers(column) * (100 if is_percent(table.headers[column]) else 1)
    return np.where(np.strings.find(table.cells(column), "%") < 0, written, 0.0)


def _read_values(
    table: DataTable, roles: Roles, living: int, numbers: Mapping[str, Vector]
) -> Matrix:
    values = np.column_stack([table.numbers(column) for column in roles.values])
    exposure = numbers["exposure"]
    recovered = exposure * (1 - numbers["lgd"])
    if len(roles.values) > living:
        header = table.headers[roles.values[living]]
        table.refuse(
            np.abs(values[:, living] - recovered) > _ROUNDED * exposure,
            roles.values[living],
            lambda cell: (
                f"{cell} is not exposure x (1 - lgd), which is the value in default. Give the lgd "
                f'that makes it so, or set ignore = ["{header}"].'
            ),
        )
    table.refuse(
        (values[:, :living].max(axis=1) < recovered / 2) & (recovered > 0),
        roles.values[0],
        lambda cell: (
            f"{cell} is less than half of exposure x (1 - lgd), so a default would be a gain in "
            "every rating. Give the value of the whole loan, not a price or a change of value."
        ),
    )
    return values[:, :living]
