import mpmath
import numpy as np
import pytest
from scipy import special

from tailsweep.estimators.numerics import single
from tailsweep.estimators.numerics.gamma import shock_quantile

SMALL = np.geomspace(1e-30, 1, 500)


def apply(function, x):
    x = x.astype(np.float32)
    return x.astype(float), np.array([function(value) for value in x])


@pytest.mark.parametrize(
    ("ours", "exact", "x"),
    [
        (single.expm1, np.expm1, np.r_[SMALL, np.linspace(0, 60, 2001)]),
        (single.log, np.log, np.r_[np.geomspace(1e-37, 1e37, 2001), np.linspace(0.5, 2, 500)]),
        (single.log1p, np.log1p, np.r_[SMALL, np.geomspace(0.1, 1e27, 2001)]),
    ],
)
def test_single_precision_functions(ours, exact, x):
    x, values = apply(ours, x)
    np.testing.assert_allclose(values, exact(x), rtol=4e-7)


def test_normal_score():
    u, z = apply(single.normal_score, np.r_[SMALL[:-1], np.linspace(1e-6, 1 - 1e-6, 2001)])
    np.testing.assert_allclose(z, -special.ndtri(u), rtol=5e-7, atol=3e-7)
    assert np.isfinite(apply(single.normal_score, np.array([0, 1, 1.001]))[1]).all()


def test_rough_normal():
    z, values = apply(single.rough_normal, np.linspace(-11.5, 11.5, 1001))
    np.testing.assert_allclose(values[:, 0], special.ndtr(z), rtol=3e-4)
    np.testing.assert_allclose(values[:, 1], np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), rtol=1e-2)


@pytest.mark.parametrize("df", [0.1, 0.7, 3, 30, 1000])
def test_shock_quantile_against_mpmath(df):
    u = np.array([2.0**-53, 1e-12, 1e-5, 0.013, 0.31, 0.5, 0.87, 0.999, 1 - 1e-10, 1 - 2.0**-53])
    with mpmath.workdps(40):
        for level, shock in zip(u, shock_quantile(df, special.logit(u)), strict=True):
            below, above = (
                mpmath.gammainc(df / 2, 0, df / 2 * (mpmath.mpf(shock) * f) ** 2, regularized=True)
                for f in (1 - 1e-8, 1 + 1e-8)
            )
            assert below < level < above
