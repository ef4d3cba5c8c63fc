"""Forecasts from prices, against closed forms and a pipeline of NumPy, arch and SciPy alone."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import integrate, optimize, stats

import tailsweep as ts
from markets import garch_returns

DAYS, THETA = 1500, 2.0
BOOKS = {"long": [0.5, 0.5], "short": [-0.5, -0.5], "neutral": [1, -1]}


def clayton(rng, rows, theta):
    frailty = rng.gamma(1 / theta, size=(rows, 1))
    return (1 + rng.exponential(size=(rows, 2)) / frailty) ** (-1 / theta)


class Asset:
    """In terms of returns, where tailsweep thinks in losses. Its centre is not smoothed."""

    def __init__(self, returns):
        fit = arch_model(100 * returns, dist="t").fit(disp="off")
        forecast = fit.forecast()
        self.mean = forecast.mean.iloc[-1, 0] / 100
        self.volatility = forecast.variance.iloc[-1, 0] ** 0.5 / 100
        self.residuals, self.tails = np.asarray(fit.std_resid), {}
        for side in (-1, 1):
            edge, *beyond = np.sort(side * self.residuals)[-DAYS // 10 - 1 :]
            shape, _, scale = stats.genpareto.fit(np.array(beyond) - edge, floc=0)
            self.tails[side] = stats.genpareto(shape, edge, scale)

    def gain(self, u):
        z = np.interp(u, (np.arange(DAYS) + 0.5) / DAYS, np.sort(self.residuals))
        z = np.where(u < 0.1, -self.tails[-1].isf(10 * u), z)
        z = np.where(u > 0.9, self.tails[1].isf(10 * (1 - u)), z)
        return np.expm1(self.mean + self.volatility * z)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    """Prices that fall together. The file goes on after `end`, with a crash."""
    shocks = stats.t(6).ppf(clayton(np.random.default_rng(8), DAYS, THETA))
    returns, volatilities = garch_returns(shocks)
    dates = pd.bdate_range("2015-01-01", periods=DAYS + 2, name="date")
    prices = 80 * np.exp(np.vstack([[0, 0], returns, [-0.2, -0.2]]).cumsum(axis=0))
    path = tmp_path_factory.mktemp("known") / "prices.csv"
    pd.DataFrame(prices, dates, ["A", "B"]).to_csv(path)
    study = {
        "model": {"kind": "market", "prices": str(path), "end": dates[-2].date()},
        "measures": {"value_at_risk": 0.99, "expected_shortfall": 0.99},
        "simulation": {"estimator": "index", "n": 2048, "replications": 8},
    }
    return study, path.with_suffix(".zarr"), list(map(Asset, returns.T)), volatilities


def test_one_asset_long_and_short(known, client):
    study, store, (asset, _), volatilities = known
    model = study["model"] | {"assets": ["A"]}
    sweep = {"model.weights": [1, -1]}
    results = ts.run(study | {"model": model, "sweep": sweep}, store, client=client)
    for weight in (1, -1):

        def loss(depth, weight=weight):
            return -100 * weight * asset.gain(depth if weight > 0 else 1 - depth)

        found = results.sel(weights=weight).squeeze()
        shortfall = integrate.quad(loss, 1e-10, 0.01)[0] / 0.01
        assert found.value_at_risk == pytest.approx(loss(0.01), rel=0.002)
        assert found.expected_shortfall == pytest.approx(shortfall, rel=0.002)
        assert found.expected_shortfall_stderr < 0.001 * shortfall
        assert found.realised_loss == pytest.approx(-100 * weight * np.expm1(-0.2))
    forecast = ts.open(store).fit(weights=1).columns["A"].garch.next_volatility
    assert forecast == pytest.approx(asset.volatility, rel=0.001)
    assert forecast == pytest.approx(volatilities[0], rel=0.1)


def test_books_under_a_copula_of_joint_falls(known, client):
    study, store, assets, _ = known
    u, v = (stats.rankdata(asset.residuals) / (DAYS + 1) for asset in assets)

    def cost(t):
        logs = np.log1p(t) - (1 + t) * np.log(u * v) - (2 + 1 / t) * np.log(u**-t + v**-t - 1)
        return -logs.sum()

    theta = optimize.minimize_scalar(cost, bounds=(0.1, 10)).x
    assert theta == pytest.approx(THETA, rel=0.1)
    uniforms = clayton(np.random.default_rng(9), 500_000, theta)
    gains = np.column_stack([asset.gain(u) for asset, u in zip(assets, uniforms.T, strict=True)])

    model = study["model"] | {"copula": {"candidates": ["clayton", "flipped-clayton", "t"]}}
    cases = [{"name": name, "model.weights": weights} for name, weights in BOOKS.items()]
    results = ts.run(study | {"model": model, "sweep": {"cases": cases}}, store, client=client)
    best = ts.open(store).fit(case="long").copulas[0]
    assert best.name == "flipped-clayton"
    assert best.parameters["theta"] == pytest.approx(theta, rel=0.001)
    for name, weights in BOOKS.items():
        worst, found = np.sort(-100 * gains @ weights)[-5000:], results.sel(case=name)
        assert found.value_at_risk.item() == pytest.approx(worst[0], rel=0.02)
        assert found.expected_shortfall.item() == pytest.approx(worst.mean(), rel=0.02)
        assert found.expected_shortfall_stderr < 0.005 * worst.mean()
