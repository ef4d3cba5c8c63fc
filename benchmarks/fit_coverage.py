"""How often the bootstrap's 95 % interval covers a quantile of a known law.

Nothing is simulated: each quantile is read from a fitted Pareto tail, and that of a compound line
is its largest claim's plus the mean of the others. The fits are compiled short cuts, which the last
line compares with the product's own. The rest of a draw is the product's.
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import common
import numba
import numpy as np
from scipy import stats

from tailsweep.estimators.fitting import bootstrap
from tailsweep.estimators.fitting.garch import GarchFit, fit_garch
from tailsweep.estimators.fitting.semiparametric import fit_margin
from tailsweep.estimators.laws.margins.spliced import ParetoTail

SAMPLES, DRAWS, PRICE_DRAWS = 600, 199, 79
GARCH = {"mu": 0.0, "omega": 0.05, "alpha": 0.1, "beta": 0.85, "df": 6.0}

Trial = tuple[list[float], list[Any]]
"""The true values; and the draws' values by draw, by plain or reflected, and by level."""


@numba.njit(fastmath=True)
def profile(x: float, shares: np.ndarray) -> tuple[float, float, float]:
    ratio = math.expm1(x)
    shape = np.log(1 + ratio * shares).mean()
    return math.log(shape / ratio) + shape if shape > -1 else 1e9 - x, shape, shape / ratio


@numba.njit
def pareto_fit(values: np.ndarray) -> tuple[float, float, float, float]:
    """By golden section."""
    below = len(values) - max(round(len(values) / 10), 25) - 1
    threshold = np.partition(values, below)[below]
    excesses = values[values > threshold] - threshold
    shares, a, b = excesses / excesses.max(), -8.0, 14.0
    c = a + (3 - math.sqrt(5)) / 2 * (b - a)
    least = profile(c, shares)[0]
    for _ in range(18):
        d = a + b - c
        cost = profile(d, shares)[0]
        if cost < least:
            c, d, least = d, c, cost
        a, b = (a, d) if d > c else (d, b)
    _, shape, scale = profile(c, shares)
    return threshold, len(excesses) / len(values), shape, scale * excesses.max()


