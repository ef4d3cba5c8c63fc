import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from tailsweep.estimators.laws.margins import as_margin, named_margin

INF = math.inf
NEAR = np.linspace(-63, 63, 1260)
LOGITS = np.r_[np.linspace(-700, -64, 200), NEAR, np.linspace(64, 700, 200)]
newer = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")


def hazard(logits):
    """-log(1 - u)."""
    return np.logaddexp(0, logits)


def normal(logits):
    return -np.sign(logits) * special.ndtri_exp(-hazard(np.abs(logits)))


def logit(u):
    return np.log(u) - np.log1p(-np.asarray(u))


class OnlyDensity(stats.rv_continuous):
    def _pdf(self, x):
        return 3 * (1 + x) ** -4.0


class OnlyCdf(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - (1 + x) ** -2.0


class NoisyDensity(stats.rv_continuous):
    def _pdf(self, x):
        return (1 - np.tanh(x) ** 2) / 2


class EvenNumbers(stats.rv_discrete):
    def _pmf(self, k):
        return np.where(k % 2 == 0, 0.5 ** (k / 2 + 1), 0)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (stats.norm(), normal),
        (stats.lognorm(2, scale=3), lambda t: 3 * np.exp(2 * normal(t))),
        (stats.expon(), hazard),
        (stats.weibull_min(1.5), lambda t: hazard(t) ** (1 / 1.5)),
        (stats.pareto(1.1), lambda t: np.exp(hazard(t) / 1.1)),
        (stats.lomax(3), lambda t: np.expm1(hazard(t) / 3)),
        (stats.genpareto(-0.5), lambda t: -2 * np.expm1(-hazard(t) / 2)),
        (stats.fisk(3), lambda t: np.exp(t / 3)),
        (stats.t(2), lambda t: math.sqrt(2) * np.sinh(t / 2)),
        (stats.cauchy(), lambda t: np.sign(t) / np.tan(np.pi * special.expit(-np.abs(t)))),
        (stats.gumbel_r(), lambda t: -np.log(hazard(-t))),
        (stats.laplace(), lambda t: np.sign(t) * (hazard(np.abs(t)) - math.log(2))),
        (stats.uniform(), special.expit),
        (stats.beta(2, 1), lambda t: np.sqrt(special.expit(t))),
        (stats.beta(1, 0.02), lambda t: -np.expm1(-hazard(t) / 0.02)),
        (stats.weibull_max(2), lambda t: -np.sqrt(hazard(-t))),
        (stats.truncnorm(-1e9, 1e9), normal),
        # SciPy's own isf gives out on these.
        (stats.genlogistic(2), lambda t: -np.log(np.expm1(hazard(-t) / 2))),
        (stats.mielke(2, 3), lambda t: np.expm1(1.5 * hazard(-t)) ** (-1 / 3)),
        (stats.pearson3(-2), lambda t: 1 - hazard(-t)),
        (OnlyDensity(a=0), lambda t: np.expm1(hazard(t) / 3)),
    ],
)
def test_continuous_quantiles_match_closed_forms(law, exact):
    margin = as_margin(law)
    assert (margin.precision, margin.reach, margin.lower_reach) == (1e-9, INF, INF)
    np.testing.assert_allclose(margin.quantile(NEAR), exact(NEAR), rtol=1e-10)
    with np.errstate(all="ignore"):
        expected = exact(LOGITS)
    usable = np.isfinite(expected) & (expected != 0)
    values = margin.quantile(LOGITS)
    np.testing.assert_allclose(values[usable], expected[usable], rtol=1e-7)
    assert np.all((margin.low <= values) & (values <= margin.high) & np.isfinite(values))
    assert np.all(np.diff(values) >= -1e-14 * np.abs(values[1:]))


def inverse_gaussian_tail(x, mu=0.5):
    root = mpmath.sqrt(x)
    return mpmath.ncdf((1 - x / mu) / root) - mpmath.exp(2 / mu) * mpmath.ncdf(-(1 + x / mu) / root)


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        (stats.gamma(0.05), lambda x: mpmath.gammainc(0.05, x, regularized=True)),
        (stats.gamma(300), lambda x: mpmath.gammainc(300, x, regularized=True)),
        (stats.invgauss(0.5), inverse_gaussian_tail),
        (stats.moyal(), lambda x: mpmath.erf(mpmath.exp(-x / 2) / mpmath.sqrt(2))),
        (stats.foldnorm(2), lambda x: mpmath.ncdf(2 - x) + mpmath.ncdf(-2 - x)),
    ],
)
def test_upper_tail_matches_mpmath(law, tail):
    logits = np.array([-3.0, 0.5, 10, 40, 63, 300, 680])
    with mpmath.workdps(40):
        for t, x in zip(logits, as_margin(law).quantile(logits), strict=True):
            above, below = (tail(mpmath.mpf(x + sign * 1e-10 * abs(x))) for sign in (1, -1))
            assert above < 1 / (1 + mpmath.exp(t)) < below


