"""The exploratory pilot, piece by piece, and its budget."""

import numpy as np
import pytest
from scipy import integrate, stats

import problems
import tailsweep as ts
from oracle import assert_close
from tailsweep.estimators.measures import Targets
from tailsweep.estimators.methods import run_pilot
from tailsweep.estimators.methods.estimands import Estimands, Payoff
from tailsweep.estimators.methods.normals import GaussianMixture
from tailsweep.estimators.methods.pilot import Particles, explore
from tailsweep.estimators.methods.pilot.design_points import cover
from tailsweep.estimators.methods.pilot.sample import resampled, slopes_at
from tailsweep.estimators.methods.pilot.subset import Chains, moved, subsets

NORMAL = stats.norm()
DIRECTION = np.array([2.0, -1, 2, 0]) / 3
LINEAR = problems.of_normals(lambda z: z @ DIRECTION, 4)


def particles_at(model, scores):
    count = len(scores)
    return Particles.at(model, scores, np.zeros(count, np.uint64), np.full(count, 1 / count))


def with_index(index, rng):
    """Standard normal scores, but for their part along the direction."""
    scores = rng.standard_normal((len(index), 4))
    return particles_at(LINEAR, scores + np.outer(index - scores @ DIRECTION, DIRECTION))


@pytest.mark.parametrize("held", [None, np.array([[0.6, 0, 0.8, 0]])], ids=["free", "held"])
@pytest.mark.parametrize(
    ("law", "potential"),
    [
        (stats.truncnorm(2, np.inf), lambda x: 1.0 * (x > 2)),
        (stats.norm(1.5), lambda x: np.exp(1.5 * x)),
    ],
    ids=["indicator", "exponential"],
)
def test_the_markov_kernel_leaves_its_target_as_it_is(law, potential, held):
    rng = np.random.default_rng(1)
    state = start = with_index(law.rvs(20_000, rng), rng)
    chains = Chains(LINEAR, rng)
    for _ in range(12):
        state = chains.step(state, potential, held)
    assert np.mean((state.scores != start.scores).any(axis=1)) > 0.9
    assert stats.kstest(state.losses, law.cdf).pvalue > 1e-3
    for across in (
        [0, 0, 0, 1],
        np.array([1, 0, -1, 0]) / 2**0.5,
        np.array([1, 4, 1, 0]) / 18**0.5,
    ):
        assert stats.kstest(state.scores @ across, "norm").pvalue > 1e-3


def test_chains_in_one_region_find_the_like_ones_in_proportion():
    model = problems.of_normals(lambda z: np.abs(z).max(axis=1), 3)
    rng = np.random.default_rng(1)
    state, chains = particles_at(model, np.tile([4.2, 0, 0], (6000, 1))), Chains(model, rng)
    for _ in range(150):
        state = chains.step(state, lambda x: 1.0 * (x > 4))
    counts = np.sum(np.hstack([state.scores, -state.scores]) > 4, axis=0)
    assert stats.chisquare(counts).pvalue > 1e-3


def test_moved_particles_forget_their_few_ancestors():
    rng, law = np.random.default_rng(1), stats.truncnorm(3, np.inf)
    found = moved(LINEAR, with_index(law.rvs(8, rng), rng), lambda x: 1.0 * (x > 3), 1000, rng)
    assert found.masses.sum() == pytest.approx(1)
    assert found.losses.mean() == pytest.approx(law.mean(), abs=law.std() / 8**0.5)
    assert stats.kstest(found.scores[-1000:, 3], "norm").pvalue > 1e-3


def test_the_levels_have_about_the_probabilities_of_their_thresholds():
    rng = np.random.default_rng(1)
    first = particles_at(LINEAR, rng.standard_normal((16_384, 4)))
    levels = subsets(LINEAR, Targets((5,)), first, rng)
    assert NORMAL.sf(5) <= NORMAL.sf(levels[-1].threshold) < 15 * NORMAL.sf(5)
    for level in levels:
        assert level.probability == pytest.approx(NORMAL.sf(level.threshold), rel=0.4)


