"""Capital by formula, against published risk weights and adaptive quadrature."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import tailsweep as ts
from tailsweep.estimators.models.credit.formulas import basel_capital, one_factor_capital

N = stats.norm
EXPOSURE, PD, LOADING = np.array([3.0, 1]), np.array([0.002, 0.03]), np.array([0.5, 0.3])


def test_the_risk_weights_of_basel():
    """Basel Committee (2006), annex 5: corporates with an lgd of 45 % and 2.5 years."""
    for pd, weight in {0.0003: 14.44, 0.001: 29.65, 0.01: 92.32, 0.05: 149.86, 0.2: 238.23}.items():
        book = ts.CreditBook([100], pd, 0.7, lgd=0.45, maturity=2.5)
        assert 12.5 * basel_capital(book) == pytest.approx(weight, abs=0.006)


def test_a_maturity_is_clipped_and_one_year_unless_given():
    def capital(**maturity):
        return basel_capital(ts.CreditBook([1] * 4, [0, 1e-7, 0.01, 1], 0.3, **maturity))

    assert 0 < capital() == capital(maturity=0.2) == capital(maturity=1) < capital(maturity=2)
    assert capital(maturity=30) == capital(maturity=5) < 2 * capital()


def test_the_gaussian_limit_is_vasiceks_and_leaves_candidates_out():
    loadings = [[0.5, 0], [0.18, 0.24], [0.1, 0]]
    book = ts.CreditBook([3, 1, 9], [*PD, 0.1], loadings, count=[10, 1, 1], candidate=[0, 0, 1])
    given = N.cdf((N.ppf(PD) + LOADING * N.ppf(0.999)) / np.sqrt(1 - LOADING**2))
    assert one_factor_capital(book, [0.999]) == pytest.approx([30, 1] @ (given - PD))


@pytest.mark.parametrize(("df", "loading"), [(4, LOADING), (30, LOADING), (4, 0 * LOADING)])
def test_the_limit_under_a_t_copula(df, loading):
    thresholds, shock = stats.t.ppf(PD, df), stats.chi(df, scale=df**-0.5)

    def loss(z, s):
        return EXPOSURE @ N.cdf((thresholds * s + loading * z) / np.sqrt(1 - loading**2))

    var = (
        one_factor_capital(ts.CreditBook(EXPOSURE, PD, loading, df=df), [0.999])[0] + EXPOSURE @ PD
    )

    def beyond(z):  # the loss falls as the shock rises
        has_root = loss(z, 0) > var
        return N.pdf(z) * shock.cdf(has_root and optimize.brentq(lambda s: loss(z, s) - var, 0, 50))

    assert integrate.quad(beyond, -8, 8, epsabs=1e-8)[0] == pytest.approx(1e-3, rel=2e-3)


def test_the_limit_with_a_frailty():
    book = ts.CreditBook(EXPOSURE, PD, copula=ts.Clayton(0.5))
    given = -np.expm1(-stats.gamma.ppf(0.999, 2) * ((1 - PD) ** -0.5 - 1))
    assert one_factor_capital(book, [0.999]) == pytest.approx(EXPOSURE @ (given - PD), rel=1e-6)


@pytest.mark.parametrize("df", [np.inf, 1e6])
def test_the_limit_with_lgd_that_rise_in_a_downturn(df):
    book = ts.CreditBook([1], 0.01, 0.5, lgd=0.4, lgd_sd=0.2, lgd_correlation=0.3, df=df)
    noise, weights = np.polynomial.hermite_e.hermegauss(40)

    def loss(z):
        lgd = stats.beta.ppf(N.cdf(0.3**0.5 * z + 0.7**0.5 * noise), 2, 3) @ weights / weights.sum()
        return lgd * N.cdf((N.ppf(0.01) + 0.5 * z) / 0.75**0.5)

    mean = integrate.quad(lambda z: loss(z) * N.pdf(z), -8, 8)[0]
    assert one_factor_capital(book, [0.999]) == pytest.approx(loss(N.ppf(0.999)) - mean, rel=1e-3)
