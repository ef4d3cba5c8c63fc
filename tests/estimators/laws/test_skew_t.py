"""The skew-t law and the GIG beneath it, against sums over a fine grid of log W."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from tailsweep.estimators.laws.skew_t import SkewT
from tailsweep.estimators.numerics.gig import LogGig, log_scaled_bessel

LOGITS = np.array([-63, -20, -2, 0.3, 5, 20, 63])
LAWS = [SkewT(4, 0.3), SkewT(0.5, 1), SkewT(8, -2), SkewT(1, -1e-6), SkewT(300, 1), SkewT(3, 0)]


def over_mixing(law, x):
    """log W on a grid, the logarithms of its weights, and the Z that gives x."""
    log_w, step = np.linspace(-8, 20 + 200 / law.df, 20_001, retstep=True)
    log_weights = stats.loggamma.logpdf(np.log(law.df / 2) - log_w, law.df / 2) + np.log(step)
    return log_w, log_weights, x * np.exp(-log_w / 2) - law.gamma * np.exp(log_w / 2)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_both_tails_and_the_density(law):
    values = law.quantile(LOGITS)
    assert_allclose(law.logit_of(values), LOGITS, rtol=0, atol=1e-9)
    for x, logit in zip(values, LOGITS, strict=True):
        if law.gamma * x > 1e3:  # too steep for the grid, and left to the next test
            continue
        log_w, log_weights, z = over_mixing(law, x)
        below, above = (special.logsumexp(log_weights + special.log_ndtr(s * z)) for s in (1, -1))
        assert below - above == pytest.approx(logit, abs=1e-9)
        exact = special.logsumexp(log_weights + stats.norm.logpdf(z) - log_w / 2)
        assert law.log_density(x) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("law", LAWS[:3], ids=repr)
@pytest.mark.parametrize("logit", [20, 63, 150])
def test_the_heavy_tail_against_a_sum_over_z(law, logit):
    x, skew = abs(law.quantile(np.sign(law.gamma) * logit)), abs(law.gamma)
    z, weights = special.roots_hermitenorm(60)
    roots = 2 * x / (z + np.sqrt(z**2 + 4 * skew * x))
    tail = special.gammainc(law.df / 2, law.df / 2 / roots**2) @ weights / weights.sum()
    assert special.logit(tail) == pytest.approx(-logit, abs=1e-9)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_is_finite_and_monotone_all_the_way(law):
    values = law.quantile(np.r_[-np.inf, np.linspace(-3000, 3000, 401), np.inf])
    logits = law.logit_of(np.sinh(np.linspace(-700, 700, 401)))
    for increasing in (values, logits):
        assert np.isfinite(increasing).all()
        assert (np.diff(increasing) >= 0).all()


def test_a_nan_goes_through():
    law, nan = SkewT(4, 0.3), np.array([np.nan])
    assert np.isnan([law.quantile(nan), law.logit_of(nan), law.mixing_given(nan, nan)]).all()


@pytest.mark.parametrize("gamma", [0, 0.3, -2])
@pytest.mark.parametrize("x", [-20.0, 0.0, 7.0])
def test_mixing_given_a_value(gamma, x):
    law = SkewT(4, gamma)
    log_w, normals = law.parts_given(np.full(len(LOGITS), x), LOGITS)
    assert_allclose(gamma * np.exp(log_w / 2) + normals, x * np.exp(-log_w / 2), atol=1e-9)

    def density(log_w):
        z = x * np.exp(-log_w / 2) - gamma * np.exp(log_w / 2)
        return np.exp(-2.5 * log_w - 2 * np.exp(-log_w) - z**2 / 2)

    for at, logit in zip(law.mixing_given(np.array(x), LOGITS), LOGITS, strict=True):
        below, above = (
            integrate.quad(density, *ends, epsabs=0)[0] for ends in [(at - 40, at), (at, at + 40)]
        )
        assert np.log(below / above) == pytest.approx(logit, abs=1e-6)


def test_deep_in_the_heavy_tail_z_is_free():
    _, normals = SkewT(4, 0.3).parts_given(np.array(1e80), LOGITS)
    assert_allclose(special.log_ndtr(-normals) - special.log_ndtr(normals), LOGITS, atol=1e-6)


def test_gig_quantile_matches_scipy():
    omega, u = np.array([[0.5], [3], [40]]), np.array([0.01, 0.4, 0.95])
    exact = stats.geninvgauss.ppf(u, 2.5, omega, scale=omega / 2)
    law = LogGig(2.5, omega)
    assert_allclose(law.mode + law.steps_at(special.logit(u)), np.log(exact), atol=1e-7)


@pytest.mark.parametrize("order", [0.75, 2.5, 301])
def test_scaled_bessel_matches_mpmath(order):
    omegas = [1e-30, 1e-5, 0.3, 9, 1e6, 1e15]
    with mpmath.workdps(40):
        exact = [
            float(mpmath.log(2 * (w / 2) ** order * mpmath.besselk(order, w)) + w)
            for w in map(mpmath.mpf, omegas)
        ]
    found = log_scaled_bessel(order, np.array(omegas))
    assert_allclose(found, exact - special.gammaln(order), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(("df", "gamma"), [(0.2, 1), (np.inf, 0), (np.nan, 0), (4, np.nan)])
def test_bad_parameters(df, gamma):
    with pytest.raises(ValueError, match="must lie"):
        SkewT(df, gamma)
