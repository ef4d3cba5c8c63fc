import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, special, stats

import tailsweep as ts
from tailsweep.estimators.laws.mixtures.goodness import anderson_darling_sf

INF = np.inf
SCALE, LOC = np.array([[4, 1, -0.5], [1, 1, 0.1], [-0.5, 0.1, 0.3]]), np.array([1.0, -2, 0.5])


def equal(dim, correlation=0.5):
    return np.where(np.eye(dim), 1.0, correlation)


def assert_close(found, exact, rtol=1e-3):
    assert found.converged
    assert abs(found.value - exact) < 4 * found.stderr
    assert found.stderr < rtol / 3 * exact


@pytest.mark.parametrize(
    ("df", "scale", "upper", "exact"),
    [
        (4, equal(10), -100, 4.191308e-10),
        (4, equal(10), 2, 0.76942621),
        (4, equal(100), 2, 0.53444353),
        (3.5, equal(50), 2, 0.59366027),
        (INF, np.eye(2), 0, 0.25),
        (4, np.ones((3, 3)), 1, 0.8130495),
    ],
)
def test_probabilities_that_others_get_wrong(df, scale, upper, exact):
    assert_close(ts.StudentT(df, scale).probability([upper] * len(scale), rng=1), exact)


def test_normal_values_that_others_get_wrong():
    one, two = ts.StudentT(INF, 1), ts.StudentT(INF, np.eye(2))
    assert one.logpdf(0) == pytest.approx(-0.9189385, abs=1e-7)
    assert one.probability(1e-20, 0).log_value == pytest.approx(-46.970640, abs=1e-6)
    assert two.probability([-9, -9]).value == pytest.approx(1.2737118e-38, rel=1e-7, abs=0)
    assert ts.StudentT(INF, np.diag([1, 1e-12])).logpdf([0, 0]) == pytest.approx(11.977633)
    with pytest.raises(ValueError, match=r"shape \(1,\), but the law has 2"):
        two.probability([0])


@pytest.mark.parametrize(("dim", "df", "upper"), [(3, 0.5, -40), (200, 7, -1), (1000, 2.5, 3)])
def test_equal_correlations_match_quadrature(dim, df, upper):
    factors, squares = np.linspace(-9, 9, 361), np.exp(np.linspace(-90, 5, 951))
    weights = np.outer(stats.norm.pdf(factors), squares * stats.chi2.pdf(squares, df))
    given = special.ndtr(upper * np.sqrt(2 * squares / df) - factors[:, None]) ** dim
    found = ts.StudentT(df, equal(dim)).probability(upper, rtol=0.02, rng=1)
    assert_close(found, np.average(given, weights=weights), 0.02)


def test_the_error_covers_the_truth_although_it_decides_when_to_stop():
    law = ts.StudentT(4, equal(10))
    runs = [law.probability(2, rng=seed) for seed in range(200)]
    scores = np.array([abs(run.value - 0.76942621) / run.stderr for run in runs])
    assert 0.9 <= np.mean(scores < stats.t.ppf(0.975, 15)) < 1
    assert np.mean(scores < 3.5) >= 0.98


@pytest.mark.parametrize(("lower", "upper"), [(-INF, 2), (-2.5, 3), (1.5, INF)])
def test_a_common_factor_among_many_components_is_drawn_first(lower, upper):
    loadings, factors = np.linspace(0.4, 0.8, 60), np.linspace(-12, 12, 961)[:, None]
    low, high = ((x - loadings * factors) / np.sqrt(1 - loadings**2) for x in (lower, upper))
    given = (special.ndtr(-low) - special.ndtr(-high)).prod(axis=1)
    found = ts.StudentT(INF, equal(60, np.outer(loadings, loadings))).probability(
        upper, lower, rng=1, budget=2**15
    )
    assert_close(found, np.average(given, weights=stats.norm.pdf(factors[:, 0])))


def test_a_narrow_interval_survives_the_location():
    found = ts.StudentT(3, 4, loc=1).probability(1e-20, 0, rng=1)
    assert_close(found, 1e-20 * stats.t.pdf(0, 3, 1, 2))


@pytest.mark.parametrize("law", [ts.StudentT(3, equal(2)), ts.GroupedMixture([3, 8], equal(2))])
def test_several_rectangles_at_once(law):
    found = law.probability([[0, 0], [-1e3, INF], [1, -INF]], [-INF, -INF], rng=1)
    assert_close(found[0], 1 / 3)
    assert_close(found[1], stats.t.cdf(-1e3, 3))
    assert found.value.tolist() == [found[0].value, found[1].value, 0]
    assert pickle.loads(pickle.dumps(found)).converged.tolist() == [True] * 3
    assert law.probability(np.empty((0, 2))).value.shape == (0,)
    with pytest.warns(RuntimeWarning, match="1 of 2 rows, first in row 1"):
        law.probability(1, [[2, 2], [0, 0]], rtol=1e-9, rng=1, budget=1)
    with pytest.raises(ValueError, match=r"shape \(3, 1\), but the law has 2"):
        law.probability(np.zeros((3, 1)))
    with pytest.raises(ValueError, match="lower has 2 rows, but upper has 3"):
        law.probability(np.ones((3, 2)), np.zeros((2, 2)))


