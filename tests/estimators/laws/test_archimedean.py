"""The Archimedean families against their textbook definitions, in as many digits as those take."""

import itertools
import math
from collections import Counter

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from tailsweep.estimators.laws.copulas import AMH, Clayton, Frank, Gumbel, Independence, Joe
from tailsweep.estimators.numerics.logits import logit
from tailsweep.estimators.points import Sobol

FAMILIES = [Clayton, Gumbel, Frank, Joe, AMH]
MODERATE = [(Clayton, 2), (Gumbel, 1.6), (Frank, 5), (Joe, 2.5), (AMH, 0.8)]
STRONG = [(Clayton, 1e4), (Gumbel, 3000), (Frank, 80), (Frank, 800), (Joe, 1000), (AMH, 0.999999)]
WEAK = [(Clayton, 1e-10), (Gumbel, 1 + 1e-9), (Frank, 1e-9), (Joe, 1 + 1e-9), (AMH, 1e-9)]
NEGATIVE = [
    *(Clayton(theta, dim) for theta, dim in [(-0.7, 2), (-0.4, 3), (-1e-10, 3), (-0.03, 8)]),
    *(Frank(theta, dim) for theta, dim in [(-5, 2), (-800, 2), (-0.69, 3), (-0.02, 6)]),
    *(AMH(theta, dim) for theta, dim in [(-0.99, 2), (-0.26, 3), (-0.01, 6)]),
]


def positive(dim):
    return [family(theta, dim) for family, theta in MODERATE + STRONG + WEAK]


def definition(copula):
    """psi and its inverse."""
    theta = mp.mpf(copula.theta)

    def log_complement(t):
        return mp.log(-mp.expm1(-t)) if t < 1 else mp.log1p(-mp.exp(-t))

    def frank(t):
        z = -mp.expm1(-theta) * mp.exp(-t)
        return -(mp.log1p(-z) if z < 0.5 else mp.log(mp.exp(-theta - t) - mp.expm1(-t))) / theta

    return {
        Clayton: (
            lambda t: max(1 + theta * t, 0) ** (-1 / theta),
            lambda u: (u**-theta - 1) / theta,
        ),
        Gumbel: (lambda t: mp.exp(-(t ** (1 / theta))), lambda u: (-mp.log(u)) ** theta),
        Frank: (
            frank,
            lambda u: mp.log1p(
                mp.exp(-theta) * mp.expm1(theta - theta * u) / -mp.expm1(-theta * u)
            ),
        ),
        Joe: (
            lambda t: -mp.expm1(log_complement(t) / theta),
            lambda u: -mp.log1p(-((1 - u) ** theta)),
        ),
        AMH: (
            lambda t: (1 - theta) / (mp.exp(t) - theta),
            lambda u: mp.log((1 - theta) / u + theta),
        ),
    }[type(copula)]


def derivative(psi, order, t):
    """Without its sign, by differences. The precision rises until enough of it survives them."""
    for digits in 64 * 2 ** np.arange(10):
        with mp.workdps(digits + 30 * order):
            step = t * mp.mpf(10) ** -30
            terms = [(-1) ** k * math.comb(order, k) * psi(t + k * step) for k in range(order + 1)]
            if not terms[0] or abs(mp.fsum(terms)) > terms[0] * mp.mpf(10) ** (50 - mp.mp.dps):
                return mp.fsum(terms) / step**order
    raise AssertionError("No digit was left.")


def log_density(copula, u):
    psi, inverse = definition(copula)
    with mp.workdps(60):
        t = [inverse(mp.mpf(x)) for x in u]
        margins = mp.fprod(derivative(psi, 1, x) for x in t)
        return float(mp.log(derivative(psi, len(t), mp.fsum(t)) / margins))