def test_an_end_that_scipy_does_not_declare_is_kept():
    values = as_margin(stats.pearson3(-1)).quantile(NEAR[NEAR > 1])
    exact = 2 - special.gammaincinv(4, special.expit(-NEAR[NEAR > 1])) / 2
    np.testing.assert_allclose(values, exact, rtol=1e-9)


@pytest.mark.parametrize(
    ("law", "exact"),
    [(OnlyCdf(a=0), lambda t: np.expm1(hazard(t) / 2)), (NoisyDensity(), lambda t: t / 2)],
)
def test_a_tail_lost_to_cancellation_is_declared(law, exact):
    margin = as_margin(law)
    assert 15 < margin.reach < 40
    assert margin.precision < 1e-5
    within = np.linspace(0.1, margin.reach, 500)
    np.testing.assert_allclose(margin.quantile(within), exact(within), rtol=margin.precision)
    assert np.all(np.diff(margin.quantile(LOGITS)) >= 0)


@newer
def test_random_variables():
    gamma = stats.make_distribution(stats.gamma)(a=1)
    np.testing.assert_allclose(as_margin(3 * gamma + 1).quantile(NEAR), 3 * hazard(NEAR) + 1, 1e-9)
    half = as_margin(stats.truncate(stats.Normal(), lb=0))
    upper = NEAR[NEAR > 0]
    exact = -special.ndtri(special.expit(-upper) / 2)
    np.testing.assert_allclose(half.quantile(upper), exact, rtol=1e-9)


@newer
def test_a_rare_and_distant_mode_is_found():
    parts = [stats.Normal(), stats.Normal(mu=1000, sigma=0.1)]
    margin = as_margin(stats.Mixture(parts, weights=[1 - 1e-12, 1e-12]))
    logits = np.linspace(28, 600, 100)
    exact = 1000 - 0.1 * special.ndtri(1e12 * special.expit(-logits))
    assert (margin.precision, margin.reach) == (1e-9, INF)
    np.testing.assert_allclose(margin.quantile(logits), exact, rtol=1e-9)


def test_histogram_with_an_empty_bin():
    margin = as_margin(stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=False)(scale=2))
    u = np.array([1e-30, 0.25, 0.499, 0.501, 0.75])
    np.testing.assert_allclose(margin.quantile(logit(u)), [4e-30, 1, 1.996, 4.004, 5], rtol=1e-9)
    assert (margin.low, margin.high, margin.mean) == (0, 6, 3)


@pytest.mark.parametrize(
    ("law", "indices", "mean"),
    [
        (stats.lognorm(3), (INF, INF), math.exp(4.5)),
        (stats.weibull_min(0.2), (INF, INF), 120),
        (stats.beta(0.01, 0.03), (INF, INF), 0.25),
        (stats.pareto(1), (INF, 1), INF),
        (stats.pareto(1.001), (INF, 1.001), 1001),
        (stats.lomax(2, loc=5, scale=3), (INF, 2), 8),
        (stats.lomax(1.999), (INF, 1.999), 1 / 0.999),
        (stats.genpareto(0.5), (INF, 2), 2),
        (stats.burr12(4, 0.25), (INF, 1), INF),
        (stats.invgamma(2), (INF, 2), 1),
        (stats.t(2, loc=1), (2, 2), 1),
        (stats.cauchy(), (1, 1), math.nan),
        (stats.levy_l(), (0.5, INF), -INF),
        (stats.zipf(2), (INF, 1), INF),
        (stats.zipf(3), (INF, 2), special.zeta(2) / special.zeta(3)),
        (stats.yulesimon(11), (INF, 11), 1.1),
        (stats.geom(1e-9), (INF, INF), 1e9),
        (stats.poisson(1e9), (INF, INF), 1e9),
        (stats.skellam(3, 5), (INF, INF), -2),
    ],
)
def test_tail_indices_and_mean(law, indices, mean):
    margin = as_margin(law)
    assert margin.tail_indices == indices
    assert margin.mean == pytest.approx(mean, rel=1e-9, nan_ok=True)


def poisson_tail(mu):
    return lambda k: 1 - mpmath.gammainc(k + 1, mu, regularized=True) if k >= 0 else 1


@pytest.mark.parametrize(
    ("law", "tail", "logits"),
    [
        (stats.poisson(3.5), poisson_tail(3.5), [-700, -3, 0, 2, 30, 63, 700]),
        (stats.poisson(200), poisson_tail(200), [-190, -63, -1, 4, 63, 700]),
        (stats.geom(1e-9), lambda k: (1 - mpmath.mpf(1e-9)) ** k, [-30, -19, -11, -9, 0, 3]),
        (stats.zipf(2), lambda k: mpmath.psi(1, k + 1) / mpmath.zeta(2), [-9, 1, 10, 10.3, 17]),
        (stats.randint(0, 10**7), lambda k: 1 - (k + 1) / 10**7, [-40, -9, -1, 0.1, 6, 12, 40]),
        (EvenNumbers(), lambda k: 0.5 ** (mpmath.floor(k / 2) + 1), [-1, 1, 20, 600]),
    ],
)
def test_discrete_quantiles_are_exact(law, tail, logits):
    with mpmath.workdps(330):
        for t, k in zip(logits, as_margin(law).quantile(np.array(logits)), strict=True):
            assert tail(mpmath.mpf(k)) <= 1 / (1 + mpmath.exp(t)) < tail(mpmath.mpf(k) - 1)


