"""Sobol' indices, against functions whose decomposition is known."""

import numpy as np
import pytest

from tailsweep.estimators.diagnostics import sobol_indices


def ishigami(u):
    x, y, z = (np.pi * (2 * u - 1)).T
    return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2


def product_of(a):
    """Sobol's g-function. Its parts have the products of these numbers as their variances."""
    a = np.array(a)
    return lambda u: ((np.abs(4 * u - 2) + a) / (1 + a)).prod(axis=1), 1 / (3 * (1 + a) ** 2)


def agrees(found, name, exact, within):
    value, stderr = getattr(found, name), getattr(found, f"{name}_stderr")
    return (np.abs(value - exact) <= 4 * stderr + 1e-12).all() and np.max(stderr) < within


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-150)])
def test_ishigami(offset, scale):
    x, y, xz = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = x + y + xz
    found = sobol_indices(lambda u: offset + scale * ishigami(u), 3, rng=1)
    assert agrees(found, "first_order", np.array([x, y, 0]) / variance, 2e-3)
    assert agrees(found, "total", np.array([x + xz, y, xz]) / variance, 2e-3)
    assert agrees(found, "leading", np.array([x, x + y, variance]) / variance, 2e-3)
    assert agrees(found, "mean_dimension", 1 + xz / variance, 3e-3)
    assert agrees(found, "variance", variance * scale**2, 0.03)
    assert [found.truncation_dimension(share) for share in (0.3, 0.7, 0.99, 1)] == [1, 2, 3, 3]
    assert found.superposition_dimension(0.7) == (1, 1)
    assert found.superposition_dimension(0.95) == (2, 2)


@pytest.mark.parametrize("a", [[0, 1, 4.5, 9, 99, 99, 99, 99], [0] * 6, [3] * 10])
def test_the_g_function(a):
    function, parts = product_of(a)
    variance = np.prod(1 + parts) - 1
    found = sobol_indices(function, len(a), n=8192, rng=1)
    assert agrees(found, "first_order", parts / variance, 0.01)
    assert agrees(found, "total", parts / (1 + parts) * (variance + 1) / variance, 0.01)
    leading = (np.cumprod(1 + parts) - 1) / variance
    assert agrees(found, "leading", leading, 0.01)
    assert found.truncation_dimension(0.97) == np.argmax(leading >= 0.97) + 1
    by_order = np.cumsum(np.poly(-parts)[1:]) / variance
    for share in (0.5, 0.9, 0.99):
        least, most = found.superposition_dimension(share)
        assert least <= np.argmax(by_order >= share) + 1 <= most


def test_a_sum_has_one_dimension_and_an_idle_input_no_share():
    found = sobol_indices(lambda u: u @ [1, 2, 0, 0], 4, rng=1)
    assert found.superposition_dimension() == (1, 1)
    assert found.truncation_dimension() == 2
    assert not found.total[2:].any()


def test_the_error_bars_are_the_size_of_the_errors():
    function, parts = product_of([0, 1, 4])
    runs = [sobol_indices(function, 3, n=64, rng=seed) for seed in range(60)]
    exact = parts / (np.prod(1 + parts) - 1)
    scores = [(run.first_order - exact) / run.first_order_stderr for run in runs]
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.35


def test_a_function_may_write_to_its_argument():
    def doubled(u):
        u *= 2
        return u[:, 0]

    assert agrees(sobol_indices(doubled, 2, n=256, rng=1), "first_order", [1, 0], 0.01)


def test_what_cannot_be_estimated_is_said():
    with pytest.raises(ValueError, match="no variance"):
        sobol_indices(lambda u: np.ones(len(u)), 2, n=16)
    with pytest.raises(FloatingPointError, match="nan"):
        sobol_indices(lambda u: np.where(u[:, 0] < 0.5, np.nan, 1), 2)
    with pytest.warns(RuntimeWarning, match="few points"):
        sobol_indices(lambda u: u[:, 0] < 1 / 2048, 2, n=1024, rng=1)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda u: np.sin(u[:, 0]) ** 2 + np.cos(u[:, 0]) ** 2, "but for rounding"),
        (lambda u: u[:, 0] + np.random.default_rng(0).random(len(u)), "two different values"),
        (lambda u: u[:, 0] / u[:, 0].sum(), "two different values"),
    ],
)
def test_noise_is_not_shared_out(function, words):
    with pytest.raises(ValueError, match=words):
        sobol_indices(function, 2, n=256, rng=1)
