"""Margins with Pareto tails, and GARCH filters."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from markets import garch_returns
from tailsweep.estimators.fitting.garch import fit_garch
from tailsweep.estimators.fitting.semiparametric import fit_margin
from tailsweep.estimators.laws.margins.pareto import fit_tail

LOGITS = np.linspace(-40, 40, 20001)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.4, 1.5])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_tail_matches_scipy_in_any_unit(shape, unit):
    excesses = stats.genpareto(shape).rvs(300, random_state=1)
    found, _, scale = stats.genpareto.fit(excesses, floc=0)
    fit = fit_tail(unit * excesses, 0.0, 0.1)
    assert fit.converged
    assert (fit.law.shape, fit.law.scale / unit) == pytest.approx((found, scale), abs=2e-4)
    law = stats.genpareto(fit.law.shape, scale=fit.law.scale)
    assert fit.log_likelihood == pytest.approx(law.logpdf(fit.excesses).sum())
    assert fit.expected == pytest.approx(law.ppf(np.arange(1, 301) / 301))


def test_a_margin_follows_its_law_and_stays_exact_far_out():
    fit = fit_margin(stats.t(4).rvs(20_000, random_state=2))
    margin, levels = fit.law.margin(), np.array([0.002, 0.05, 0.1, 0.3, 0.5, 0.9, 0.998])
    found = margin.quantile(special.logit(levels))
    assert found == pytest.approx(stats.t(4).ppf(levels), rel=0.06, abs=0.02)
    steps = np.diff(margin.quantile(LOGITS))
    assert steps.min() > 0
    assert steps[abs(LOGITS[1:]) < 3].max() < 0.006  # no jump at a threshold
    tail = fit.upper.law
    far = stats.genpareto(tail.shape, tail.threshold, tail.scale).isf(1e-20 / tail.probability)
    assert margin.quantile(np.array([np.log(1e20)])) == pytest.approx(far, rel=1e-12)
    mean = integrate.trapezoid(margin.quantile(LOGITS) * stats.logistic.pdf(LOGITS), LOGITS)
    assert margin.mean == pytest.approx(mean, abs=1e-5)


@pytest.mark.parametrize("zeros", [0.3, 0.97])
def test_zeros_and_ties_stay_atoms(zeros):
    rng = np.random.default_rng(3)
    claims = np.where(rng.random(4000) < 0.2, 0.5, rng.lognormal(size=4000))
    claims *= rng.random(4000) > zeros
    margin = fit_margin(claims).law.margin()
    values = margin.quantile(special.logit((np.arange(40_000) + 0.5) / 40_000))
    assert margin.low == 0
    assert (values == 0).mean() == (claims == 0).mean()
    assert (values == 0.5).mean() == (claims == 0.5).mean()
    assert np.diff(values).min() >= 0
    assert margin.mean == pytest.approx(claims.mean(), rel=0.03)


def test_a_limit_is_kept():
    fit = fit_margin(np.minimum(np.random.default_rng(4).lognormal(size=2000), 5))
    assert (fit.law.margin().high, fit.upper) == (5, None)
    assert "limit" in fit.cautions[0]


def test_tails_without_a_mean_or_a_maximum_are_told():
    heavy = fit_margin(stats.pareto(0.6).rvs(2000, random_state=5))
    assert heavy.law.margin().mean == np.inf
    assert "no finite mean" in heavy.cautions[0]
    assert "no maximum" in fit_margin(np.sqrt(np.linspace(0, 1, 500))).failures[0]
    with pytest.raises(ValueError, match="only 2 of its values lie beyond 0"):
        fit_margin(np.r_[np.zeros(500), 1, 2])


@pytest.mark.parametrize("unit", [1e-3, 1, 100])
def test_garch_recovers_its_parameters_in_any_unit(unit):
    returns, coming = garch_returns(np.random.default_rng(6).standard_t(6, 4000))
    fit = fit_garch(unit * returns)
    found = fit.parameters
    assert not fit.failures
    assert (found["alpha"], found["beta"]) == pytest.approx((0.1, 0.85), abs=0.03)
    assert found["df"] == pytest.approx(6, abs=1)
    assert fit.next_volatility == pytest.approx(unit * coming, rel=0.05)

    errors, variances = unit * returns - found["mu"], [np.var(unit * returns)]
    for error in errors:
        variances.append(found["omega"] + found["alpha"] * error**2 + found["beta"] * variances[-1])
    assert fit.next_volatility**2 == pytest.approx(variances[-1], rel=1e-9)
    scales = np.sqrt(np.array(variances[:-1]) * (1 - 2 / found["df"]))
    maximum = stats.t.logpdf(errors, found["df"], scale=scales).sum()
    assert fit.log_likelihood == pytest.approx(maximum, abs=2)


def test_an_arma_mean_is_forecast():
    errors, _ = garch_returns(np.random.default_rng(7).standard_t(6, 4000))
    returns = np.zeros(4001)
    for day, (error, before) in enumerate(zip([*errors, 0], [0, *errors], strict=True)):
        returns[day] = 0.6 * returns[day - 1] + error + 0.3 * before
    fit = fit_garch(0.01 + returns[:-1], (1, 1))
    assert [fit.parameters[key] for key in ("ar1", "ma1")] == pytest.approx([0.6, 0.3], abs=0.05)
    assert fit.parameters["mu"] == pytest.approx(0.01, abs=0.002)
    assert fit.next_mean == pytest.approx(0.01 + returns[-1], abs=0.001)
    assert "autocorrelated" in " ".join(fit_garch(returns[:-1]).cautions)


def test_stale_prices_fail_openly():
    rng = np.random.default_rng(8)
    fit = fit_garch(0.01 * rng.normal(size=500) * (rng.random(500) < 0.2))
    assert fit.failures
    assert "stale" in " ".join(fit.cautions)


@pytest.mark.parametrize("gains", [[-50], [-1, -0.2, -0.5], [-3, -2, -1, -0.5, -0.1, -0.02, -0.01]])
@pytest.mark.parametrize("zeros", [0, 2000])
def test_a_few_recoveries_among_claims_make_no_tail(gains, zeros):
    values = np.r_[gains, np.zeros(zeros), np.random.default_rng(5).gamma(2, size=1000)]
    fit = fit_margin(values)
    margin, negative = fit.law.margin(), len(gains) / len(values)
    assert (fit.lower, fit.failures, margin.low) == (None, (), min(gains))
    assert margin.mean == pytest.approx(values.mean(), rel=0.003)
    below, above = margin.quantile(np.log(negative / (1 - negative)) + np.array([-0.01, 0.01]))
    assert below < 0 <= above


@pytest.mark.parametrize("place", [0, 100, 250])
@pytest.mark.parametrize("days", [10, 41])
def test_a_price_that_stood_still_is_skipped(place, days):
    returns, _ = garch_returns(np.random.default_rng(1).standard_t(6, 250))
    clean, fit = fit_garch(returns), fit_garch(np.insert(returns, [place] * days, 0))
    assert (fit.next_volatility, fit.parameters) == (clean.next_volatility, clean.parameters)
    assert fit.residuals.tolist() == np.insert(clean.residuals, [place] * days, 0).tolist()
    with pytest.raises(ValueError, match="stood still on all but 95 days"):
        fit_garch(np.insert(returns[:95], [place // 3] * days, 0))
