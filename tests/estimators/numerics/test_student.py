import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

from tailsweep.estimators.numerics import student
from tailsweep.estimators.numerics.logits import normal_of

LOGITS = np.array([1e-9, 0.01, 0.5, 3, 10, 30, 69, 300, 700])


@mp.workdps(40)
def exact_logit(df, asinh):
    tail = mp.betainc(mp.mpf(df) / 2, 0.5, 0, df / (df + mp.sinh(asinh) ** 2), regularized=True) / 2
    return float(mp.log((1 - tail) / tail))


@pytest.mark.parametrize("df", [0.1, 1, 4, 30.5, 1000])
@pytest.mark.parametrize("sign", [1, -1])
def test_cdf_and_quantile_match_mpmath(df, sign):
    asinhs = student.asinh_of_logit(df, sign * LOGITS)
    exact = sign * np.array([exact_logit(df, asinh) for asinh in asinhs])
    assert_allclose(exact, sign * LOGITS, rtol=1e-13, atol=1e-13)
    assert_allclose(student.logit_of_asinh(df, asinhs), exact, rtol=1e-13, atol=1e-13)


def test_many_degrees_of_freedom_give_the_normal():
    assert_allclose(student.student_of(1e15, LOGITS), normal_of(LOGITS), rtol=1e-11, atol=1e-13)


def test_the_ends():
    ends = np.array([-np.inf, np.inf])
    assert_array_equal(student.student_of(3, ends), ends)
    assert_array_equal(student.logit_of_student(3, ends), ends)


def test_asinhs_hold_what_overflows():
    x, log_unit = np.array([-3.0, 0, 1e-5]), np.array(2000.0)
    assert_allclose(student.in_units(student.asinh_of(x, log_unit), log_unit), x, rtol=1e-12)


@pytest.mark.parametrize(("df", "ends"), [(0.5, (-80, 4)), (40, (-2, 1)), (1e14, (-1e-6, 1e-6))])
def test_the_density_of_the_shock_has_mass_one(df, ends):
    mass, _ = integrate.quad(lambda x: np.exp(student.log_shock_density(df, x)), *ends)
    assert mass == pytest.approx(1, rel=1e-10)
