"""Tails without a variance, and tails beyond a sampler's draws."""

import math

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from tailsweep.estimators.laws.margins.spliced import ParetoTail, Spliced
from tailsweep.estimators.measures import Flag

EFFORT = {"estimator": "threshold-is", "n": 1024, "replications": 16}


def first(x):
    return x[:, 0]


def fitted(shape):
    tail = ParetoTail(threshold=1, probability=0.1, shape=shape, scale=1)
    return Spliced(np.array([0, 0.9]), np.array([0.0, 1.0]), None, tail).margin()


@pytest.mark.parametrize(
    ("model", "has_variance"),
    [
        (ts.Aggregate([stats.pareto(1.5), stats.norm()]), False),
        (ts.Aggregate([stats.pareto(2)]), False),
        (ts.Aggregate([stats.t(1.8)], weights=-1), False),
        (ts.Aggregate([fitted(0.6)]), False),
        (ts.LossFunction(first, [stats.pareto(2)]), False),
        (ts.LossFunction(lambda x: x[:, 0] ** 2, [stats.pareto(3)]), False),
        (ts.Aggregate([stats.pareto(2.1)]), True),
        (ts.Aggregate([stats.lognorm(3)]), True),
        (ts.Aggregate([stats.pareto(1.5), stats.norm()], weights=[-1e-3, 1]), True),
        (ts.LossFunction(first, [stats.pareto(3)]), True),
    ],
)
def test_no_reduction_is_claimed_against_an_infinite_variance(model, has_variance):
    found = ts.simulate(model, levels=[0.99], **EFFORT)
    var = found.value_at_risk(0.99)
    for mean in found.stop_loss(var.value), found.expected_shortfall(0.99):
        assert math.isfinite(mean.variance_reduction) == has_variance
    assert var.variance_reduction > 1
    assert found.tail_probability(var.value).variance_reduction > 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mean_lacks_a_variance_through_either_tail(sign):
    model = ts.LossFunction(lambda x: sign * x[:, 0], [stats.pareto(1.5)])
    mean = ts.simulate(model, estimator="plain").expected_loss()
    assert math.isnan(mean.variance_reduction)
    assert Flag.HEAVY in mean.flags


def test_a_premium_without_a_variance_still_has_an_honest_error():
    found = ts.simulate(ts.Aggregate([stats.pareto(1.5)]), deductibles=[100], **EFFORT)
    premium, exact = found.stop_loss(100), 100**-0.5 / 0.5
    assert abs(premium.value - exact) < 4 * premium.stderr < 0.02 * exact


@pytest.mark.parametrize(("draws", "too_few"), [(2**12, True), (2**17, False)])
def test_more_draws_clear_the_flag_that_asks_for_them(draws, too_few):
    sampler = ts.Sampler(lambda n, rng: rng.exponential(size=n), draws=draws)
    found = ts.simulate(ts.Aggregate([sampler]), thresholds=[6, 40], **EFFORT)
    seen, unseen = found.tail_probability(6), found.tail_probability(40)
    assert abs(seen.value - math.exp(-6)) < 4 * seen.stderr < 0.5 * math.exp(-6)
    assert seen.flags >= {Flag.DRAWS, Flag.ROUNDING} if too_few else not seen.flags
    assert unseen.flags >= {Flag.DRAWS, Flag.UNSEEN}