@numba.njit(fastmath=True)
def garch_terms(point: np.ndarray, returns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, each day's score, and the residuals."""
    mu, omega, alpha, beta, df = point[0], point[1], point[2], point[3], 1 / point[4]
    weights = 0.94 ** np.arange(75)
    before = (weights * (returns[:75] - returns.mean()) ** 2).sum() / weights.sum()
    level, next_level = [
        math.lgamma((v + 1) / 2) - math.lgamma(v / 2) - math.log(v - 2) / 2 for v in (df, df + 1e-5)
    ]
    scores, residuals = np.empty((len(returns), 5)), np.empty(len(returns))
    total, variance = 0.0, omega + (alpha + beta) * before
    by_mu, by_omega, by_alpha, by_beta = 0.0, 1.0, before, before
    for day, error in enumerate(returns - mu):
        q = error**2 / variance / (df - 2)
        log, weight = math.log(1 + q), (df + 1) / (1 + q)
        total += level - math.log(variance) / 2 - (df + 1) / 2 * log
        slope = (weight * q - 1) / variance / 2
        scores[day, 0] = slope * by_mu + weight * error / variance / (df - 2)
        scores[day, 1], scores[day, 2] = slope * by_omega, slope * by_alpha
        scores[day, 3] = slope * by_beta
        scores[day, 4] = -(df**2) * ((next_level - level) * 1e5 + (weight * q / (df - 2) - log) / 2)
        residuals[day] = error / math.sqrt(variance)
        by_mu, by_omega = beta * by_mu - 2 * alpha * error, beta * by_omega + 1
        by_alpha, by_beta = beta * by_alpha + error**2, beta * by_beta + variance
        variance = omega + alpha * error**2 + beta * variance
    return total, scores, residuals


def quick_garch(returns: np.ndarray) -> GarchFit:
    """By the method of Berndt, Hall, Hall and Hausman, in 1 / df."""
    point = np.array([0, 0.08 * returns.var(), 0.08, 0.84, 0.15])
    low, high = np.array([-9, 1e-6, 0, 0, 0.002]), np.array([9, 99, 1, 1, 0.48])
    total, scores, residuals = garch_terms(point, returns)
    for _ in range(40):
        step = np.linalg.solve(scores.T @ scores, gradient := scores.sum(axis=0))
        if step @ gradient < 1e-3:
            break
        for length in 0.5 ** np.arange(8):
            trial = np.clip(point + length * step, low, high)
            trial[3] = min(trial[3], 1 - trial[2])
            if (terms := garch_terms(trial, returns))[0] > total:
                point, (total, scores, residuals) = trial, terms
                break
        else:
            break
    parameters = dict(zip(GARCH, [*point[:4], 1 / point[4]], strict=True))
    return GarchFit(parameters, 0.0, 0.0, residuals, total, 0.0, 0.0, (), ())


def quantiles(tail: ParetoTail, beyond: Any) -> np.ndarray:
    return tail.threshold + tail.excess(np.log(tail.probability / np.asarray(beyond)))


def both_tails(values: np.ndarray, fit: ParetoTail) -> tuple[Any, Any]:
    refit = ParetoTail(*pareto_fit(values))
    return refit, bootstrap.reflected_tail(refit, fit, round(fit.probability * len(values)))


def claims(law: Any, size: int, beyond: list[float], rng: np.random.Generator) -> Trial:
    values = law.rvs(size, random_state=rng)
    fit, resamples = ParetoTail(*pareto_fit(values)), rng.choice(values, (DRAWS, size))
    return law.isf(beyond), [[quantiles(x, beyond) for x in both_tails(r, fit)] for r in resamples]


def line(counts: Any, years: int, beyond: list[float], rng: np.random.Generator) -> Trial:
    law, yearly, draws = stats.genpareto(0.3), counts.rvs(years, random_state=rng), []
    values, scores = law.rvs(yearly.sum(), random_state=rng), rng.normal(size=(DRAWS, years))
    fit = ParetoTail(*pareto_fit(values))
    for rate in bootstrap.drawn_counts(yearly, np.ones(years), scores).mean(axis=1):
        resample = np.repeat(values, rng.poisson(size=len(values)))
        tails = both_tails(resample, fit)
        body = resample[resample <= tails[0].threshold].sum() / len(resample)
        means = [body + x.probability * (x.threshold + x.mean_excess) for x in tails]
        largest = [quantiles(x, np.divide(beyond, rate)) for x in tails]
        draws.append([x + rate * mean for x, mean in zip(largest, means, strict=True)])
    return law.isf(np.divide(beyond, counts.mean())) + counts.mean() * law.mean(), draws


def garch_series(days: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    variance, returns = 1.0, []
    for shock in rng.standard_t(GARCH["df"], 200 + days) * math.sqrt(1 - 2 / GARCH["df"]):
        returns.append(math.sqrt(variance) * shock)
        variance = GARCH["omega"] + GARCH["alpha"] * returns[-1] ** 2 + GARCH["beta"] * variance
    return np.array(returns[200:]), math.sqrt(variance)


def prices(days: int, beyond: list[float], rng: np.random.Generator) -> Trial:
    (returns, volatility), draws = garch_series(days, rng), []
    fit = quick_garch(returns)
    tail = ParetoTail(*pareto_fit(-fit.residuals))
    for residuals in rng.choice(fit.residuals, (PRICE_DRAWS, days)):
        refit = quick_garch(bootstrap.rebuilt_returns(fit, returns, residuals))
        today, tails = bootstrap.conditioned(refit, returns), both_tails(-refit.residuals, tail)
        draws.append(
            [today.next_volatility * quantiles(x, beyond) - today.next_mean for x in tails]
        )
    return volatility * math.sqrt(1 - 2 / GARCH["df"]) * stats.t.isf(beyond, GARCH["df"]), draws


CASES: dict[str, tuple[Callable[..., Trial], list[float]]] = {
    "250 claims, Pareto of shape 0.5": (partial(claims, stats.genpareto(0.5), 250), [1e-2, 1e-3]),
    "2,000 of them": (partial(claims, stats.genpareto(0.5), 2000), [5e-3, 2.5e-5]),
    "500 claims, lognormal of s = 1": (partial(claims, stats.lognorm(1), 500), [5e-3, 1e-4]),
    "500 claims, gamma of shape 2": (partial(claims, stats.gamma(2), 500), [5e-3, 1e-4]),
    "line of 10 years, Poisson(100)": (partial(line, stats.poisson(100), 10), [5e-3]),
    "the same with variance 500": (partial(line, stats.nbinom(25, 0.2), 10), [5e-3]),
    "1,000 returns, GARCH with t(6)": (partial(prices, 1000), [1e-2, 1e-3]),
}


def coverage(trial: Callable[..., Trial], beyond: list[float]) -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    truths, draws = map(np.array, zip(*(trial(beyond, rng) for _ in range(SAMPLES)), strict=True))
    draws = np.moveaxis(draws, 1, -1)
    ends = np.take_along_axis(draws, bootstrap.percentile_ends(draws), -1)
    for k, probability in enumerate(beyond):
        row = [f"{1 - probability:g}"]
        for low, high in (ends[:, kind, k].T / truths[:, k] for kind in (1, 0)):
            row += [f"{np.mean((low <= 1) & (high >= 1)):.1%}", f"{np.mean(high < 1):.1%}"]
            row.append(f"{np.median(low):.2f} to {np.median(high):.2f}")
        yield row


def short_cut_error() -> float:
    """The largest in a forecast quantile at 0.999, relative to that from the product's fits."""
    rng, errors = np.random.default_rng(1), []
    for returns, _ in (garch_series(1000, rng) for _ in range(20)):
        slow, quick = fit_garch(returns), bootstrap.conditioned(quick_garch(returns), returns)
        exact = slow.next_volatility * quantiles(fit_margin(-slow.residuals).law.upper, 1e-3)
        rough = quick.next_volatility * quantiles(ParetoTail(*pareto_fit(-quick.residuals)), 1e-3)
        errors.append(abs(rough / exact - 1))
    return max(errors)


if __name__ == "__main__":
    parts = ["covered", "too low", "median ends / truth"]
    rows = [[name, *row] for name, case in CASES.items() for row in coverage(*case)]
    common.print_table(["data", "level", *parts, *(f"unreflected: {x}" for x in parts)], rows)
    print(f"\n{SAMPLES} samples each; the short cuts are within {short_cut_error():.2%}", end="")
    print(f" of the product's fits; {time.process_time():.0f} CPU seconds")
