import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import tailsweep as ts
from tailsweep.estimators.fitting import compare_copulas, fit_copula
from tailsweep.estimators.fitting.correlations import from_taus
from tailsweep.estimators.laws.copulas import SkewTCopula

P = np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])
PAIRS = np.triu_indices(3, 1)
FAMILIES = {
    "clayton": ts.Clayton(1.5, 3),
    "gumbel": ts.Gumbel(1.8, 3),
    "frank": ts.Frank(4, 3),
    "joe": ts.Joe(2, 3),
    "amh": ts.AMH(0.6, 3),
}


def draw(copula, n):
    return copula.sample(n, rng=1, points=ts.PseudoRandom)


def draw_grouped(dfs, correlation, n):
    rng = np.random.default_rng(1)
    shocks = np.sqrt(stats.chi2.ppf(rng.random((n, 1)), dfs) / dfs)
    return special.stdtr(dfs, rng.multivariate_normal(0 * dfs, correlation, n) / shocks)


def ranked(x):
    return stats.rankdata(x, axis=0) / (len(x) + 1)


def matrix_of(pairs):
    a, b, c = pairs
    return np.array([[1, a, b], [a, 1, c], [b, c, 1]])


def t_log_likelihood(u, df, correlation):
    x = special.stdtrit(df, u)
    joint = stats.multivariate_t.logpdf(x, shape=correlation, df=df)
    return joint.sum() - stats.t.logpdf(x, df).sum()


def simplex(log_likelihood, start):
    options = {"xatol": 1e-5, "fatol": 1e-7}
    found = optimize.minimize(
        lambda x: -log_likelihood(x), start, method="Nelder-Mead", options=options
    )
    return found.x, -found.fun


def assert_is_a_peak(log_likelihood, point, fit):
    """Along each axis, the parabola through three points has next to nothing to gain."""
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(log_likelihood(point), abs=1e-4)
    for step in 2e-3 * np.diag(np.maximum(point, 1)):
        up, down = (log_likelihood(point + s) - log_likelihood(point) for s in (step, -step))
        assert 0 < (up - down) ** 2 / (-8 * (up + down)) < 1e-3


def test_gaussian_matches_a_general_optimiser():
    u = draw(ts.GaussianCopula(P), 300)
    z = special.ndtri(ranked(u))
    pairs, maximum = simplex(
        lambda p: stats.multivariate_normal.logpdf(z, cov=matrix_of(p)).sum(), P[PAIRS]
    )
    fit = fit_copula(u, "gaussian")
    assert fit.log_likelihood == pytest.approx(maximum - stats.norm.logpdf(z).sum(), abs=1e-5)
    assert fit.law.correlation[PAIRS] == pytest.approx(pairs, abs=1e-4)


def test_t_matches_a_general_optimiser_and_beats_the_other_methods():
    u = draw(ts.TCopula(4, P), 300)
    ranks = ranked(u)
    best, maximum = simplex(
        lambda x: t_log_likelihood(ranks, x[0], matrix_of(x[1:])), [4, *P[PAIRS]]
    )
    full, em, moments = (fit_copula(u, "t", method=m) for m in ("likelihood", "em", "moments"))
    assert full.log_likelihood == pytest.approx(maximum, abs=1e-5)
    assert [full.law.df, *full.law.correlation[PAIRS]] == pytest.approx(best, rel=1e-3)
    assert maximum - 0.5 < em.log_likelihood < maximum
    assert (full.n_parameters, full.aic) == (4, pytest.approx(8 - 2 * maximum))
    assert full.bic == pytest.approx(4 * np.log(300) - 2 * maximum)

    taus = [stats.kendalltau(u[:, i], u[:, j]).statistic for i, j in zip(*PAIRS, strict=True)]
    assert moments.law.tau[PAIRS] == pytest.approx(taus)
    (df,), _ = simplex(lambda x: t_log_likelihood(ranks, x[0], moments.law.correlation), [4])
    assert moments.law.df == pytest.approx(df, rel=1e-3)


@pytest.mark.parametrize("method", ["likelihood", "em", "moments"])
def test_t_is_recovered(method):
    fit = fit_copula(stats.expon.ppf(draw(ts.TCopula(3, P), 4000)), "t", method=method)
    assert fit.converged
    assert fit.parameters["df"] == pytest.approx(3, abs=0.5)
    assert fit.parameters["correlation"] == pytest.approx(P, abs=0.05)


def test_a_correlation_near_one_is_found():
    fit = fit_copula(draw(ts.TCopula(4, 0.9999, 3), 1000), "t", uniform=True)
    assert fit.converged
    assert 1 - fit.parameters["correlation"][PAIRS] == pytest.approx(1e-4, rel=0.3)


