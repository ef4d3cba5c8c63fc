"""The keys of `kind = "market"`, and the model that they describe."""

import math
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...estimators.fitting.garch import LEAST_RETURNS
from ...estimators.models import Market
from ..inputs.prices import Prices
from ..store.contents import Realised, Wording
from ..store.fits import Fits
from .fitted import FittedSettings, Names, series_as_frames
from .fitted_copula import build_fitted_copula
from .recipe import Inputs, Recipe
from .samples import read_with_samples
from .section import Opened, TableKey, Whole, as_date

Day = Annotated[date, BeforeValidator(as_date)]
_Tables = Annotated[list[TableKey], Field(min_length=1)]
_NamedTables = Annotated[dict[str, TableKey], Field(min_length=1)]
_READING = {"returns", "day_first", "column", "percent"}
_STEADY = 1e-9  # the range of returns that are equal but for rounding
_Order = Annotated[Whole, Field(ge=0, le=10)]


class MarketSettings(FittedSettings):
    wording = Wording(
        "Market portfolio",
        loss="The loss L is the fall in the portfolio's value over the day after the last price "
        "that was used, or over one period if the prices are not daily. It is in the units of the "
        "positions.",
    )
    packages = ("arch",)
    noun = "asset"

    prices: Annotated[TableKey | _Tables | _NamedTables, BeforeValidator(series_as_frames)]
    assets: Names | None = None
    value: Annotated[float, Field(gt=0, le=1e50)] = 100.0
    start: Day | None = None
    end: Day | None = None
    window: Annotated[Whole, Field(ge=LEAST_RETURNS)] | None = None
    arma: Annotated[list[_Order], Field(min_length=2, max_length=2)] = [0, 0]  # noqa: RUF012
    returns: Literal["simple", "log"] | None = None
    percent: bool = False
    day_first: bool | None = None
    column: str | None = None

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start, {self.start}, is not before end, {self.end}.")
        return self

    def read(self, folder: Path, opened: Opened) -> Inputs:
        window = self._prices(folder, opened).window(self.start, self.end, self.window)
        steady = np.flatnonzero(np.ptp(window.values, axis=0) < _STEADY)
        if steady.size and len(window.values) >= LEAST_RETURNS:
            raise ValueError(
                f'the asset "{window.names[steady[0]]}" has the same return every day, like cash, '
                "and so no risk to fit. Leave it out: the weights need not sum to 1."
            )
        positions, realised = self._positions(window.names), None
        if window.following is not None:
            day, returns = window.following
            realised = Realised(str(day), -float(np.expm1(returns) @ positions))
        held = (math.fsum(max(sign * x, 0) for x in positions) for sign in (1, -1))
        notes = [*window.notes, "positions: {:,.12g} long, {:,.12g} short".format(*held)]
        if self.value != 1 and math.isclose(sum(positions), 100 * self.value, rel_tol=0.01):
            notes.append("the weights sum to 100 times value: if they are in percent, divide them")
        arma = self.arma[0], self.arma[1]
        return self.inputs_of(folder, window.names, window.values, notes, arma, realised)

    def recipe(self, inputs: Inputs) -> Recipe:
        positions = self._positions(inputs.labels)
        return Recipe.of(
            self.kind, Market, inputs, build_market, positions=positions, **self.copula.arguments
        )

    def _positions(self, names: Sequence[str]) -> list[float]:
        return [self.value * weight for weight in self.weights_of(names, 1 / len(names))]

    def _prices(self, folder: Path, opened: Opened) -> Prices:
        options: dict[str, Any] = self.model_dump(include=_READING) | self.dialect
        options["assets"] = self.chosen(self.assets)
        if (key := repr((self.prices, options))) not in opened:
            opened[key] = read_with_samples(self.prices, folder, **options)
        prices: Prices = opened[key]
        return prices


def build_market(fits: Fits, positions: list[float], **copula: Any) -> Market:
    forecasts = [fit.garch for fit in fits.columns.values() if fit.garch]
    return Market(
        [fit.margin.law.margin() for fit in fits.columns.values()],
        build_fitted_copula(fits, **copula),
        means=[each.next_mean for each in forecasts],
        volatilities=[each.next_volatility for each in forecasts],
        positions=positions,
    )
