"""The keys of `kind = "credit"`, and the model that they describe."""

import math
from collections.abc import Hashable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    field_validator,
)

from ...estimators.models import CreditBook
from ..errors import InputError
from ..inputs.book import ParsedBook, read_book
from ..inputs.given import Given
from ..inputs.paths import TableSource, locate_table
from ..limits import MAX_FACTORS
from ..store.contents import Wording
from ..store.samples import Drivers
from .book_changes import BookChanges
from .copula import ARCHIMEDEAN, Copula, CopulaSettings, archimedean_table, build_copula
from .document import by_label
from .reading import TableKeys
from .recipe import Inputs, Recipe
from .references import KeyedError
from .section import Opened, TableKey, as_list

Other = TypeVar("Other")

_ARRAYS = ("exposure", "pd", "lgd", "lgd_sd", "count", "obligor", "groups", "loadings", "identity")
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


class CreditSettings(TableKeys):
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
    candidates: TableKey | None = None
    group_by: Annotated[str | list[str] | None, PlainValidator(_groups)] = None
    ignore: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)
    _changes: BookChanges = PrivateAttr(BookChanges())

    @field_validator("copula", mode="before")
    @classmethod
    def _may_be_an_object(cls, copula: Any) -> Any:
        """A book takes no more from an Archimedean copula than its family and parameter."""
        return (isinstance(copula, Given) and archimedean_table(copula.value)) or copula

    @field_validator("copula")
    @classmethod
    def _suits_a_book(cls, copula: CopulaSettings, info: ValidationInfo) -> CopulaSettings:
        if copula.is_own:
            raise ValueError(
                "a book's copula is Gaussian or t, with the correlations of its factors, or one of "
                f"the Archimedean families. {copula.family} is not: give its family by name, as in "
                '{ family = "t", df = 4 }.'
            )
        if copula.family in ("grouped-t", "mixture", "skew-t"):
            raise ValueError(
                f'a book cannot have a {copula.family} copula. The nearest is family = "t".'
            )
        if copula.family in ARCHIMEDEAN:
            if build_copula(2, **copula.arguments).frailty is None:
                raise ValueError("a book needs an Archimedean copula with positive dependence.")
        elif copula.correlation is not None or (
            copula.tau is not None and "model.copula.family" not in (info.context or ())
        ):
            raise ValueError(
                "a book's correlations come from its loading columns or from asset_correlation."
            )
        return copula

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
        return repr((vars(self) | _NOT_READ, self._changes)), self._has_factors

    def read(self, folder: Path, opened: Opened) -> Inputs:
        changes = self._changes
        if not self._has_factors and (
            changes.factors or changes.scale.asset_correlation is not None
        ):
            key = "factors" if changes.factors else "scale.asset_correlation"
            raise InputError(f"{key} needs a Gaussian or t copula, not {self.copula.family}.")
        book = self._book(folder, opened)
        rows = slice(len(book.labels))
        exposure, count = book.exposure[rows], book.count[rows]
        expected = (exposure * book.lgd[rows] * count) @ book.pd[rows]
        notes = [*book.notes, f"exposure in all: {exposure @ count:,.13g}"]
        before = " before factors are fixed" * bool(changes.factors)
        notes.append(f"expected loss{before}: {expected:,.10g}")
        if fixed := changes.fixed_factors(book.factors, book.root):
            values = ", ".join(f'"{book.factors[index]}" at {value:g}' for index, value in fixed)
            notes.append(f"factors fixed, in standard deviations: {values}")

        arrays = {name: getattr(book, name) for name in _ARRAYS}
        if book.candidates:
            arrays["candidate"] = np.repeat([0.0, 1.0], [len(book.labels), len(book.candidates)])
        optional = {"factor_root": book.root, "maturity": book.maturity}
        arrays |= {name: array for name, array in optional.items() if array is not None}
        return Inputs(
            arrays,
            tuple(notes),
            book.labels,
            drivers=Drivers((*book.factors, "shock") if self._has_factors else ("factor",)),
            groupings=book.groupings,
            candidates=book.candidates,
        )

    def recipe(self, inputs: Inputs) -> Recipe:
        settings = self._lgd_settings(inputs)
        if self.copula.family in ARCHIMEDEAN:
            settings["copula"] = self.copula.arguments
            return Recipe.of(self.kind, CreditBook, inputs, build_archimedean, **settings)
        if self._changes.factors:
            names, root = inputs.drivers.names[:-1], inputs.bulk.get("factor_root")
            settings["fixed_factors"] = self._changes.fixed_factors(names, root)
        df = self.copula.df if self.copula.family == "t" else math.inf
        return Recipe.of(self.kind, CreditBook, inputs, df=df, **settings)

    def check_key(self, recipe: Recipe) -> Hashable:
        lgd = self.lgd_draw, self.lgd_correlation > 0
        return self.reading, self.copula.family, self.copula.df == math.inf, lgd

    def _book(self, folder: Path, opened: Opened) -> ParsedBook:
        def located(given: TableKey | Other) -> TableSource | Other:
            return locate_table(folder, given) if isinstance(given, TableKey) else given

        book = read_book(
            path := locate_table(folder, self.portfolio),
            columns=self.columns,
            sector=self.sector,
            asset_correlation=self.asset_correlation,
            factor_correlation=located(self.factor_correlation),
            independent=not self._has_factors,
            lgd_sd=self.lgd_sd,
            lgd_k=self.lgd_k,
            pd_scale=located(self.pd_scale),
            group_by=self.group_by,
            ignore=self.ignore,
            matrix_options=self.matrix_options(),
            candidates=located(self.candidates),
            remove=self._changes.remove,
            add=located(self._changes.add),
            stress=self._changes.stress,
            opened=opened,
            **self.dialect,
        )
        if (factors := book.loadings.shape[1]) > MAX_FACTORS:
            raise InputError(f"{path}: {factors:,} factors are over the limit of {MAX_FACTORS:,}.")
        return book

    def _lgd_settings(self, inputs: Inputs) -> dict[str, Any]:
        """Those that are not at their default."""
        settings: dict[str, Any] = {"lgd_draw": self.lgd_draw} if self.lgd_draw != "loan" else {}
        if self.lgd_correlation:
            if not self._has_factors:
                cause = f"this needs a Gaussian or t copula, not {self.copula.family}."
                raise KeyedError(cause, "model", "lgd_correlation")
            settings["lgd_correlation"] = self.lgd_correlation
        if not settings or inputs.bulk["lgd_sd"].any():
            return settings
        if self._changes.scale.lgd is not None:  # it has taken every lgd to 0 or 1
            return {}
        cause = "no lgd is random, so this has no effect. Set lgd_k or lgd_sd, or remove it."
        raise KeyedError(cause, "model", next(iter(settings)))

    @property
    def _has_factors(self) -> bool:
        return self.copula.family in ("gaussian", "t")


def build_archimedean(copula: dict[str, Any], **arrays: Any) -> CreditBook:
    return CreditBook(**arrays, copula=build_copula(2, **copula))
