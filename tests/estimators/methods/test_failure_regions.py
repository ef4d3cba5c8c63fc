"""Losses with a part that moderate samples give no hint of: it is found, or the result says so."""

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from oracle import assert_close
from tailsweep.estimators.measures import Flag

NORMAL = stats.norm()


def one_large_claim_or_two_small(small):
    margins = [stats.bernoulli(1e-6)] + [stats.bernoulli(1e-4)] * small
    exact = 1e-6 + (1 - 1e-6) * stats.binom.sf(1, small, 1e-4)
    return ts.Aggregate(margins, weights=[2] + [1] * small), exact


def test_a_loss_that_two_triggers_cause_only_together():
    def loss(x):
        return x[:, 0] + 1e3 * (x[:, 1:3] > NORMAL.isf(1e-3)).all(axis=1)

    found = ts.simulate(ts.LossFunction(loss, [NORMAL] * 10), thresholds=[5])
    assert_close(found.tail_probability(5), NORMAL.sf(5) + 1e-6, 0.01)


def test_a_catastrophe_that_takes_two_triggers_counts_by_its_size():
    model = ts.LossFunction(lambda x: x[:, 0] + 1e6 * (x[:, 1:3] > 3.6).all(axis=1), [NORMAL] * 5)
    jump = 1e6 * NORMAL.sf(3.6) ** 2
    shortfall = (NORMAL.pdf(NORMAL.isf(0.01)) + jump) / 0.01
    assert_close(ts.simulate(model, levels=[0.99]).expected_shortfall(0.99), shortfall, 0.01, 1e-5)
    assert_close(ts.simulate(model).expected_loss(), jump, 0.03)


@pytest.mark.parametrize("samples", [1, 7, 32])
def test_a_small_pilot_still_finds_twelve_plain_regions(samples):
    model = ts.LossFunction(lambda x: np.abs(x).max(axis=1), [NORMAL] * 6)
    found = ts.simulate(model, thresholds=[5], n=1024, options={"pilot_samples": samples})
    assert_close(found.tail_probability(5), 12 * NORMAL.sf(5), 0.02)


def test_every_pair_of_ten_rare_claims_is_found():
    model, exact = one_large_claim_or_two_small(10)
    assert_close(ts.simulate(model, thresholds=[1]).tail_probability(1), exact, 0.02)


@pytest.mark.parametrize("estimator", ["cross-entropy", "threshold-strata", "multi-index"])
def test_more_regions_than_the_pilot_can_list_are_flagged(estimator):
    model, _ = one_large_claim_or_two_small(30)
    found = ts.simulate(model, thresholds=[1], estimator=estimator, n=256)
    assert Flag.PILOT in found.tail_probability(1).flags


@pytest.mark.parametrize("jump", [1e10, -1e10])
def test_a_mean_that_lies_in_a_jump_at_3e_10(jump):
    model = ts.LossFunction(lambda x: x[:, 0] + jump * (x[:, 1] > 6.2), [NORMAL] * 3)
    found = ts.simulate(model).expected_loss()
    assert abs(found.value - jump * NORMAL.sf(6.2)) < 4 * found.stderr < 0.1


def test_a_mean_is_aimed_at_beside_a_tail():
    model = ts.LossFunction(lambda x: x[:, 0] + 1e6 * (x[:, 1] > 5), [NORMAL] * 3)
    found = ts.simulate(model, thresholds=[2], expected_loss=True)
    assert_close(found.expected_loss(), 1e6 * NORMAL.sf(5), 0.01)
    assert_close(found.tail_probability(2), NORMAL.sf(2) + NORMAL.sf(5), 0.02)
    assert Flag.PILOT in ts.simulate(model, thresholds=[2]).expected_loss().flags


@pytest.mark.parametrize("margin", [stats.pareto(1.1), stats.cauchy()], ids=["pareto", "cauchy"])
def test_a_mean_with_a_heavy_lower_tail_is_flagged(margin):
    model = ts.LossFunction(lambda x: -x.sum(axis=1), [margin] * 2)
    assert Flag.HEAVY in ts.simulate(model).expected_loss().flags


def test_a_mean_of_which_nothing_was_seen_has_no_narrow_interval():
    model = ts.LossFunction(lambda x: 1.0 * (x[:, 0] > 6), [NORMAL])
    found = ts.simulate(model, estimator="plain", n=256).expected_loss()
    assert (found.value, found.high, found.flags) == (0, np.inf, {Flag.UNSEEN})
