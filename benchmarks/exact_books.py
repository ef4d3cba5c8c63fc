"""Random credit books, whose laws come from quadrature over the factors and convolution."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from exact_laws import Discrete, Problem, log_uniform, pick
from numpy.random import Generator
from scipy import special, stats

import tailsweep as ts
from oracle import book_of
from rating_laws import Rated, Sectors, gamma_levels, normal_grid

# Credit books, as in tests/oracle.py: a list of sectors, each with a factor of its own, and in each
# a list of groups (count, exposure, pd, loading).


def gaussian_book(rng: Generator) -> Problem:
    if rng.random() < 0.1:
        names = range(rng.integers(5, 10))
        return factor_book([[group(rng, (1, 2), (1, 90), (1e-3, 0.05), (0.2, 0.7)) for _ in names]])
    loadings = pick(rng, (0.2, 0.95), (0.2, 0.95), (0.2, 0.95), (0.0, 0.25), (0.95, 0.995))
    count = rng.integers(1, 5)
    return factor_book([sector(rng, loadings, 60 if count > 2 else 200) for _ in range(count)])


def t_book(rng: Generator) -> Problem:
    loadings = pick(rng, (0.2, 0.9), (0.2, 0.9), (0.05, 0.3))
    sectors = [sector(rng, loadings, 60) for _ in range(rng.integers(1, 4))]
    return factor_book(sectors, pick(rng, 3, 5, 8, 30))


def clayton_book(rng: Generator) -> Problem:
    """Given a frailty V ~ Gamma(1 / theta), a name survives with probability exp(-V hazard)."""
    groups, theta = sector(rng, (0, 0), 200), log_uniform(rng, 0.3, 10)
    counts, exposures, pds, _ = np.transpose(groups)
    members = np.repeat(np.arange(len(groups)), counts.astype(int))
    copula = ts.Clayton(theta, 2)
    model = ts.CreditBook(exposures[members], pds[members], copula=copula, groups=members)

    def tabulate() -> np.ndarray:
        logs, weights = log_rule(-6.0, 6.0, 0.02, lambda y: stats.loggamma.logpdf(y, 1 / theta))
        hazards = np.maximum(np.outer(np.expm1(-theta * np.log1p(-pds)), np.exp(logs)), 1e-300)
        return sector_table(groups, weights, np.log(-np.expm1(-hazards)), -hazards)

    return Problem(model, Discrete(tabulate, len(groups)))


def migration_book(rng: Generator) -> Problem:
    return rated_book(rng, df=pick(rng, np.inf, np.inf, 4, 10))


def book_over_periods(rng: Generator) -> Problem:
    horizon, persistence = pick(rng, (2, 0.0), (2, 0.5), (2, -0.4), (2, 0.9), (4, 1.0))
    return rated_book(rng, horizon=horizon, persistence=persistence)


def rated_book(rng: Generator, **options) -> Problem:
    """A few ratings, of which the further are the rarer, and perhaps one large name."""
    size = int(rng.integers(2, 6))
    steps = np.abs(np.subtract.outer(np.arange(size), np.arange(size + 1)))
    moves = log_uniform(rng, 0.03, 0.2, steps.shape) ** steps
    matrix = np.vstack([moves / moves.sum(axis=1, keepdims=True), np.eye(size + 1)[-1]])

    def rated(counts: tuple, step: int) -> tuple:
        costs = np.cumsum([*rng.integers(0, step + 1, size), rng.integers(step, 4 * step)])
        rating = int(rng.integers(size))
        return int(rng.integers(*counts)), rating, rng.uniform(0.1, 0.7), costs - costs[rating]

    groups = [rated((4, 20), 1), rated((2, 10), 2)] + [rated((1, 2), 9)] * (rng.random() < 0.4)
    book, low = Rated(matrix, groups, **options), sum(n * min(costs) for n, *_, costs in groups)
    return Problem(book.book(), Discrete(lambda: book.table()[1], len(groups), int(low)))


def gamma_book(rng: Generator) -> Problem:
    """CreditRisk+: Poisson defaults in independent sectors, or any kind in two joined ones."""
    is_classic = rng.random() < 0.6
    variance = log_uniform(rng, 0.1, 3, rng.integers(1, 6) if is_classic else 2).tolist()
    groups = [
        (*each[:3], rng.dirichlet(np.full(len(variance) + 1, 0.5))[1:])
        for _ in range(2)
        for each in sector(rng, (0, 0), 60)
    ]
    book, options = Sectors(variance, groups), {}
    if not is_classic:
        rho = pick(rng, 0.0, rng.uniform(-0.5, 0.9))
        options = {"copula": ts.GaussianCopula(rho, 2) if rho else None}
        options["defaults"] = "poisson" if rho and rng.random() < 0.3 else "bernoulli"

    def tabulate() -> np.ndarray:
        top = 64
        while (table := book.table(top := 2 * top)[1])[0, top // 2 :].sum() > 1e-12:
            pass
        if not is_classic:
            weights, scores = normal_grid(2, 0.3)
            levels = gamma_levels(variance, scores @ np.linalg.cholesky([[1, rho], [rho, 1]]).T)
            table = book.table_given(weights, levels, top, options["defaults"] == "bernoulli")[1]
        return table[:, : np.flatnonzero(table[0])[-1] + 1]

    model = book.book(**options) if rng.random() < 0.3 else book.written_out(**options)
    return Problem(model, Discrete(tabulate, len(groups)))


def group(rng: Generator, counts: tuple, exposures: tuple, pds: tuple, loadings: tuple) -> tuple:
    sizes = int(rng.integers(*counts)), int(rng.integers(*exposures))
    return *sizes, log_uniform(rng, *pds), rng.uniform(*loadings)


def sector(rng: Generator, loadings: tuple, most: int) -> list[tuple]:
    """Many small names, perhaps a large one, and perhaps some with a loading of either sign."""
    return (
        [group(rng, (10, most), (1, 4), (1e-3, 0.03), loadings)]
        + [group(rng, (1, 2), (10, most), (3e-5, 3e-3), (0.1, 0.7))] * (rng.random() < 0.4)
        + [group(rng, (3, 20), (2, 8), (1e-4, 0.01), (-0.7, 0.9))] * (rng.random() < 0.25)
    )


def factor_book(sectors: list, df: float = np.inf) -> Problem:
    counts = [count for groups in sectors for count, *_ in groups]
    model = book_of(sectors, df, groups=np.repeat(np.arange(len(counts)), counts))
    return Problem(model, Discrete(partial(factor_book_table, sectors, df), len(counts)))


def factor_book_table(sectors: list, df: float) -> np.ndarray:
    """Given the shock the sectors are independent, and given its factor so are a sector's names."""
    shocks, shock_weights = shock_rule(df, stats.t.isf(3e-5, df))
    tables = []
    for groups in sectors:
        counts, _, pds, loadings = np.transpose(groups)[:, :, None]
        own, barriers = np.sqrt(1 - loadings**2), stats.t.isf(pds, df)
        z, weights = normal_rule((counts * (loadings / own) ** 2).sum())
        scores = (loadings * z - barriers * shocks[:, None, None]) / own
        given = zip(special.log_ndtr(scores), special.log_ndtr(-scores), strict=True)
        tables.append([sector_table(groups, weights, *logs) for logs in given])
    given_shock = zip(shock_weights, *tables, strict=True)
    return sum(weight * reduce(convolved, each) for weight, *each in given_shock)


