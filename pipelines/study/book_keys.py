"""The keys of `kind = "credit"`, and the reading of the book that all its models share."""

from collections.abc import Collection, Hashable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    field_validator,
)

from ..errors import InputError
from ..inputs.book import ParsedBook, read_book
from ..inputs.given import Given
from ..inputs.names import label_key
from ..inputs.paths import TableSource, locate_table
from ..inputs.terms import MAX_HORIZON
from ..inputs.weights import MAX_VARIANCE
from ..limits import MAX_FACTORS
from ..store.contents import Wording
from ..store.samples import Drivers
from .book_changes import BookChanges
from .copula import Copula, CopulaSettings, archimedean_table
from .document import by_label
from .reading import TableKeys
from .recipe import Inputs
from .references import KeyedError
from .section import Opened, TableKey, Whole, as_list

Other = TypeVar("Other")

_BY_ROW = "exposure", "lgd", "lgd_sd", "count", "obligor", "groups", "identity"
_NOT_READ = dict.fromkeys(("copula", "lgd_draw", "lgd_correlation"))


def _scale(given: Any) -> Any:
    if isinstance(given := by_label(given), TableKey):
        return given
    if isinstance(given, dict) and all(type(pd) in (int, float, str) for pd in given.values()):
        return given
    raise ValueError("give the path of a table, a DataFrame, or pds as in { BBB = 0.002 }.")


def _groups(given: Any) -> Any:
    if isinstance(given, str):
        return given
    if not (isinstance(given, list) and given and all(isinstance(x, str) for x in given)):
        raise ValueError('give a column, or a list of them, as in ["sector", "rating"].')
    if twice := [name for name in given if given.count(name) > 1]:
        raise ValueError(f'"{twice[0]}" is listed twice.')
    return list(given)


def _discount_rate(rate: float) -> float:
    if not -0.5 <= rate < 1:
        percent = f" If it is in percent, write {rate / 100:.12g}." if 1 <= rate < 100 else ""
        raise ValueError(f"{rate:g} is not a yearly rate from -0.5 to below 1.{percent}")
    return rate


def _variances(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given := by_label(given), TableKey):
        return given
    if isinstance(given, list) or given == {}:
        raise ValueError(
            "give a number, or one for each sector as in { A = 0.2, B = 0.3 }. To try several, put "
            '"model.sector_variance" under [sweep].'
        )
    if not isinstance(given, dict):
        return _variance(given, "")
    if "family" in given and varied_within("sector_variance", info):  # see `sweep.changed`
        raise ValueError(
            "one sector's variance can be changed only if sector_variance lists them all, as in "
            "{ A = 0.2, B = 0.3 }."
        )
    first: dict[str, str] = {}
    for name in given:
        if (other := first.setdefault(label_key(name), name)) != name:
            raise ValueError(f'"{other}" and "{name}" are one sector. Spell them alike.')
    return {name: _variance(value, f' of "{name}"') for name, value in given.items()}


def _variance(value: Any, whose: str) -> float:
    if type(value) not in (int, float) or not 0 <= value <= MAX_VARIANCE:
        raise ValueError(
            f"the variance{whose} should be a number from 0 to {MAX_VARIANCE}, not {value!r:.60}."
        )
    return float(value)


def varied_within(key: str, info: ValidationInfo) -> list[str]:
    """The names in a table under [model] that a sweep or a scenario sets one by one."""
    start = f"model.{key}."
    return [name.removeprefix(start) for name in info.context or () if name.startswith(start)]


def is_varied(keys: Collection[str], info: ValidationInfo) -> bool:
    """Whether a sweep or a scenario sets any. Each cell then takes the other keys that it uses."""
    return any(f"model.{key}" in (info.context or ()) for key in keys)