@pytest.mark.parametrize("law", [ts.StudentT(0.1, equal(2)), ts.GroupedMixture([0.1, 3], equal(2))])
def test_a_limit_beyond_the_least_shock(law):
    assert_close(law.probability([-1e305, INF], rng=1), stats.t.cdf(-1e105, 0.1) * 1e-20)


def test_a_missed_tolerance_warns_of_its_cause():
    with pytest.warns(RuntimeWarning, match="Raise `budget`"):
        assert not ts.StudentT(4, equal(5)).probability(1, rtol=1e-9, budget=1).converged
    with pytest.warns(RuntimeWarning, match="Rounding allows no better"):
        ts.StudentT(3, equal(2, 1e-13 - 1)).probability(0, rng=1)
    bare = ts.NormalMixture(lambda u: 2 / special.gammainccinv(2, u), scale=1)
    assert_close(bare.probability(-100, rng=1), stats.t.cdf(-100, 4))
    with pytest.warns(RuntimeWarning, match="out of reach.*scipy.stats"):
        assert not bare.probability(-1e6, rng=1, budget=2**14).converged


def test_the_density_matches_scipy_and_outlasts_it():
    law = ts.StudentT(3.5, SCALE, LOC)
    x = law.sample(24, rng=1).reshape(2, 12, 3)
    assert law.logpdf(x) == pytest.approx(stats.multivariate_t(LOC, SCALE, 3.5).logpdf(x))
    far = law.logpdf([[1e100, 0, 0], [1e200, 0, 0], [INF, -INF, 0]])
    assert (far[1] - far[0], far[2]) == (pytest.approx(-6.5 * np.log(1e100)), -INF)


@pytest.mark.parametrize("points", [ts.Sobol, ts.PseudoRandom])
def test_samples_have_the_law(points):
    x = ts.StudentT(0.7, SCALE, LOC).sample(4096, rng=1, points=points) - LOC
    squares = (x @ np.linalg.inv(SCALE) * x).sum(axis=1)
    assert stats.kstest(squares / 3, stats.f(3, 0.7).cdf).pvalue > 0.01
    assert stats.kstest(x.sum(axis=1) / np.sqrt(SCALE.sum()), stats.t(0.7).cdf).pvalue > 0.01


@pytest.mark.parametrize("df", [0.3, 1, 1.2, 4, 1e4])
def test_portfolio_measures_match_the_t_formulas(df):
    law, weights = ts.StudentT(df, SCALE, LOC), np.array([1, -2, 3])
    levels = np.array([1e-12, 0.2, 0.5, 0.99, 1 - 1e-12])
    centre, spread, t = weights @ LOC, np.sqrt(weights @ SCALE @ weights), stats.t.ppf(levels, df)
    with np.errstate(divide="ignore"):
        means = stats.t.pdf(t, df) * (df + t**2) / (1 - levels) / max(df - 1, 0)
    assert law.value_at_risk(levels, weights) == pytest.approx(centre + spread * t, rel=1e-8)
    assert law.expected_shortfall(levels, weights) == pytest.approx(centre + spread * means)


def test_a_riskless_portfolio_and_the_ends_of_a_risky_one():
    law = ts.StudentT(0.5, np.ones((2, 2)), loc=[3, 1])
    assert law.value_at_risk(0.99, [1, -1]) == law.expected_shortfall(0.99, [1, -1]) == 2
    assert law.ppf([0, 0.5, 1], [1, 0]).tolist() == [-INF, 3, INF]


def test_an_exponential_mixture_is_laplace():
    law = ts.NormalMixture(lambda u, mean: -mean * np.log1p(-u), scale=1, mean=2)
    assert law.logpdf([0, -1, 20]) == pytest.approx(stats.laplace.logpdf([0, -1, 20]))
    assert law.ppf([1e-6, 0.7]) == pytest.approx(stats.laplace.ppf([1e-6, 0.7]))
    assert law.expected_shortfall(0.99) == pytest.approx(1 + np.log(50))
    with pytest.warns(RuntimeWarning, match="out of reach"):
        law.ppf(1e-60)