def test_grouped_t_is_recovered():
    u = draw_grouped(np.array([2.0, 8, 2, 8]), 0.5 + 0.5 * np.eye(4), 2000)
    for method in ("likelihood", "tau"):
        fit = fit_copula(u, "grouped-t", groups=["a", "b", "a", "b"], method=method)
        assert (fit.converged, fit.n_parameters) == (True, 8)
        assert 1 / fit.parameters["df"] == pytest.approx([1 / 2, 1 / 8, 1 / 2, 1 / 8], abs=0.08)


def test_grouped_t_is_the_peak_of_a_likelihood_by_quadrature():
    u = draw_grouped(np.array([2.0, 2, 5]), P, 300)
    z = np.linspace(-9, 8, 500)

    def log_likelihood(point):
        dfs = point[[0, 0, 1]]
        x, shocks = (
            special.stdtrit(dfs, u),
            np.sqrt(stats.chi2.ppf(special.ndtr(z)[:, None], dfs) / dfs),
        )
        normal = stats.multivariate_normal.pdf(x[:, None] * shocks, cov=matrix_of(point[2:]))
        joint = integrate.trapezoid(normal * shocks.prod(axis=1) * stats.norm.pdf(z), z)
        return np.log(joint).sum() - stats.t.logpdf(x, dfs).sum()

    fit = fit_copula(u, "grouped-t", groups=[0, 0, 1], uniform=True)
    point = np.r_[fit.parameters["df"][1:], fit.parameters["correlation"][PAIRS]]
    assert_is_a_peak(log_likelihood, point, fit)


def test_one_group_is_the_t_copula():
    u = draw(ts.TCopula(3, P), 300)
    grouped, t = fit_copula(u, "grouped-t", groups=dict.fromkeys(range(3), 1)), fit_copula(u, "t")
    assert grouped.log_likelihood == pytest.approx(t.log_likelihood, abs=1e-5)


def test_skew_t_is_recovered_at_the_peak_of_the_copulas_own_likelihood():
    u = draw(SkewTCopula(5, P, [0.6, 0.6, -0.4]), 3000)
    fit = fit_copula(u, "skew-t", groups=[0, 0, 1], uniform=True)
    df, gamma, correlation = fit.parameters.values()
    assert df == pytest.approx(5, abs=1)
    assert gamma == pytest.approx([0.6, 0.6, -0.4], abs=0.2)
    assert correlation == pytest.approx(P, abs=0.08)
    assert_is_a_peak(
        lambda x: SkewTCopula(x[0], matrix_of(x[3:]), x[[1, 1, 2]]).logpdf(u).sum(),
        np.r_[df, gamma[1:], correlation[PAIRS]],
        fit,
    )


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("method", ["likelihood", "tau"])
@pytest.mark.parametrize("family", FAMILIES)
def test_archimedean_families_are_recovered(family, method, flipped):
    law = FAMILIES[family]
    u = draw(law.flipped() if flipped else law, 2000)
    fit = fit_copula(u, family, method=method, flipped=flipped)
    assert (fit.converged, fit.cautions) == (True, ())
    assert fit.law.tau == pytest.approx(law.tau, abs=0.035)
    assert fit.log_likelihood == pytest.approx(fit.law.logpdf(ranked(u)).sum())


@pytest.mark.parametrize("theta", [2, -0.3])
def test_clayton_matches_a_general_optimiser(theta):
    u = draw(ts.Clayton(theta), 500)

    def log_likelihood(x):
        t, base = x[0], (u ** -x[0]).sum(axis=1) - 1
        if base.min() <= 0:
            return -1e9
        return (np.log1p(t) - (1 + t) * np.log(u).sum(axis=1) - (2 + 1 / t) * np.log(base)).sum()

    best, maximum = simplex(log_likelihood, [theta])
    fit = fit_copula(u, "clayton", uniform=True)
    assert (fit.law.theta, fit.log_likelihood) == pytest.approx((best[0], maximum), abs=1e-4)


def test_the_comparison_puts_the_true_family_first():
    names = ["gaussian", "clayton", "gumbel", "flipped-gumbel"]
    fits = compare_copulas(draw(FAMILIES["gumbel"].flipped(), 1000), names)
    assert fits[0].name == "flipped-gumbel"
    assert [fit.aic for fit in fits] == sorted(fit.aic for fit in fits)


@pytest.mark.parametrize("method", ["likelihood", "tau"])
@pytest.mark.parametrize(
    ("correlation", "family", "failure"),
    [(-0.5, "gumbel", "lower bound"), (-0.5, "joe", "lower bound"), (0.9, "amh", "upper bound")],
)
def test_dependence_that_a_family_lacks_is_a_failure(correlation, family, failure, method):
    fit = fit_copula(draw(ts.GaussianCopula(correlation), 300), family, method=method)
    assert not fit.converged
    assert failure in fit.failures[0]


def test_a_maximum_inside_a_family_that_is_too_weak_is_a_failure():
    (failure,) = fit_copula(draw(ts.Gumbel(2, 3), 1000), "amh").failures
    assert "reaches only 0.333" in failure