class BookSettings(TableKeys):
    wording = Wording("Credit portfolio")

    portfolio: TableKey
    copula: Copula = CopulaSettings()
    columns: dict[str, str] = Field(default_factory=dict)
    sector: str | None = None
    asset_correlation: float | str | None = None
    factor_correlation: float | TableKey | None = None
    lgd_sd: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    lgd_k: Annotated[float, Field(gt=1, allow_inf_nan=False)] | None = None
    lgd_draw: Literal["loan", "obligor"] = "loan"
    lgd_correlation: Annotated[float, Field(ge=0, lt=1)] = 0.0
    pd_scale: Annotated[TableKey | dict[str, float | str] | None, PlainValidator(_scale)] = None
    transitions: TableKey | None = None
    curves: TableKey | None = None
    horizon: Annotated[Whole, Field(ge=1, le=MAX_HORIZON)] = 1
    factor_persistence: Annotated[float, Field(ge=-1, le=1)] = 0.0
    discount_rate: Annotated[float, AfterValidator(_discount_rate)] = 0.0
    sector_variance: Annotated[
        float | TableKey | dict[str, float] | None, PlainValidator(_variances)
    ] = None
    defaults: Literal["poisson", "bernoulli"] = "poisson"
    candidates: TableKey | None = None
    group_by: Annotated[str | list[str] | None, PlainValidator(_groups)] = None
    ignore: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)
    _changes: BookChanges = PrivateAttr(BookChanges())

    @field_validator("copula", mode="before")
    @classmethod
    def _may_be_an_object(cls, copula: Any) -> Any:
        """A book takes no more from an Archimedean copula than its family and parameter."""
        return (isinstance(copula, Given) and archimedean_table(copula.value)) or copula

    @field_validator("lgd_k")
    @classmethod
    def _has_no_rival(cls, k: float, info: ValidationInfo) -> float:
        if info.data.get("lgd_sd") is not None:
            raise ValueError("lgd_sd gives the variance of lgd too. Keep one of the two.")
        return k

    def changed(self, changes: BookChanges) -> Self:
        """The same book in a scenario."""
        settings = self.model_copy()
        settings._changes = changes
        return settings

    @property
    def knows_mean(self) -> bool:
        return True

    @property
    def reading(self) -> Hashable:
        return repr((vars(self) | _NOT_READ, self._changes))

    def _book(self, folder: Path, opened: Opened, **keys: Any) -> ParsedBook:
        """The `keys` are those of `read_book` that depend on the model."""
        book = read_book(
            path := locate_table(folder, self.portfolio),
            columns=self.columns,
            sector=self.sector,
            lgd_sd=self.lgd_sd,
            lgd_k=self.lgd_k,
            pd_scale=located(folder, self.pd_scale),
            group_by=self.group_by,
            ignore=self.ignore,
            candidates=located(folder, self.candidates),
            remove=self._changes.remove,
            add=located(folder, self._changes.add),
            stress=self._changes.stress,
            opened=opened,
            **keys,
            **self.dialect,
        )
        if (factors := book.loadings.shape[1]) > MAX_FACTORS:
            raise InputError(f"{path}: {factors:,} factors are over the limit of {MAX_FACTORS:,}.")
        return book

    def _inputs(
        self,
        book: ParsedBook,
        bulk: dict[str, Any],
        notes: Sequence[str],
        drivers: Sequence[str],
        *,
        has_plain_mean: bool,
    ) -> Inputs:
        """With the model's own `bulk` and `notes`. A plain mean sums exposure x lgd x pd."""
        rows, changes = slice(len(book.labels)), self._changes
        exposure, count = book.exposure[rows], book.count[rows]
        when = " in the first period" * (book.exposures is not None)
        notes = [*book.notes, *notes, f"exposure in all{when}: {exposure @ count:,.13g}"]
        if has_plain_mean:
            expected = (exposure * book.lgd[rows] * count) @ book.pd[rows]
            before = " before factors are fixed" * bool(changes.factors)
            notes.append(f"expected loss{before}: {expected:,.10g}")
        if fixed := changes.fixed_factors(book.factors, book.root):
            values = ", ".join(f'"{book.factors[index]}" at {value:g}' for index, value in fixed)
            when = " in the first period" * (self.horizon > 1)
            notes.append(f"factors fixed{when}, in standard deviations: {values}")

        arrays = {name: getattr(book, name) for name in _BY_ROW} | {"maturity": book.maturity}
        if book.candidates:
            arrays["candidate"] = np.repeat([0.0, 1.0], [len(book.labels), len(book.candidates)])
        return Inputs(
            {name: value for name, value in (arrays | bulk).items() if value is not None},
            tuple(notes),
            book.labels,
            drivers=Drivers(tuple(drivers)),
            groupings=book.groupings,
            candidates=book.candidates,
        )

    def _lgd_settings(self, inputs: Inputs) -> dict[str, Any]:
        """Those that are not at their default."""
        settings: dict[str, Any] = {"lgd_draw": self.lgd_draw} if self.lgd_draw != "loan" else {}
        settings |= {"lgd_correlation": self.lgd_correlation} if self.lgd_correlation else {}
        if not settings or inputs.bulk["lgd_sd"].any():
            return settings
        if self._changes.scale.lgd is not None:  # it has taken every lgd to 0 or 1
            return {}
        cause = "no lgd is random, so this has no effect. Set lgd_k or lgd_sd, or remove it."
        raise KeyedError(cause, "model", next(iter(settings)))


def located(folder: Path, given: TableKey | Other) -> TableSource | Other:
    return locate_table(folder, given) if isinstance(given, TableKey) else given