def test_an_atom_at_the_centre():
    law = ts.NormalMixture(lambda u: (u > 0.4) * 1.0, scale=1)
    assert law.ppf([0.35, 0.65, 0.85]) == pytest.approx([0, 0, special.ndtri(0.75)])
    assert law.expected_shortfall(0.6) == pytest.approx(1.5 * stats.norm.pdf(0))
    assert law.logpdf([0, 1]) == pytest.approx([INF, np.log(0.6 * stats.norm.pdf(1))])
    assert law.mahalanobis.cdf([-1, 0, INF]) == pytest.approx([0, 0.4, 1])
    orthants = ts.NormalMixture(lambda u: (u > 0.4) * 1.0, scale=equal(9))
    assert_close(orthants.probability(0, rng=1), 0.4 + 0.6 / 10)
    assert_close(orthants.probability(INF, 0, rng=1), 0.6 / 10)


@pytest.mark.parametrize(("df", "dim"), [(0.5, 1), (4, 2), (30, 50), (INF, 3)])
def test_the_distance_has_the_f_law(df, dim):
    law = ts.StudentT(df, np.eye(dim)).mahalanobis
    exact = stats.chi2(dim) if df == INF else stats.f(dim, df, scale=dim)
    squares, levels = np.array([-1, 0, 1e-8, 1, 40, 1e3, 1e12]), np.array([0, 1e-30, 0.4, 0.999, 1])
    for method, x in ("cdf", squares), ("sf", squares), ("logpdf", squares), ("ppf", levels):
        assert getattr(law, method)(x) == pytest.approx(getattr(exact, method)(x), rel=1e-8, abs=0)


def test_goodness_of_fit_and_its_plot():
    law, exact = ts.StudentT(4, SCALE, LOC), stats.f(3, 4, scale=3)
    x = law.sample(200, rng=1, points=ts.PseudoRandom)
    fit = law.goodness_of_fit(x)
    ks, ranks = stats.kstest(law.squared_distances(x), exact.cdf), np.arange(1, 201)
    u = np.r_[0, exact.cdf(fit.observed), 1]
    ad = sum(
        integrate.quad(lambda v, i=i: 200 * (i / 200 - v) ** 2 / v / (1 - v), u[i], u[i + 1])[0]
        for i in range(201)
    )
    assert (fit.ks_statistic, fit.ks_pvalue, fit.ad_statistic) == pytest.approx((*ks, ad))
    bands = exact.ppf(stats.beta(ranks, 201 - ranks).interval(0.95))
    assert np.array([fit.low, fit.high]) == pytest.approx(bands, rel=1e-4)
    assert 0 < ts.StudentT(INF, SCALE, LOC).goodness_of_fit(x).ad_pvalue < 1e-6
    drawn = ts.plot_qq(fit, ax=Figure().subplots()).collections[-1].get_offsets()
    assert np.asarray(drawn[:, 0]) == pytest.approx(exact.ppf((ranks - 0.5) / 200), rel=1e-4)


def test_the_anderson_darling_law():
    assert [anderson_darling_sf(a) for a in (1.933, 2.492)] == pytest.approx([0.1, 0.05], abs=1e-4)
    assert integrate.quad(anderson_darling_sf, 0, 40)[0] == pytest.approx(1)


def test_a_law_is_immutable_and_travels():
    scale = SCALE.copy()
    law = ts.NormalMixture(mixing="inverse-burr", nu1=2, nu2=3, scale=scale)
    scale[0, 0] = 9
    assert (law.scale == SCALE).all()
    assert (pickle.loads(pickle.dumps(law)).sample(4, 1) == law.sample(4, 1)).all()
    with pytest.raises(AttributeError):
        law.dim = 2
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(law)).scale[0] = 1
    with pytest.raises(ValueError, match="read-only"):
        law.loc[0] = 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.NormalMixture(scale=1), "in one way"),
        (lambda: ts.StudentT(0, 1), "df must be positive"),
        (lambda: ts.StudentT(4, SCALE, [0, 0]), r"loc has shape \(2,\)"),
        (lambda: ts.StudentT(4, SCALE).logpdf([0, 0]), "last axis must be 3"),
        (lambda: ts.StudentT(4, SCALE).logpdf([0, np.nan, 0]), "NaN"),
        (lambda: ts.StudentT(4, np.ones((2, 2))).logpdf([0, 0]), "rank 1 in 2"),
        (lambda: ts.StudentT(4, SCALE).ppf(0.9), "weights"),
        (lambda: ts.StudentT(4, 1).value_at_risk(99), "between 0 and 1"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_public_integrator():
    assert_close(ts.integrate(lambda u: u.prod(axis=1), 3, rng=1), 1 / 8)
    tiny = ts.integrate(lambda u: u.sum(axis=1) - 2000, 2, log=True, rng=1)
    assert abs(tiny.log_value - 2 * np.log(np.e - 1) + 2000) < 4 * tiny.relative_stderr < 2e-3
    with pytest.warns(RuntimeWarning, match="tolerance was missed"):
        assert not ts.integrate(lambda u: u[:, 0] - 0.5, 1, rng=1, budget=4096).converged
