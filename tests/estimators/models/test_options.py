"""Options, against closed forms, quadrature and Taniguchi's (2017) tables."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import integrate, special

from tailsweep import simulate
from tailsweep.estimators.laws.copulas import Clayton, GaussianCopula, TCopula
from tailsweep.estimators.models import AsianOption, BasketOption, CopulaRisks, RainbowOption
from tailsweep.estimators.models.options import PATHS
from tailsweep.estimators.numerics.logits import logit
from tailsweep.estimators.points import PseudoRandom

MARKET = {"rate": 0.1, "dividend": 0.03, "maturity": 2}
MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]]
thesis = partial(AsianOption, 100, volatility=0.2, rate=0.1, steps=16)


def alternating(steps):
    """The thesis's type B."""
    weights = (-1.0) ** np.arange(steps) / np.arange(1, steps + 1)
    return weights / weights.sum()


def brownian(steps):
    times = np.arange(1, steps + 1) / steps
    return np.minimum.outer(times, times)


def price(model, n=2048, replications=16, **settings):
    settings |= {"estimator": "plain", "options": {"pilot_samples": 256}, "seed": 1}
    return simulate(model, n=n, replications=replications, **settings).expected_loss()


def assert_price(model, exact, rtol):
    estimate = price(model)
    assert abs(estimate.value - exact) < 4 * estimate.stderr
    assert estimate.stderr < rtol * exact


def losses(model, inputs=None):
    if inputs is None:
        inputs = logit(PseudoRandom(model.dimension, 1).points(200))
    return model.losses(inputs, np.zeros(len(inputs), np.uint64))


def normal_mean(function):
    def integrand(z):
        return function(z) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    return integrate.quad(integrand, -12, 12, points=np.linspace(-5, 5, 41), limit=500)[0]


def black_scholes(spot, strike, volatility, rate, dividend, maturity, put=False):
    sign, deviation = -1 if put else 1, volatility * math.sqrt(maturity)
    asset, cash = spot * math.exp(-dividend * maturity), strike * math.exp(-rate * maturity)
    d1 = math.log(asset / cash) / deviation + deviation / 2
    return sign * (asset * special.ndtr(sign * d1) - cash * special.ndtr(sign * (d1 - deviation)))


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("steps", [1, 2, 3, 13, 64])
def test_every_path_is_a_brownian_motion(path, steps):
    for weights in (np.full(steps, 1 / steps), alternating(steps), np.eye(steps)[0]):
        factor = PATHS[path](weights)
        np.testing.assert_allclose(factor @ factor.T, brownian(steps), atol=1e-13)


def test_paths_have_their_order_and_signs():
    weights = alternating(5)
    factors = {name: path(weights) for name, path in PATHS.items()}
    np.testing.assert_allclose(factors["cholesky"], np.linalg.cholesky(brownian(5)))
    variances = np.linalg.eigvalsh(brownian(5))[::-1]
    np.testing.assert_allclose(factors["pca"].T @ factors["pca"], np.diag(variances), atol=1e-14)
    assert (factors["pca"][0] > 0).all()
    assert factors["bridge"].argmax(axis=0).tolist() == [4, 1, 0, 2, 3]
    deviation = math.sqrt(weights @ brownian(5) @ weights)
    np.testing.assert_allclose(weights @ factors["orthogonal"], [deviation, 0, 0, 0, 0], atol=1e-14)


def test_the_orthogonal_path_is_not_turned_by_rounding():
    """With these weights the index is itself the first principal component."""
    weights = PATHS["pca"](np.ones(8))[:, 0]
    for noise in (0, 1e-14, -1e-14):
        factor = PATHS["orthogonal"](weights + noise * np.arange(8))
        np.testing.assert_allclose(factor, PATHS["pca"](weights), atol=1e-10)


@pytest.mark.parametrize("put", [False, True])
@pytest.mark.parametrize("weights", [np.ones(7), 3 * alternating(7)], ids=["A", "B"])
def test_geometric_asian_matches_quadrature(weights, put):
    shares, times = weights / weights.sum(), 2 * np.arange(1, 8) / 7
    mean = math.log(100) + (0.1 - 0.03 - 0.3**2 / 2) * shares @ times
    deviation = 0.3 * math.sqrt(shares @ np.minimum.outer(times, times) @ shares)
    sign = -1 if put else 1
    exact = math.exp(-0.2) * normal_mean(
        lambda z: max(sign * (math.exp(mean + deviation * z) - 105), 0)
    )
    for path in PATHS:
        model = AsianOption(
            100, 105, 0.3, weights=weights, average="geometric", put=put, path=path, **MARKET
        )
        assert model.geometric_price() == pytest.approx(exact, rel=1e-7)
        assert_price(model, exact, 5e-4 if path == "orthogonal" else 5e-3)


