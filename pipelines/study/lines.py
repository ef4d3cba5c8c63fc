"""The keys of a margin that is an insurer's line: claims, an event table or simulated years."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from ...estimators.fitting.counts import LEAST_YEARS
from ...estimators.fitting.semiparametric import MOST_TAIL_SHARE, TAIL_SHARE
from ..errors import InputError
from ..inputs.claim_list import read_claim_list
from ..inputs.events import EventTable, read_events
from ..inputs.given import Given, GivenFrame, GivenList
from ..inputs.paths import TableSource, locate_table
from ..inputs.periods import Period
from ..inputs.table import Dialect
from ..inputs.text import known_encoding
from ..inputs.years import Years, numbers_of, read_years, years_given
from ..limits import MAX_ROWS
from ..records import content_key
from .fit_specs import ColumnSpec, CountSpec
from .line_laws import Table, frequency_table, is_fitted, severity_law, severity_table
from .mistakes import explain
from .own_laws import FORMS, form_of, law_table, without_objects
from .section import Opened, Section, TableKey, Whole, as_date, as_list

LINE_KEYS = ("frequency", "severity", "events", "sample")
_POLICY = ("deductible", "limit")

Keys = TypeVar("Keys", bound=Section)
Read = TypeVar("Read")


def _as_column(value: Any) -> Any:
    """In place of a file there may be a DataFrame, or numbers in an array, a Series or a list."""
    if isinstance(value, list):
        return (
            value.original if isinstance(value, GivenList) else _KeyedList(value, "model.margins")
        )
    if not isinstance(value, str | Given):
        raise ValueError(f"{value!r:.60} should be the path of a table, or numbers from Python.")
    return value


class _KeyedList(Given):
    def __repr__(self) -> str:
        """By content, since each cell makes its own."""
        return content_key(self.value)


def _source(folder: Path, value: str | Given) -> TableSource:
    import pandas as pd

    if isinstance(value, str | GivenFrame):
        return locate_table(folder, value)
    is_series = isinstance(value.value, pd.Series)
    return GivenFrame(value.value if is_series else pd.Series(numbers_of(value)), value.place)


def _as_period(value: Any) -> Period:
    ends = [value.get(key) for key in ("from", "to")] if isinstance(value, dict) else value
    if not isinstance(ends, list) or len(ends) != 2:
        raise ValueError("give its first and its last day or year, as in [2015, 2024].")
    first, last = (
        date(end, *day) if type(end) is int else as_date(end)
        for end, day in zip(ends, ((1, 1), (12, 31)), strict=True)
    )
    if first > last:
        raise ValueError(f"{first} is after {last}.")
    return Period(first, last)


Column = Annotated[str | Given, BeforeValidator(_as_column)]
Headers = Annotated[list[str], BeforeValidator(as_list)]


class _FileKeys(Section):
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None
    missing: Annotated[list[float | str], BeforeValidator(as_list)] | None = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(
            decimal=self.decimal, sheet=self.sheet, encoding=self.encoding, missing=self.missing
        )

    def once(self, opened: Opened, read: Callable[[], Read], *also: Any) -> Read:
        if (key := repr((self, *also))) not in opened:
            opened[key] = read()
        found: Read = opened[key]
        return found


class ClaimData(_FileKeys):
    """The keys of a severity that is fitted."""

    data: Column
    column: str | None = None
    date: str | None = None
    day_first: bool | None = None
    period: Annotated[Period, BeforeValidator(_as_period)] | None = None
    tail_share: Annotated[float, Field(gt=0, le=MOST_TAIL_SHARE)] = TAIL_SHARE

    def read(self, folder: Path, opened: Opened, frequency: Table) -> tuple[ColumnSpec, list[str]]:
        counted, family = is_fitted(frequency), frequency.get("distribution")
        path = _source(folder, self.data)
        how: dict[str, Any] = {"date": self.date, "day_first": self.day_first, **self.dialect}
        claims = self.once(
            opened,
            lambda: read_claim_list(path, self.column, counted=counted, period=self.period, **how),
            counted,
        )
        counts = CountSpec(*claims.yearly, family) if claims.yearly else None
        if counts and family == "nbinom" and counts.exposures.sum() < LEAST_YEARS:
            raise InputError(
                f"{path}: a negative binomial frequency needs {LEAST_YEARS} whole years or more. "
                "Give its mean and variance."
            )
        spec = ColumnSpec(claims.sizes, self.tail_share, None, counts, claims.origin)
        return spec, list(claims.notes)


class LineSettings(Section, ABC):
    form: ClassVar[str]
    """What stands for it in place of a distribution's name."""
    has_claims: ClassVar[bool] = True

    @property
    def data(self) -> ClaimData | None:
        """The claims that it is fitted to."""
        return None

    @property
    def keywords(self) -> Table:
        """All that decides its law, but for files and code."""
        return {}

    @property
    def outline(self) -> Hashable:
        """Equal for lines that suit the same estimators and measures."""
        return self.form

    @property
    def own_tables(self) -> dict[str, Table]:
        """Those that name a law of the user's, by their keys."""
        return {}


