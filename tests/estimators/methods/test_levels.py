"""The level schedule, on laws whose levels can be written down without sampling."""

import math

import numpy as np
import pytest
from scipy import stats

from tailsweep.estimators.measures import Targets
from tailsweep.estimators.methods.levels import Level, climb
from tailsweep.estimators.models import Support

POSITIVE = Support(0.0, math.inf)


def levels_of(law):
    def sample(threshold):
        tails = law.sf(threshold) * np.geomspace(1, 1e-6, 3001)
        return Level(threshold, law.isf(tails[1:]), -np.diff(tails))

    return sample


def run(sample, targets, support=POSITIVE, **settings):
    defaults = {"start": 0.0, "stride": 100}
    return climb(sample, targets, support, **defaults | settings)


def test_a_level_reads_its_weighted_losses():
    level = Level(0.0, np.array([3.0, 1.0, 2.0, 2.0]), np.array([0.01, 0.4, 0.05, 0.05]))
    assert level.probability == pytest.approx(0.51)
    assert level.survival(1) == pytest.approx(0.11)
    assert level.premium(1.5) == pytest.approx(0.065)
    assert [level.quantile(p) for p in (0.4, 0.1, 0.005, 1e-9)] == [1, 1, 2, 2]


def test_levels_go_a_stride_at_a_time_and_end_on_the_threshold():
    levels, schedule = run(levels_of(stats.expon), Targets((20,)))
    drops = np.diff([level.threshold for level in levels])
    assert drops[:-2] == pytest.approx(math.log(100), abs=0.02)
    assert drops[-2] == pytest.approx(drops[-1], abs=0.02)
    assert levels[-1].threshold == 20
    assert schedule.targeted == [False] * (len(levels) - 1) + [True]
    assert schedule.complete


def test_near_targets_share_a_level():
    levels, schedule = run(levels_of(stats.expon), Targets((5, 6, 9)), start=5.0)
    assert ([level.threshold for level in levels], schedule.targeted) == ([5, 9], [True, True])


def test_an_infinite_stride_goes_straight_to_a_threshold():
    levels, _ = run(levels_of(stats.expon), Targets((60,)), stride=math.inf)
    assert [level.threshold for level in levels] == [0, 60]


@pytest.mark.parametrize("headroom", [1.5, 3.0])
def test_the_level_for_a_var_lies_below_it(headroom):
    levels, _ = run(levels_of(stats.expon), Targets(levels=(1 - 1e-8,)), headroom=headroom)
    assert levels[-1].probability == pytest.approx(headroom * 1e-8, rel=0.02)


@pytest.mark.parametrize(("stride", "chance"), [(1000, 1e-3), (50, 1e-2)])
def test_a_var_that_was_overshot_keeps_a_level_below_it(stride, chance):
    def sample(threshold):  # the first level takes the tail for heavier than it is
        return levels_of(stats.expon(scale=1 if threshold else 1.5))(threshold)

    levels, schedule = run(sample, Targets(levels=(1 - chance,)), stride=stride)
    below = [level for level, kept in zip(levels, schedule.targeted, strict=True) if kept]
    assert levels[-1].probability < chance < below[0].probability
    assert (below[0].probability < 10 * chance) == (stride > 100)
    assert (np.diff([level.threshold for level in levels]) > 0).all()


def test_a_heavy_tail_gets_levels_until_the_last_holds_little_of_its_premium():
    law, targets = stats.lomax(1.5), Targets(deductibles=(10,))
    levels, schedule = run(levels_of(law), targets, start=10.0, premiums_to=np.inf)
    assert schedule.targeted == [True] + [False] * (len(levels) - 1)
    assert ((1 + levels[-1].threshold) / 11) ** -0.5 < 0.02  # its share of the premium
    assert len(run(levels_of(law), targets, start=10.0)[0]) == 1


def test_the_worst_case_finds_a_far_loss_that_no_early_level_shows():
    def sample(threshold):
        level = levels_of(stats.expon)(threshold)
        far = 1e-12 * (level.probability < 1e-9)
        return Level(threshold, np.append(level.losses, 1e6), np.append(level.masses, far))

    settings = {"support": Support(0.0, 1e6), "start": 7.0, "premiums_to": np.inf}
    for worst_case in (False, True):
        levels, _ = run(sample, Targets(deductibles=(7,)), worst_case=worst_case, **settings)
        assert (levels[-1].survival(1e5) > 0) == worst_case


def test_a_level_without_samples_ends_the_climb():
    levels, schedule = run(lambda x: Level(x, np.empty(0), np.empty(0)), Targets((5,), (), (0.9,)))
    assert (len(levels), schedule.targeted) == (1, [True])


def test_a_target_beyond_all_levels_is_reported():
    _, schedule = run(levels_of(stats.expon), Targets((600,)), stride=4)
    assert not schedule.complete
    assert schedule.targeted[-1]
