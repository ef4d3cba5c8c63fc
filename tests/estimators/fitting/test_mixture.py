import numpy as np
import pytest
from scipy import optimize, special, stats

from tailsweep.estimators.fitting import fit_mixture

LOC, SCALE = np.array([1, -2, 0.5]), np.array([[2, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 0.5]])


def inverse_gamma(u, df):
    return df / 2 / special.gammainccinv(df / 2, u)


def pareto(u, alpha):
    return (1 - u) ** (-1 / alpha)


def draw(quantile, n, **parameters):
    rng = np.random.default_rng(1)
    normals = rng.multivariate_normal(np.zeros(3), SCALE, n)
    return LOC + np.sqrt(quantile(rng.random((n, 1)), **parameters)) * normals


def test_t_matches_a_general_optimiser():
    x = draw(inverse_gamma, 400, df=3)[:, :2]

    def descent(p):
        factor = np.array([[p[3], 0], [p[4], p[5]]])
        return -stats.multivariate_t.logpdf(x, p[1:3], factor @ factor.T, p[0]).sum()

    best = optimize.minimize(descent, [3, 1, -2, 1.4, 0.4, 0.9])
    fit = fit_mixture(x, "inverse-gamma")
    assert (fit.converged, fit.n_parameters) == (True, 6)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert [fit.law.df, *fit.law.loc] == pytest.approx(best.x[:3], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "quantile", "key", "true"),
    [("inverse-gamma", inverse_gamma, "df", 2.5), ("pareto", pareto, "alpha", 1.5)],
)
def test_a_black_box_matches_the_closed_form_and_the_truth(name, quantile, key, true):
    x = draw(quantile, 4000, **{key: true})
    closed, boxed = fit_mixture(x, name), fit_mixture(x, quantile, **{key: (0.5, 30)})
    assert closed.converged
    assert boxed.converged
    for part, value in {key: true, "loc": LOC, "scale": SCALE}.items():
        assert boxed.parameters[part] == pytest.approx(closed.parameters[part], rel=1e-3)
        assert boxed.parameters[part] == pytest.approx(value, rel=0.15, abs=0.08)
    assert boxed.log_likelihood == pytest.approx(closed.law.logpdf(x).sum(), abs=1e-3)


def test_two_parameters_reach_at_least_the_likelihood_of_the_truth():
    x = draw(lambda u: (u ** (-1 / 2) - 1) ** (-1 / 1.5), 1000)
    free, true = fit_mixture(x, "inverse-burr"), fit_mixture(x, "inverse-burr", nu1=1.5, nu2=2)
    assert free.converged
    assert free.n_parameters == true.n_parameters + 2
    assert 0 < 2 * (free.log_likelihood - true.log_likelihood) < stats.chi2.ppf(0.999, 2)


def test_a_constant_gives_the_mean_and_covariance():
    x = draw(inverse_gamma, 100, df=8)
    fit = fit_mixture(x, "constant")
    assert fit.parameters["loc"] == pytest.approx(x.mean(axis=0))
    assert fit.parameters["scale"] == pytest.approx(np.cov(x.T, bias=True), rel=1e-4)


def test_units_make_no_difference():
    x = draw(inverse_gamma, 300, df=1)
    plain, scaled = (fit_mixture(rows, "inverse-gamma") for rows in (x, x * [1e-9, 1, 1e9]))
    assert scaled.law.df == pytest.approx(plain.law.df, rel=1e-4)
    assert scaled.log_likelihood == pytest.approx(plain.log_likelihood)


def test_failures_are_visible():
    x = draw(inverse_gamma, 300, df=2)
    assert fit_mixture(x, "inverse-gamma", df=(5, 9)).failures == ("df is at its lower bound, 5",)
    assert "does not reach" in fit_mixture(np.r_[x, [[1e6] * 3]], pareto, alpha=4).failures[-1]
    x[:200] = 0
    assert "collapses" in fit_mixture(x, "inverse-gamma").failures[0]


@pytest.mark.parametrize("bounds", [(3, 1), (1, np.inf), (1, 2, 3)])
def test_wrong_bounds(bounds):
    with pytest.raises(ValueError, match="alpha must be a number, or finite bounds"):
        fit_mixture(draw(pareto, 20, alpha=2), pareto, alpha=bounds)


@pytest.mark.parametrize("unit", [1e-170, 1e160])
def test_units_whose_squares_leave_double_precision_are_refused(unit):
    with pytest.raises(ValueError, match=r"Column 1 has a spread of .* Change its units"):
        fit_mixture(draw(pareto, 20, alpha=2) * [1, unit, 1], "constant")


def test_an_outlier_gives_the_covariance_or_a_failure_that_names_it():
    x = draw(pareto, 300, alpha=5)
    x[5] = 1e12, 0, 0
    fit = fit_mixture(x, "constant")
    assert fit.converged
    assert fit.parameters["scale"] == pytest.approx(np.cov(x.T, bias=True), rel=1e-4)
    x[5] = 1e8, -1e8, 0
    assert "outliers" in fit_mixture(x, "constant").failures[0]
    x[5, 0] = 1e300
    with pytest.raises(ValueError, match=r"Row 5, column 0: .* too far out"):
        fit_mixture(x, "inverse-gamma")
