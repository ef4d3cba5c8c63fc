"""Whether losses exceeded their VaR forecasts as often as they should, and independently.

Kupiec's (1995) likelihood ratio for the share of exceedances, and Christoffersen's (1998) for
independence against a Markov chain. Their sum tests conditional coverage.

The usual chi-squared p-values are far off when few exceedances are expected, as with 250 days at
99 %. So each test also has an exact one, from counting the sequences with a given number of
exceedances and of runs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

_TIE = 1e-9  # statistics that differ by rounding only are equal
_NEGLIGIBLE = 1e-30  # the probability of the counts that are not enumerated

_Array = NDArray[np.float64]


@dataclass(frozen=True)
class LikelihoodRatio:
    statistic: float
    p_value: float
    """The exact probability of a statistic at least as large."""


@dataclass(frozen=True)
class Backtest:
    level: float
    days: int
    exceedances: int
    expected: float
    consecutive: int
    """Exceedances on the day after another."""
    kupiec: LikelihoodRatio
    independence: LikelihoodRatio
    """Its exact p-value is given the number of exceedances, so it does not depend on the level."""
    conditional_coverage: LikelihoodRatio


def backtest(exceeded: ArrayLike, level: float) -> Backtest:
    """`exceeded` says for each day, in time order, whether the loss was above its VaR."""
    hits = np.asarray(exceeded)
    if hits.ndim != 1 or not hits.size or not np.isin(hits, (0, 1)).all():
        raise ValueError("exceeded must hold true or false for each of one or more days")
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.99, not {level}")
    hits = hits.astype(bool)
    days, count, rate = len(hits), int(hits.sum()), 1 - level
    consecutive = int(np.count_nonzero(hits[1:] & hits[:-1]))

    chances = stats.binom.pmf(np.arange(days + 1), days, rate)
    coverage = _coverage(days, np.arange(days + 1), rate)
    clustering = float(_clustering(days, count, count - consecutive, int(hits[0]), int(hits[-1])))
    kupiec = float(coverage[count])
    both = kupiec + clustering

    def reaches(k: int) -> float:
        """The probability that k exceedances give a sum of the statistics as large as ours."""
        return 1.0 if coverage[k] >= both - _TIE else _survival(days, k, both - coverage[k])

    likely = np.flatnonzero(chances > _NEGLIGIBLE * chances[count]).tolist()

    def test(statistic: float, exact: float) -> LikelihoodRatio:
        return LikelihoodRatio(statistic, min(float(exact), 1))

    return Backtest(
        level=level,
        days=days,
        exceedances=count,
        expected=days * rate,
        consecutive=consecutive,
        kupiec=test(kupiec, chances[coverage >= kupiec - _TIE].sum()),
        independence=test(clustering, _survival(days, count, clustering)),
        conditional_coverage=test(both, sum(chances[k] * reaches(k) for k in likely)),
    )


def _coverage(days: int, counts: NDArray[np.int64], rate: float) -> _Array:
    divergence = special.rel_entr(counts, days * rate)
    divergence += special.rel_entr(days - counts, days * (1 - rate))
    return np.asarray(np.maximum(2 * divergence, 0))


def _clustering(
    days: int, count: int, runs: ArrayLike, first: ArrayLike, last: ArrayLike
) -> _Array:
    """Christoffersen's statistic. `first` and `last` are 1 if that day is an exceedance."""
    stay, up, down = np.subtract(count, runs), np.subtract(runs, first), np.subtract(runs, last)
    calm = days - 1 - stay - up - down
    gain = _fit(calm, up) + _fit(down, stay) - _fit(calm + down, up + stay)
    return np.maximum(2 * gain, 0)


def _fit(zeros: _Array, ones: _Array) -> _Array:
    """The greatest log-likelihood of so many Bernoulli trials."""
    return np.asarray(special.entr(zeros + ones) - special.entr(zeros) - special.entr(ones))


def _survival(days: int, count: int, statistic: float) -> float:
    """The share of the orders of `count` exceedances whose clustering is at least `statistic`."""
    if count in (0, days):
        return float(statistic <= _TIE)
    runs, first, last = np.mgrid[1 : count + 1, :2, :2].reshape(3, -1)
    lulls = runs + 1 - first - last
    possible = (lulls >= 1) & (lulls <= days - count)
    runs, first, last, lulls = (each[possible] for each in (runs, first, last, lulls))
    ways = _log_choose(count - 1, runs - 1) + _log_choose(days - count - 1, lulls - 1)
    shares = special.softmax(ways)
    return float(shares[_clustering(days, count, runs, first, last) >= statistic - _TIE].sum())


def _log_choose(n: int, k: NDArray[np.int64]) -> _Array:
    return np.asarray(special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1))
