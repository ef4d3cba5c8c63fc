"""One price file, wide, long or a vendor's, as a dated series for each asset in it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from . import vendors
from .columns import numeric_columns
from .dates import holds_dates, read_days
from .names import header_key, label_key, listing, suggestion, without_percent
from .numerals import is_missing, is_numeral
from .spellings import Days, is_date
from .table import Table, read_table
from .vendors import field_key

_FACTORS = {"prc": "cfacpr", "dlyprc": "dlycumfacpr", "prccd": "ajexdi"}  # CRSP's and Compustat's
_CRSP_NO_RETURN = ("B", "C", "-66", "-77", "-88", "-99", "-66.0", "-77.0", "-88.0", "-99.0")


@dataclass(frozen=True)
class Options:
    returns: bool
    day_first: bool | None
    column: str | None
    decimal: str | None
    sheet: str | None


@dataclass(frozen=True, eq=False)
class Series:
    """A day and a value for each row of `table`, in the file's order. A gap is NaN."""

    table: Table
    column: int
    days: Days
    values: NDArray[np.float64]


class QuoteFile:
    """An asset is parsed only when it is asked for, so nothing in the others can be an error."""

    def __init__(self, path: Path, options: Options) -> None:
        expected = (*vendors.DATES, *vendors.CLOSES, "price", "ticker", "open", "high", "low")
        whole = read_table(path, expected=expected, decimal=options.decimal, sheet=options.sheet)
        self._stem, self._options = path.stem, options
        self._dated = _date_columns(whole)
        remarks = _remarks(whole, self._dated)
        if remarks.all():
            raise whole.header_error("there are no prices under this header. Add them.")
        self._table = table = whole.part(~remarks)
        self._days = cache(self._read_days)
        self._how: dict[str, None] = {}
        self.ignored: list[str] = []
        """The columns of a wide file that are no assets."""

        below = [whole.row(row) for row in range(int(remarks.argmin()))]
        if others := np.count_nonzero(remarks) - len(below):
            self._how[f"rows of remarks skipped: {others}"] = None
        self.assets: dict[str, Callable[[], Series]] = {}
        if (label := self._asset_column()) is not None:
            self._add_long(label)
        else:
            self._add_wide(below)
        if not self.assets:
            raise table.header_error(
                f"there is no column of prices among {listing(table.headers)}."
            )

    def note(self) -> str:
        """How the assets asked for so far were read."""
        return f"{self._table.source}: {len(self._table):,} rows; {'; '.join(self._how)}"

    def _asset_column(self) -> int | None:
        """The column that names the asset of each row, if the file is long."""
        table, dates = self._table, self._table.cells(self._dated[0]).tolist()
        named = [table.keys.index(key) for key in vendors.ASSETS if key in table.keys]
        repeats = 3 * len(set(dates)) < 2 * len(dates)
        worded = [c for c in range(len(table.keys)) if _is_word(table.cells(c)[0])]
        priced = any(key in vendors.PRICES + vendors.RETURNS for key in table.keys)
        for column in named + (worded if repeats else []):
            labels = table.cells(column).tolist()
            count = len(set(labels))
            if column in self._dated or count == len(labels) > 1 or not all(labels):
                continue
            if "permno" in table.keys:  # a ticker can change, and pass to another firm
                numbers = table.cells(table.keys.index("permno")).tolist()
                if not count == len(set(numbers)) == len(set(zip(labels, numbers, strict=True))):
                    continue
            is_label = repeats or column in worded or table.keys[column] == "permno"
            if is_label and (count > 1 or (priced and not repeats)):
                return column
        if repeats and named and (table.cells(named[0]) == "").any():
            table.labels(named[0])  # says which row has none
        return None

    def _add_long(self, label: int) -> None:
        table = self._table
        others = [
            c for c, name in enumerate(table.headers) if name and c not in (label, *self._dated)
        ]
        numeric = [column for column in numeric_columns(table)[0] if column in others]
        column = self._choose({c: table.headers[c] for c in others}, numeric)
        self._how[f'assets in "{table.headers[label]}"'] = None
        rows: dict[str, list[int]] = {}
        labels, spelled = table.labels(label), dict[str, str]()
        names = {text: spelled.setdefault(label_key(text), text) for text in dict.fromkeys(labels)}
        for row, text in enumerate(labels):
            rows.setdefault(names[text], []).append(row)
        for name, own in rows.items():
            self.assets[name] = partial(self._series, column, table.headers[column], np.array(own))

    def _add_wide(self, below: list[list[str]]) -> None:
        table = self._table
        numeric = [column for column in numeric_columns(table)[0] if column not in self._dated]
        numeric += [c for c in range(len(table.keys)) if c not in numeric and _is_ticker(table, c)]
        empty = [c for c, name in enumerate(table.headers) if name and table.gaps(c).all()]
        if not numeric:
            return
        found = vendors.headings(table.headers, table.titles(), below, sorted(numeric + empty))
        fields: dict[str, dict[int, str]] = {}
        for column, heading in found.items():
            own = fields.setdefault(heading.asset, {})
            if twin := [other for other in own if own[other] == heading.field]:
                raise table.duplicate_error(twin[0], column, heading.asset or heading.field)
            own[column] = heading.field
        plain = not any(heading.field for heading in found.values())
        if plain and self._options.column and len(found) > 1:
            keys = {field_key(table.headers[column]) for column in found}
            if field_key(self._options.column) in keys:  # a vendor whose names we do not know
                plain, fields = False, {"": {column: table.headers[column] for column in found}}
        if plain:
            fields = {name: own for name, own in fields.items() if header_key(name) != "volume"}
            used = {*self._dated, *(column for own in fields.values() for column in own)}
            self.ignored = [name for c, name in enumerate(table.headers) if name and c not in used]
        for name, own in fields.items():
            column = min(own) if plain or not any(own.values()) else self._choose(own, list(own))
            rows = np.arange(len(table))
            self.assets[without_percent(name) or self._stem] = partial(
                self._series, column, own[column], rows
            )

    def _choose(self, fields: dict[int, str], numeric: list[int]) -> int:
        """Among the columns of one asset."""
        asked, returns = self._options.column, self._options.returns
        keys = {field_key(field): column for column, field in reversed(fields.items())}
        for key in [field_key(asked)] if asked else vendors.RETURNS if returns else vendors.PRICES:
            if key in keys and (asked or not self._table.gaps(keys[key]).all()):
                return keys[key]
        names = list(fields.values())
        if asked:
            cause = (
                f'there is no column "{asked}" among {listing(names)}.{suggestion(asked, names)}'
            )
        elif len(numeric) == 1 or (fields and all(self._table.gaps(c).all() for c in fields)):
            return min(numeric or fields)
        else:
            what = "returns" if returns else "prices"
            cause = (
                f"it is not clear which of {listing(names)} holds the {what}. Name it in column."
            )
        raise self._table.header_error(cause)

    def _series(self, column: int, field: str, rows: NDArray[np.intp]) -> Series:
        dated = max((c for c in self._dated if c < column), default=self._dated[0])
        days = self._days(dated)[rows]
        table, key = self._table.part(rows), field_key(field)
        given = ~table.gaps(column)
        if key in ("ret", "dlyret"):
            given &= ~np.isin(table.cells(column).tolist(), _CRSP_NO_RETURN)
        table.refuse(given & np.isnat(days), dated, lambda _: "the date is missing. Fill it in.")
        values = np.full(len(table), np.nan)
        values[given] = table.part(given).numbers(column)
        if field:
            self._how[f'column "{field}"'] = None
        if key == "prc" and "permno" in table.keys and (values <= 0).any():
            self._how["a negative price is CRSP's mark for a mid-quote, and 0 for none"] = None
            values = np.where(values == 0, np.nan, np.abs(values))
        if _FACTORS.get(key) in table.keys:
            factor, given = table.keys.index(_FACTORS[key]), ~np.isnan(values)
            factors = table.part(given).numbers(factor)
            table.part(given).refuse(factors <= 0, factor, lambda cell: f"{cell} is not positive.")
            values[given] /= factors
            self._how[f'divided by "{table.headers[factor]}"'] = None
        known = ~np.isnat(days)
        return Series(table.part(known), column, days[known], values[known])

    def _read_days(self, column: int) -> Days:
        filled = ~self._table.gaps(column)
        days = np.full(len(filled), "NaT", dtype="datetime64[D]")
        days[filled], how = read_days(self._table.part(filled), column, self._options.day_first)
        self._how[f"dates {how}"] = None
        return days


