"""Errors that allow for what no point has seen, and sums that cancel."""

import pytest
from scipy import stats

import tailsweep as ts


def test_an_index_that_no_point_shows_is_not_called_exact():
    share = 1e-6
    found = ts.sobol_indices(lambda u: u[:, 0] + (u[:, 1] < share), 2, n=256, rng=1)
    exact = share / (share + 1 / 12)
    assert found.total[1] == 0
    for stderr in (found.total_stderr[1], found.first_order_stderr[1], found.leading_stderr[0]):
        assert exact < stderr < 0.002


@pytest.mark.parametrize(
    ("margins", "weights"),
    [
        ([stats.norm(scale=1e6)], 1),
        ([stats.t(1.5)], 1),
        ([stats.uniform(-1, 2)], 1),
        ([stats.gamma(3, loc=-3)], 1),
        ([stats.skellam(3, 3)], 1),
        ([stats.expon(), stats.gamma(2)], [2, -1]),
    ],
)
def test_a_mean_of_zero_is_zero(margins, weights):
    assert ts.Aggregate(margins, weights=weights).moments.mean == 0


def test_a_tiny_mean_stays():
    assert ts.Aggregate([stats.norm(1e-20)]).moments.mean == 1e-20
