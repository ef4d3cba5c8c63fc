"""Unseen and missed mass, as every measure takes them from the survival curve."""

import numpy as np
import pytest
from scipy import stats

from tailsweep.estimators.measures import Flag, MissedMass, Sections, TailEstimates
from tailsweep.estimators.measures.missed import RUN_SIZES
from tailsweep.estimators.measures.tail import Tally
from tailsweep.estimators.models import Accuracy, Components, Support

EDGES = np.r_[-np.inf, np.linspace(0, 20, 8001)]
HALVES = Sections(EDGES[1100:1300], Components(np.zeros(2), np.full(2, np.inf)))
POSITIVE = Support(0, np.inf)


def tails_of(losses, edges=EDGES, sections=None):
    tails = []
    for row in losses:
        tally = Tally(edges, sections)
        tally.add(row[:, None], np.ones((len(row), 1)))
        tally.add_parts(row, np.ones(len(row)), lambda i, row=row: np.outer(row[i], [0.5, 0.5]))
        tails.append(tally.tail(len(row)))
    return tails


def exponential(n, lost=0.0):
    """Stratified, and without the share `lost` of every part of the tail."""
    uniforms = (np.arange(n) + np.random.default_rng(1).random((16, n))) / n
    return tails_of(np.maximum(-np.log(uniforms / (1 - lost)), 0), sections=HALVES)


def missing(share, loss=-np.inf):
    return MissedMass(np.array([loss]), np.broadcast_to(share, (1, len(RUN_SIZES))))


def measures(tails, missed):
    """Of which the exact values are `EXACT`."""
    e = TailEstimates(tails, POSITIVE, missed=missed, sections=HALVES)
    found = [e.tail_probability(3), e.stop_loss(3), e.value_at_risk(0.95)]
    return [
        *found,
        e.expected_shortfall(0.95),
        e.expected_loss(),
        e.shortfall_contribution(0.95)[0],
    ]


EXACT = [np.exp(-3), np.exp(-3), np.log(20), np.log(20) + 1, 1, (np.log(20) + 1) / 2]


@pytest.mark.parametrize("hits", [1, 3, 10, 100])
def test_a_few_hits_have_the_binomial_upper_limit(hits):
    losses = np.zeros((400, 50))
    losses[:hits, 0] = 2
    estimates = TailEstimates(tails_of(losses, np.array([-np.inf, 1.0])), Support(0, 5))
    exact = stats.binomtest(hits, losses.size).proportion_ci()
    probability, premium = estimates.tail_probability(1), estimates.stop_loss(1)
    assert probability.high == pytest.approx(exact.high, rel=0.025)
    assert probability.low <= exact.low * 1.01
    assert premium.high == pytest.approx(probability.high)


def test_a_premium_and_a_mean_allow_for_the_sample_that_could_cross_a_gap():
    """Of 1,000 strata, 200.1 lie at the upper atom, and no replication has seen the tenth."""
    losses = np.tile(np.where(np.arange(1000) < 200, 11.0, 1.0), (8, 1))
    estimates = TailEstimates(tails_of(losses), Support(0, 20))
    for found, exact in (estimates.stop_loss(6), 1.0005), (estimates.expected_loss(), 3.001):
        assert found.low < exact < found.high < 1.002 * exact
        assert not found.flags


def test_the_missed_share_raises_the_upper_end_and_leaves_the_rest():
    tails = exponential(4096)
    plain, raised = measures(tails, MissedMass()), measures(tails, missing(0.001))
    for before, after in zip(plain, raised, strict=True):
        assert (after.value, after.flags) == (before.value, set())
        assert after.variance_reduction == pytest.approx(before.variance_reduction, nan_ok=True)
        assert after.stderr >= before.stderr
    for before, after in zip(plain[:2], raised[:2], strict=True):
        assert after.low == before.low
        assert after.high - before.high == pytest.approx(before.value / 0.999 - before.value)
    by = 0.001 * np.log(2)  # E|L - median|
    assert plain[4].low - raised[4].low == pytest.approx(by, rel=0.01)
    assert raised[4].high - plain[4].high == pytest.approx(by, rel=0.01)


def test_a_run_that_lacks_what_the_pilot_expects_covers_and_is_flagged():
    tails = exponential(4096, lost=0.05)
    blind, told = measures(tails, MissedMass()), measures(tails, missing(0.08 / 1.08))
    for before, after, exact in zip(blind, told, EXACT, strict=True):
        assert before.high < exact < after.high < 1.15 * exact
        assert exact - after.value < 4 * after.stderr
        assert after.flags == {Flag.PILOT}


def test_a_missed_share_within_the_sampling_error_is_not_flagged():
    tails = tails_of(np.random.default_rng(1).exponential(size=(16, 1000)))
    for share, flags in (0.01, set()), (0.1, {Flag.PILOT}):
        assert TailEstimates(tails, POSITIVE, missed=missing(share)).stop_loss(3).flags == flags


def test_a_larger_run_clears_the_flag():
    missed = missing(0.5 * np.exp(-RUN_SIZES / 4096))
    assert all(Flag.PILOT in found.flags for found in measures(exponential(256), missed))
    assert not any(found.flags for found in measures(exponential(4096), missed))


def test_a_failed_search_is_flagged_and_changes_no_number():
    tails = exponential(1024)
    failed = measures(tails, MissedMass.unknown_from(-np.inf))
    for before, after in zip(measures(tails, MissedMass()), failed, strict=True):
        assert after.flags == {Flag.PILOT}
        assert (after.stderr, after.low, after.high) == (before.stderr, before.low, before.high)


def test_nothing_is_missed_below_the_pilots_first_loss():
    estimates = TailEstimates(exponential(1024), POSITIVE, missed=missing(0.5, loss=2))
    assert [estimates.tail_probability(x).flags for x in (1, 2)] == [set(), {Flag.PILOT}]


def test_no_error_is_below_the_models_precision():
    estimates = TailEstimates(exponential(1024), POSITIVE, accuracy=Accuracy(precision=0.01))
    for found in estimates.tail_probability(1), estimates.stop_loss(1), estimates.expected_loss():
        assert 0.01 < found.stderr / found.value < 0.011


def test_a_mean_of_smooth_weights_on_one_loss_keeps_its_small_spread():
    """As `separation` gives. No sample lies below the loss, so none is in doubt."""
    tails = []
    for row in (np.arange(1024) + np.random.default_rng(1).random((16, 1024))) / 1024:
        tally = Tally(np.array([0.0]))
        tally.add(np.ones((1024, 1)), row[:, None])
        tails.append(tally.tail(1024))
    mean = TailEstimates(tails, Support(0, 1)).expected_loss()
    assert abs(mean.value - 0.5) < 4 * mean.stderr < 2e-5
