import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from tailsweep.estimators.laws.copulas import GaussianCopula, TCopula, elliptical_cdf
from tailsweep.estimators.numerics import student
from tailsweep.estimators.numerics.logits import expit, logit, logit_of_normal, normal_of
from tailsweep.estimators.numerics.rqmc import Tolerance
from tailsweep.estimators.points import Sobol

INF = np.inf
MATRIX = np.array([[1, 0.7, -0.2], [0.7, 1, 0.3], [-0.2, 0.3, 1]])
ANGLES = np.array([0, 0.4, 1.5, 2.5])
RANK_TWO = np.cos(ANGLES - ANGLES[:, None])


def inputs_of(copula, n=4096):
    return logit(Sobol(copula.inputs, 1).points(n))


def loadings_of(copula):
    return normal_of(copula.from_inputs(logit_of_normal(np.eye(copula.inputs)))).T


def test_a_matrix_copula_is_an_immutable_value():
    matrix = MATRIX.copy()
    copula = TCopula(4, matrix)
    matrix[0, 1] = 0
    twin = pickle.loads(pickle.dumps(copula))
    assert twin == copula == TCopula(4, MATRIX) != TCopula(5, MATRIX)
    assert not twin.correlation.flags.writeable
    assert TCopula(INF, MATRIX) == GaussianCopula(MATRIX)
    assert_allclose(TCopula.from_tau(copula.tau, df=4).correlation, MATRIX)
    assert GaussianCopula.from_tau(1 / 3, 5).correlation == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.05, 0.5), "at least 0.1"),
        ((np.nan, 0.5), "at least 0.1"),
        ((4, 1.2), r"\[-1, 1\]"),
        ((4, -0.6, 3), "least is -1/2"),
        ((4, [0.5, 0.5]), "square matrix"),
        ((4, MATRIX, 2), "3 rows"),
        ((4, 0.5 * MATRIX), "diagonal"),
        ((4, np.tril(MATRIX)), "symmetric"),
        ((4, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "eigenvalue"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        TCopula(*arguments)


def test_the_roles_of_the_inputs():
    assert_allclose(loadings_of(GaussianCopula(np.eye(4))), np.eye(4), atol=1e-13)
    assert_allclose(
        loadings_of(GaussianCopula(0.36, 2)), [[0.6, 0.8, 0], [0.6, 0, 0.8]], atol=1e-13
    )
    copula = TCopula(3, MATRIX)
    inputs = inputs_of(copula, 64)
    larger = copula.from_inputs(inputs + np.eye(4)[0])
    assert (np.abs(larger) > np.abs(copula.from_inputs(inputs))).all()


def test_repeated_eigenvalues_leave_nothing_to_rounding():
    blocks = np.where(np.eye(6), 1, np.kron(np.eye(2), np.full((3, 3), 0.5)))
    noise = 1e-13 * np.random.default_rng(1).normal(size=(6, 6))
    loadings = loadings_of(GaussianCopula(blocks))
    assert_allclose(loadings_of(GaussianCopula(blocks + noise + noise.T)), loadings, atol=1e-10)
    assert_allclose(loadings @ loadings.T, blocks, atol=1e-12)
    assert_allclose(loadings[:, 0], np.sqrt(1 / 3))


@pytest.mark.parametrize("df", [INF, 0.1, 4])
@pytest.mark.parametrize("correlation", [MATRIX, RANK_TWO, 1, -1], ids=["full", "low", "1", "-1"])
def test_samples_follow_the_cdf(df, correlation):
    copula = TCopula(df, correlation)
    corners = 0.3 + 0.6 * Sobol(copula.dim, 2).points(2)
    inputs = logit(Sobol(1 + copula.inputs, 1).points(4096))
    given = expit(copula.given_one(np.ones(4096, int), inputs[:, 0], inputs[:, 1:]))
    exact = copula.cdf(corners)
    for sample in (copula.sample(4096, 1), copula.sample(4096, 1, conditional=True), given):
        assert_allclose((sample[:, None] <= corners).all(axis=2).mean(axis=0), exact, atol=0.015)


@pytest.mark.parametrize("df", [0.1, 4])
@pytest.mark.parametrize("value", [69.0, -69.0, 300.0])
def test_given_a_far_value_the_rest_is_at_its_limit(df, value):
    copula = TCopula(df, MATRIX)
    sample = copula.given_one(np.zeros(4096, int), np.full(4096, value), inputs_of(copula))
    further = (sample[:, 1:] / value > 1).mean(axis=0)
    assert_allclose(further, copula.tail_dependence.upper[0, 1:] / 2, atol=0.005)


def test_given_a_far_value_the_gaussian_rest_is_its_regression():
    copula = GaussianCopula(MATRIX)
    sample = copula.given_one(np.zeros(4096, int), np.full(4096, 69.0), inputs_of(copula))
    normals, slopes = normal_of(sample), MATRIX[0]
    assert_allclose(normals.mean(axis=0), -special.ndtri(expit(-69.0)) * slopes, atol=1e-3)
    assert_allclose(np.cov(normals.T), MATRIX - np.outer(slopes, slopes), atol=5e-3)


@pytest.mark.parametrize("df", [INF, 0.1, 4, 1e9])
@pytest.mark.parametrize("dim", [2, 20])
@mp.workdps(40)
def test_density_matches_mpmath(df, dim):
    rng = np.random.default_rng(dim)
    matrix, logits = np.corrcoef(rng.normal(size=(dim, 3 * dim))), rng.normal(size=dim)
    logits[:2] = 90, -40

    def log_density(square, k):
        if df == INF:
            return -square / 2
        nu = mp.mpf(df)
        constant = mp.loggamma((nu + k) / 2) - mp.loggamma(nu / 2)
        return constant - (nu + k) / 2 * mp.log1p(square / nu)

    asinhs = np.arcsinh(normal_of(logits)) if df == INF else student.asinh_of_logit(df, logits)
    x, scale = mp.matrix([mp.sinh(asinh) for asinh in asinhs]), mp.matrix(matrix.tolist())
    exact = log_density((x.T * mp.lu_solve(scale, x))[0], dim) - mp.log(mp.det(scale)) / 2
    exact -= sum(log_density(value**2, 1) for value in x)
    found = TCopula(df, matrix).log_density_at(logits[None])[0]
    assert found == pytest.approx(float(exact), rel=1e-11)


@pytest.mark.parametrize("df", [INF, 0.1])
def test_rosenblatt_is_inverted_where_a_t_value_overflows(df):
    copula, logits = TCopula(df, MATRIX), np.array([[300.0, -200, 1], [0.5, 100, -400]])
    assert_allclose(copula.to_conditionals(copula.from_conditionals(logits)), logits, atol=1e-8)


@pytest.mark.parametrize("copula", [GaussianCopula(1, 3), TCopula(4, -1), TCopula(4, RANK_TWO)])
def test_a_singular_copula_has_no_density(copula):
    with pytest.raises(ValueError, match=r"no density.*singular"):
        copula.logpdf(np.full(copula.dim, 0.5))


def test_cdf_at_perfect_correlation():
    assert GaussianCopula(1).cdf([0.3, 0.6]) == pytest.approx(0.3, rel=1e-15)
    assert_allclose(TCopula(4, -1).cdf([[0.3, 0.6], [0.7, 0.6]]), [0, 0.3], rtol=1e-15)


@pytest.mark.parametrize("df", [INF, 0.5, 4])
@pytest.mark.parametrize("rho", [-0.9, 0.3, 0.99])
@pytest.mark.parametrize("u", [(0.3, 0.8), (1e-30, 1e-20), (1e-12, 0.9)])
def test_bivariate_cdf_is_the_integral_of_the_conditional_one(df, rho, u):
    quantile = special.ndtri if df == INF else lambda p: student.student_of(df, logit(np.array(p)))
    y = quantile(u[1])

    def conditional(depth):
        x = quantile(u[0] * np.exp(-depth))
        z = (y - rho * x) / np.sqrt(1 - rho**2)
        if df == INF:
            return np.exp(-depth) * special.ndtr(z)
        return np.exp(-depth) * special.stdtr(df + 1, z * np.sqrt((df + 1) / (df + x**2)))

    exact = u[0] * integrate.quad(conditional, 0, 40, epsabs=0, epsrel=1e-12)[0]
    assert TCopula(df, rho).cdf(u) == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize(("dim", "df", "exact"), [(10, 4, 0.76942621), (50, 3.5, 0.59366027)])
def test_equal_correlations_match_the_reference(dim, df, exact):
    u = np.full(dim, stats.t.cdf(2, df))
    assert TCopula(df, 0.5, dim).cdf(u) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("df", [INF, 0.1, 4, 1e15])
def test_orthants(df):
    assert TCopula(df, 0.5, 999).cdf(np.full(999, 0.5)) == pytest.approx(1e-3, rel=1e-12, abs=0)
    copula, exact = TCopula(df, MATRIX), 1 / 8 + np.arcsin([0.7, -0.2, 0.3]).sum() / (4 * np.pi)
    assert copula.cdf([0.5] * 3) == pytest.approx(exact, rel=1e-3)
    assert_array_equal(copula.cdf([[0.5] * 3] * 2), copula.cdf([0.5] * 3))
    assert copula.cdf([0.5, 1, 0.5]) == pytest.approx(np.arccos(0.2) / (2 * np.pi), rel=1e-13)


@pytest.mark.parametrize("df", [INF, 0.1, 4])
@pytest.mark.parametrize("logits", [[-200.0, -190, 3], [10.0, 12, 14], [100.0, 101, 102]])
def test_both_ways_to_the_cdf_agree_in_both_tails(df, logits):
    unequal = np.where(np.eye(3), 1, 0.5 + 1e-12 * MATRIX)
    exact, found = (TCopula(df, r, 3).log_cdf_at(np.array([logits])) for r in (0.5, unequal))
    assert_allclose([np.exp(found), np.expm1(found)], [np.exp(exact), np.expm1(exact)], rtol=1e-3)


def test_a_missed_tolerance_warns(monkeypatch):
    monkeypatch.setattr(elliptical_cdf, "TOLERANCE", Tolerance(rtol=1e-9, budget=1))
    with pytest.warns(RuntimeWarning, match="missed its relative tolerance"):
        GaussianCopula(MATRIX).cdf([0.5] * 3)
