"""Inputs without a quantile function, against closed forms and SciPy's laws."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
from blackbox import inverse_gamma, shortfall_example
from scipy import integrate, special, stats

from tailsweep import simulate
from tailsweep.estimators.laws.mixtures import NormalMixture, mixing_of
from tailsweep.estimators.laws.samplers import (
    Density,
    DrawnMixing,
    Rejection,
    Sampler,
    expectation,
)
from tailsweep.estimators.laws.samplers.pareto import fitted_tail
from tailsweep.estimators.models import Aggregate
from tailsweep.estimators.numerics.logits import expit, logit
from tailsweep.estimators.points import Sobol

SAMPLER, REJECTION, DENSITY = inverse_gamma(6)
LINE, HALF_LINE = (-np.inf, np.inf), (0, np.inf)
BY_DRAWS = ["padding", "rank", "quantile", "pareto-tail"]
BY_REJECTION = ["ar-n", "ar-d", "ar-d-blockwise", "ar-d-rank", "ar-d-blockwise-rank"]
POOLED = ["rank", "quantile", "ar-d-rank", "ar-d-blockwise-rank"]


def law_for(method):
    return DENSITY if method == "inversion" else SAMPLER if method in BY_DRAWS else REJECTION


@pytest.mark.parametrize(
    ("method", "pooled"),
    [(m, False) for m in [*BY_DRAWS, *BY_REJECTION, "inversion"]] + [(m, True) for m in POOLED],
)
def test_example_4_1_5_gives_the_closed_form_shortfall(method, pooled):
    function, exact = shortfall_example(df=6, dim=5)
    found = expectation(function, 5, law_for(method), method=method, pooled=pooled, rng=1)
    assert abs(found.value - exact) < 4 * found.stderr
    assert found.stderr < 0.005 * exact


def test_reordering_and_rejection_beat_padding():
    def stderr(method):
        settings = {"method": method, "n": 1024, "replications": 64, "rng": 2}
        function = lambda u, w: np.log(w) * (u[:, 0] - 0.5)  # noqa: E731
        return expectation(function, 1, law_for(method), **settings).stderr

    padded = stderr("padding")
    for method in [*BY_DRAWS[1:], *BY_REJECTION, "inversion"]:
        assert stderr(method) < 0.7 * padded, method


# Blockwise trials are pooled by the very same steps as consecutive ones.
@pytest.mark.parametrize("method", ["rank", "quantile", "ar-d-rank"])
def test_pooled_intervals_cover_where_the_spread_of_replications_does_not(method):
    def function(u, w):
        return np.log(w) + (u[:, 0] - 0.5) / 10

    exact, settings = math.log(3) - special.digamma(3), {"n": 128, "replications": 8}
    runs = [
        expectation(function, 1, law_for(method), method=method, pooled=True, rng=k, **settings)
        for k in range(300)
    ]
    errors = np.abs([run.value - exact for run in runs])
    naive = np.array([stats.sem(run.replications) for run in runs]) * stats.t.ppf(0.975, 7)
    assert np.mean([run.low < exact < run.high for run in runs]) > 0.91
    assert np.mean(errors < naive) < 0.6
    assert np.mean([run.stderr**2 for run in runs]) < 1.5 * np.mean(errors**2)


def test_replications_that_agree_are_not_taken_for_exact():
    with pytest.warns(RuntimeWarning, match="error is unknown"):
        assert expectation(lambda u, w: w > 1e6, 0, DENSITY, rng=1).stderr == np.inf
    with pytest.warns(RuntimeWarning, match="mean is finite"):
        assert expectation(lambda u, w: w**4, 0, DENSITY, rng=1).stderr == np.inf
    step = expectation(lambda u, w: u[:, 0] < 0.5 + 1e-7, 1, DENSITY, rng=1)
    assert abs(step.value - 0.5 - 1e-7) < step.stderr < 1e-5


def test_the_bias_of_a_fitted_tail_is_in_the_error_bar():
    capped = Sampler(lambda n, rng: np.minimum(rng.exponential(size=n), 6))
    quantile = capped.estimate_quantile([0.5], rng=1)
    with pytest.warns(RuntimeWarning, match="fitted tails move the mean"):
        found = expectation(lambda u, w: w > 6, 0, quantile, rng=1)
    assert 0 < found.value < 2 * found.stderr < 0.005


def test_rejection_s_functions_may_write_to_their_arguments():
    law = Rejection(lambda u: np.multiply(u, 3, out=u), lambda w: np.divide(w, 3, out=w))
    found = expectation(lambda u, w: w, 0, law, method="ar-n", n=256, rng=1)
    assert abs(found.value - 2) < 4 * found.stderr < 0.01


def test_reordering_uses_each_draw_once_and_follows_the_point_set():
    counter, seen = Sampler(lambda n, rng: rng.permutation(n)), []
    for method in ("rank", "quantile"):
        expectation(lambda u, w: seen.append(w) or w, 1, counter, method=method, n=64, rng=1)
    np.testing.assert_array_equal(seen[:32], seen[32:])
    assert (np.sort(seen) == np.arange(64)).all()
    assert (np.sort(np.array(seen)[:, :8] // 8) == np.arange(8)).all()


@pytest.mark.parametrize("blockwise", [False, True])
def test_ar_d_takes_the_first_accepted_pair_of_each_row(blockwise):
    columns = Sobol(6, 3).points(256)
    law = Rejection(lambda u: u, lambda w: w)
    found = law.along_coordinates(columns, blockwise, np.random.default_rng(0))
    for row, value in zip(columns, found, strict=True):
        pairs = row.reshape(2, 3).T if blockwise else row.reshape(3, 2)
        assert value == next((w for w, decision in pairs if decision <= w), value)
    assert stats.kstest(found, lambda x: x**2).pvalue > 0.01


def test_ar_n_takes_the_first_accepted_points():
    law, points = Rejection(stats.uniform(), lambda w: w**200), Sobol(3, 3)
    every = points.points(2**18)
    kept = every[every[:, 1] <= every[:, 0] ** 200][:1000]
    np.testing.assert_array_equal(law.along_sequence(points, 1000)[0], kept)


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.3, 2.0])
def test_the_pareto_tail_is_the_maximum_likelihood_fit(shape):
    draws = np.sort(stats.genpareto(shape).rvs(2000, random_state=1))
    tail = fitted_tail(draws, 500)
    c, _, scale = stats.genpareto.fit(draws[-500:] - draws[-501], floc=0)
    assert (tail.shape, tail.scale) == pytest.approx((c, scale), abs=2e-3, rel=2e-3)


@pytest.mark.parametrize("law", [stats.invgamma(1.2), stats.t(3), stats.beta(2, 2)])
def test_example_4_1_4_meets_its_tolerance(law):
    quantile = Sampler(lambda n, rng: law.rvs(n, random_state=rng)).estimate_quantile(rng=1)
    u, rtol = np.array([0.01, 0.25, 0.95, 0.99, 0.999]), np.array([0.025] * 3 + [0.075, 0.1])
    assert quantile.converged
    assert (np.abs(quantile(u) / law.ppf(u) - 1) < rtol).all()
    assert (np.abs(quantile(u) - law.ppf(u)) < 4 * quantile.stderr(u)).all()
    found = expectation(lambda u, w: w > law.ppf(0.99), 0, quantile, rng=1)
    assert abs(found.value - 0.01) < 4 * found.stderr < 0.002


def test_a_tighter_tolerance_takes_more_draws_or_warns():
    loose, tight = (SAMPLER.estimate_quantile([0.9], rtol=r, rng=1) for r in (0.02, 0.004))
    assert tight.draws >= 8 * loose.draws
    with pytest.warns(RuntimeWarning, match="missed its tolerance"):
        assert not SAMPLER.estimate_quantile([0.9], rtol=1e-5, budget=2**17, rng=1).converged


@pytest.mark.parametrize(
    ("function", "support", "law"),
    [
        (lambda x: np.exp(-((x - 1000) ** 2) / 2), LINE, stats.norm(1000)),
        (lambda x: 1e-30 / (1 + x**2), LINE, stats.cauchy()),
        (lambda x: x**-2.2 * np.exp(-1 / x), HALF_LINE, stats.invgamma(1.2)),
        (lambda x: x**-2.5, (1, np.inf), stats.pareto(1.5)),
        (lambda x: (x * (1 - x)) ** -0.5, (0, 1), stats.beta(0.5, 0.5)),
        (lambda x: (x > 2) & (x < 3), LINE, stats.uniform(2)),
        (stats.lognorm(2, scale=1e7).pdf, LINE, stats.lognorm(2, scale=1e7)),
    ],
)
def test_a_density_is_inverted_in_both_tails(function, support, law):
    density, tails = Density(function, support), np.array([1e-25, 1e-9, 0.01, 0.3])
    np.testing.assert_allclose(density.ppf(tails), law.ppf(tails), rtol=1e-8)
    np.testing.assert_allclose(density.quantile(-logit(tails)), law.isf(tails), rtol=1e-8)
    np.testing.assert_allclose(density.mean, law.mean(), rtol=1e-8)


@pytest.mark.parametrize(
    ("edges", "masses"),
    [([0, 1, 5, 6], [1, 0, 2]), (np.linspace(1, 9, 201), np.random.default_rng(0).poisson(2, 200))],
)
def test_a_density_may_have_jumps_and_gaps(edges, masses):
    law, u = stats.rv_histogram((masses, edges), density=False), np.linspace(0.001, 0.999, 777)
    density = Density(lambda x: 3 * law.pdf(x))
    np.testing.assert_allclose(law.cdf(density.ppf(u)), u, atol=1e-8)
    assert density.mean == pytest.approx(law.mean(), rel=1e-8)


def test_a_small_far_mode_is_found():
    density = Density(lambda x: np.exp(-(x**2) / 2) + 1e-9 * np.exp(-((x - 200) ** 2) / 2))
    assert density.quantile(-logit(np.array([1e-11]))) == pytest.approx(200 + stats.norm.isf(0.01))


@pytest.mark.parametrize(
    ("lam", "chi", "psi"), [(0.5, 0.3, 0.3), (0, 1e-3, 2), (-3, 2, 5), (40, 1, 3), (1, 1e4, 1e4)]
)
def test_gig_quantiles_leave_the_right_mass_in_each_tail(lam, chi, psi):
    mixing, omega = mixing_of("gig", lam=lam, chi=chi, psi=psi), math.sqrt(chi * psi)

    def density(y):
        return math.exp(lam * y - omega * (math.cosh(y) - 1)) / (2 * special.kve(lam, omega))

    for side, tail in [(-1, 1e-30), (-1, 0.2), (1, 1e-4), (1, 1e-30)]:
        y = mixing.logs(-side * logit(np.array([tail])))[0] - math.log(chi / psi) / 2
        ends = sorted([y, y + side * 20 / math.sqrt(max(omega, 1))])
        mass = integrate.quad(density, *ends, epsabs=0, epsrel=1e-10, limit=200)[0]
        assert mass == pytest.approx(tail, rel=1e-7, abs=0)


def test_named_mixtures_are_the_laws_that_they_should_be():
    x = np.array([0.1, 1, 7, 40])
    for parameters, law in [
        ({"mixing": "gig", "lam": -0.5, "chi": 1, "psi": 4}, stats.norminvgauss(2, 0)),
        ({"mixing": "gig", "lam": -2, "chi": 4, "psi": 0}, stats.t(4)),
        ({"mixing": "gig", "lam": 1, "chi": 0, "psi": 1}, stats.laplace()),
        ({"mixing": "stable", "alpha": 0.5}, stats.cauchy(scale=0.5**0.5)),
    ]:
        mixture = pickle.loads(pickle.dumps(NormalMixture(scale=1, **parameters)))
        np.testing.assert_allclose(mixture.logpdf(x), law.logpdf(x), atol=1e-7)
    stable = NormalMixture(mixing="stable", alpha=0.9, scale=1).mixing
    found = expectation(lambda u, w: np.exp(-2 * w), 0, stable, rng=1)
    assert abs(found.value - math.exp(-(2**0.9))) < 4 * found.stderr < 1e-4


@pytest.mark.parametrize(
    "draw",
    [
        lambda n, rng: 4 / rng.chisquare(4, n),
        lambda n, rng: rng.gamma(50, size=n) * np.where(rng.random(n) < 0.1, 9, 1),
        lambda n, rng: np.maximum(rng.lognormal(size=n), 1),
        lambda n, rng: rng.choice([1, 4, 30], n, p=[0.9, 0.09, 0.01]),
    ],
)
def test_a_table_of_w_has_the_sampler_s_law(draw):
    table = np.exp(DrawnMixing.of(Sampler(draw)).logs(logit(Sobol(1, 1).points(2**18)[:, 0])))
    fresh = draw(2**20, np.random.default_rng(5))
    for x in np.quantile(fresh, [0.001, 0.3, 0.6, 0.89, 0.91, 0.995, 0.9995]) * (1 + 1e-9):
        p = np.mean(fresh > x)
        assert abs(np.mean(table > x) - p) < 7 * math.sqrt(p * (1 - p) / 2**20) + 1e-5


def test_a_table_of_w_steps_where_its_draws_do():
    """A slope from one atom to the next would be a bias that all tables share."""
    sampler = Sampler(lambda n, rng: rng.geometric(0.15, n), draws=2**16)
    logits = logit((np.arange(2**16) + 0.5) / 2**16)
    body = expit(logits) < 0.99
    table, draws = (
        np.exp(DrawnMixing.of(sampler, 1).logs(logits)),
        np.sort(sampler.sample(2**16, 1)),
    )
    np.testing.assert_allclose(table[body], draws[body], rtol=1e-9)


def test_tables_are_redrawn_from_a_seed():
    law = Sampler(lambda n, rng: rng.random(n), draws=4096)
    model = Aggregate([law, law, DENSITY])
    logits = np.ones((1, 3))
    first, again, other = (model.redrawn(seed).values_at(logits)[0] for seed in (1, 1, 2))
    assert (first == again).all()
    assert list(first == other) == [False, False, True]
    assert model.moments.mean is None
    assert (exact := Aggregate([DENSITY])).redrawn(1) is exact


def test_a_sampled_tail_without_a_variance_is_flagged():
    model = Aggregate([Sampler(lambda n, rng: rng.pareto(1.5, n), draws=2**15)])
    found = simulate(model, levels=[0.99], estimator="plain", n=2048, replications=8, seed=1)
    assert "heavy" in found.expected_shortfall(0.99).flags
    assert "heavy" not in found.value_at_risk(0.99).flags


OTHER_RNG = np.random.default_rng(0)
MEAN = partial(expectation, lambda u, w: w, 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Sampler(lambda n, rng: np.random.default_rng().random(n)), "from the same seed"),
        (lambda: Sampler(lambda n, rng: np.random.default_rng(1).random(n)), "from two seeds"),
        (lambda: Sampler(lambda n, _: np.random.default_rng(1).random(n) < 1e-3), "from two seeds"),
        (lambda: Sampler(lambda n, _: OTHER_RNG.random(n) < 1e-4), "the same seed"),
        (lambda: REJECTION.sample(-1), "must not be negative"),
        (lambda: Sampler(lambda n, rng: rng.random()), "array of 256 numbers"),
        (lambda: Sampler(lambda n, rng: rng.normal(size=n), HALF_LINE), "within the support"),
        (lambda: Sampler(lambda n, rng: rng.random(n) * np.nan), "drew nan"),
        (lambda: Rejection(stats.uniform(), lambda w: 2 * w), "bound .* is too low"),
        (lambda: Rejection(stats.uniform(), lambda w: 0 * w), "of the proposals are kept"),
        (lambda: Density(lambda x: 1 / x, (1, np.inf)), "no finite integral"),
        (lambda: Density(lambda x: x * np.exp(-(x**2))), "is negative"),
        (lambda: Density(lambda x: np.sqrt(x) * np.exp(-x)), "is no number"),
        (lambda: Density(np.zeros_like), "nowhere positive"),
        (lambda: Density(np.ones_like, (1, 0)), "support must be"),
        (lambda: MEAN(SAMPLER, method="ar-n"), "does not fit"),
        (lambda: MEAN(SAMPLER, method="padding", pooled=True), "can be pooled"),
        (lambda: MEAN(lambda n, rng: rng.random(n)), "wrap it"),
        (lambda: MEAN(Sampler(lambda n, rng: rng.poisson(2, n)), method="pareto-tail"), "ties"),
        (lambda: expectation(lambda u, w: w * np.nan, 1, SAMPLER), "is nan at"),
        (lambda: NormalMixture(mixing=SAMPLER, scale=1), "Give W as a Density"),
        (lambda: mixing_of("gig", lam=1, chi=1, psi=0), "A GIG law needs"),
        (lambda: mixing_of("stable", alpha=1.5), "below 1"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises((ValueError, TypeError, FloatingPointError), match=words):
        call()
