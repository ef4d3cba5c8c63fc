"""The parts of a bootstrap draw, and the interval from the draws."""

import numpy as np
import pytest
from scipy import signal, stats

from markets import garch_returns
from tailsweep.estimators.fitting import bootstrap
from tailsweep.estimators.fitting.garch import fit_garch
from tailsweep.estimators.fitting.semiparametric import fit_margin
from tailsweep.estimators.laws.margins.spliced import ParetoTail


def ends(draws):
    return np.take(draws, bootstrap.percentile_ends(np.array(draws, float))).tolist()


def test_the_ends_hold_a_new_draw_95_times_in_100():
    draws = np.random.default_rng(0).permutation(199) + 1
    low, high = ends(draws)
    assert (high - low) / 200 == 0.95
    assert low + high == 200


def test_an_infinite_draw_is_an_end_and_an_unknown_one_counts_on_both_sides():
    assert ends([*range(77), np.inf, np.inf]) == [1, np.inf]
    assert ends([*range(78), np.nan]) == [0, 77]
    assert np.isnan(ends([*range(77), np.nan, np.nan])).all()
    assert ends([3, 1, 2]) == [1, 3]


def test_a_reflected_tail_keeps_its_upper_quartile():
    tail = bootstrap.reflected_tail(ParetoTail(2, 0.1, 0.2, 3), ParetoTail(1, 0.09, 0.5, 1), 99)
    assert (tail.threshold, tail.probability, tail.shape) == pytest.approx((2, 0.1, 0.8))
    quartile = stats.genpareto(0.8, scale=tail.scale).ppf(0.75)
    assert quartile == pytest.approx(stats.genpareto(0.2, scale=3).ppf(0.75))


def test_a_refit_at_the_bound_leaves_a_light_tail_its_variance():
    tail = bootstrap.reflected_tail(ParetoTail(2, 0.1, -1, 3), ParetoTail(2, 0.1, 0, 1), 50)
    assert 0 < tail.shape < 0.5


def test_a_resample_has_the_limit_and_the_atoms_of_its_source_and_no_others():
    values = np.sort(np.random.default_rng(0).lognormal(size=200))
    resample = np.r_[values[:-4], [values[-1]] * 3, [values[100]] * 3]
    assert fit_margin(resample).upper is None
    refit = fit_margin(resample, source=fit_margin(values))
    assert refit.upper
    assert not refit.atoms
    capped = np.minimum(values, values[-5])
    assert fit_margin(capped[:-4], source=fit_margin(capped)).upper is None


@pytest.mark.parametrize("arma", [(0, 0), (1, 1)])
def test_its_own_residuals_give_a_garch_fit_its_returns_and_its_forecast(arma):
    shocks, _ = garch_returns(np.random.default_rng(0).standard_t(6, 600))
    returns = 0.001 + signal.lfilter([1, 0.3 * arma[1]], [1, -0.4 * arma[0]], shocks)
    returns[300:315] = 0
    fit, moving = fit_garch(returns, arma), returns != 0
    rebuilt = bootstrap.rebuilt_returns(fit, returns, fit.residuals[moving])
    start = 400 * any(arma)  # the fit starts ARMA from the sample's mean, which takes long to fade
    assert rebuilt[start:] == pytest.approx(returns[moving][start:], abs=1e-8)
    today = bootstrap.conditioned(fit, returns)
    assert today.next_mean == pytest.approx(fit.next_mean)
    assert today.next_volatility == pytest.approx(fit.next_volatility)


def test_counts_are_correlated_by_the_rows_that_lines_share():
    lines = [np.arange(100), np.arange(50, 75), np.arange(100, 130)]
    scores = bootstrap.count_scores(lines, 4000, np.random.default_rng(0))
    assert np.cov(scores) == pytest.approx(
        np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]), abs=0.08
    )


@pytest.mark.parametrize(("counts", "variance"), [([99, 101, 50], 100), ([80, 120, 50], 800)])
def test_drawn_counts_have_the_mean_and_at_least_a_poisson_variance(counts, variance):
    scores = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)[:, None]
    drawn = bootstrap.drawn_counts(np.array(counts), exposures := np.array([1, 1, 0.5]), scores)
    assert drawn.mean(axis=0) == pytest.approx(100 * exposures, rel=1e-3)
    assert drawn.var(axis=0) == pytest.approx(variance * exposures, rel=1e-2)
