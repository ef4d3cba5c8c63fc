"""Rounding a tail costs no precision."""

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from tailsweep.estimators.methods import runs


@pytest.mark.parametrize("n", [64, 4096])
def test_estimates_move_by_a_small_part_of_their_error(monkeypatch, n):
    model = ts.Aggregate([stats.lognorm(1)] * 2, ts.Gumbel(2, 2))

    def estimates():
        found = ts.simulate(model, thresholds=[30], levels=[0.999], n=n)
        at_target = [found.tail_probability(30), found.stop_loss(30)]
        later = [found.tail_probability(47.3), found.stop_loss(80), found.value_at_risk(0.9995)]
        return np.array([[e.value, e.stderr] for e in [*at_target, *later]])

    rounded = estimates()
    monkeypatch.setattr(runs, "rounded", lambda tail, *_: tail)
    exact = estimates()
    assert not np.array_equal(rounded, exact)
    np.testing.assert_allclose(rounded[:2, 0], exact[:2, 0], rtol=1e-13)
    assert (abs(rounded - exact) < 0.01 * exact[:, 1:]).all()
