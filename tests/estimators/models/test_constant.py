"""Losses that have one value, or all but."""

import math

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from tailsweep.estimators.measures import Flag

EFFORT = {"n": 256, "replications": 8}
NORMAL = [stats.norm()]


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (ts.AsianOption(100, 90, 0, rate=0.05, steps=1), 100 - 90 * math.exp(-0.05)),
        (ts.AsianOption(100, 100, 1e-18), 0),
        (ts.AsianOption(100, 110, 1e-4), 0),
        (ts.AsianOption(100, 110, 0.2, maturity=0, put=True, average="geometric"), 10),
        (ts.RainbowOption([80, 100], 90, [0, 0.2], 0.3, worst=True), 0),
        (ts.BasketOption(100, 90, [0, 0.2], weights=[1, 0]), 10),
        (ts.Aggregate([stats.norm(5, 1e-20)]), 5),
        (ts.LossFunction(lambda x: 2 * x[:, 0], [stats.randint(3, 4)]), 6),
        (ts.LossFunction(lambda x: 3 + 0 * x[:, 0], NORMAL, monotone=1), 3),
    ],
)
@pytest.mark.parametrize("estimator", ["auto", "cross-entropy"])
def test_a_certain_loss_is_exact(model, value, estimator):
    found = ts.simulate(model, levels=[0.99], expected_loss=True, estimator=estimator, **EFFORT)
    for each in found.expected_loss(), found.value_at_risk(0.99), found.expected_shortfall(0.99):
        assert each.low == each.value == each.high == pytest.approx(value, rel=1e-13, abs=0)
        assert (each.stderr, each.flags) == (0, set())


def test_rounding_does_not_lift_a_certain_payoff_over_its_own_value():
    found = ts.simulate(ts.AsianOption(100, 90, 0), thresholds=[10], **EFFORT)
    assert found.tail_probability(10).value == 0


@pytest.mark.parametrize("control_variate", [False, True])
@pytest.mark.parametrize("volatility", [0, 1e-300, 1e-16, 1e-14, 1e-13, 1e-10, 1e-4])
def test_the_error_stays_small_and_honest_as_volatility_vanishes(volatility, control_variate):
    model = ts.AsianOption(100, 90, volatility, control_variate=control_variate)
    price = ts.simulate(model, estimator="plain", **EFFORT).expected_loss()
    assert abs(price.value - 10) <= 4 * price.stderr <= 1e-9 + volatility
    assert not price.flags


def test_a_control_that_is_the_payoff_leaves_the_exact_price():
    model = ts.AsianOption(100, 900, 0.2, steps=1, control_variate=True)
    score = math.log(100 / 900) / 0.2
    exact = 100 * stats.norm.cdf(score + 0.1) - 900 * stats.norm.cdf(score - 0.1)
    price = ts.simulate(model, estimator="plain", **EFFORT).expected_loss()
    assert price.value == pytest.approx(exact, rel=1e-10, abs=0)
    assert (price.stderr, price.flags) == (0, set())


def test_an_option_that_never_paid_has_a_finite_bound():
    model = ts.AsianOption(100, 105, 0.01, steps=1)
    score = math.log(100 / 105) / 0.01
    exact = 100 * stats.norm.cdf(score + 0.005) - 105 * stats.norm.cdf(score - 0.005)
    price = ts.simulate(model, estimator="plain", **EFFORT).expected_loss()
    assert (price.value, price.flags) == (0, {Flag.UNSEEN})
    assert exact < price.high < 0.1


@pytest.mark.parametrize("monotone", [None, 1])
def test_equal_samples_do_not_prove_a_function_constant(monotone):
    model = ts.LossFunction(lambda x: 1e30 * (x[:, 0] > 9), NORMAL, monotone=monotone)
    mean = ts.simulate(model, estimator="plain", **EFFORT).expected_loss()
    assert (mean.high, mean.flags) == (np.inf, {Flag.UNSEEN})
