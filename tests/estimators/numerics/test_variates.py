import numba
import numpy as np
import pytest
from scipy import special, stats

from tailsweep.estimators.models.credit.loans import _sum_as_one
from tailsweep.estimators.numerics.variates import beta_logit, binomial, poisson
from tailsweep.estimators.points.bits import words

KEYS = words(np.uint64(1), 0, 100_000)


@numba.njit
def beta_logits(a, b, keys):
    return np.array([beta_logit(a, b, key) for key in keys])


@numba.njit
def binomials(trials, chance, keys):
    return np.array([binomial(trials, chance, key) for key in keys])


@numba.njit
def poissons(mean, uniforms, keys):
    return np.array([poisson(mean, uniforms[k], keys[k]) for k in range(len(keys))])


@pytest.mark.parametrize(("a", "b"), [(0.02, 3.0), (0.5, 0.5), (1.0, 1.0), (1.3, 2.0), (1e7, 3e7)])
def test_beta_variates(a, b):
    assert stats.kstest(special.expit(beta_logits(a, b, KEYS)), stats.beta(a, b).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (40, 0.5), (100, 0.97), (3000, 0.01), (10**7, 0.3), (10**7, 1e-7)],
)
def test_binomial_variates(trials, chance):
    law, counts = stats.binom(trials, chance), binomials(trials, chance, KEYS)
    spread = law.cdf(counts - 1) + law.pmf(counts) * np.random.default_rng(1).random(len(KEYS))
    assert stats.kstest(spread, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("mean", [1e-3, 0.7, 12.0, 300.0, 1e7])
def test_poisson_variates(mean):
    law, (uniforms, within) = stats.poisson(mean), np.random.default_rng(1).random((2, len(KEYS)))
    counts = poissons(mean, uniforms, KEYS)
    assert stats.kstest(law.cdf(counts - 1) + law.pmf(counts) * within, "uniform").pvalue > 1e-4


def test_binomials_that_are_certain():
    assert [set(binomials(50, chance, KEYS[:99])) for chance in (0.0, 1.0)] == [{0}, {50}]


@pytest.mark.parametrize(("a", "b"), [(0.125, 1.125), (2.0, 2.0), (5.0, 1.5)])
def test_a_sum_of_betas_keeps_four_moments(a, b):
    floor, span, *shapes = _sum_as_one(a, b, 30)
    expected = np.array(stats.beta(a, b).stats("mvsk")) * [30, 30, 30**-0.5, 1 / 30]
    assert stats.beta(*shapes, floor, span).stats("mvsk") == pytest.approx(tuple(expected))