@pytest.mark.parametrize("put", [False, True])
def test_one_step_of_one_asset_is_black_scholes(put):
    terms = {"put": put, **MARKET}
    for model in (
        AsianOption(100, 110, 0.3, steps=1, **terms),
        RainbowOption(100, 110, 0.3, 1, assets=3, steps=1, **terms),
        BasketOption(100, 110, 0.3, **terms),
    ):
        assert_price(model, black_scholes(100, 110, 0.3, **terms), 5e-4)


def test_put_call_parity():
    weights, spots = alternating(6), np.array([100, 50, 80])
    units, growth = np.array([1, 2, -0.5]), math.exp(0.07 * 2)
    asian = partial(AsianOption, 100, 95, 0.3, weights=weights)
    basket = partial(BasketOption, spots, 95, [0.2, 0.3, 0.1], TCopula(4, MATRIX), weights=units)
    forwards = 100 * weights @ growth ** (np.arange(1, 7) / 6), growth * units @ spots
    for option, forward in zip((asian, basket), forwards, strict=True):
        call, put = (price(option(put=put, **MARKET)) for put in (False, True))
        error = call.stderr + put.stderr
        assert abs(call.value - put.value - math.exp(-0.2) * (forward - 95)) < 4 * error
        assert error < 2e-3 * call.value


@pytest.mark.parametrize(
    ("steps", "prices"),
    [(16, (4.13, 3.69, 2.16)), (64, (3.77, 3.37, 1.97)), (128, (3.71, 3.32, 1.94))],
)
def test_rainbow_prices_of_table_6_2(steps, prices):
    for correlation, printed in zip((0, 0.5, 1), prices, strict=True):
        estimate = price(RainbowOption(100, 120, 0.3, correlation, rate=0.05, steps=steps))
        assert abs(estimate.value - printed) < 0.005 + 4 * estimate.stderr  # it has two decimals
        assert estimate.stderr < 0.002


@pytest.mark.parametrize("path", PATHS)
def test_rainbow_averages_have_their_covariance(path):
    volatilities, weights = np.array([0.1, 0.2, 0.4]), alternating(5)
    model = RainbowOption(100, 100, volatilities, MATRIX, weights=weights, maturity=3, path=path)
    _, loadings = model.averages.geometric_law
    exact = 3 * (weights @ brownian(5) @ weights) * np.outer(volatilities, volatilities) * MATRIX
    np.testing.assert_allclose(loadings @ loadings.T, exact)
    assert (np.abs(loadings[:, 3:]).max() < 1e-14) == (path == "orthogonal")


def test_best_and_worst_of_two_match_margrabe():
    """max(A, B) is B and the option to exchange it for A, and min(A, B) is A less that option."""
    volatility = math.sqrt(0.2**2 + 0.4**2 + 2 * 0.3 * 0.2 * 0.4)
    exchange = black_scholes(100, 90, volatility, rate=0.05, dividend=0, maturity=1)
    option = partial(
        RainbowOption, [100, 90], 0, [0.2, 0.4], -0.3, rate=0.1, dividend=[0, 0.05], steps=1
    )
    assert_price(option(), 90 * math.exp(-0.05) + exchange, 2e-4)
    assert_price(option(worst=True), 100 - exchange, 2e-4)


def test_a_comonotone_basket_matches_quadrature():
    spots, volatilities, units = np.array([[100, 50, 80], [0.2, 0.5, 0], [0.5, 1, 0.25]])
    means = np.log(spots) + (0.07 - volatilities**2 / 2) * 2
    exact = math.exp(-0.2) * normal_mean(
        lambda z: max(units @ np.exp(means + volatilities * math.sqrt(2) * z) - 130, 0)
    )
    model = BasketOption(spots, 130, volatilities, GaussianCopula(1, 3), weights=units, **MARKET)
    assert_price(model, exact, 1e-3)


@pytest.mark.parametrize("put", [False, True])
def test_a_basket_pays_more_in_its_directions(put):
    model = BasketOption(100, 100, 0.3, Clayton(2, 3), weights=[1, -1, 1], put=put)
    assert isinstance(model, CopulaRisks)
    assert (model.losses_at(3 * np.diag(model.directions)) > 30).all()
    assert (model.losses_at(-3 * np.diag(model.directions)) == 0).all()
    logits = np.array([[-2.0, 0, 40]])
    quantiles = [margin.quantile(logits[:, k]) for k, margin in enumerate(model.margins)]
    np.testing.assert_allclose(model.values_at(logits).T, quantiles)


@pytest.mark.parametrize(("strike", "printed"), [(100, 1.12e3), (110, 5.86e2)])
def test_the_control_variate_reduces_as_in_table_4_2(strike, printed):
    plain, controlled = thesis(strike), thesis(strike, control_variate=True)
    inputs = logit(PseudoRandom(16, 1).points(2**15))
    variance = losses(plain, inputs).var()
    assert controlled.moments.only_mean
    assert controlled.moments.variance == pytest.approx(variance, rel=0.05)
    assert variance / losses(controlled, inputs).var() == pytest.approx(printed, rel=0.15)


