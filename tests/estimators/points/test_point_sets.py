"""The contract of every point set, and what is special to Sobol'."""

import numpy as np
import pytest
from scipy import stats

from tailsweep.estimators.points import POINT_SETS, Draws, Sobol
from tailsweep.estimators.points.bits import uniform
from tailsweep.estimators.points.sobol import direction_numbers, walk


@pytest.fixture(params=POINT_SETS.values(), ids=POINT_SETS)
def kind(request):
    return request.param


def test_points_have_no_hidden_state(kind):
    points = kind(dim=8, rng=1)
    assert points.points(1024).shape == (1024, 8)
    assert np.array_equal(points.points(64), kind(8, 1).points(64))
    assert not np.isin(kind(8, 2).points(64), points.points(64)).any()


def test_skipping_ahead_gives_the_same_points(kind):
    points = kind(5, 1)
    parts = [points.points(1), points.points(510, 1), points.points(489, start=511)]
    assert np.array_equal(np.vstack(parts), points.points(1000))


def test_fewer_dimensions_are_the_leading_ones(kind):
    assert np.array_equal(kind(3, 1).points(100), kind(40, 1).points(100)[:, :3])


@pytest.mark.parametrize("start", [0, 2**32 - 512, 2**32, 2**52 - 1024])
def test_points_are_uniform_and_strictly_inside(kind, start):
    points = kind(6, 1).points(1024, start)
    assert 0 < points.min() <= points.max() < 1
    assert len(np.unique(points)) == points.size
    assert stats.kstest(points.ravel(), "uniform").pvalue > 1e-4


def test_one_point_is_uniform_over_randomizations(kind):
    points = np.array([kind(2, seed).points(1, 5)[0] for seed in range(2000)])
    assert stats.kstest(points[:, 1], "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(points.T)[0, 1]) < 4 / np.sqrt(2000)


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


@pytest.mark.parametrize(("dim", "start"), [(2000, 0), (30, 2**21 - 128)])
def test_unscrambled_points_are_scipys(dim, start):
    ours = np.empty((256, dim))
    walk(ours, start, direction_numbers(dim, 22), np.zeros(dim, np.uint64))
    theirs = stats.qmc.Sobol(dim, scramble=False)
    if start:
        theirs.fast_forward(start)
    assert np.array_equal(ours - 2.0**-53, theirs.random(256))


@pytest.mark.parametrize("start", [0, 1024, 2**40])
def test_scrambling_keeps_the_net(start):
    points = Sobol(50, 7).points(1024, start)
    assert (np.sort((points * 1024).astype(int), axis=0) == np.arange(1024)[:, None]).all()
    for bits in range(11):
        boxes = (points[:, :2] * [2**bits, 2 ** (10 - bits)]).astype(int)
        assert len(np.unique(boxes, axis=0)) == 1024


def test_the_scramble_is_more_than_a_shift():
    # A shift alone leaves the error of a smooth integrand at 1/n; a scramble brings it to n^-1.5.
    errors = [np.exp(Sobol(1, seed).points(4096)).mean() - (np.e - 1) for seed in range(50)]
    assert np.median(np.abs(errors)) < 4096**-1.5


def test_too_many_dimensions_are_refused():
    with pytest.raises(ValueError, match="21201"):
        Sobol(21202)


def test_pilots_and_replications_have_streams_of_their_own(kind):
    draws = [make(kind, 1, k, 64) for make in (Draws.pilot, Draws.replication) for k in (0, 1)]
    assert len(np.unique([d.points(2) for d in draws])) == 4 * 64 * 2
    assert len(np.unique([d.noise_keys() for d in draws])) == 4 * 64
    assert np.array_equal(draws[0].between(10, 20).noise_keys(), draws[0].noise_keys()[10:20])