def _date_columns(table: Table) -> list[int]:
    """One, unless each asset has its own to the left of it."""
    found = [column for column in range(len(table.headers)) if holds_dates(table, column)]
    if not found:
        raise table.header_error(
            f"there is no column of dates among {listing(table.headers)}. "
            'Give each day a row, with a date like 2016-04-01 in a column "date".'
        )
    if is_date(table.headers[found[0]]):
        raise table.header_error("this row holds a date, not names. Add a header above it.")
    if any(key in vendors.ASSETS for key in table.keys) or 1 in np.diff(found):
        return [next((c for c in found if table.keys[c] in vendors.DATES), found[0])]
    return found


def _remarks(table: Table, dated: list[int]) -> NDArray[np.bool_]:
    """The rows with neither a date nor a number: more of the header, or a vendor's small print."""
    remarks = np.zeros(len(table), dtype=np.bool_)
    for rows in (range(len(table)), reversed(range(len(table)))):
        for row in rows:
            cells = table.row(row)
            # Tickers can be numbers.
            numbers = header_key(cells[0]) not in vendors.ASSETS and any(map(is_numeral, cells))
            if numbers or any(is_date(cells[column]) for column in dated):
                break
            remarks[row] = True
    return remarks


def _is_ticker(table: Table, column: int) -> bool:
    """DAY or ID over fractions is no label of the rows."""
    if not re.fullmatch("[A-Z]{1,4}", table.headers[column]):
        return False
    cells = table.cells(column)[~table.gaps(column)].tolist()
    return all(map(is_numeral, cells)) and any(re.search(r"[.,]0*[1-9]", cell) for cell in cells)


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_numeral(cell) or is_date(cell))