def flipped_cdf(copula, u):
    """By inclusion and exclusion, with equal arguments taken together."""
    (psi, inverse), counts = definition(copula), Counter(u)
    with mp.workdps(400 if copula.theta < -100 else 60 + 13 * len(u)):
        t, total = [inverse(1 - mp.mpf(x)) for x in counts], 0
        for taken in itertools.product(*(range(count + 1) for count in counts.values())):
            ways = math.prod(map(math.comb, counts.values(), taken))
            total += (-1) ** sum(taken) * ways * psi(mp.fdot(taken, t))
        return float(mp.log(total))


def hard_points(dim):
    spread = Sobol(dim, 1).points(1)[0]
    return [spread, 0.6 + 1e-4 * spread, 1e-12 * (1 + spread), 1 - 1e-12 * (1 + spread)]


@pytest.mark.parametrize(
    ("copula", "expected"),
    [
        (Frank(80), 0.49133566),
        (Clayton(1e4), 0.49996534),
        (Gumbel(3000), 0.49991992),
        (Clayton(-0.5), 0.17157288),
    ],
    ids=repr,
)
def test_reference_cdfs(copula, expected):
    assert copula.cdf([0.5, 0.5]) == pytest.approx(expected, abs=5e-9)


def test_reference_densities():
    assert math.exp(Gumbel(20, 3).logpdf([0.7] * 3)) == pytest.approx(469.150924, abs=5e-7)
    assert Gumbel(1).logpdf([0.3, 0.2]) == 0


@pytest.mark.parametrize("copula", positive(3) + NEGATIVE, ids=repr)
def test_cdf_and_its_complement(copula):
    psi, inverse = definition(copula)
    for u in hard_points(copula.dim):
        with mp.workdps(400 if abs(copula.theta) == 800 else 80):
            expected = float(mp.log(psi(mp.fsum(inverse(mp.mpf(x)) for x in u))))
        assert_allclose(copula.log_cdf_at(logit(u[None])), expected, rtol=1e-12)


@pytest.mark.parametrize("copula", positive(3) + NEGATIVE, ids=repr)
def test_density(copula):
    for u in hard_points(copula.dim):
        # The t's are held as logarithms, which grow with theta.
        tolerance = 1e-12 + 3e-14 * abs(copula.theta)
        assert_allclose(copula.logpdf(u), log_density(copula, u), rtol=1e-12, atol=tolerance)


@pytest.mark.parametrize(
    ("family", "theta"), [*MODERATE, (Gumbel, 50), (Joe, 50), (Clayton, -0.01)]
)
def test_density_in_twenty_dimensions(family, theta):
    copula = family(theta, 20)
    for u in hard_points(20):
        assert_allclose(copula.logpdf(u), log_density(copula, u), rtol=1e-12, atol=1e-11)


@pytest.mark.parametrize("copula", positive(3) + NEGATIVE, ids=repr)
def test_conditional_law_in_both_tails(copula):
    (psi, inverse), order = definition(copula), copula.dim - 1
    independent = np.zeros((6, copula.dim))
    independent[:, 0], independent[:, -1] = [-3, -3, 0, 0, 25, 25], [-14, 2, -1, 30, -9, 9]
    if isinstance(copula, Clayton) and copula.theta < -0.1:
        independent[:, -1] = independent[:, -1].clip(-3)  # lower is the support's edge to a double
    sample = copula.from_conditionals(independent)
    for logits, expected in zip(sample, independent[:, -1], strict=True):
        with mp.workdps(80):
            t = [inverse(1 / (1 + mp.exp(-x))) for x in logits]
            p = derivative(psi, order, mp.fsum(t)) / derivative(psi, order, mp.fsum(t[:-1]))
            assert abs(mp.log(p / (1 - p)) - expected) < 1e-9
    assert_allclose(copula.to_conditionals(sample), independent, atol=1e-9)


@pytest.mark.parametrize("copula", positive(2) + positive(4) + NEGATIVE, ids=repr)
def test_flipped_cdf_keeps_its_digits(copula):
    mixed = np.resize([1e-12, 0.9, 1e-5], copula.dim)
    for u in [*hard_points(copula.dim)[1:], mixed]:
        expected = flipped_cdf(copula, u.tolist())
        assert_allclose(copula.flipped().log_cdf_at(logit(u[None])), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("family", "theta"), [*MODERATE, (Frank, 80), (Clayton, -0.03)])
