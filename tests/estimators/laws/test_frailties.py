"""The quantiles of the frailties, far into both tails."""

import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from tailsweep.estimators.laws.copulas import AMH, Clayton, Frank, Gumbel, Joe

CONTINUOUS = [
    *map(Clayton, [1e-10, 9e-6, 2e-5, 0.01, 2, 1e4]),
    *map(Gumbel, [1 + 1e-12, 1.001, 1.1, 1.6, 2, 7, 3000]),
]
DISCRETE = [
    *map(Frank, [1e-9, 1, 5, 12, 80, 800]),
    *map(Joe, [1 + 1e-9, 1.2, 3, 1000]),
    *map(AMH, [1e-9, 0.5, 0.999999]),
]
LOGITS = np.array([-200, -30, -2, 0.3, 5, 30, 200.0])


@pytest.mark.parametrize("copula", CONTINUOUS + DISCRETE, ids=repr)
def test_quantile_is_finite_and_monotone_everywhere(copula):
    logits = np.r_[-np.inf, -1e300, np.sinh(np.linspace(-14, 14, 2001)), 1e300, np.inf]
    log_v = copula.frailty.log_quantile(logits)
    assert np.isfinite(log_v).all()
    assert (np.diff(log_v) >= 0).all()
    assert copula.frailty.log_quantile(np.zeros((2, 0, 3))).shape == (2, 0, 3)


@pytest.mark.parametrize("copula", CONTINUOUS + DISCRETE, ids=repr)
def test_laplace_transform_is_the_generator(copula):
    # The rule is only of first order across the jumps of a discrete law.
    frailty, (x, step) = copula.frailty, np.linspace(-100, 100, 2**18, retstep=True)
    log_v, weights = frailty.log_quantile(x), special.expit(x) * special.expit(-x) * step
    for logit in (-25, -3, 0, 3, 25):
        hazards = np.exp(np.minimum(log_v + frailty.inverse(np.array(logit)), 700))
        both_tails = [np.exp(-hazards) @ weights, -np.expm1(-hazards) @ weights]
        smooth = copula in CONTINUOUS and copula.theta < 100
        assert_allclose(
            both_tails, special.expit(np.array([logit, -logit])), rtol=1e-10 if smooth else step
        )


def test_stable_of_index_one_half_is_levys_law():
    logits = np.linspace(-600, 600, 2401)
    root = np.where(
        logits < 0, special.erfcinv(special.expit(logits)), special.erfinv(special.expit(-logits))
    )
    log_v = Gumbel(2).frailty.log_quantile(logits)
    assert_allclose(log_v, -2 * np.log(2 * root), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("theta", [1.3, 7, 3000])
def test_stable_quantile_against_its_power_series(theta):
    for logit, log_v in zip(LOGITS, Gumbel(theta).frailty.log_quantile(LOGITS), strict=True):
        if theta < 10 and logit < -30:
            continue  # too many terms
        with mp.workdps(250 if logit < -30 else 70):
            alpha, tail = 1 / mp.mpf(theta), 0
            for k in range(1, 2000):
                size = mp.gamma(k * alpha) / mp.factorial(k) * mp.exp(-k * alpha * log_v) / mp.pi
                tail -= (-1) ** k * mp.sinpi(k * alpha) * size
                if size < 1e-16 * min(abs(tail), mp.exp(logit)):
                    break
            assert abs(mp.log((1 - tail) / tail) - logit) < 2e-12 * (1 + abs(logit))


@pytest.mark.parametrize("theta", [1e-10, 9e-6, 2e-5])
def test_gamma_quantile_of_a_large_shape(theta):
    shape = 1 / mp.mpf(theta)
    for logit, log_v in zip(LOGITS, Clayton(theta).frailty.log_quantile(LOGITS), strict=True):
        with mp.workdps(30):
            v = mp.exp(log_v)
            density = mp.exp(shape * log_v - v - mp.loggamma(shape))
            v, drift = float(v), float(shape - v)

        def relative_density(y, v=v, drift=drift):
            return math.exp(drift * y - v * y**2 * special.hyp1f1(1, 3, y) / 2)

        end = math.copysign(10 * math.sqrt(theta), logit)
        beyond = abs(integrate.quad(relative_density, 0, end, epsabs=1e-16, epsrel=1e-13)[0])
        assert abs(beyond - special.expit(-abs(logit)) / density) < 1e-13  # the error of log V


def tail(copula, v):
    """P(V > v)."""
    theta = mp.mpf(copula.theta)
    if isinstance(copula, AMH):
        return theta**v
    if isinstance(copula, Joe):
        return mp.gammaprod([v + 1 - 1 / theta], [v + 1, 1 - 1 / theta])
    rate = -mp.log1p(-mp.exp(-theta))
    if rate * v < 1e-30:
        return 1 - mp.harmonic(v) / theta
    if v > 1e15:
        return mp.e1(rate * v) / theta
    # The sum of exp(-rate j) / j is the integral of a geometric series.
    first, terms = rate * (v + 1), float(v + 1)

    def integrand(y):
        return math.exp(y - math.exp(y)) / -math.expm1(-float(rate) - math.exp(y) / terms)

    start = min(float(mp.log(first)), 0) - 45
    area = integrate.quad(integrand, start, 5, epsabs=0, epsrel=1e-13, limit=200)[0]
    return mp.exp(-first) * area / (terms * theta)


@pytest.mark.parametrize("copula", DISCRETE, ids=repr)
def test_discrete_quantile_is_the_least_atom_that_suffices(copula):
    logits = np.array([-4, -1, 0.3, 2, 5, 9, 30, 200])
    for logit, log_v in zip(logits, copula.frailty.log_quantile(logits), strict=True):
        with mp.workdps(60):
            v, slack = mp.nint(mp.exp(log_v)), mp.floor(mp.exp(log_v) * 1e-12 * log_v)
            if isinstance(copula, Joe) and v > 1e40:
                power = -mp.mpf(log_v) / copula.theta - mp.loggamma(1 - 1 / mp.mpf(copula.theta))
                assert abs(power - mp.log(special.expit(-logit))) < 1e-12 * (1 + abs(logit))
            else:
                assert (
                    tail(copula, v + slack) <= special.expit(-logit) < tail(copula, v - 1 - slack)
                )
