"""The contract of every point set."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from tailsweep.estimators.points import POINT_SETS, Draws, LatinHypercube, kind_of
from tailsweep.estimators.points.bits import uniform

OWN = POINT_SETS | {"latin-hypercube of 6": partial(LatinHypercube, size=6)}
ENGINES = {
    "SciPy Sobol": kind_of(qmc.Sobol(6, scramble=False), 64),
    "SciPy Halton": kind_of(qmc.Halton(6, rng=1), 64),
    "SciPy LatinHypercube": kind_of(qmc.LatinHypercube(6, rng=1), 64),
}


@pytest.fixture(params=OWN | ENGINES)
def kind(request):
    return (OWN | ENGINES)[request.param]


def test_points_have_no_hidden_state(kind):
    points = kind(8, 1)
    assert points.points(1024).shape == (1024, 8)
    points.points(64)[:] = 0
    assert np.array_equal(points.points(64), kind(8, 1).points(64))
    assert not np.isin(kind(8, 2).points(64), points.points(64)).any()


def test_skipping_ahead_gives_the_same_points(kind):
    points = kind(7, 1)
    parts = [points.points(1), points.points(510, 1), points.points(488, start=511)]
    assert np.array_equal(np.vstack([*parts, points.points(1, 999)]), points.points(1000))


@pytest.mark.parametrize("middle", [2**20, 2**21, 3**20, 2**40])
@pytest.mark.parametrize("name", OWN)
def test_a_cut_far_along_changes_no_digit(name, middle):
    points = OWN[name](3, 1)
    parts = [points.points(33, middle - 33), points.points(31, middle)]
    assert np.array_equal(np.vstack(parts), points.points(64, middle - 33))


def test_fewer_dimensions_are_the_leading_ones(kind):
    assert np.array_equal(kind(3, 1).points(100), kind(40, 1).points(100)[:, :3])


def test_points_are_uniform_and_strictly_inside(kind):
    far = [2**32 - 512, 2**32, 2**52 - 1024] if kind in OWN.values() else []
    for start in [0, *far]:
        points = kind(6, 1).points(1024, start)
        assert 0 < points.min() <= points.max() < 1
        assert len(np.unique(points)) == points.size
        assert stats.kstest(points.ravel(), "uniform").pvalue > 1e-4


def test_one_point_is_uniform_over_randomizations(kind):
    points = np.array([kind(3, seed).points(6) for seed in range(1000)])
    for point in (points[:, 0], points[:, 5]):
        boxes = np.histogramdd(point, bins=4, range=[(0, 1)] * 3)[0]
        assert stats.chisquare(boxes.ravel()).pvalue > 1e-4
        for digits in (0, 18, 40):  # the far tail is in the later ones
            assert stats.kstest(point[:, 2] * 2**digits % 1, "uniform").pvalue > 1e-4


def test_the_first_coordinate_can_be_had_stratified(kind):
    points = kind(1, 1)
    n = points.balanced_near(256)[1]
    first = Draws.replication(kind, 1, 0, n).evenly(points.points(n)[:, 0])
    # Points that are drawn by chance would miss by about 0.05.
    assert np.abs(np.sort(first) - (np.arange(n) + 0.5) / n).max() < 1 / 64


def test_past_the_last_dimension_coordinates_are_pseudo_random(kind):
    if (most := kind(1, 1).max_dim) is None:
        return
    points = kind(most + 40, 1).points(64)
    assert np.array_equal(points[:, :most], kind(most, 1).points(64))
    assert np.array_equal(points[5:9, : most + 2], kind(most + 2, 1).points(4, 5))
    assert len(np.unique(points[:, :40] // 2.0**-40 - points[:, most:] // 2.0**-40)) == 64 * 40
    assert stats.kstest(points[:, most:].ravel(), "uniform").pvalue > 1e-4
    assert stats.kstest(points[:, most:].mean(axis=0), "norm", (0.5, 768**-0.5)).pvalue > 1e-4


def test_a_generator_gives_a_new_randomization_each_time(kind):
    rng = np.random.default_rng(1)
    assert kind(1, rng).points(1) != kind(1, rng).points(1)


@pytest.mark.parametrize("arguments", [(-1, 0), (1, -1), (2, 2**52 - 1)])
def test_points_that_do_not_exist_are_refused(kind, arguments):
    with pytest.raises(ValueError, match="numbered"):
        kind(2, 1).points(*arguments)


def test_empty_shapes(kind):
    assert kind(0, 1).points(4).shape == (4, 0)
    assert kind(4, 1).points(0).shape == (0, 4)


def test_the_extreme_bits_stay_inside():
    assert uniform(np.uint64(0)) == 2.0**-53
    assert uniform(np.uint64(2**64 - 1)) == 1 - 2.0**-53


def test_pilots_and_replications_have_streams_of_their_own(kind):
    draws = [make(kind, 1, k, 64) for make in (Draws.pilot, Draws.replication) for k in (0, 1)]
    assert len(np.unique([d.points(2) for d in draws])) == 4 * 64 * 2
    assert len(np.unique([d.noise_keys() for d in draws])) == 4 * 64
    assert np.array_equal(draws[0].between(10, 20).noise_keys(), draws[0].noise_keys()[10:20])
