import mpmath
import numpy as np
import pytest

from tailsweep.estimators.numerics import logits
from tailsweep.estimators.numerics.table import Table

X = np.r_[np.random.default_rng(1).uniform(-80, 80, 20_000), 0, 1, -1, 63, -63]


@pytest.mark.parametrize(
    "function",
    [np.exp, np.cos, lambda x: np.abs(x - 0.3), lambda x: np.floor(x / 7)],
    ids=["growing", "waving", "a kink", "jumps"],
)
def test_a_table_is_as_exact_as_it_says(function):
    table = Table(function, tolerance=1e-11, floor=1)
    np.testing.assert_allclose(table(X), function(X), rtol=2e-11, atol=2e-11)


def test_a_smooth_function_is_not_called_within_reach():
    calls = []
    table = Table(lambda x: calls.append(len(x)) or np.tanh(x), floor=1)
    calls.clear()
    assert table(np.array([[0.5, -62], [np.inf, np.nan]])).shape == (2, 2)
    assert calls == [2]


@pytest.mark.parametrize("x", [-700, -45.0, -3.0, 0.1, 39.0, 41.0, 700])
def test_logits_keep_both_tails(x):
    with mpmath.workdps(400):
        u, array = 1 / (1 + mpmath.exp(-mpmath.mpf(x))), np.array([float(x)])
        z = logits.normal_of(array)
        assert float(mpmath.log(mpmath.ncdf(z[0]) / mpmath.ncdf(-z[0]))) == pytest.approx(x, 1e-12)
        hazard = logits.log_hazard_of(array)
        assert hazard[0] == pytest.approx(float(mpmath.log(-mpmath.log(u))), 1e-14)
    assert logits.logit_of_normal(z)[0] == pytest.approx(x, 1e-12)
    assert logits.logit_of_hazard(hazard)[0] == pytest.approx(x, 1e-13)
