"""What holds for the estimates of any book and any aggregate."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tailsweep as ts

LEVELS = 0.9, 0.99, 0.9999
SHARES = np.array([0.107, 0.311, 0.573, 0.829])  # of the reach, and on no atom
ROUNDING = 1e-9


@dataclass(frozen=True)
class Book:
    rows: list
    df: float
    estimator: str

    def model(self, unit):
        exposure, pd, *loadings = np.array(self.rows).T
        return ts.CreditBook(unit * exposure, pd, np.transpose(loadings), df=self.df)

    @property
    def reach(self):
        return sum(row[0] for row in self.rows)


@dataclass(frozen=True)
class Risks:
    rows: list
    copula: tuple
    estimator: str

    def model(self, unit):
        weights, margins = zip(*self.rows, strict=True)
        family, *parameters = self.copula
        copula = family(*parameters, len(margins))
        return ts.Aggregate(margins, copula, weights=unit * np.array(weights))

    @property
    def reach(self):
        return sum(abs(weight) * margin.isf(1e-4) for weight, margin in self.rows)


loans = st.tuples(
    st.integers(1, 20) | st.floats(0.5, 100),
    st.sampled_from([0.05, 0.01, 0.3, 1e-4, 0, 1]),
    st.sampled_from([0.5, 0, 0.8, -0.3]),
    st.sampled_from([0, 0.3, 0.5]),
)
books = st.builds(
    Book,
    st.lists(loans, min_size=3, max_size=8),
    st.sampled_from([math.inf, 4]),
    st.sampled_from(["line", "plain", "glasserman-li"]),
)
MARGINS = [stats.expon(), stats.lognorm(0.8), stats.norm(), stats.lomax(4), stats.poisson(2)]
risks = st.tuples(st.sampled_from([1, 2, 0.37, -0.5]), st.sampled_from(MARGINS))
aggregates = st.builds(
    Risks,
    st.lists(risks, min_size=2, max_size=3),
    st.sampled_from([(ts.GaussianCopula, 0.4), (ts.Clayton, 2.0), (ts.Gumbel, 1.5)]),
    st.sampled_from(["plain", "cross-entropy", "index"]),
)
units = st.sampled_from([1000, 0.01, 1.0837, 1e9, 1e-9])


def measured(case, unit=1.0):
    losses = unit * case.reach * SHARES
    result = ts.simulate(
        case.model(unit),
        thresholds=losses,
        deductibles=losses,
        levels=LEVELS,
        contributions=LEVELS[1:2],
        estimator=case.estimator,
        n=256,
        replications=16,
    )
    return {
        "tail": [result.tail_probability(x) for x in losses],
        "premium": [result.stop_loss(x) for x in losses],
        "var": [result.value_at_risk(level) for level in LEVELS],
        "es": [result.expected_shortfall(level) for level in LEVELS],
        "parts": result.shortfall_contribution(LEVELS[1]),
    }


def assert_consistent(estimates, reach):
    for estimate in itertools.chain(*estimates.values()):
        if math.isnan(estimate.value):
            assert estimate.flags
        else:
            assert estimate.low <= estimate.value <= estimate.high
            assert estimate.stderr >= 0
    tail, premium, var, es, parts = (np.array([e.value for e in v]) for v in estimates.values())
    assert ((tail >= 0) & (tail <= 1)).all()
    assert (np.diff(tail) <= ROUNDING).all()
    assert (np.diff(premium) <= ROUNDING * reach).all()
    assert (np.diff(var) >= 0).all()
    assert (np.diff(es) >= -ROUNDING * reach).all()
    assert (es >= var).all()
    assert np.isnan(parts).all() or parts.sum() == pytest.approx(es[1], abs=ROUNDING * reach)


def assert_agree(these, those, unit, reach):
    """Within three half-widths, which are over six standard errors."""
    for name in these:
        scale, size = (1, 1) if name == "tail" else (unit, reach)
        for one, other in zip(these[name], those[name], strict=True):
            if not math.isnan(one.value + other.value):
                gap = abs(one.value - other.value / scale)
                error = math.hypot(one.high - one.low, (other.high - other.low) / scale) / 2
                assert gap <= 3 * error + ROUNDING * size, (name, one, other)


def assert_invariants(case, unit, order):
    these, scaled = measured(case), measured(case, unit)
    assert_consistent(these, case.reach)
    assert_consistent(scaled, case.reach * unit)
    assert_agree(these, scaled, unit, case.reach)

    shuffled = measured(replace(case, rows=[case.rows[k] for k in order]))
    assert_consistent(shuffled, case.reach)
    assert_agree(these | {"parts": [these["parts"][k] for k in order]}, shuffled, 1, case.reach)


@settings(max_examples=5)
@given(books, units, st.data())
def test_a_book_is_consistent_in_any_currency_and_order(book, unit, data):
    assert_invariants(book, unit, data.draw(st.permutations(range(len(book.rows))[::-1])))


@settings(max_examples=4)
@given(aggregates, units, st.data())
def test_an_aggregate_is_consistent_in_any_currency_and_order(total, unit, data):
    assert_invariants(total, unit, data.draw(st.permutations(range(len(total.rows))[::-1])))
