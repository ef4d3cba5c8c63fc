"""Prices of known laws."""

import numpy as np


def garch_returns(shocks, df=6):
    """GARCH(1,1) returns of about 1 % a day from t variates, and the next day's volatility."""
    variance, returns = np.full(shocks.shape[1:], 1e-4), []
    for shock in shocks * np.sqrt(1 - 2 / df):
        returns.append(np.sqrt(variance) * shock)
        variance = 5e-6 + 0.1 * returns[-1] ** 2 + 0.85 * variance
    return np.array(returns), np.sqrt(variance)


def price_lines(days=400):
    """A file of the assets A, B and C under a t copula, from Monday 2020-01-06, and its prices."""
    rng = np.random.default_rng(1)
    normals = (rng.normal(size=(days, 3)) + rng.normal(size=(days, 1))) / np.sqrt(2)
    returns, _ = garch_returns(normals / np.sqrt(rng.chisquare(6, (days, 1)) / 6))
    prices = 50 * np.exp(returns.cumsum(axis=0))
    dates = np.busday_offset("2020-01-06", np.arange(days)).astype(str).tolist()
    rows = [
        ",".join([day, *map(repr, row)]) for day, row in zip(dates, prices.tolist(), strict=True)
    ]
    return ["date,A,B,C", *rows], dates, prices
