"""A rating scale: the pd of each rating, from the best to the worst."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ...estimators.arrays import Indices, Vector
from ..errors import InputError
from .dependence import fractions
from .names import first_spellings, label_key, listing, positions, suggestion
from .numerals import parse
from .paths import TableSource
from .roles import PDS, RATINGS
from .table import DataTable, Dialect, read_table


@dataclass(frozen=True)
class RatingScale:
    ratings: tuple[str, ...]
    pds: tuple[float, ...]
    source: str

    @classmethod
    def of(cls, ratings: Sequence[str], pds: Sequence[float], source: str) -> "RatingScale":
        """Sorted by pd. Equal ones keep their order, read backwards if it starts at the worst."""
        pairs = list(zip(ratings, pds, strict=True))
        pairs = sorted(pairs[::-1] if pds[0] > pds[-1] else pairs, key=lambda pair: pair[1])
        return cls(tuple(name for name, _ in pairs), tuple(pd for _, pd in pairs), source)

    def grades(self, labels: Sequence[str]) -> Indices:
        """The position of each on the scale, or -1."""
        return positions(labels, self.ratings)

    def grades_in(self, table: DataTable, column: int) -> Indices:
        """For a column of ratings."""
        grades = self.grades(table.labels(column))
        table.refuse(grades < 0, column, self.why_unknown)
        return grades

    def why_unknown(self, rating: str) -> str:
        return (
            f'"{rating}" is not among the ratings of {self.source}: {listing(self.ratings, 30)}.'
            f"{suggestion(rating, self.ratings) * rating.isalnum()} Correct it, or add it there."
        )


def read_scale(
    given: TableSource | Mapping[str, float | str],
    headers: Sequence[str] = (),
    **dialect: Unpack[Dialect],
) -> RatingScale:
    """From a table with the columns rating and pd, or with the book's own `headers` for them."""
    if isinstance(given, Mapping):
        return _from_mapping(given)
    table = read_table(given, expected=[*RATINGS, *PDS, *headers], **dialect)
    own = [column for header in headers if (column := table.find(header)) is not None]
    rating, pd = table.find(*RATINGS), table.find(*PDS)
    if rating is None:
        rating = next((column for column in own if column != pd), None)
    if pd is None:
        pd = next((column for column in own if column != rating), None)
    advice = "A rating scale has the columns rating and pd."
    if pd is None:
        pd = table.require(*PDS, advice=advice)
    if rating is None:
        others = [k for k in range(len(table.headers)) if k != pd and not table.gaps(k).all()]
        rating = others[0] if len(others) == 1 else table.require(*RATINGS, advice=advice)
    ratings = first_spellings(table.labels(rating))
    first: dict[str, int] = {}
    for row, name in enumerate(ratings):
        if first.setdefault(name, row) != row:
            cause = f'"{name}" is on {table.place(first[name])} too. Give each rating one row.'
            raise table.error(row, rating, cause)
    return RatingScale.of(ratings, fractions(table, pd, "a probability").tolist(), table.source)


def own_scale(ratings: Sequence[str], pd: Vector) -> RatingScale | None:
    """That of a book with both columns: the median pd of each rating's loans."""
    if not (names := [name for name in dict.fromkeys(first_spellings(ratings)) if name]):
        return None
    grades = positions(ratings, names)
    medians = [float(np.median(pd[grades == grade])) for grade in range(len(names))]
    return RatingScale.of(names, medians, "the book")


def _from_mapping(given: Mapping[str, float | str]) -> RatingScale:
    if not given:
        raise InputError("pd_scale is empty. Give each rating its pd, as in { BBB = 0.002 }.")
    pds, seen = [], dict[str, str]()
    for rating, value in given.items():
        pds.append(parse(value.replace(",", "."), ".") if isinstance(value, str) else value)
        if not 0 <= pds[-1] <= 1:
            raise InputError(
                f'pd_scale, rating "{rating}": {value} is not a probability. Give a value from 0 '
                'to 1, or one in percent as in "1.7%".'
            )
        if (first := seen.setdefault(label_key(rating), rating)) != rating:
            raise InputError(f'pd_scale: "{first}" and "{rating}" are one rating. Keep one.')
    return RatingScale.of(list(given), pds, "pd_scale")
