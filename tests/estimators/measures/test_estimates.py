import numpy as np
import pytest
from scipy import stats

from tailsweep.estimators.measures import Flag, TailEstimates
from tailsweep.estimators.measures.tail import Tally
from tailsweep.estimators.measures.targets import exceedance
from tailsweep.estimators.models import Moments, Support

FINE = np.r_[-np.inf, np.linspace(0, 20, 2001)]


def estimates_of(losses, support, edges=FINE, weights=None, mean=None):
    weights, tails = np.ones_like(losses) if weights is None else weights, []
    for row, row_weights in zip(losses, weights, strict=True):
        tally = Tally(edges)
        tally.add(row[:, None], row_weights[:, None])
        tails.append(tally.tail(len(row)))
    return TailEstimates(tails, support, Moments(mean))


def exponential(seed, shape=(16, 2000), **options):
    losses = np.random.default_rng(seed).exponential(size=shape)
    return estimates_of(losses, Support(0, np.inf), **options)


def test_intervals_cover_and_are_no_wider_than_they_must_be():
    hits, errors = [], []
    for seed in range(200):
        e = exponential(seed)
        found = [e.tail_probability(3), e.stop_loss(3), e.value_at_risk(0.95)]
        found += [e.expected_shortfall(0.95), e.expected_loss()]
        exact = [np.exp(-3), np.exp(-3), np.log(20), np.log(20) + 1, 1]
        hits.append([f.low <= x <= f.high for f, x in zip(found, exact, strict=True)])
        errors.append([(f.value - x) / f.stderr for f, x in zip(found, exact, strict=True)])
    assert (np.mean(hits, axis=0) > 0.9).all()
    assert np.std(errors, axis=0) == pytest.approx(1, abs=0.3)


def test_plain_monte_carlo_reduces_no_variance():
    e = exponential(1, shape=(400, 500))
    found = e.tail_probability(2), e.stop_loss(2), e.value_at_risk(0.9), e.expected_shortfall(0.9)
    assert [f.variance_reduction for f in found] == pytest.approx([1] * 4, rel=0.25)


def test_var_comes_from_the_pooled_tail():
    estimate = exponential(1, shape=(2000, 50)).value_at_risk(0.99)
    assert abs(estimate.value - np.log(100)) < 4 * estimate.stderr < 0.2
    assert abs(estimate.replications.mean() - np.log(100)) > 0.07  # which is why


def test_var_and_es_of_a_loss_with_atoms():
    losses = np.tile(np.repeat([0.0, 1.0, 10.0], [900, 80, 20]), (4, 1))
    estimates = estimates_of(losses, Support(0, 10))
    assert [estimates.value_at_risk(p).value for p in (0.5, 0.95, 0.99)] == [0, 1, 10]
    assert estimates.expected_shortfall(0.95).value == pytest.approx((0.03 * 1 + 0.02 * 10) / 0.05)
    assert estimates.expected_shortfall(0.99).value == 10


def test_var_on_a_lattice_is_on_the_lattice_with_coarse_bins():
    losses = stats.poisson.ppf((np.arange(20_000) + 0.5) / 20_000, 400).reshape(-1, 4).T
    estimates = estimates_of(losses, Support(0, 1000, step=1), np.arange(-0.5, 1000, 5))
    for level in (0.3, 0.9, 0.99):
        assert estimates.value_at_risk(level).value == stats.poisson.ppf(level, 400)


def test_an_unseen_event_is_flagged_and_bounded():
    estimates = exponential(1)
    estimate = estimates.tail_probability(19)
    assert (estimate.value, estimate.low, estimate.flags) == (0, 0, {Flag.UNSEEN})
    assert np.exp(-19) < estimate.high < 4 / 32_000
    assert estimate.stderr > 0
    beyond = estimates.value_at_risk(1 - 1e-9)
    assert Flag.UNSEEN in beyond.flags
    assert beyond.low < np.log(1e9) < beyond.high
    assert Flag.UNSEEN in estimates.expected_shortfall(1 - 1e-9).flags


def test_an_event_that_always_happened_is_not_called_certain():
    estimate = estimates_of(np.full((4, 100), 5.0), Support(0, 10)).tail_probability(1)
    assert estimate.low < estimate.value == 1
    assert estimate.flags == {Flag.UNSEEN}