def test_flipped_cdf_in_thirty_dimensions(family, theta):
    copula = family(theta, 30)
    for u in ([1e-12] * 29 + [1e-3], [0.5] * 29 + [0.1], [0.99] * 30):
        expected = flipped_cdf(copula, u)
        assert_allclose(
            copula.flipped().log_cdf_at(logit(np.array([u]))), expected, rtol=0, atol=1e-10
        )


def test_clayton_at_its_bound_lies_on_a_surface():
    copula = Clayton(-1 / 3, 4)
    assert_allclose((copula.sample(64, rng=1) ** (1 / 3)).sum(axis=1), 3, rtol=1e-13)
    assert copula.logpdf([0.9] * 4) == -np.inf
    assert copula.flipped().cdf([0.1] * 4) == 0
    assert_allclose(Clayton(-1).flipped().cdf([[0.3, 0.6], [0.5, 0.5001]]), [0, 1e-4], rtol=1e-10)


@pytest.mark.parametrize("u", [[0.7] * 32 + [0.2], [0.8] * 33, [0.95] * 32 + [1e-12]])
def test_flipped_clayton_at_its_bound(u):
    copula = Clayton(-1 / 32, 33)
    assert_allclose(np.log(copula.flipped().cdf(u)), flipped_cdf(copula, u), rtol=0, atol=1e-10)


@pytest.mark.parametrize(("family", "theta"), MODERATE + STRONG + WEAK)
def test_hundreds_of_dimensions(family, theta):
    copula = family(theta, 200)
    u = copula.sample(64, rng=1)
    assert ((u > 0) & (u < 1)).all()
    assert np.isfinite(copula.logpdf(u)).all()
    residuals = copula.rosenblatt(u)
    assert abs(residuals.mean() - 0.5) < 4 / math.sqrt(12 * u.size)
    assert abs(residuals.var() - 1 / 12) < 4 / math.sqrt(180 * u.size)


@pytest.mark.parametrize("copula", positive(3) + NEGATIVE, ids=repr)
def test_extreme_arguments_give_no_nan(copula):
    values = [-np.inf, -1e5, -700, 0.3, 700, 1e5, np.inf]
    logits = np.resize(np.array(list(itertools.product(values, repeat=3))).T, (copula.dim, 343)).T
    for method in ("log_cdf_at", "log_density_at", "to_conditionals", "from_conditionals"):
        assert not np.isnan(getattr(copula, method)(logits)).any()
    assert not np.isnan(copula.log_survival_at(logits[::23])).any()
    inputs = np.column_stack([logits, logits[:, 1]])[:, : copula.inputs]
    assert not np.isnan(copula.from_inputs(inputs)).any()


def test_limits_of_the_density_on_the_faces():
    faces = [[0, 0.3], [1, 0.3]]
    for copula, expected in [
        (Clayton(2), [0, 3 * 0.3**2]),
        (Gumbel(1.1), [0, 0]),
        (Joe(2), [2 * 0.7, 0]),
        (Frank(2), 2 * np.exp([-0.6, -1.4]) / (1 - math.exp(-2))),
        (AMH(0.5), [0.5 / 0.65**2, 0.5 + 0.3]),
    ]:
        assert_allclose(np.exp(copula.logpdf(faces)), expected, rtol=1e-12)


@pytest.mark.parametrize(("family", "theta"), [*MODERATE, (Clayton, -1), (Frank, -3), (AMH, -1)])
def test_one_dimension_is_uniform(family, theta):
    copula, u = family(theta, 1), np.array([[0], [1e-12], [0.3], [1]])
    for function in (
        copula.cdf,
        copula.flipped().cdf,
        copula.rosenblatt,
        copula.inverse_rosenblatt,
    ):
        assert_allclose(function(u).ravel(), u[:, 0], rtol=1e-13)
    assert (copula.logpdf(u) == 0).all()
    assert copula.given_one(np.array([0]), np.array([2.0]), np.zeros((1, copula.inputs))) == 2
    assert abs(copula.sample(1024, rng=1).mean() - 0.5) < 0.005


