import math

import numpy as np
import pytest
from scipy import special, stats

import tailsweep as ts
from tailsweep.estimators.laws.mixtures import Mixing, log_density_at, mixing_of

SQUARES = np.array([0, 1e-6, 1, 12, 300, 1e4])


def inverse_gamma(u, df):
    return df / 2 / special.gammainccinv(df / 2, u)


def pareto(u, alpha):
    return (1 - u) ** (-1 / alpha)


def inverse_burr(u, nu1, nu2):
    return (u ** (-1 / nu2) - 1) ** (-1 / nu1)


def summed(values, log_masses, squares, dim):
    logs = -(squares[:, None] / values + dim * np.log(2 * np.pi * values)) / 2
    return special.logsumexp(logs + log_masses, axis=1)


@pytest.mark.parametrize(
    ("name", "quantile", "light", "heavy"),
    [
        ("inverse-gamma", inverse_gamma, {"df": 4}, {"df": 1}),
        ("pareto", pareto, {"alpha": 6}, {"alpha": 2}),
    ],
)
def test_a_black_box_matches_the_formula_on_heavy_samples(name, quantile, light, heavy):
    x = ts.NormalMixture(mixing=name, scale=np.eye(10), **heavy).sample(1000, rng=1)
    exact = ts.NormalMixture(mixing=name, scale=np.eye(10), **light).logpdf(x)
    found = ts.NormalMixture(quantile, scale=np.eye(10), **light).logpdf(x)
    assert found == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("dim", [1, 12, 1000])
@pytest.mark.parametrize(
    "mixing",
    [Mixing.student(0.1), Mixing.student(30), mixing_of("pareto", alpha=0.05)],
    ids=["t 0.1", "t 30", "pareto"],
)
def test_the_rule_matches_the_formulas_far_out(mixing, dim):
    squares = np.r_[SQUARES[3:], 1e12, np.inf]
    found, errors = log_density_at(Mixing(mixing.log_quantile), squares, dim)
    assert found == pytest.approx(log_density_at(mixing, squares, dim)[0], abs=1e-8)
    assert errors.max() < 1e-6


def test_inverse_burr_three_ways():
    law, values = stats.burr(c=2.15, d=3.61), np.exp(np.arange(-20, 20, 0.01))
    exact = summed(values, law.logpdf(values) + np.log(values / 100), SQUARES, 5)
    for way in "inverse-burr", inverse_burr:
        found, _ = log_density_at(mixing_of(way, nu1=2.15, nu2=3.61), SQUARES, 5)
        assert found == pytest.approx(exact, abs=1e-7)
    assert log_density_at(mixing_of(law), SQUARES, 5)[0] == pytest.approx(exact, abs=1e-7)


def test_jumps_are_resolved():
    law, values = stats.poisson(3, loc=1), np.arange(1.0, 300)
    found, errors = log_density_at(mixing_of(law), SQUARES, 4)
    assert (np.abs(found - summed(values, law.logpmf(values), SQUARES, 4)) < errors).all()
    assert errors.max() < 1e-6
    rare = mixing_of(lambda u: np.where(u < 1e-100, 1e-40, 1))
    exact = summed(np.array([1e-40, 1]), np.log([1e-100, 1]), SQUARES, 10)
    assert log_density_at(rare, SQUARES, 10)[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "quantile", "parameters"),
    [
        ("inverse-gamma", inverse_gamma, {"df": 40}),
        ("inverse-burr", inverse_burr, {"nu1": 2.1, "nu2": 3.6}),
    ],
)
def test_what_is_out_of_reach_is_said_and_counted(name, quantile, parameters):
    squares = np.geomspace(1, 1e12, 60)
    exact, _ = log_density_at(mixing_of(name, **parameters), squares, 10)
    with pytest.warns(RuntimeWarning, match="out of reach.*scipy.stats"):
        found, errors = log_density_at(mixing_of(quantile, **parameters), squares, 10)
    assert (np.abs(found - exact) < errors + 1e-10).all()
    assert errors[:8].max() < 1e-6


def test_a_pole_at_the_centre():
    mixing = mixing_of(lambda u: u**0.5)
    assert log_density_at(mixing, 0, 2)[0] == pytest.approx(-np.log(np.pi))
    assert log_density_at(mixing, 0, 4)[0] == np.inf


def test_a_light_tail_out_of_reach_is_not_taken_for_a_pole():
    with pytest.warns(RuntimeWarning, match="out of reach"):
        assert log_density_at(mixing_of(stats.lognorm(0.5)), 0, 200)[0] < np.inf


@pytest.mark.parametrize(
    ("quantile", "exact"),
    [
        (lambda u: -2 * math.log1p(-u), stats.laplace.pdf(3)),
        (lambda u: 1 if u < 0.9 else 6.25, stats.norm.pdf(3, 0, [1, 2.5]) @ [0.9, 0.1]),
        (lambda u: 4, stats.norm.pdf(3, 0, 2)),
        (lambda u: 1 / math.pow(u, -2), special.exp1(4.5) / math.sqrt(8 * math.pi)),
    ],
    ids=["math", "branch", "constant", "overflow"],
)
def test_a_quantile_function_of_numbers_only(quantile, exact):
    assert ts.NormalMixture(quantile, scale=1).logpdf(3) == pytest.approx(np.log(exact), abs=1e-6)


def test_a_value_does_not_depend_on_the_others():
    mixing = mixing_of("inverse-burr", nu1=1, nu2=5)
    together, _ = log_density_at(mixing, SQUARES, 3)
    alone = [log_density_at(mixing, square, 3)[0] for square in SQUARES]
    assert together == pytest.approx(alone, rel=1e-14)


def test_constants_have_no_mixing():
    assert mixing_of("constant") is mixing_of("inverse-gamma", df=np.inf) is None


@pytest.mark.parametrize(
    ("law", "parameters", "message"),
    [
        ("gamma", {}, "The names are constant, inverse-gamma"),
        ("pareto", {"df": 3}, "takes alpha, but got df"),
        ("inverse-burr", {"nu1": 1, "nu2": -1}, "nu2 must be positive"),
        (stats.norm(), {}, "must not be negative"),
        (special.ndtri, {}, "not negative"),
        (lambda u: 1 / u, {}, "must not fall"),
        (lambda u: math.sqrt(-u), {}, "math domain error|nonnegative"),
        (lambda u: [1.0, 2.0], {}, "a value for each"),
    ],
)
def test_bad_laws(law, parameters, message):
    with pytest.raises(ValueError, match=message):
        mixing_of(law, **parameters)
