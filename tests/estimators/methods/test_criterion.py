"""The criterion for proposals, and the mixture of normals that it falls back on."""

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from tailsweep.estimators.measures import Targets
from tailsweep.estimators.measures.missed import RUN_SIZES
from tailsweep.estimators.methods import run_pilot
from tailsweep.estimators.methods.criterion import Assessment
from tailsweep.estimators.methods.normals import GaussianMixture
from tailsweep.estimators.methods.shares import DEFENSIVE_SHARE

NORMAL = stats.norm()


def shifted_beyond(x, shift):
    """P(Z > x) under a shifted normal, on a fine grid in place of a pilot sample."""
    edges = x + np.linspace(0, 6, 60_001)
    z, masses = (edges[1:] + edges[:-1]) / 2, -np.diff(NORMAL.sf(edges))
    relative = np.full((len(z), 1), 1 / NORMAL.sf(x))
    return Assessment.of(relative, masses, np.exp(shift**2 / 2 - shift * z))


def test_plain_sampling_misses_an_event_as_often_as_it_has_no_sample():
    found, p = shifted_beyond(4, 0), NORMAL.sf(4)
    assert found.missed[0] == pytest.approx(np.exp(-RUN_SIZES * p), abs=1e-9)
    assert found.rare[0, -1] == pytest.approx(found.second_moment) == pytest.approx(1 / p)


def test_the_second_moment_of_a_shift():
    found = shifted_beyond(4, 4)
    assert found.second_moment == pytest.approx(np.exp(16) * NORMAL.sf(8) / NORMAL.sf(4) ** 2)
    assert found.missed[0, RUN_SIZES > 1000].max() < 1e-3


def test_the_missed_share_is_what_lies_above_the_largest_value_of_a_run():
    """A shift that overshoots has its largest weights where it has fewest samples."""
    size, shift, p = int(RUN_SIZES[2]), 7.5, NORMAL.sf(4)
    z = shift + np.random.default_rng(1).standard_normal((4000, size))
    least = np.where(z > 4, z, np.inf).min(axis=1)
    largest = np.exp(shift**2 / 2 - shift * least) / p
    chances = NORMAL.cdf(least - shift) - NORMAL.cdf(4 - shift)
    above = (p - NORMAL.sf(least)) / p - largest * chances
    assert shifted_beyond(4, shift).missed[0, 2] == pytest.approx(above.mean(), rel=0.02)
    assert 0.2 < above.mean() < 0.9


def test_regions_that_the_pilot_cannot_list_are_missed_by_a_short_run_only():
    """There are 435 pairs. The defensive share meets one in some two million samples."""
    model = ts.Aggregate([stats.bernoulli(2e-4)] * 30)
    missed = run_pilot("cross-entropy", model, Targets((1,)), 0, {}).plan.missed
    assert missed.at(1, 2**12) > 0.05
    assert missed.at(1, 2**28) < 0.002


def test_a_mixture_weighs_by_its_own_density():
    axes = np.array([[0.6], [0.8], [0.0]])
    means, scales = np.array([[3.0, 0, 1], [-2, 1, 0]]), np.array([1, 1.2, 0.8])
    mixture = GaussianMixture(means, np.array([0.75, 0.25]), scales, axes, np.array([1.5]))
    root = scales[:, None] * (np.eye(3) + 0.5 * axes @ axes.T)
    scores = mixture.draw(ts.Sobol(4, 1).points(2**16))
    parts = [stats.multivariate_normal(mean, root @ root.T).pdf(scores) for mean in means]
    ratios = mixture.shares @ parts / NORMAL.pdf(scores).prod(axis=1)
    weights = mixture.weights(scores)
    np.testing.assert_allclose(1 / weights, DEFENSIVE_SHARE + (1 - DEFENSIVE_SHARE) * ratios)
    moments = weights @ np.column_stack([scores[:, :1] ** 0, scores, scores**2]) / 2**16
    assert moments == pytest.approx([1, 0, 0, 0, 1, 1, 1], abs=0.03)


@pytest.mark.parametrize("deviation", [0.85, 1.0, 1.3])
def test_the_fit_finds_the_signal_and_leaves_the_noise(deviation):
    scores = deviation * np.random.default_rng(1).standard_normal((2000, 60))
    scores[:, 0] += 4
    target = NORMAL.logpdf((scores - 4 * np.eye(60)[0]) / deviation) - NORMAL.logpdf(scores)
    ones, start = np.ones(2000), GaussianMixture.around(np.zeros((1, 60)))
    fitted = start.fitted(scores, ones, ones, np.exp(target.sum(axis=1)))
    assert fitted.means[0, 0] == pytest.approx(4, abs=0.1)
    assert np.square(fitted.means[0, 1:]).sum() < np.square(scores.mean(axis=0)[1:]).sum() / 2
    assert fitted.scales == pytest.approx(deviation, abs=0.03)
    assert not fitted.stretches.size
