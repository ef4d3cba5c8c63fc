"""What the contract cannot see of the skew-t copula: unlike risks, far tails, many dimensions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tailsweep as ts
from oracle import assert_close
from tailsweep.estimators.laws.copulas import GaussianCopula, SkewTCopula, TCopula
from tailsweep.estimators.laws.skew_t import SkewT
from tailsweep.estimators.numerics.logits import expit, logit
from tailsweep.estimators.points import Sobol

CORRELATION = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
MIXED = SkewTCopula(4, CORRELATION, [0.3, 0, -0.8])
LOG_W, STEP = np.linspace(-6, 50, 5_601, retstep=True)
LOG_WEIGHTS = stats.loggamma.logpdf(np.log(2) - LOG_W, 2) + np.log(STEP)  # for 4 df
POINTS = np.array([[0.3, -1, 2], [9, 8, -3], [-30, -20, 25], [-4, 30, 1], [5, -25, -8]])


def normals_at(copula, logits):
    """The Z that gives these logits, for each W of the grid."""
    gammas = np.broadcast_to(copula.gamma, copula.dim)
    x = [SkewT(4, gamma).quantile(at) for gamma, at in zip(gammas, logits, strict=True)]
    return np.outer(np.exp(-LOG_W / 2), x) - np.outer(np.exp(LOG_W / 2), gammas)


def log_mean(logs):
    return special.logsumexp(logs.T + LOG_WEIGHTS, axis=-1)


def log_density(copula, logits, cholesky):
    z = normals_at(copula, logits)
    white = z @ np.linalg.inv(cholesky).T
    joint = log_mean((-(white**2 + LOG_W[:, None]) / 2 - np.log(np.diag(cholesky))).sum(axis=1))
    return joint - log_mean(-(z**2 + LOG_W[:, None]) / 2).sum()


@pytest.mark.parametrize("logits", POINTS)
def test_density_and_rosenblatt_match_sums_over_the_mixing(logits):
    cholesky = np.linalg.cholesky(CORRELATION)
    exact = log_density(MIXED, logits, cholesky)
    assert MIXED.log_density_at(logits[None])[0] == pytest.approx(exact, abs=1e-9)
    white = normals_at(MIXED, logits) @ np.linalg.inv(cholesky).T
    terms = -(white**2 + LOG_W[:, None]) / 2
    before = np.c_[np.zeros(len(white)), terms[:, :-1].cumsum(axis=1)]
    below, above = (log_mean(before + special.log_ndtr(s * white)) for s in (1, -1))
    assert_allclose(MIXED.to_conditionals(logits[None])[0], below - above, rtol=1e-9, atol=1e-9)
    assert_allclose(MIXED.from_conditionals((below - above)[None])[0], logits, atol=1e-7)


@pytest.mark.parametrize("gamma", [1e-9, 0.3])
def test_density_in_many_dimensions(gamma):
    copula = SkewTCopula(4, 0.3, gamma, 200)
    logits = logit(copula.sample(1, rng=1))
    exact = log_density(copula, logits[0], np.linalg.cholesky(0.3 + 0.7 * np.eye(200)))
    assert copula.log_density_at(logits)[0] == pytest.approx(exact, abs=1e-9)


def test_without_skew_it_is_the_t_copula():
    copula, t = SkewTCopula(2.5, CORRELATION, 0), TCopula(2.5, CORRELATION)
    inputs, columns = 8 * logit(Sobol(4, 1).points(5)), np.arange(5) % 3
    for name, arguments in {
        "from_inputs": (inputs,),
        "given_one": (columns, POINTS[:, 0], inputs),
        "log_density_at": (POINTS,),
        "to_conditionals": (POINTS,),
        "from_conditionals": (POINTS,),
    }.items():
        assert_allclose(getattr(copula, name)(*arguments), getattr(t, name)(*arguments), atol=1e-8)
    assert_allclose(copula.tau, t.tau, atol=1e-12)
    assert_allclose(copula.tail_dependence, t.tail_dependence)
    assert SkewTCopula(np.inf, 0.5, [1, 2, 3]) == GaussianCopula(0.5, 3)


@pytest.mark.parametrize(
    ("gamma", "logits"),
    [([0.3, 0, -0.8], [1, 0, 2]), ([0, -0.8], [-18, -16]), ([0.3] * 2, [-7, -6])],
)
def test_cdf_matches_a_sum_over_the_mixing(gamma, logits):
    copula = SkewTCopula(4, 0, gamma)
    exact = log_mean(special.log_ndtr(normals_at(copula, logits)).sum(axis=1))
    assert copula.log_cdf_at(np.array([logits], float))[0] == pytest.approx(exact, abs=1e-3)


def test_cdf_near_one_keeps_its_complement():
    copula, logits = SkewTCopula(4, 0, [0.3, 0, -0.8]), np.array([14.0, 13, 15])
    log_below = special.log_ndtr(normals_at(copula, logits)).sum(axis=1)
    exact = -np.expm1(log_below) @ np.exp(LOG_WEIGHTS)
    assert -np.expm1(copula.log_cdf_at(logits[None])[0]) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("copula", [SkewTCopula(1, 0.5, [0, 0.5]), SkewTCopula(0.5, -0.9, 30)])
def test_faces_where_values_saturate(copula):
    grid = np.stack(np.meshgrid(*[[0, 1e-300, 0.4, 1]] * 2), axis=-1)
    for method in (copula.logpdf, copula.rosenblatt, copula.inverse_rosenblatt):
        assert not np.isnan(method(grid)).any()


def test_unlike_risks_follow_their_tau_and_cdf():
    sample = MIXED.sample(2**14, rng=1)
    taus = [[stats.kendalltau(a, b).statistic for a in sample.T] for b in sample.T]
    assert_allclose(MIXED.tau, taus, atol=0.005)
    corner = [0.7, 0.3, 0.5]
    assert MIXED.cdf(corner) == pytest.approx((sample < corner).all(axis=1).mean(), abs=0.003)


def test_tau_matches_a_sum_over_two_mixings():
    w, weights = np.exp(LOG_W[:2400:10]), 10 * np.exp(LOG_WEIGHTS[:2400:10])
    s = np.subtract.outer(w, w) / np.sqrt(np.add.outer(w, w))
    exact = weights @ (special.erf(0.3 * s / 2**0.5) * special.erf(-0.8 * s / 2**0.5)) @ weights
    assert SkewTCopula(4, 0, [0.3, -0.8]).tau[0, 1] == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("value", [-25.0, 25.0])
def test_given_one_far_out_matches_rosenblatt(column, value):
    n, order = 2**12, np.roll(np.arange(3), -column)
    sample = MIXED.given_one(np.full(n, column), np.full(n, value), logit(Sobol(4, 1).points(n)))
    turned = SkewTCopula(4, CORRELATION[np.ix_(order, order)], MIXED.gamma[order])
    levels = np.array([0.1, 0.5, 0.9])
    quantiles = np.quantile(sample[:, order], levels, axis=0)
    assert_allclose(expit(turned.to_conditionals(quantiles)[:, 1]), levels, atol=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_tail_dependence_is_what_far_samples_show(sign):
    copula, n, depth = SkewTCopula(4, 0.5, [0.3, 0.8, 0, 0, -0.8]), 2**12, 200
    points = Sobol(copula.inputs + 1, 1).points(n)
    values = sign * (depth - np.log(points[:, 0]))
    for column, expected in enumerate(copula.tail_dependence[sign > 0]):
        sample = copula.given_one(np.full(n, column), values, logit(points[:, 1:]))
        assert_allclose((sign * sample > depth).mean(axis=0), expected, atol=0.01)


def test_singular_correlations():
    same, opposite = SkewTCopula(4, 1, 0.3), SkewTCopula(4, -1, [0.3, -0.3])
    assert same.cdf([0.3, 0.6]) == pytest.approx(0.3)
    assert opposite.cdf([0.7, 0.6]) == pytest.approx(0.3, rel=1e-3)
    assert (same.tau, opposite.tau[0, 1], *same.tail_dependence) == (1, -1, 1, 1)
    with pytest.raises(ValueError, match="singular"):
        same.logpdf([0.3, 0.6])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.2, 0.5, 1), "df must"),
        ((4, 0.5, np.nan), "gamma must"),
        ((4, 0.5, [1, 2], 3), "each of 3 risks"),
        ((4, CORRELATION, [1]), "each of 3 risks"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        SkewTCopula(*arguments)


class Margin(stats.rv_continuous):
    def _ppf(self, u, gamma):
        return SkewT(4, gamma.flat[0]).quantile(logit(u))

    def _isf(self, u, gamma):
        return SkewT(4, gamma.flat[0]).quantile(-logit(u))

    def _cdf(self, x, gamma):
        return expit(SkewT(4, gamma.flat[0]).logit_of(x))

    def _sf(self, x, gamma):
        return expit(-SkewT(4, gamma.flat[0]).logit_of(x))

    def _argcheck(self, gamma):
        return True


@pytest.mark.parametrize("gammas", [[0.3, 0.3, 0.3], [0.3, 0, -0.8]])
def test_threshold_sampling_finds_a_sum_at_1e_8(gammas):
    # With its own margins the vector is skew-t, and so is its sum.
    model = ts.Aggregate([Margin()(g) for g in gammas], SkewTCopula(4, CORRELATION, gammas))
    scale = np.sqrt(CORRELATION.sum())
    x = scale * float(SkewT(4, sum(gammas) / scale).quantile(-special.logit(1e-8)))
    found = ts.simulate(model, thresholds=[x], estimator="threshold-is", n=2048, replications=16)
    assert_close(found.tail_probability(x), 1e-8, 0.05)
