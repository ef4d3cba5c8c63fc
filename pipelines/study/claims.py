"""The keys of `kind = "aggregate"` with `data`, and the model that they describe."""

from pathlib import Path
from typing import Any

from pydantic import model_validator

from ...estimators.models import Aggregate
from ..inputs.claims import read_claims
from ..inputs.paths import locate_table
from ..store.contents import Wording
from ..store.fits import Fits
from .fitted import FittedSettings, Frames, Names
from .fitted_copula import build_fitted_copula
from .recipe import Inputs, Recipe
from .section import Opened


class ClaimsSettings(FittedSettings):
    wording = Wording("Aggregate loss")
    noun = "line"

    data: Frames
    lines: Names | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_no_margins(cls, table: Any) -> Any:
        if isinstance(table, dict) and "margins" in table:
            raise ValueError("give either margins, or data to fit them to, not both.")
        return table

    def read(self, folder: Path, opened: Opened) -> Inputs:
        lines = self.chosen(self.lines)
        if (key := repr((self.data, lines, self.dialect))) not in opened:
            path = locate_table(folder, self.data)
            opened[key] = read_claims(path, lines, **self.dialect)
        claims = opened[key]
        return self.inputs_of(folder, claims.names, claims.values, claims.notes)

    def recipe(self, inputs: Inputs) -> Recipe:
        weights = self.weights_of(inputs.labels)
        return Recipe.of(
            self.kind, Aggregate, inputs, build_claims, weights=weights, **self.copula.arguments
        )


def build_claims(fits: Fits, weights: list[float], **copula: Any) -> Aggregate:
    margins = [fit.margin.law.margin() for fit in fits.columns.values()]
    return Aggregate(margins, build_fitted_copula(fits, **copula), weights=weights)