def sector_table(groups: list, weights, log_defaults, log_survivals) -> np.ndarray:
    """The table of `Discrete`, from the joint law of the groups' mixed binomial default counts."""
    binomials, amounts = [], []
    for (count, exposure, *_), *logs in zip(groups, log_defaults, log_survivals, strict=True):
        k = np.arange(count + 1)
        exponents = np.outer(logs[0], k) + np.outer(logs[1], count - k)
        binomials.append(special.binom(count, k) * np.exp(np.maximum(exponents, -200)))
        amounts.append(k * exposure)
    others = weights[:, None]
    for binomial in binomials[1:]:
        others = (others[:, :, None] * binomial[:, None, :]).reshape(len(weights), -1)
    joint = (binomials[0].T @ others).ravel()
    parts = [part.ravel() for part in np.meshgrid(*amounts, indexing="ij")]
    return np.array([np.bincount(sum(parts), joint * factor) for factor in (1, *parts)])


def convolved(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The table of the sum of two independent losses."""
    rows = [np.convolve(row, other[0]) for row in one]
    return np.array(rows + [np.convolve(one[0], row) for row in other[1:]])


def normal_rule(curvature: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoidal rule for E f(Z), where |(log f)''| is at most about `curvature`."""
    step = 0.8 / np.sqrt(1 + curvature)
    z = np.arange(-10, 10, step)
    return z, step * stats.norm.pdf(z)


def shock_rule(df: float, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """For E f(S), with S = sqrt(chi-square / df), where f varies slowly below 1 / `largest`."""
    if np.isinf(df):
        return np.ones(1), np.ones(1)
    bend = -np.log(max(largest, 1.0)) - 1
    logs, weights = log_rule(
        bend, 2.0, 0.05, lambda y: y + stats.chi.logpdf(np.exp(y), df, scale=df**-0.5)
    )
    return np.exp(logs), weights


def log_rule(bend: float, top: float, step: float, log_density: Callable) -> tuple:
    """The trapezoidal rule in u for Y = bend + u - exp(-u), whose nodes thin out below `bend`."""
    u = np.arange(-6.3, top - bend, step)
    y = bend + u - np.exp(-u)
    weights = step * (1 + np.exp(-u)) * np.exp(log_density(y))
    return y[weights > 1e-22], weights[weights > 1e-22]
