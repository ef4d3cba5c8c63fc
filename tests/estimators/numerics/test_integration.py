import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from tailsweep.estimators.numerics.quadrature import log_integral, log_integrals
from tailsweep.estimators.numerics.rqmc import Tolerance, integrate, integrate_log


@pytest.mark.parametrize("tolerance", [Tolerance(atol=1e-3, rtol=0), Tolerance(rtol=1e-3)])
def test_a_signed_integral_meets_its_tolerance(tolerance):
    found = integrate(lambda u: np.prod(1 + (u - 0.5), axis=1) - 2, 5, tolerance, rng=1)
    assert found.converged
    assert abs(found.value + 1) < 3.5 * found.stderr <= 1e-3


def test_logarithms_carry_what_underflows():
    found = integrate_log(lambda u: u.sum(axis=1) - 5000, 3, Tolerance(), rng=1)
    assert (found.value, found.converged) == (0, True)
    error = abs(found.log_value - (3 * np.log(np.e - 1) - 5000))
    assert error < 3.5 * found.relative_stderr <= 1e-3


def test_the_budget_is_kept_and_a_miss_is_reported():
    found = integrate(lambda u: u[:, 0], 1, Tolerance(rtol=1e-12, budget=10_000), rng=1)
    assert (found.converged, found.evaluations) == (False, 8192)


def test_a_feature_that_no_point_finds_is_within_the_error():
    tolerance = Tolerance(rtol=1e-8, budget=4096)
    notched = integrate(lambda u: 1.0 * (u[:, 0] > 1e-7), 1, tolerance, rng=1)
    unseen = integrate(lambda u: 1.0 * (u[:, 0] < 1e-7), 1, tolerance, rng=1, bound=1)
    for found in (notched, unseen):
        assert not found.converged
        assert 1e-7 < found.stderr < 1e-3
    assert integrate(lambda u: 0 * u[:, 0], 1, tolerance, rng=1).stderr == np.inf


def test_bad_integrands_and_tolerances():
    with pytest.raises(FloatingPointError, match="nan"):
        integrate(lambda u: np.nan * u[:, 0], 2, Tolerance())
    with pytest.raises(ValueError, match="one value for each"):
        integrate(lambda u: u, 2, Tolerance())
    with pytest.raises(ValueError, match="at least 0"):
        Tolerance(rtol=-1)


def test_quadrature_finds_narrow_peaks_and_cliffs():
    widths, ends = np.array([1, 1e-2, 1e-5]), np.full(3, 1000.0)
    peaks = log_integrals(lambda i, x: -(((x - 0.3) / widths[i, None]) ** 2) / 2, -ends, ends)
    assert_allclose(peaks, np.log(np.sqrt(2 * np.pi) * widths), atol=1e-11)
    cliffs = log_integrals(lambda i, x: x + special.log_ndtr(-x / widths[i, None]), -ends, ends)
    assert_allclose(cliffs, widths**2 / 2, atol=1e-13)


@pytest.mark.parametrize(("place", "width"), [(0, 1), (-30, 0.01), (0.3, 1e-4), (1e9, 1e7)])
def test_quadrature_finds_a_peak_anywhere_on_the_line(place, width):
    found = log_integral(lambda x: -5000 - ((x - place) / width) ** 2 / 2)
    assert found == pytest.approx(np.log(np.sqrt(2 * np.pi) * width) - 5000, abs=1e-10, rel=0)


def test_quadrature_gives_up_on_noise():
    noise = np.random.default_rng(1)
    with pytest.raises(FloatingPointError, match="noisy"):
        log_integrals(lambda _, x: 1e-6 * noise.random(x.shape), np.zeros(1), np.ones(1))


@pytest.mark.parametrize(("power", "dim"), [(0.45, 1), (0.4, 2)])
def test_the_error_covers_a_singularity(power, dim):
    runs = [
        integrate(lambda u: u.prod(axis=1) ** -power, dim, Tolerance(rtol=0.03), seed)
        for seed in range(100)
    ]
    gaps = np.array([abs(run.value - (1 - power) ** -dim) / run.stderr for run in runs])
    assert (gaps < 2).mean() >= 0.9
