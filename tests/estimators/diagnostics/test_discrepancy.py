"""Discrepancies, against closed forms and against every box in turn."""

from itertools import product

import numpy as np
import pytest

from tailsweep.estimators.diagnostics import discrepancy, l2_discrepancy, star_discrepancy
from tailsweep.estimators.laws.copulas import Clayton, GaussianCopula, Independence
from tailsweep.estimators.points import PseudoRandom, Sobol


def by_every_box(points, cdf=lambda x: x.prod(axis=1)):
    sides = [np.r_[x, np.minimum(x + 1e-13, 1), 1] for x in points.T]
    corners = np.array(list(product(*sides)))
    return np.abs((points < corners[:, None]).all(axis=2).mean(axis=1) - cdf(corners)).max()


def test_midpoints_in_one_dimension():
    points = (np.arange(50)[:, None] + 0.5) / 50
    assert l2_discrepancy(points) == pytest.approx(1 / (50 * np.sqrt(12)))
    assert star_discrepancy(points) == pytest.approx((0.01, 0.01))


def test_l2_is_the_root_of_the_mean_squared_gap():
    points, corners = PseudoRandom(3, rng=1).points(20), Sobol(3, rng=1).points(2**16)
    gaps = (points < corners[:, None]).all(axis=2).mean(axis=1) - corners.prod(axis=1)
    assert l2_discrepancy(points) == pytest.approx(np.sqrt(np.mean(gaps**2)), rel=2e-3)


def test_l2_does_not_underflow_to_a_perfect_score():
    with pytest.raises(FloatingPointError, match="1000 dimensions"):
        l2_discrepancy(Sobol(1000, rng=1).points(16))


@pytest.mark.parametrize(("n", "dim"), [(1, 2), (30, 1), (40, 2), (12, 3), (5, 4)])
@pytest.mark.parametrize("ties", [False, True])
def test_star_is_exact(n, dim, ties, monkeypatch):
    monkeypatch.setattr(discrepancy, "_BLOCK", 100)
    for seed in range(4):
        points = PseudoRandom(dim, seed).points(n)
        points = points.round(1) if ties else points
        found = star_discrepancy(points)
        assert found.exact
        assert found.low == pytest.approx(by_every_box(points), abs=1e-12)


@pytest.mark.parametrize(("n", "dim"), [(1024, 2), (100, 3), (32, 4)])
def test_a_small_budget_gives_bounds(n, dim):
    points = Sobol(dim, rng=1).points(n)
    exact, bounds = star_discrepancy(points).low, star_discrepancy(points, budget=2**16)
    assert not bounds.exact
    assert 0.8 * exact < bounds.low <= exact + 1e-15 <= bounds.high < 3 * exact


def test_the_search_finds_a_hole_in_many_dimensions():
    points = Sobol(30, rng=1).points(256)
    points[:, 17] = 0.4 + 0.6 * points[:, 17]
    assert 0.4 <= star_discrepancy(points, budget=2**18).low < 0.7


@pytest.mark.parametrize("copula", [Clayton(theta=2, dim=3), GaussianCopula(0.6, dim=2)])
def test_against_a_copula(copula):
    points = copula.sample(12, rng=1)
    found = star_discrepancy(points, copula)
    assert found.exact
    assert found.low == pytest.approx(by_every_box(points, copula.cdf), abs=1e-9)


def test_a_copula_tells_its_samples_from_others():
    copula = Clayton(theta=2, dim=2)
    even, random = (
        copula.sample(512, 1, points=k, conditional=True) for k in (Sobol, PseudoRandom)
    )
    own, by_chance = (star_discrepancy(points, copula).low for points in (even, random))
    assert 2 * own < by_chance < star_discrepancy(even, Independence(dim=2)).low / 2


@pytest.mark.parametrize("measure", [l2_discrepancy, star_discrepancy])
@pytest.mark.parametrize("points", [[0.5], [[0.5, np.nan]], [[1.5]], np.empty((0, 2))])
def test_bad_points_are_refused(measure, points):
    with pytest.raises(ValueError, match="points must"):
        measure(points)


@pytest.mark.parametrize("dim", [30, 70])
def test_coordinates_without_spread_cost_nothing(dim):
    points = np.zeros((2, dim))
    points[:, 0] = 0.25, 0.75
    found = star_discrepancy(points)
    assert (found.low, found.high) == pytest.approx((1, 1))