def test_bounds_and_unlike_pairs_are_visible():
    u = draw(ts.TCopula(3, P), 1000)
    assert fit_copula(u, "t", df_bounds=(8, 20)).failures == ("df is at its lower bound, 8",)
    assert "in columns 1 and 2 to" in fit_copula(u, "frank").cautions[0]


@pytest.mark.parametrize(
    ("law", "family", "options", "expected"),
    [
        (ts.Gumbel(2), "gumbel", {}, {"theta": 2}),
        (ts.GaussianCopula(0.5), "gaussian", {}, {"correlation": 0.5}),
        (ts.TCopula(4, 0.5), "t", {}, {"df": 4, "correlation": 0.5}),
        (ts.TCopula(4, 0.5), "t", {"method": "em"}, {"df": 4, "correlation": 0.5}),
    ],
)
def test_many_zeros_do_not_bias_a_likelihood(law, family, options, expected):
    fit = fit_copula(np.maximum(law.sample(2048, rng=1) - 0.7, 0), family, **options)
    assert (fit.converged, fit.cautions) == (True, ())
    for key, value in expected.items():
        assert np.min(fit.parameters[key]) == pytest.approx(value, rel=0.2 if key == "df" else 0.07)


def test_tied_rows_have_the_probability_of_their_box_whatever_their_order():
    x = (draw(ts.Frank(4), 1000) > [0.6, 0.3]).astype(int)
    fit, reversed_fit = (fit_copula(rows, "frank") for rows in (x, x[::-1]))
    assert fit.law == reversed_fit.law
    edges = [np.array([0.5, zeros + 0.5, 1000.5]) / 1001 for zeros in (x == 0).sum(axis=0)]
    boxes = np.diff(np.diff(fit.law.cdf(np.dstack(np.meshgrid(*edges, indexing="ij"))), axis=0))
    means = boxes / np.outer(*map(np.diff, edges))
    assert fit.log_likelihood == pytest.approx(np.log(means[*x.T]).sum(), abs=0.01)
    assert "column 0 is heavily tied" in fit_copula(x, "frank", method="tau").cautions[0]


def test_too_few_points_for_the_ties_are_a_failure():
    x = np.maximum(draw(ts.Gumbel(6, 3), 300), 0.7)
    assert "more than 4 points" in fit_copula(x, "gumbel", tie_points=4).failures[0]
    assert fit_copula(x, "gumbel", tie_points=256).converged


def test_a_matrix_from_taus_is_made_positive_definite():
    correlation, (caution,) = from_taus(matrix_of([0.6, 0.6, 0.1]))
    assert np.linalg.eigvalsh(correlation)[0] > 0.01
    assert (np.diag(correlation) == 1).all()
    assert correlation == pytest.approx(np.sin(np.pi / 2 * matrix_of([0.6, 0.6, 0.1])), abs=0.1)
    assert "not positive definite" in caution


def test_a_fit_is_immutable_and_can_be_sent_to_a_worker():
    fit = pickle.loads(pickle.dumps(fit_copula(draw(ts.GaussianCopula(P), 100), "gaussian")))
    with pytest.raises(FrozenInstanceError):
        fit.log_likelihood = 0
    with pytest.raises(TypeError):
        fit.parameters["correlation"] = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.parameters["correlation"][0, 1] = 0


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("student", {}, 'no family "student"'),
        ("t", {"flipped": True}, 'no family "flipped-t"'),
        ("gumbel", {"method": "em"}, "fitted by likelihood or tau"),
        ("t", {"groups": [0, 0, 1]}, "groups has no meaning"),
        ("grouped-t", {"groups": [0, 1]}, "each of 3 columns, got 2"),
        ("grouped-t", {"groups": {0: "a"}}, "no label for column 1"),
        ("t", {"tie_points": 10}, "power of 2"),
        ("t", {"df_bounds": (5, 2)}, "df_bounds must rise"),
    ],
)
def test_wrong_options(family, options, message):
    with pytest.raises(ValueError, match=message):
        fit_copula(draw(ts.Independence(3), 20), family, **options)


def test_grouped_t_with_unlike_dfs_and_strong_correlation_beats_the_truth():
    dfs, correlation = np.array([0.7, 4]), np.array([[1, 0.95], [0.95, 1]])
    u = stats.rankdata(draw(ts.GroupedTCopula(dfs, correlation), 400), axis=0) / 401
    fit = fit_copula(u, "grouped-t")
    assert fit.converged
    gain = fit.log_likelihood - ts.GroupedTCopula(dfs, correlation).logpdf(u).sum()
    assert 0 < 2 * gain < stats.chi2.ppf(0.999, 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_ranks_that_match_too_often_for_a_df_get_a_caution(sign):
    u = draw(ts.TCopula(4, sign * 0.999, 2), 200)
    assert "ranks match" in fit_copula(u, "t").cautions[0]
    assert not fit_copula(u, "t", uniform=True).cautions
    assert not fit_copula(u, "gaussian").cautions
