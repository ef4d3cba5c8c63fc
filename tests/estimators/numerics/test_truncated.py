import mpmath as mp
import numpy as np
import pytest

from tailsweep.estimators.numerics.truncated import invert, moments

INTERVALS = [
    *((lower, np.inf) for lower in (-40, -3, 0, 0.7, 9, 40, 250, 400, 1e4)),
    *((lower, lower + width) for lower in (-1, 0.3, 30, 400) for width in (1e-9, 9e-3, 0.02, 3)),
    (0, 1e-20),
    (-8, 9),
]


def mass(lower, upper):
    return mp.ncdf(-mp.mpf(lower)) - mp.ncdf(-mp.mpf(upper))


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
@pytest.mark.parametrize("sign", [1, -1])
@mp.workdps(60)
def test_against_mpmath(lower, upper, sign):
    whole, width = mass(lower, upper), float(upper - lower)
    low, high = sorted([sign * float(lower), sign * float(upper)])
    log_mass, mean, _ = moments(low, high, width)
    assert log_mass == pytest.approx(float(mp.log(whole)), rel=1e-14, abs=1e-11)
    exact_mean = float((mp.npdf(lower) - mp.npdf(upper)) / whole)
    assert sign * mean == pytest.approx(exact_mean, rel=1e-10, abs=1e-13)

    shares = np.array([2.0**-40, 0.25, 0.5, 1 - 2.0**-10])
    quantiles, log_masses = np.empty((2, 4))
    u = shares if sign > 0 else 1 - shares
    invert(np.full(4, low), np.full(4, high), np.full(4, width), u, quantiles, log_masses)
    assert log_masses == pytest.approx(log_mass, rel=1e-14, abs=1e-11)
    curvature = width**3 if width < 0.01 else 0  # a narrow interval is taken to be exponential
    for share, z in zip(shares, sign * quantiles, strict=True):
        miss = (mass(lower, z) - share * whole) / mp.npdf(z)
        assert abs(miss) < 1e-11 * max(abs(z), 1) + curvature


def test_an_empty_interval_has_no_mass():
    quantile, log_mass = np.empty((2, 1))
    invert(np.ones(1), np.zeros(1), np.zeros(1), np.full(1, 0.5), quantile, log_mass)
    assert np.isfinite(quantile[0])
    assert log_mass[0] == -np.inf
