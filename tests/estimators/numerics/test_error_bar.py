"""The rule for unseen mass, against exact intervals."""

import numpy as np
import pytest
from scipy import stats

from tailsweep.estimators.numerics.error_bar import (
    UNSEEN,
    ErrorBar,
    mean_excess,
    pseudo_term,
    student_quantile,
)

NORMAL = stats.norm.isf(0.025)


def of_counts(counts):
    return ErrorBar.of(np.sqrt(counts), NORMAL, (1, 1))


def test_nothing_seen_has_the_exact_poisson_limit():
    bar = of_counts(0)
    assert stats.poisson.pmf(0, bar.above) == pytest.approx(0.025)
    assert bar.stderr == pytest.approx(1)


def test_any_count_has_nearly_the_exact_poisson_limit():
    counts = np.r_[0:200, 10**4, 10**8]
    bar = of_counts(counts)
    np.testing.assert_allclose(bar.above, stats.gamma.isf(0.025, counts + 1) - counts, rtol=0.03)
    assert (counts - bar.below <= stats.gamma.ppf(0.025, counts))[1:].all()


@pytest.mark.parametrize("replications", [8, 16, 32])
def test_one_stratum_in_doubt_is_covered_whatever_its_probability(replications):
    """Each replication has the sample or not, so the coverage is a binomial sum."""
    counts = np.arange(replications + 1)
    means, d = counts / replications, 1 / replications
    spreads = np.sqrt(means * (1 - means) / (replications - 1))
    bar = ErrorBar.of(spreads, student_quantile(replications), (d, d))
    for chance in np.linspace(0.001, 0.999, 500):
        covers = (means - bar.below <= chance) & (chance <= means + bar.above)
        assert stats.binom.pmf(counts, replications, chance) @ covers > 0.95


@pytest.mark.parametrize("replications", [2, 4, 32])
def test_without_a_pseudo_sample_the_interval_is_students(replications):
    bar = ErrorBar.of(3.0, student_quantile(replications), (0, 0))
    assert (-bar.below, bar.above) == pytest.approx(stats.t.interval(0.95, replications - 1, 0, 3))
    assert bar.stderr == pytest.approx(3)


def test_a_bias_moves_its_own_end_and_a_large_one_the_error_too():
    small, large = (ErrorBar.of(1.0, 2.0, (0, 0), (0, bias)) for bias in (1, 100))
    assert (small.below, small.above, small.stderr) == (2, 3, 1)
    assert (large.below, large.above, large.stderr) == (2, 102, 102 / UNSEEN)


def test_the_rule_holds_where_squares_underflow():
    bar, tiny = (ErrorBar.of(unit, 2.0, (unit, unit)) for unit in (1.0, 1e-250))
    assert tiny.above * 1e250 == pytest.approx(bar.above)


def test_the_mean_excess_is_paretos():
    assert mean_excess(7, 2.5) == pytest.approx(
        stats.pareto(2.5).expect(lb=7, conditional=True) - 7
    )
    assert mean_excess(7, np.inf) == 0


def test_one_more_term_is_like_the_others_unless_their_maxima_differ():
    assert pseudo_term(np.array([0, 2.0, 2.0])) == pytest.approx(2)
    maxima = stats.invweibull(2.5).ppf((np.arange(16) + 0.5) / 16)
    assert pseudo_term(maxima) > stats.pareto(2.5).mean() * maxima.max()