@pytest.mark.parametrize("family", FAMILIES)
def test_zero_tau_is_independence(family):
    copula, u = family.from_tau(0, 3), [1e-12, 0.3, 0.9]
    assert (copula.tau, *copula.tail_dependence, copula.logpdf(u)) == (0, 0, 0, 0)
    assert_allclose([copula.cdf(u), copula.flipped().cdf(u)], math.prod(u), rtol=1e-13)
    assert_allclose(copula.sample(8, rng=1, conditional=True), Independence(3).sample(8, rng=1))
    # The first coordinate goes to the frailty, which is a constant here.
    assert_allclose(copula.sample(8, rng=1), Independence(4).sample(8, rng=1)[:, 1:])
    assert (copula.frailty.states(np.array([-np.inf, 0, np.inf])) == 0).all()


@pytest.mark.parametrize(
    ("family", "theta"),
    [*MODERATE, (Frank, 1.9), (Frank, -30), (Joe, 2), (Joe, 20), (AMH, 0.5), (AMH, -1)],
)
def test_tau_is_the_generators_integral(family, theta):
    copula = family(theta)
    psi, inverse = definition(copula)

    def ratio(u):
        with mp.workdps(40):
            t = inverse(mp.mpf(u))
            return float(t * derivative(psi, 1, t))

    assert abs(copula.tau - (1 - 4 * integrate.quad(ratio, 0, 1, epsabs=1e-12)[0])) < 1e-11


@pytest.mark.parametrize(("family", "theta"), [*MODERATE, *STRONG, *WEAK, (Frank, -800)])
def test_from_tau_inverts_tau(family, theta):
    assert family.from_tau(family(theta).tau).theta == pytest.approx(theta, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("family", "dim", "least"),
    [
        (Clayton, 2, -1),
        (Clayton, 8, -1 / 7),
        (Frank, 3, -math.log(2)),
        (Frank, 4, -math.log(3 - math.sqrt(3))),
        (AMH, 2, -1),
        (AMH, 3, math.sqrt(3) - 2),
        (AMH, 4, -1 / (5 + math.sqrt(24))),
    ],
)
def test_negative_dependence_ends_where_the_density_would_be_negative(family, dim, least):
    copula = family(least, dim)
    assert copula.frailty is None
    assert family.from_tau(copula.tau, dim).theta == pytest.approx(least, rel=1e-14)
    assert not np.isnan(copula.rosenblatt(copula.sample(64, rng=1))).any()
    assert not np.isnan(copula.inverse_rosenblatt(np.ones(dim))).any()
    with pytest.raises(ValueError, match=f"dim={dim} needs {str(least)[:6]}.* <= theta"):
        family(least * (1 + 1e-9), dim)
    with pytest.raises(ValueError, match="<= tau"):
        family.from_tau(copula.tau * (1 + 1e-9), dim)


@pytest.mark.parametrize("family", FAMILIES)
def test_bad_parameters_name_their_range(family):
    for theta in (math.nan, math.inf, -math.inf, "2", None):
        with pytest.raises(ValueError, match=f"{family.__name__} copula .* theta < "):
            family(theta)
    for tau in (math.nan, 1, -1.5):
        with pytest.raises(ValueError, match="tau < "):
            family.from_tau(tau)
    for dim in (0, -1, 2.5, True):
        with pytest.raises(ValueError, match="dim must be a whole number"):
            family.from_tau(0.2, dim)


def test_ranges_of_their_own():
    for build, message in [
        (lambda: Gumbel(0.99), "1.0 <= theta"),
        (lambda: Joe.from_tau(-0.1), "0.0 <= tau"),
        (lambda: AMH(1), "theta < 1.0"),
        (lambda: AMH.from_tau(0.34), "tau < 0.333"),
        (lambda: Frank.from_tau(-1), "-1.0 < tau"),
        (lambda: Independence(0), "dim must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            build()
