"""The keys of `kind = "credit"`, and the model that they describe."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from ...estimators.models import CreditBook
from ...estimators.models.credit import MIN_DF
from ..errors import InputError
from ..inputs.book import read_book
from ..limits import MAX_FACTORS, check_file_size
from .recipe import Inputs, Recipe
from .section import Section


class Copula(Section):
    family: Literal["gaussian", "t", "independence"] = "gaussian"
    df: Annotated[float, Field(ge=MIN_DF)] | None = None

    @model_validator(mode="after")
    def _df_goes_with_t(self, info: ValidationInfo) -> Self:
        if self.family == "t" and self.df is None:
            raise ValueError("a t copula needs df, its degrees of freedom.")
        # A sweep over families has one df for those of its cells that use it.
        swept = "model.copula.family" in (info.context or ())
        if self.family != "t" and self.df is not None and not swept:
            raise ValueError(f'df has no meaning for a {self.family} copula. Set family = "t".')
        return self


def _as_table(copula: Any) -> Any:
    return {"family": copula} if isinstance(copula, str) else copula


class CreditSettings(Section):
    kind: Literal["credit"]
    portfolio: str
    copula: Annotated[Copula, BeforeValidator(_as_table)] = Copula()
    columns: dict[str, str] = Field(default_factory=dict)
    sector: str | None = None
    asset_correlation: float | str | None = None
    factor_correlation: float | str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    @property
    def reading(self) -> str:
        """Equal for settings that read the same files in the same way."""
        return f"{self.model_dump_json(exclude={'copula'})} {self._independent}"

    def read(self, folder: Path) -> Inputs:
        path, correlation = _locate(folder, self.portfolio), self.factor_correlation
        book = read_book(
            path,
            columns=self.columns,
            sector=self.sector,
            asset_correlation=self.asset_correlation,
            factor_correlation=(
                _locate(folder, correlation) if isinstance(correlation, str) else correlation
            ),
            independent=self._independent,
            decimal=self.decimal,
            sheet=self.sheet,
        )
        if (factors := book.loadings.shape[1]) > MAX_FACTORS:
            raise InputError(f"{path}: {factors:,} factors are over the limit of {MAX_FACTORS:,}.")
        arrays = {name: getattr(book, name) for name in ("exposure", "pd", "lgd", "loadings")}
        total = f"exposure in all: {book.exposure.sum():,.10g}"
        expected = f"expected loss: {(book.exposure * book.lgd) @ book.pd:,.10g}"
        return Inputs(arrays, (*book.notes, total, expected))

    def recipe(self, inputs: Inputs) -> Recipe:
        df = self.copula.df if self.copula.family == "t" else math.inf
        return Recipe.of(self.kind, CreditBook, inputs, df=df)

    @property
    def _independent(self) -> bool:
        return self.copula.family == "independence"


def _locate(folder: Path, written: str) -> Path:
    if any(character < " " for character in written):  # TOML reads "data\book.csv" as a backspace
        raise InputError(f"{written!r} is not a path. Write it with / or in 'single quotes'.")
    path = folder / Path(written).expanduser()
    if "\\" in written and not path.exists():
        path = folder / written.replace("\\", "/")
    check_file_size(path)
    return path
