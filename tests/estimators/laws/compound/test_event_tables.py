"""Event loss tables and tables of years."""

import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import tailsweep as ts
from tailsweep.estimators.laws.compound import Compound, EventLosses, SimulatedYears

RATES, LOSSES = np.array([0.1, 0.5, 0.02]), np.array([math.pi, 10.1, 77.7])


def test_three_events_are_exact():
    k = np.indices((25, 25, 25)).reshape(3, -1).T
    totals, masses = k @ LOSSES, stats.poisson.pmf(k, RATES).prod(axis=1)
    order = np.argsort(totals)
    totals, above = totals[order], np.cumsum(masses[order][::-1])[::-1]
    line, logits = EventLosses(RATES, LOSSES), np.linspace(-3, 30, 500)
    exact = totals[np.searchsorted(-above, -special.expit(-logits)) - 1]
    assert line.quantile(logits) == pytest.approx(exact, rel=1e-13)
    assert line.mean == pytest.approx(RATES @ LOSSES, rel=1e-14)
    assert line.expected_claims == pytest.approx(0.62)
    assert line.largest_exceeds(LOSSES) == pytest.approx(-np.expm1([-0.52, -0.02, 0]))
    assert line.largest_quantile(special.logit([0.5, 0.55, 0.9, 0.99])).tolist() == [0, *LOSSES]
    assert repr(pickle.loads(pickle.dumps(line))).startswith("EventLosses(events=3, rate=0.62")


@pytest.mark.parametrize("rows", [15, 5000])
def test_irregular_events_match_panjer(rows):
    """On a lattice that is too fine for the table to use."""
    rng = np.random.default_rng(0)
    units = np.ceil(rng.lognormal(4, 1.2, rows)).clip(max=2500).astype(int)
    rates = rng.exponential(5 / rows, rows)
    weights, masses = np.bincount(units, rates * units), np.zeros(25_000)
    masses[0] = math.exp(-rates.sum())
    for n in range(1, len(masses)):
        terms = weights[1 : n + 1]
        masses[n] = terms @ masses[n - 1 :: -1][: len(terms)] / n
    above, x = np.cumsum(masses[::-1])[::-1], np.array([300, 1000, 3000, 6000, 10_000])
    line = EventLosses(rates, units * 1e3 + rng.uniform(-1, 1, rows))
    x = x[above[x] > 1e-18]
    assert above[x[-1]] < 1e-9
    assert line.exceeds(1e3 * x - 500) == pytest.approx(above[x], rel=5e-4, abs=0)


@pytest.mark.parametrize("rows", [3, 3000])
def test_gamma_events_with_one_scale_match_the_series(rows):
    """Their total is gamma given the sum of their shapes, which has a compound law of its own."""
    shapes, rates = np.resize([0.5, 3, 40], rows), np.resize(RATES, rows) * 3 / rows
    line = EventLosses(rates, 2 * shapes, 2 * np.sqrt(shapes))
    k = np.indices((18, 22, 14)).reshape(3, -1).T[1:]
    logits = np.array([0.5, 2, 5, 12, 23])
    above = special.gammaincc(k @ shapes[:3], line.quantile(logits)[:, None] / 2)
    above = above @ stats.poisson.pmf(k, RATES).prod(axis=1)
    assert above == pytest.approx(special.expit(-logits), rel=1e-4, abs=0)


@pytest.mark.parametrize("shapes", [(2, 5), (0.2, 3), (0.5, 0.4), (300, 900)])
def test_a_beta_event_is_a_compound_line(shapes):
    law = stats.beta(*shapes, scale=50)
    line, logits = EventLosses(0.7, law.mean(), law.std(), 50), np.linspace(1, 23, 12)
    assert line.quantile(logits) == pytest.approx(Compound(0.7, law).quantile(logits), rel=1e-4)


def test_events_of_all_kinds_in_one_table():
    line = EventLosses(
        [0.1, 0.2, 0.3, 0, 1], [5, 8, 10, 99, 0], [0, 4, 5, 0, 0], [5, np.inf, 30, 99, 0]
    )
    x = np.array([1.0, 4.999, 5, 12, 29, 60])
    rates = 0.1 * (x < 5) + 0.2 * stats.gamma.sf(x, 4, scale=2)
    rates += 0.3 * stats.beta.sf(x / 30, 7 / 3, 14 / 3)
    assert line.largest_exceeds(x) == pytest.approx(-np.expm1(-rates), rel=1e-5, abs=0)
    atom = line.exceeds([5 - 1e-9, 5]) @ [1, -1]
    assert atom == pytest.approx(0.1 * math.exp(-0.6), rel=1e-4)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([0.1, -0.2], [1, 2]), r"rate\[1\] is -0.2, but cannot be negative"),
        (([0.1], [math.nan]), r"loss\[0\] is nan"),
        (([math.inf], [1]), "must be finite"),
        (([0.1], [-1]), r"loss\[0\] is -1"),
        (([0.1, 0.2], [1, 2, 3]), "one length"),
        (([], []), "no events"),
        (([0.1], [5], [1], [4]), "above the event's maximum of 4"),
        (([0.1], [5], [6], [10]), "too large .* below 5"),
        (([0.1], [0], [1]), "mean of 0"),
    ],
)
def test_a_bad_table_is_named(columns, message):
    with pytest.raises(ValueError, match=message):
        EventLosses(*columns)


def test_years_have_their_empirical_law():
    years = SimulatedYears([9, -2, 0, 0, 3])
    levels = special.logit([1e-9, 0.2, 0.21, 0.6, 0.8, 0.81, 1 - 1e-9])
    assert years.quantile(levels).tolist() == [-2, -2, 0, 0, 3, 9, 9]
    assert (years.mean, years.low, years.high) == (2, -math.inf, math.inf)
    for totals, message in ([1.0], "at least 2"), ([1, math.nan], r"totals\[1\]"):
        with pytest.raises(ValueError, match=message):
            SimulatedYears(totals)


@pytest.mark.parametrize("estimator", ["auto", "plain"])
def test_years_cannot_speak_beyond_their_number(estimator):
    totals = np.sort(np.random.default_rng(0).lognormal(size=10_000))
    asked = {"levels": [0.9, 0.995, 0.9995, 0.99999], "thresholds": [2 * totals[-1]]}
    model = ts.Aggregate([SimulatedYears(totals)])
    found = ts.simulate(model, estimator=estimator, n=2**13, **asked)
    for measure in (found.value_at_risk, found.expected_shortfall):
        assert not measure(0.9).flags
        assert "rounding" not in measure(0.995).flags
        assert "rounding" in measure(0.9995).flags
        assert measure(0.99999).flags
    inside, beyond = found.expected_shortfall(0.9), found.tail_probability(2 * totals[-1])
    assert abs(inside.value - totals[-1000:].mean()) < 4 * inside.stderr < 0.1
    assert "rounding" in beyond.flags
    assert beyond.high > 2.9e-4
