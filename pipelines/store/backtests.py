"""Rolling forecasts of VaR, held against the losses that followed."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError

_TESTS = "kupiec", "independence", "conditional_coverage"
_NUMBERS = ("expected", *(test + part for test in _TESTS for part in ("", "_statistic")))


def rolling_dimension(results: xr.Dataset) -> str | None:
    """The one along which VaR is forecast for several days whose losses are known, if any."""
    if not {"end", "realised_loss", "value_at_risk"} <= set(results.variables):
        return None
    dimension = str(results["end"].dims[0])
    # Cases may differ in anything, and so are not one forecaster's days.
    return dimension if dimension != "case" and results.sizes[dimension] > 1 else None


def backtests(results: xr.Dataset) -> xr.Dataset:
    """One for each level, and each point of the sweep's other dimensions.

    A day counts once, even if several values of `end` lead to it, and only if it has a forecast.
    """
    from ...estimators.measures.backtest import backtest  # scipy.stats is slow to import

    if (time := rolling_dimension(results)) is None:
        raise InputError(
            'A backtest needs value_at_risk, and a sweep of "model.end" over days after which the '
            "prices go on."
        )
    forecasts = results["value_at_risk"].transpose(..., time)
    losses, dates = (
        results[name].broadcast_like(forecasts).transpose(*forecasts.dims).values
        for name in ("realised_loss", "realised_date")
    )
    like, found = forecasts.isel({time: 0}, drop=True), defaultdict[str, list[Any]](list)
    levels = like["level"].broadcast_like(like).transpose(*like.dims).values
    for place in np.ndindex(like.shape):
        risks, day = forecasts.values[place], dates[place]
        known = ~np.isnan(risks + losses[place])
        firsts = np.unique(day[known], return_index=True)[1]
        exceeded = (losses[place] > risks)[known][firsts]
        row: dict[str, Any] = {"days": len(exceeded), "exceedances": int(exceeded.sum())}
        row["missing"] = len(set(day[day != ""])) - len(exceeded)
        row |= dict.fromkeys(_NUMBERS, np.nan)
        if len(exceeded):
            tested = backtest(exceeded, float(levels[place]))
            row["expected"] = tested.expected
            for test in _TESTS:
                ratio = getattr(tested, test)
                row |= {test: ratio.p_value, f"{test}_statistic": ratio.statistic}
        for name, value in row.items():
            found[name].append(value)
    variables = {name: (like.dims, np.reshape(each, like.shape)) for name, each in found.items()}
    return xr.Dataset(variables, like.coords)
