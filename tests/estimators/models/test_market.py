"""A portfolio's loss, against the lognormal's closed forms."""

import numpy as np
import pytest
from scipy import stats

from tailsweep import simulate
from tailsweep.estimators.models import Market


@pytest.mark.parametrize("position", [100, -100])
def test_one_lognormal_asset(position):
    model = Market([stats.norm()], means=0.001, volatilities=0.02, positions=position)
    found = simulate(model, levels=[0.999], estimator="index", n=1024, replications=16)
    z, growth = stats.norm.ppf(0.999), np.exp(0.001 + 0.02**2 / 2)
    exact = position * (1 - growth * stats.norm.cdf(-z - np.sign(position) * 0.02) / 0.001)
    estimate = found.expected_shortfall(0.999)
    assert abs(estimate.value - exact) < 4 * estimate.stderr < 1e-3 * exact
    assert model.moments.mean == pytest.approx(position * (1 - growth), rel=1e-7)


def test_a_short_position_with_a_power_tail_has_a_finite_shortfall():
    model = Market([stats.t(3)], means=0, volatilities=0.02, positions=-1)
    start, doubled = stats.t(3).ppf(0.99), np.log(2) / 0.02
    exact = 100 * stats.t(3).expect(lambda z: np.expm1(0.02 * z), lb=start, ub=doubled)
    exact += 100 * stats.t(3).expect(lambda z: 1 + 0.04 * (z - doubled), lb=doubled)
    estimate = simulate(model, levels=[0.99], n=1024, replications=16).expected_shortfall(0.99)
    assert abs(estimate.value - exact) < 4 * estimate.stderr < 0.01 * exact
    assert not estimate.flags
