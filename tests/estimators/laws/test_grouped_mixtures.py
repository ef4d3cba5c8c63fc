"""Grouped mixtures against quadrature over the mixing uniform, and against ungrouped laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tailsweep.estimators.laws.mixtures import GroupedMixture, NormalMixture, StudentT
from tailsweep.estimators.numerics.logistic import Weighted

STEP = 0.1
LOGITS = np.arange(-30, 120, STEP)[:, None]
LOG_WEIGHTS = stats.logistic.logpdf(LOGITS) + np.log(STEP)
SCALE = np.array([[4, 1, -0.6], [1, 1, 0.3], [-0.6, 0.3, 2]])


def equicorrelated(rho, dim):
    return rho + (1 - rho) * np.eye(dim)


def shocks(df):
    below, above = special.expit(-LOGITS), special.expit(LOGITS)
    return np.sqrt(np.where(LOGITS > 0, stats.chi2.ppf(below, df), stats.chi2.isf(above, df)) / df)


@pytest.mark.parametrize(
    ("dfs", "upper", "copies", "rho"),
    [
        ((3, 8), (2, 2), 5, 0.5),
        ((3, 8), (-100, -100), 5, 0.5),
        ((1, 30), (-1e6, -3), 1, 0.9),
        ((2, 50), (5, -9), 2, 0.0),
    ],
)
def test_probabilities_match_quadrature(dfs, upper, copies, rho):
    factor = np.arange(-12, 9, STEP)
    logs = LOG_WEIGHTS + stats.norm.logpdf(factor) + np.log(STEP)
    for df, limit in zip(dfs, upper, strict=True):
        scores = (limit * shocks(df) - np.sqrt(rho) * factor) / np.sqrt(1 - rho)
        logs += copies * special.log_ndtr(scores)
    exact = np.exp(logs).sum()
    law = GroupedMixture(dfs * copies, equicorrelated(rho, 2 * copies))
    found = law.probability(upper * copies, rng=1)
    assert abs(found.value - exact) < 4 * found.stderr < 2e-3 * exact


def test_a_singular_scale_leaves_the_lighter_tail():
    found = GroupedMixture([3, 8], np.ones((2, 2))).probability(-50, rng=1)
    exact = stats.t.cdf(-50, 8)
    assert abs(found.value - exact) < 4 * found.stderr < 2e-3 * exact


def test_a_small_far_box_holds_its_density():
    law = GroupedMixture([3, 8], equicorrelated(0.95, 2), loc=[1, -1])
    found = law.probability([1000.1, 10.001], [1000, 10], rng=1)
    exact = 1e-4 * np.exp(law.logpdf([1000.05, 10.0005]))
    assert abs(found.value - exact) < 4 * found.stderr < 2e-3 * exact


@pytest.mark.parametrize(
    ("lower", "upper", "exact"),
    [
        (-np.inf, [0, 0], 0.7 / 2 + 0.3 / 3),
        (0, np.inf, 0.3 / 3),
        ([-1e-9, -np.inf], [0, np.inf], 0.7),
    ],
)
def test_an_atom_at_the_centre_lies_below_a_limit_there(lower, upper, exact):
    law = GroupedMixture([stats.bernoulli(0.3), 3], equicorrelated(0.5, 2))
    found = law.probability(upper, lower, rng=1)
    assert abs(found.value - exact) < 4 * found.stderr < 2e-3 * exact


def test_an_atom_at_the_centre_is_a_pole():
    law = GroupedMixture([stats.bernoulli(0.3), "constant"], np.eye(2))
    exact = [np.inf, np.log(0.3 * stats.norm.pdf(1) * stats.norm.pdf(0))]
    assert_allclose(law.logpdf([[0, 1], [1, 0]]), exact, atol=1e-7, rtol=0)


def test_a_missed_tolerance_warns():
    with pytest.warns(RuntimeWarning, match="tolerance was missed"):
        found = GroupedMixture([3, 8, 5], SCALE).probability(0.5, rtol=1e-9, rng=1, budget=1)
    assert not found.converged


def test_density_matches_quadrature():
    dfs, loc = [3, 6, 3], np.array([1, 0, -2])
    x = GroupedMixture([1, 2, 1], SCALE).sample(16, rng=1)
    factors = np.hstack([shocks(df) for df in dfs])
    logs = stats.multivariate_normal(cov=SCALE).logpdf((x - loc)[:, None] * factors)
    exact = special.logsumexp(logs + np.log(factors).sum(axis=1) + LOG_WEIGHTS.T, axis=1)
    assert_allclose(GroupedMixture(dfs, SCALE, loc).logpdf(x), exact, atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    ("mixing", "law"),
    [
        (4, StudentT(4, SCALE)),
        (("pareto", {"alpha": 2}), NormalMixture(mixing="pareto", alpha=2, scale=SCALE)),
    ],
)
def test_one_group_is_the_ungrouped_law(mixing, law):
    grouped = GroupedMixture([mixing] * 3, SCALE)
    x = [[0, 0, 0], [1, -2, 3], [1e30, 3, 0], [np.inf, 0, 0]]
    assert_allclose(grouped.logpdf(x), law.logpdf(x), atol=1e-9, rtol=0)
    assert_allclose(grouped.sample(8, rng=1), law.sample(8, rng=1), rtol=1e-12)


def test_samples_have_their_margins_and_probabilities():
    law = GroupedMixture([2, "constant", stats.expon(scale=2)], SCALE, loc=1)
    sample = law.sample(2**13, rng=1)
    margins = stats.t(2, 1, 2), stats.norm(1), stats.laplace(1, np.sqrt(2))
    for column, margin in zip(sample.T, margins, strict=True):
        assert stats.kstest(column, margin.cdf).statistic < 0.01
    inside = ((sample > -1) & (sample <= 2)).all(axis=1).mean()
    assert abs(inside - law.probability(2, -1, rng=1).value) < 0.01


def test_a_density_that_needs_more_than_a_quantile_function_reaches_warns():
    law = GroupedMixture([lambda u: (1 - u) ** -0.5, 4], np.eye(2))
    with pytest.warns(RuntimeWarning, match="1 of 2 log-densities may be off"):
        law.logpdf([[1, 1], [1e9, 1e9]])


def test_mistakes():
    with pytest.raises(ValueError, match="2 laws, but scale has 3"):
        GroupedMixture([3, 4], SCALE)
    with pytest.raises(TypeError, match="a law for each component"):
        GroupedMixture("pareto", SCALE)
    with pytest.raises(ValueError, match="df must be positive"):
        GroupedMixture([3, 4, -1], SCALE)
    with pytest.raises(ValueError, match="singular"):
        GroupedMixture([3, 4], np.ones((2, 2))).logpdf([0, 0])


def test_the_quadrature_follows_jumps():
    cuts = np.array([-3.3, 0.1, 200.7])
    found = Weighted(lambda k, logits: np.where(logits > cuts[k, None], 0, -np.inf), 3)
    assert_allclose(found.log_means, stats.logistic.logsf(cuts), atol=1e-8, rtol=0)
    assert_allclose(found.quantiles(np.zeros(3)), stats.logistic.isf(special.expit(-cuts) / 2))


def test_the_quadrature_finds_a_spike_beside_a_broad_peak():
    def narrow(_, logits):
        spike = stats.norm.logpdf(logits, 30, 0.002) + 30
        return np.where(logits > 20, spike, np.where(logits > 8, -1e9, 0))[None]

    assert_allclose(np.exp(Weighted(narrow, 1).log_means), special.expit(8) + 1, rtol=1e-5)