class CompoundLine(LineSettings):
    form = "compound"

    frequency: Annotated[Table, BeforeValidator(frequency_table)] = Field(default_factory=dict)
    severity: Any
    deductible: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    limit: Annotated[float, Field(gt=0)] = math.inf

    @model_validator(mode="before")
    @classmethod
    def _policy_may_stand_in_the_severity(cls, table: Table) -> Table:
        if not isinstance(severity := law_table(table.get("severity")), dict):
            return table
        moved = {key: severity.pop(key) for key in _POLICY if key in severity}
        if twice := [key for key in moved if table.get(key, moved[key]) != moved[key]]:
            raise ValueError(f"{twice[0]} has another value in the severity. Keep one.")
        return table | moved | {"severity": severity}

    @field_validator("severity")
    @classmethod
    def _is_a_law_or_data(cls, severity: Any) -> ClaimData | Table:
        if isinstance(severity, dict) and "data" in severity and not form_of(severity):
            return _validated(ClaimData, severity)
        return severity_table(severity if isinstance(severity, dict) else {})

    @model_validator(mode="after")
    def _has_a_frequency(self) -> Self:
        if is_fitted(self.frequency) and not self.data:
            raise ValueError(
                "frequency needs its numbers, as in frequency = 12.5 claims a year. It is fitted "
                "only where the severity has data with dates."
            )
        return self

    @property
    def data(self) -> ClaimData | None:
        return self.severity if isinstance(self.severity, ClaimData) else None

    @property
    def keywords(self) -> Table:
        """A law that is fitted is None."""
        return {
            "frequency": None if is_fitted(self.frequency) else without_objects(self.frequency),
            "severity": None if self.data else without_objects(self.severity),
            "deductible": float(self.deductible),
            "limit": float(self.limit),
        }

    @property
    def outline(self) -> Hashable:
        if self.own_tables:
            return repr(self.keywords)
        has_mean = self.data is not None or severity_law(self.severity).mean < math.inf
        return self.form, self.limit < math.inf, has_mean

    @property
    def own_tables(self) -> dict[str, Table]:
        tables = {"frequency": self.frequency, "severity": {} if self.data else self.severity}
        return {key: table for key, table in tables.items() if form_of(table)}


class TableLine(LineSettings, _FileKeys):
    ignore: Headers = Field(default_factory=list)

    @abstractmethod
    def read(self, folder: Path) -> EventTable | Years: ...


class EventLine(TableLine):
    form = "events"

    events: TableKey
    columns: dict[str, str] = Field(default_factory=dict)

    def read(self, folder: Path) -> EventTable:
        path = locate_table(folder, self.events)
        return read_events(path, self.columns, self.ignore, **self.dialect)


class SampleLine(TableLine):
    form = "sample"
    has_claims = False

    sample: Column
    column: str | None = None
    year: str | None = None
    years: Annotated[Whole, Field(ge=2, le=MAX_ROWS)] | None = None

    def read(self, folder: Path) -> Years:
        if not (isinstance(given := self.sample, str | GivenFrame) or self.year or self.years):
            index = getattr(given.value, "index", None)
            if not any(getattr(index, "names", ())):  # a named one may hold each event's year
                return years_given(given)
        path = _source(folder, given)
        return read_years(path, self.column, self.year, self.years, self.ignore, **self.dialect)


_BY_KEY: dict[str, type[LineSettings]] = {
    "severity": CompoundLine,
    "frequency": CompoundLine,
    "events": EventLine,
    "sample": SampleLine,
}
LINE_FORMS = {kind.form for kind in _BY_KEY.values()}


def line_of(table: Mapping[str, Any]) -> LineSettings | None:
    """From a margin's table without its name, group and count. Raises ValueError."""
    # A sampler or a density may have parameters of these names.
    if table.keys() & {*FORMS} - {"law"} or not (keys := [k for k in _BY_KEY if k in table]):
        return None
    rivals = [key for key in keys if _BY_KEY[key] is not _BY_KEY[keys[0]]]
    if rivals := rivals + ["distribution"] * bool(table.keys() & {"distribution", "law"}):
        raise ValueError(f"give either {keys[0]} or {rivals[0]}, not both.")
    return _validated(_BY_KEY[keys[0]], table)


def _validated(schema: type[Keys], table: Mapping[str, Any]) -> Keys:
    try:
        return schema.model_validate(dict(table))
    except ValidationError as error:
        keys, cause = explain(error, schema, can_sweep=False, is_study=False)
        raise ValueError(f"{'.'.join(keys)}: {cause}" if keys else cause) from None
