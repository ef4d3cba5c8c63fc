"""The drivers' means beyond the VaR, and capital by component, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from oracle import book_of
from tailsweep.estimators.measures import Flag, edges

CORRELATION = np.array([[1, 0.5, 0.1], [0.5, 1, 0.3], [0.1, 0.3, 1]])
WEIGHTS, MEANS = np.array([1.0, 2, 0.5]), np.array([3.0, -1, 0])
COVARIANCES = CORRELATION @ WEIGHTS
DEVIATION = np.sqrt(WEIGHTS @ COVARIANCES)


def normal_sum():
    return ts.Aggregate(
        list(map(stats.norm, MEANS)), ts.GaussianCopula(CORRELATION), weights=WEIGHTS
    )


def scenario_at(level):
    return MEANS + COVARIANCES / DEVIATION * stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)


def assert_right(found, exact, error):
    assert (abs(found.value - exact) <= 4 * found.stderr).all()
    assert (found.stderr < error).all()
    assert not any(found.flags)


@pytest.mark.parametrize("estimator", ["plain", "index", "threshold-is", "splitting"])
def test_a_normal_sum(estimator):
    found = ts.simulate(normal_sum(), tail_scenario=0.99, estimator=estimator, n=2048)
    assert_right(found.tail_scenario(0.99), scenario_at(0.99), 0.05)


def test_the_intervals_cover():
    model, exact, covered = normal_sum(), scenario_at(0.99), []
    for seed in range(40):
        found = ts.simulate(model, tail_scenario=0.99, estimator="plain", n=1024, seed=seed)
        means = found.tail_scenario(0.99)
        covered += list((means.low <= exact) & (exact <= means.high))
    assert np.mean(covered) > 0.9


def test_each_output_of_a_function_has_its_own():
    model = ts.LossFunction(lambda x: {"a": x[:, 0], "b": -x[:, 1]}, [stats.norm()] * 2)
    found, mean = ts.simulate(model, tail_scenario=0.99, n=2048), stats.norm.pdf(2.326348) / 0.01
    assert_right(found["a"].tail_scenario(0.99), [mean, 0], 0.03)
    assert_right(found["b"].tail_scenario(0.99), [0, -mean], 0.03)
    assert found.to_xarray().tail_scenario.dims == ("output", "level", "driver")


def test_an_atom_at_the_var_is_left_out():
    law = stats.poisson(2)
    found = ts.simulate(ts.Aggregate([law]), tail_scenario=0.99, estimator="plain")
    exact = law.expect(lb=law.ppf(0.99) + 1, conditional=True)
    assert_right(found.tail_scenario(0.99), exact, 0.03)


def test_levels_that_are_calibrated_apart_share_their_columns():
    asked = {"tail_scenario": 0.99, "contributions": 0.999, "thresholds": 5}
    found = ts.simulate(normal_sum(), **asked, per_target=True, estimator="index", n=1024)
    assert_right(found.tail_scenario(0.99), scenario_at(0.99), 0.02)
    assert_right(found.shortfall_contribution(0.999), WEIGHTS * scenario_at(0.999), 0.03)


def test_a_level_away_from_the_sections_is_flagged():
    found = ts.simulate(normal_sum(), tail_scenario=0.999, levels=0.5, estimator="plain", n=1024)
    assert found.tail_scenario(0.5).flags == [{Flag.OUTSIDE}] * 3


def book_scenario(count, pd, loading, df, level):
    """The means of the factor and of the shock, with binomial defaults given both."""
    z, logs = np.linspace(-9, 9, 601)[:, None], np.linspace(-10, 2, 601)
    shocks = np.exp(logs) if df < np.inf else np.ones(1)
    weights = stats.norm.pdf(z) * (
        shocks * stats.chi.pdf(shocks, df, scale=df**-0.5) if df < np.inf else 1
    )
    chances = stats.norm.cdf((stats.t.ppf(pd, df) * shocks - loading * z) / np.sqrt(1 - loading**2))
    for var in range(count):
        beyond = weights * stats.binom.sf(var, count, chances) / weights.sum()
        if beyond.sum() <= 1 - level:
            break
    means = [(beyond * x).sum() / beyond.sum() for x in (z, shocks)]
    return means[: 1 + (df < np.inf)]


@pytest.mark.parametrize(
    ("estimator", "df"),
    [("plain", 5), ("chan-kroese", 5), ("line", 5), ("line", np.inf), ("glasserman-li", np.inf)],
)
def test_a_books_factor_is_in_a_downturn(estimator, df):
    book = book_of([[(30, 1, 0.02, 0.5)]], df)
    found = ts.simulate(book, tail_scenario=0.992, estimator=estimator, n=2048)
    assert_right(found.tail_scenario(0.992), book_scenario(30, 0.02, 0.5, df, 0.992), 0.04)


def test_the_interval_holds_both_atoms_that_the_var_may_be():
    """P(L > 5) is 0.0101."""
    book = book_of([[(30, 1, 0.02, 0.5)]])
    (found,) = ts.simulate(book, tail_scenario=0.99, estimator="plain").tail_scenario(0.99)
    for level in 0.989, 0.99:
        assert found.low < book_scenario(30, 0.02, 0.5, np.inf, level)[0] < found.high
    assert found.high - found.low < 0.35


def test_the_fewest_sections_serve_contributions_to_var(monkeypatch):
    monkeypatch.setattr(edges, "_PART_VALUES", 1)
    exact = WEIGHTS * (MEANS + COVARIANCES / DEVIATION * stats.norm.ppf(0.999))
    found = ts.simulate(normal_sum(), var_contributions=0.999, tail_scenario=0.999, n=2048)
    assert_right(found.value_at_risk_contribution(0.999), exact, 0.02)
    assert_right(found.tail_scenario(0.999), scenario_at(0.999), 0.01)


def test_capital_contributions_add_up_to_the_capital():
    found = ts.simulate(normal_sum(), capital_contributions=0.999, economic_capital=0.999, n=2048)
    parts = found.capital_contribution(0.999)
    assert_right(parts, WEIGHTS * COVARIANCES / DEVIATION * stats.norm.ppf(0.999), 0.03)
    assert parts.value.sum() == pytest.approx(found.economic_capital(0.999).value)
    assert "basel_capital" not in found.to_xarray()


@pytest.mark.parametrize(
    ("model", "asked", "message"),
    [
        (ts.AsianOption(100, 90, 0.2), "tail_scenario", "no factors or risks"),
        (ts.Aggregate([stats.pareto(0.9)] * 2), "capital_contributions", "finite mean of each"),
        (normal_sum(), "incremental_shortfall", "needs deals to price"),
    ],
)
def test_a_model_that_cannot_answer_is_refused(model, asked, message):
    with pytest.raises(ValueError, match=message):
        ts.simulate(model, **{asked: 0.99})
