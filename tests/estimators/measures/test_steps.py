"""VaR at levels on a step of the distribution function. The right values are exact fractions."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from tailsweep.estimators.measures import Flag, TailEstimates
from tailsweep.estimators.measures.tail import Tally
from tailsweep.estimators.models import Support

FIVE = dict.fromkeys(range(5), Fraction(1, 5))
RARE = {0: Fraction("0.9"), 1: Fraction("0.09"), 10: Fraction("0.009"), 1000: Fraction("0.001")}
TWO_LOANS = {0: Fraction("0.81"), 1: Fraction("0.09"), 2: Fraction("0.09"), 3: Fraction("0.01")}


def exact(law, level):
    """VaR and ES."""
    below = itertools.accumulate(law.values())
    var = next(x for x, total in zip(law, below, strict=True) if total >= level)
    return var, float(var + sum(p * max(x - var, 0) for x, p in law.items()) / (1 - level))


def model_of(law):
    return ts.Aggregate([stats.rv_discrete(values=(list(law), list(map(float, law.values()))))])


def estimates_of(losses, edges, support):
    tails = []
    for row in losses:
        tally = Tally(edges)
        tally.add(row[:, None], np.ones((len(row), 1)))
        tails.append(tally.tail(len(row)))
    return TailEstimates(tails, support)


def test_a_run_whose_step_comes_out_three_errors_too_high():
    model = ts.Aggregate([stats.randint(0, 5)])
    found = ts.simulate(model, levels=[0.75, 0.8, 0.6], seed=1, n=1024, replications=16)
    step, var = found.tail_probability(2), found.value_at_risk(0.6)
    assert step.value > 0.4 + 3 * stats.sem(step.replications)
    assert (var.value, var.low, var.high) == (2, 2, 3)


@pytest.mark.parametrize(
    ("law", "level", "estimator"),
    [
        (FIVE, Fraction("0.8"), "plain"),
        (dict.fromkeys(range(3), Fraction(1, 3)), Fraction(2, 3), "plain"),
        (RARE, Fraction("0.9"), "splitting"),
        (RARE, Fraction("0.999"), "cross-entropy"),
        (RARE, Fraction("0.999"), "threshold-is"),
        (TWO_LOANS, Fraction("0.99"), "line"),
    ],
)
def test_every_interval_holds_the_lower_side(law, level, estimator):
    model = ts.CreditBook([1, 2], 0.1, 0) if law is TWO_LOANS else model_of(law)
    (var, es), values = exact(law, level), []
    for seed, points in enumerate(["sobol", "halton", "lattice", "latin-hypercube"]):
        effort = {"estimator": estimator, "points": points, "seed": seed, "n": 2048}
        found = ts.simulate(model, contributions=[float(level)], **effort)
        quantile, shortfall = found.value_at_risk(level), found.expected_shortfall(level)
        assert quantile.low == var
        assert quantile.high == min(x for x in law if x > var)
        assert abs(shortfall.value - es) <= 4 * shortfall.stderr < 0.1 * es
        parts = found.shortfall_contribution(level)
        assert sum(part.value for part in parts) == pytest.approx(shortfall.value)
        values.append(quantile.value)
    assert values == [var] * 4


@pytest.mark.parametrize(("level", "var"), [(0.598, 2), (0.602, 3)])
def test_a_level_just_off_a_step_is_decided(level, var):
    found = ts.simulate(model_of(FIVE), levels=[level], estimator="plain").value_at_risk(level)
    assert (found.low, found.value, found.high, found.stderr) == (var, var, var, 0)


def test_a_gap_between_continuous_parts_is_a_step_too():
    """Uniform on (0, 0.9) and (10.9, 11). One run in forty is beyond its 95 % margin."""
    edges = np.r_[-np.inf, np.linspace(0.5, 11, 400)]
    for seed in range(200):
        uniforms = np.random.default_rng(seed).random((16, 500))
        losses = uniforms + 10 * (uniforms > 0.9)
        var = estimates_of(losses, edges, Support(0, 11)).value_at_risk(0.9)
        assert 0.8 < var.low <= 0.9
        assert var.high > 0.89


def test_a_step_that_begins_below_the_stored_tail_leaves_the_lower_end_open():
    counts = 104 + np.arange(16) % 2 * 8  # of 1000, so P(L > 2) is 0.108 +- 0.001
    losses = np.where(np.arange(1000) < counts[:, None], 5.0, 1.0)
    estimates = estimates_of(losses, np.array([2.0, 4.0]), Support(0, 5))
    assert estimates.value_at_risk(0.9).low == 5
    near = estimates.value_at_risk(0.896)
    assert (near.low, near.value, near.high) == (0, 5, 5)


def test_the_samples_at_the_var_do_not_count_as_evidence_of_what_lies_beyond():
    """Each replication has nine samples at 10, and one at 1000 where 1.024 are expected."""
    found = ts.simulate(model_of(RARE), levels=[0.999], estimator="plain", n=1024, replications=16)
    beyond, shortfall = found.tail_probability(10), found.expected_shortfall(0.999)
    assert beyond.value == 1 / 1024
    assert Flag.DEGENERATE in beyond.flags & shortfall.flags
    assert beyond.low < 0.001 < beyond.high < 0.002
    assert 500 < shortfall.low < shortfall.high == 1000
