import numpy as np
import pytest

from tailsweep.estimators.measures import Curve
from tailsweep.estimators.measures.tail import Tally, merge
from tailsweep.estimators.models import Support

EDGES = np.unique(np.r_[np.geomspace(0.5, 1e6, 300), np.linspace(7, 7.001, 100), 1, 2, 3])


def tail_of(losses, weights, edges=EDGES):
    tally = Tally(edges)
    tally.add(losses.reshape(len(losses), -1), weights.reshape(len(losses), -1))
    return tally.tail(len(losses))


@pytest.fixture
def sample():
    rng = np.random.default_rng(1)
    losses = np.r_[rng.lognormal(2, 3, 5000), EDGES, np.nextafter(EDGES, np.inf), -1e300, 1e100]
    return losses, rng.exponential(size=len(losses))


def test_a_tail_is_exact_at_every_edge(sample):
    losses, weights = sample
    curve = Curve([tail_of(*sample)], Support(-np.inf, np.inf))
    for x in EDGES:
        assert curve.survival(x).mean == pytest.approx(np.mean(weights * (losses > x)))
        assert curve.stop_loss(x).mean == pytest.approx(np.mean(weights * (losses - x).clip(0)))


def test_between_edges_the_truth_is_within_the_stated_slack(sample):
    losses, weights = (part[:5000] for part in sample)
    curve = Curve([tail_of(losses, weights)], Support(0, np.inf))
    for x in np.geomspace(0.6, 1e5, 500):
        for reading, exact in [
            (curve.survival(x), np.mean(weights * (losses > x))),
            (curve.stop_loss(x), np.mean(weights * (losses - x).clip(0))),
        ]:
            assert -reading.below - 1e-9 <= exact - reading.mean <= reading.above + 1e-9


def test_merged_tails_equal_the_tail_of_all_samples(sample):
    parts = [tail_of(*(array[k::7] for array in sample)) for k in range(7)]
    whole = merge(parts)
    assert whole.samples == len(sample[0])
    np.testing.assert_allclose(whole.table, tail_of(*sample).table, rtol=1e-12)
    grouped = merge([merge(parts[k : k + 2]) for k in range(0, 7, 2)])
    assert np.array_equal(grouped.table, whole.table)


def test_the_losses_of_one_sample_count_as_one():
    losses = np.tile([1.5, 2.5, 3.5], (10, 1))
    curve = Curve([tail_of(losses, np.ones_like(losses))], Support(0, 4))
    assert [curve.effective_samples(x) for x in (1, 2, 3)] == pytest.approx([10, 10, 10])


@pytest.mark.parametrize(("loss", "weight"), [(np.nan, 1), (1, np.nan), (np.inf, 1), (-5, np.nan)])
def test_a_nan_is_never_dropped(loss, weight):
    with pytest.raises(FloatingPointError, match="NaN"):
        tail_of(np.array([loss], float), np.array([weight], float))


def test_tails_with_other_edges_do_not_merge(sample):
    with pytest.raises(ValueError, match="same edges"):
        tail_of(*sample) + tail_of(*sample, edges=EDGES * 2)
