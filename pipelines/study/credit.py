"""The keys of `kind = "credit"`, and the model that they describe."""

import math
from collections.abc import Hashable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from ...estimators.models import CreditBook
from ..errors import InputError
from ..inputs.book import read_book
from ..inputs.given import Given
from ..inputs.paths import locate_table
from ..limits import MAX_FACTORS
from ..store.contents import Wording
from ..store.samples import Drivers
from .copula import ARCHIMEDEAN, Copula, CopulaSettings, archimedean_table, build_copula
from .reading import TableKeys
from .recipe import Inputs, Recipe
from .section import Opened, TableKey, as_list

_ARRAYS = ("exposure", "pd", "lgd", "lgd_sd", "count", "obligor", "groups", "loadings")


class CreditSettings(TableKeys):
    wording = Wording("Credit portfolio")

    portfolio: TableKey
    copula: Copula = CopulaSettings()
    columns: dict[str, str] = Field(default_factory=dict)
    sector: str | None = None
    asset_correlation: float | str | None = None
    factor_correlation: float | TableKey | None = None
    lgd_sd: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    group_by: str | None = None
    ignore: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)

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

    @property
    def knows_mean(self) -> bool:
        return True

    @property
    def reading(self) -> Hashable:
        return repr({**vars(self), "copula": None}), self._has_factors

    def read(self, folder: Path, opened: Opened) -> Inputs:
        path, correlation = locate_table(folder, self.portfolio), self.factor_correlation
        book = read_book(
            path,
            columns=self.columns,
            sector=self.sector,
            asset_correlation=self.asset_correlation,
            factor_correlation=(
                locate_table(folder, correlation)
                if isinstance(correlation, TableKey)
                else correlation
            ),
            independent=not self._has_factors,
            lgd_sd=self.lgd_sd,
            group_by=self.group_by,
            ignore=self.ignore,
            matrix_options=self.matrix_options(),
            **self.dialect,
        )
        if (factors := book.loadings.shape[1]) > MAX_FACTORS:
            raise InputError(f"{path}: {factors:,} factors are over the limit of {MAX_FACTORS:,}.")
        total = f"exposure in all: {book.exposure @ book.count:,.13g}"
        expected = f"expected loss: {(book.exposure * book.lgd * book.count) @ book.pd:,.10g}"
        arrays = {name: getattr(book, name) for name in _ARRAYS}
        drivers = Drivers((*book.factors, "shock") if self._has_factors else ("factor",), book.root)
        return Inputs(arrays, (*book.notes, total, expected), book.labels, drivers=drivers)

    def recipe(self, inputs: Inputs) -> Recipe:
        if self.copula.family in ARCHIMEDEAN:
            return Recipe.of(
                self.kind, CreditBook, inputs, build_archimedean, copula=self.copula.arguments
            )
        df = self.copula.df if self.copula.family == "t" else math.inf
        return Recipe.of(self.kind, CreditBook, inputs, df=df)

    def check_key(self, recipe: Recipe) -> Hashable:
        return self.reading, self.copula.family, self.copula.df == math.inf

    @property
    def _has_factors(self) -> bool:
        return self.copula.family in ("gaussian", "t")


def build_archimedean(copula: dict[str, Any], **arrays: Any) -> CreditBook:
    return CreditBook(**arrays, copula=build_copula(2, **copula))
