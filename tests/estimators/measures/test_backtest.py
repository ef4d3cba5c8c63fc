import itertools
import math

import numpy as np
import pytest

from tailsweep.estimators.measures.backtest import backtest


def statistics(hits, rate):
    """As G-tests: of the counts against the rate, and of the table of transitions."""
    n, k = len(hits), sum(hits)
    coverage = 2 * sum(o * math.log(o / e) for o, e in [(k, n * rate), (n - k, n - n * rate)] if o)
    table = np.zeros((2, 2))
    for pair in itertools.pairwise(hits):
        table[pair] += 1
    expected = np.outer(table.sum(1), table.sum(0)) / max(n - 1, 1)
    clustering = 2 * sum(
        o * math.log(o / e) for o, e in zip(table.flat, expected.flat, strict=True) if o
    )
    return coverage, clustering, coverage + clustering


@pytest.mark.parametrize(("days", "level"), [(1, 0.9), (2, 0.5), (7, 0.8)])
def test_against_all_sequences(days, level):
    sequences = list(itertools.product((0, 1), repeat=days))
    counts = np.sum(sequences, axis=1)
    chances = (1 - level) ** counts * level ** (days - counts)
    every = np.array([statistics(hits, 1 - level) for hits in sequences])
    for hits, own in zip(sequences, every, strict=True):
        result = backtest(np.array(hits, dtype=bool), level)
        tests = result.kupiec, result.independence, result.conditional_coverage
        larger = every >= own - 1e-9
        exact = chances @ larger
        exact[1] = larger[counts == sum(hits), 1].mean()
        assert [test.statistic for test in tests] == pytest.approx(own, abs=1e-12)
        assert [test.p_value for test in tests] == pytest.approx(exact, rel=1e-10)


def test_a_long_clustered_record():
    hits = np.zeros(2500, dtype=int)
    hits[::100] = hits[1:500:100] = 1
    result = backtest(hits, 0.99)
    assert (result.days, result.exceedances, result.consecutive) == (2500, 30, 5)
    assert result.expected == pytest.approx(25)
    tests = result.kupiec, result.independence, result.conditional_coverage
    assert [test.statistic for test in tests] == pytest.approx(statistics(hits.tolist(), 0.01))
    assert result.kupiec.p_value > 0.3
    assert result.conditional_coverage.p_value < 1e-3


@pytest.mark.parametrize(
    ("hits", "level"), [([], 0.99), ([0, np.nan], 0.99), ([[0, 1]], 0.99), ([0, 1], 99)]
)
def test_bad_input(hits, level):
    with pytest.raises(ValueError, match="must"):
        backtest(hits, level)