def test_design_points_are_those_of_the_half_spaces_that_the_mixture_lacks():
    normals = np.linalg.qr(np.random.default_rng(1).normal(size=(12, 3))).Q.T
    model = problems.of_normals(lambda z: (z @ normals.T).max(axis=1), 12)
    known = Particles(np.zeros((1, 12)), np.zeros(1, np.uint64), np.array([6.0]), NORMAL.sf([5]))
    estimands = Estimands.at(Payoff.INDICATOR, [5.0])
    start = GaussianMixture.around(5 * normals[:1])
    mixture, held_out = cover(model, start, estimands, known, 2048, np.random.default_rng(1))
    distances = np.linalg.norm(mixture.means[:, None] - 5 * normals, axis=2)
    assert (distances.min(axis=0) < 0.5).all()
    assert (distances.min(axis=1) < 3).all()
    assert len(held_out) == 0


def test_the_pilot_sample_stands_for_the_whole_law():
    model, survival = problems.two_regions(steep=True)
    points = explore(model, Targets((5.0,), deductibles=(4.0,)), 1).particles
    for x, rtol in (-1, 0.03), (2, 0.3), (4, 0.1), (5, 0.1):
        assert points.masses @ (points.losses > x) == pytest.approx(survival(x), rel=rtol)
    premium = integrate.quad(survival, 4, 30, points=[5, 6, 8])[0]
    assert points.masses @ np.maximum(points.losses - 4, 0) == pytest.approx(premium, rel=0.1)


def test_slopes_and_resampling():
    model = problems.of_normals(lambda z: z[:, 0] * z[:, 1], 2)
    points = np.random.default_rng(1).normal(size=(3000, 2))  # more than one batch
    for steps in (0.1, -0.1), (0.2, 0.0):
        slopes = slopes_at(model, points, np.zeros(3000, np.uint64), steps)
        np.testing.assert_allclose(slopes, 0.2 * points[:, ::-1], atol=1e-7)
    assert resampled(np.array([1.0, 0, 3]), 8).tolist() == [0, 0, 2, 2, 2, 2, 2, 2]


@pytest.mark.parametrize("seed", range(3))
def test_the_budget_of_auto_on_ten_dependent_risks(seed):
    batches = []

    def loss(x):
        batches.append(len(x))
        return x.sum(axis=1)

    model = ts.LossFunction(loss, [stats.lognorm(1)] * 10, ts.Gumbel(1.6, 10))
    run_pilot("auto", model, Targets(levels=(0.9999,)), seed, {})
    assert len(batches) <= 150
    assert sum(batches) <= 65_536


def test_a_failure_region_that_is_narrower_than_the_model():
    """Problem RP63 of TNO's reliability challenge: the event needs 99 scores to be small."""
    model = problems.of_normals(lambda z: z[:, 0] + 4.5 - 0.1 * (z[:, 1:] ** 2).sum(axis=1), 100)
    exact = integrate.quad(lambda r: stats.chi2.pdf(r, 99) * NORMAL.sf(r / 10 - 4.5), 0, 200)[0]
    assert_close(ts.simulate(model, thresholds=[0]).tail_probability(0), exact, 0.01)


def test_a_steep_region_that_the_chains_pass_by_keeps_its_mass():
    """By the chains alone, the loss of 12 would be ten million times rarer than it is."""
    directions = np.linalg.qr(np.random.default_rng(1).standard_normal((25, 2))).Q
    slopes, pivots = np.array([0.5, 3]), np.array([4.5, 5.6])
    model = problems.of_normals(lambda z: (10 + slopes * (z @ directions - pivots)).max(axis=1), 25)
    exact = NORMAL.sf(pivots + 2 / slopes).sum()
    points = explore(model, Targets((12,)), 1).particles
    assert 0.4 * exact < points.masses @ (points.losses > 12) < 1.2 * exact
    assert_close(ts.simulate(model, thresholds=[12]).tail_probability(12), exact, 0.005)