@pytest.mark.parametrize("terms", [{}, {"put": True}, {"weights": alternating(16)}])
def test_the_control_variate_has_no_bias(terms):
    plain = price(thesis(100, **terms))
    controlled = price(thesis(100, control_variate=True, **terms))
    error = math.hypot(plain.stderr, controlled.stderr)
    assert abs(controlled.value - plain.value) < 4 * error
    assert error < 1e-3 * plain.value


def test_the_payoffs_variance_is_known_far_out_of_the_money():
    model = AsianOption(100, 400, 0.2, steps=1, control_variate=True)
    start = (math.log(4) + 0.02) / 0.2
    exact, _ = integrate.quad(
        lambda z: (100 * math.exp(0.2 * z - 0.02) - 400) ** 2 * math.exp(-z * z / 2),
        start,
        start + 5,
        epsabs=0,
    )
    assert model.moments.variance == pytest.approx(exact / math.sqrt(2 * math.pi), rel=0.01, abs=0)


def test_without_volatility_the_payoff_is_certain():
    average = 100 * np.exp(0.07 * np.array([1, 2])).mean()
    for model, underlying in [
        (AsianOption(100, 90, 0, steps=2, **MARKET), average),
        (AsianOption(100, 90, 0, steps=2, control_variate=True, **MARKET), average),
        (RainbowOption([100, 50], 90, 0, 0.5, steps=2, **MARKET), average),
        (BasketOption([150, 50], 90, 0, **MARKET), 100 * math.exp(0.14)),
    ]:
        np.testing.assert_allclose(losses(model), math.exp(-0.2) * (underlying - 90))


@pytest.mark.parametrize("put", [False, True])
@pytest.mark.parametrize("strike", [0, 100])
@pytest.mark.parametrize("weights", [None, [2, -2, 1]])
def test_the_farthest_inputs_stay_within_the_support(weights, strike, put):
    terms = {"weights": weights, "put": put, "rate": 0.01, "maturity": 10}
    for model in (
        AsianOption(100, strike, 3, **terms),
        AsianOption(100, strike, 3, average="geometric", **terms),
        AsianOption(100, strike, 3, control_variate=True, **terms),
        RainbowOption(100, strike, 3, MATRIX, worst=True, **terms),
        BasketOption(100, strike, 3, TCopula(2, MATRIX), **terms),
    ):
        signs = np.sign(PseudoRandom(model.dimension, 1).points(64) - 0.5)
        values, support = losses(model, 700 * signs), model.support
        assert np.isfinite(values**2).all()
        assert support.low <= values.min() <= values.max() <= support.high
        if put and weights is None and not model.moments.only_mean:
            assert support.high == pytest.approx(strike * math.exp(-0.1))


@pytest.mark.parametrize(
    ("option", "arguments", "message"),
    [
        (AsianOption, {"spot": 0}, "spot is 0, outside"),
        (AsianOption, {"strike": -1}, "strike is -1, outside"),
        (AsianOption, {"strike": "100"}, "strike must be a number"),
        (AsianOption, {"volatility": 20}, "in percent, write 0.2"),
        (AsianOption, {"rate": math.nan}, "rate is nan"),
        (AsianOption, {"volatility": 4, "maturity": 25}, "is 20, over the limit"),
        (AsianOption, {"steps": 2.5}, "steps must be a whole number"),
        (AsianOption, {"steps": 3, "weights": [1, 2]}, "weights has shape"),
        (AsianOption, {"weights": [1, -1]}, "sum must not be 0"),
        (AsianOption, {"weights": [1001, -1000]}, "weights cancel"),
        (AsianOption, {"path": "sobol"}, "Choose from orthogonal"),
        (AsianOption, {"average": "harmonic"}, "Choose from arithmetic"),
        (AsianOption, {"put": "call"}, "put must be True or False"),
        (RainbowOption, {"correlation": -0.9, "assets": 3}, "cannot all have correlation"),
        (RainbowOption, {"correlation": MATRIX, "spot": [1, 2]}, "there are 2 assets"),
        (BasketOption, {"spot": [1, 2], "copula": Clayton(2, 3)}, "a number, or 3 of them"),
        (BasketOption, {"volatility": [0.2, -0.2]}, r"volatility\[1\] is -0.2"),
        (BasketOption, {"copula": 0.5}, "copula must be"),
    ],
)
def test_mistakes_are_named(option, arguments, message):
    with pytest.raises(ValueError, match=message):
        option(**{"spot": 100, "strike": 100, "volatility": 0.2} | arguments)