def test_wide_discrete_laws_far_out():
    far = np.array([30.0, 63, 300, 650])
    np.testing.assert_allclose(
        as_margin(stats.zipf(2)).quantile(far), np.exp(far) * 6 / np.pi**2, 1e-9
    )
    z = normal(NEAR)
    cornish_fisher = 1e9 + math.sqrt(1e9) * z + (z**2 - 1) / 6
    assert np.abs(as_margin(stats.poisson(1e9)).quantile(NEAR) - cornish_fisher).max() < 0.6


def test_a_tie_gives_the_lower_atom():
    u = np.arange(1, 1000) / 1000
    dice = as_margin(stats.randint(1, 1001, loc=0.5))
    np.testing.assert_array_equal(dice.quantile(logit(u)), np.arange(1.5, 1000))
    np.testing.assert_array_equal(dice.quantile(logit(u) + 1e-10), np.arange(2.5, 1001))
    assert (dice.step, dice.origin, dice.low, dice.high) == (1, 0.5, 1.5, 1000.5)
    wide = as_margin(stats.randint(1, 10**6 + 1))
    np.testing.assert_array_equal(wide.quantile(logit(u)), np.arange(1000, 10**6, 1000))


@pytest.mark.parametrize(("values", "step"), [([0.1, 0.4, 1.0], 0.3), ([0, 1, math.pi], 0)])
def test_listed_values(values, step):
    margin = as_margin(stats.rv_discrete(values=(values, [0.2, 0.5, 0.3])))
    quantiles = margin.quantile(logit([1e-99, 0.2, 0.21, 0.7, 0.71]))
    np.testing.assert_array_equal(quantiles, np.array(values)[[0, 0, 1, 1, 2]])
    assert (margin.step, margin.origin) == (step, values[0])


@pytest.mark.parametrize("law", [stats.gamma(2), stats.poisson(0), stats.zipf(3), stats.t(3)])
def test_contract(law):
    margin = as_margin(law)
    assert as_margin(margin) is margin
    assert margin.reach == INF
    for shape in [(), (0,), (2, 3)]:
        assert margin.quantile(np.ones(shape)).shape == shape
    ends = margin.quantile(np.array([-INF, -1e4, 1e4, INF]))
    assert margin.low <= ends[0] <= ends[1] <= ends[2] <= ends[3] <= margin.high
    pickled = pickle.dumps(margin)
    assert b"scipy" not in pickled
    np.testing.assert_array_equal(pickle.loads(pickled).quantile(LOGITS), margin.quantile(LOGITS))
    with pytest.raises(AttributeError):
        margin.mean = 0


def test_named_margins_are_shared():
    margin = named_margin("lognorm", s=1.0, scale=2)
    assert margin is named_margin("lognorm", scale=2.0, s=1)
    assert margin.quantile(np.zeros(1)) == pytest.approx(2, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("lognormal", {}, 'Did you mean "lognorm"'),
        ("Student-t", {}, 'Did you mean "t"'),
        ("gama", {}, 'Did you mean "gamma"'),
        ("multivariate_normal", {}, "not a univariate distribution"),
        ("describe", {}, "not a univariate distribution"),
        ("rv_continuous", {}, "not a univariate distribution"),
        ("lognorm", {"sigma": 1}, 'no parameter "sigma". It takes s and optionally loc, scale'),
        ("poisson", {"mu": 1, "scale": 2}, 'no parameter "scale"'),
        ("beta", {"a": 1}, "needs a value for b"),
        ("lognorm", {"s": -1}, r"s = -1 is out of range. It needs s in \(0, inf\)"),
        ("binom", {"n": 2.5, "p": 0.5}, "a whole n"),
        ("norm", {"scale": 0}, "scale must be positive"),
        ("norm", {"loc": INF}, "must be finite"),
        ("gamma", {"a": INF}, "gamma: "),
        ("norm", {"loc": "1"}, "must be a number"),
        ("norm", {"loc": [1]}, "must be a number"),
        ("norm", {"loc": True}, "must be a number"),
        ("norm", {"loc": math.nan}, "must be a number"),
    ],
)
def test_mistakes_in_a_study(name, keywords, message):
    with pytest.raises(ValueError, match=message):
        named_margin(name, **keywords)


def test_what_is_not_one_law_is_refused():
    with pytest.raises(TypeError, match="univariate"):
        as_margin(stats.multivariate_normal([0, 0]))
    with pytest.raises(ValueError, match="needs its parameters"):
        as_margin(stats.gamma)
    with pytest.raises(ValueError, match="cannot be arrays"):
        as_margin(stats.norm([0, 1]))
    with pytest.raises(ValueError, match="does not integrate to 1"):
        as_margin(OnlyDensity(a=-0.1))