def test_provable_events_are_exact():
    estimates = estimates_of(np.full((4, 100), 5.0), Support(2, 10), mean=5)
    for estimate, value in [
        (estimates.tail_probability(1.9), 1),
        (estimates.tail_probability(10), 0),
        (estimates.stop_loss(10), 0),
        (estimates.stop_loss(-1), 6),
        (estimates.expected_loss(), 5),
    ]:
        assert (estimate.low, estimate.value, estimate.high) == (value, value, value)
        assert (estimate.stderr, estimate.flags) == (0, set())


def test_degenerate_weights_are_flagged():
    weights = np.ones((16, 2000))
    weights[3, :20] = 1e4
    assert exponential(1, weights=weights).tail_probability(1).flags == {Flag.DEGENERATE}
    assert exponential(1).tail_probability(1).flags == set()


def test_nothing_is_claimed_below_the_stored_tail():
    estimates = exponential(1, edges=FINE[FINE >= 2])
    for estimate in estimates.tail_probability(1), estimates.expected_shortfall(0.5):
        assert np.isnan(estimate.value)
        assert Flag.OUTSIDE in estimate.flags


def test_samples_that_miss_the_known_mean_are_flagged():
    losses = np.random.default_rng(1).exponential(size=(16, 2000))
    assert Flag.MEAN in estimates_of(losses, Support(0, 1e9), mean=1.5).stop_loss(2).flags
    assert not estimates_of(losses, Support(0, 1e9), mean=1).stop_loss(2).flags


def test_nan_is_no_threshold():
    with pytest.raises(ValueError, match="NaN"):
        exponential(1).tail_probability(np.nan)


def test_a_level_keeps_its_decimal_digits():
    assert exceedance(0.999999999999) == 1e-12


def test_replications_that_agree_on_the_one_doubtful_stratum_allow_for_it():
    """Of 1,000 strata, 200.1 lie beyond the threshold, and no replication has seen the tenth."""
    rng, tails = np.random.default_rng(1), []
    for _ in range(8):
        tally = Tally(np.array([-np.inf, 0.0]))
        losses = np.where(np.arange(1000) < 200, 1.0, -1.0)
        tally.add(losses[:, None], rng.normal(1, 1e-6, (1000, 1)))
        tails.append(tally.tail(1000))
    estimate = TailEstimates(tails, Support(-1, 1)).tail_probability(0)
    assert estimate.low < 0.2001 < estimate.high < 0.2005


@pytest.mark.parametrize("odd_replications", [2.1, 3.1, 4.6])
def test_intervals_cover_when_strata_leave_one_sample_in_doubt(odd_replications):
    """Each replication has 4 samples beyond the point, or seldom 5."""
    probability, hits = (4 + odd_replications / 32) / 512, []
    point = -np.log(probability)
    for seed in range(300):
        uniforms = (np.arange(512) + np.random.default_rng(seed).random((32, 512))) / 512
        edges = np.union1d(FINE[::4], [point])
        e = estimates_of(-np.log(uniforms), Support(0, np.inf), edges)
        found = e.tail_probability(point), e.value_at_risk(1 - probability)
        assert not any(f.flags for f in found)
        assert found[0].stderr < 0.03 * probability
        hits.append(
            [f.low <= x <= f.high for f, x in zip(found, [probability, point], strict=True)]
        )
    assert (np.mean(hits, axis=0) > 0.9).all()


def test_a_shortfall_allows_for_the_large_losses_that_it_has_not_seen():
    index, edges, too_low = 2.5, np.r_[-np.inf, np.geomspace(1, 1e4, 500)], []
    exact = 0.01 ** (-1 / index) * index / (index - 1)
    for seed in range(400):
        uniforms = (np.arange(512) + np.random.default_rng(seed).random((32, 512))) / 512
        e = estimates_of(uniforms ** (-1 / index), Support(1, np.inf), edges)
        shortfall = e.expected_shortfall(0.99)
        assert shortfall.value - shortfall.low < 0.5 * exact or shortfall.flags
        too_low.append(shortfall.high < exact)
    assert 0 < np.mean(too_low) < 0.05
