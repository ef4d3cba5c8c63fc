"""Families of random problems whose answers are known without simulation.

A family is a function of a random generator, and gives a model and the law of its loss. The laws
come from closed forms, quadrature and convolution, and use nothing of tailsweep.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from exact_books import (
    book_over_periods,
    clayton_book,
    convolved,
    gamma_book,
    gaussian_book,
    migration_book,
    normal_rule,
    shock_rule,
    t_book,
)
from exact_laws import Continuous, Discrete, Problem, legendre_rule, log_uniform, pick
from numpy.random import Generator
from scipy import integrate, special, stats

import tailsweep as ts
from insurers import panjer
from tailsweep.estimators.laws.mixtures import Mixing
from tailsweep.estimators.models import InRectangle

# Sums


def light_sum(rng: Generator) -> Problem:
    return pick(rng, gamma_sum, count_sum)(rng)


def gamma_sum(rng: Generator) -> Problem:
    shapes, scale = log_uniform(rng, 0.3, 5, rng.integers(2, 9)), log_uniform(rng, 0.1, 10)
    total, biased = (stats.gamma(shapes.sum() + k, scale=scale) for k in (0, 1))
    law = Continuous(total.sf, lambda x: total.mean() * biased.sf(x) - x * total.sf(x), shapes)
    law.moments = total.mean(), total.var()
    return Problem(ts.Aggregate([stats.gamma(shape, scale=scale) for shape in shapes]), law)


def count_sum(rng: Generator) -> Problem:
    """Independent Poisson counts with whole weights."""
    means = log_uniform(rng, 0.05, 20, rng.integers(2, 7))
    weights = rng.integers(1, 6, len(means))

    def table(mean: float, weight: int) -> np.ndarray:
        k = np.arange(int(3 * mean) + 50)
        pmf = stats.poisson.pmf(k, mean)
        return np.array([np.bincount(k * weight, pmf * factor) for factor in (1, k * weight)])

    law = Discrete(lambda: reduce(convolved, map(table, means, weights)), len(means))
    return Problem(ts.Aggregate([stats.poisson(mean) for mean in means], weights=weights), law)


def reinsured_sum(rng: Generator) -> Problem:
    """Independent Poisson lines of whole claims, each with a layer on each claim."""
    sizes, lines, treaties, parts = np.arange(1, 301), [], [], []
    for line in range(count := int(rng.integers(1, 4))):
        chances = stats.lognorm.pdf(sizes, rng.uniform(0.6, 1.6), scale=log_uniform(rng, 2, 10))
        mean, chances = log_uniform(rng, 0.1, 40), chances / chances.sum()
        attachment, limit = int(rng.integers(5, 40)), pick(rng, 20, 100, np.inf)
        lines.append(ts.Compound(mean, stats.rv_discrete(values=(sizes, chances))))
        treaties.append(ts.Treaty(line, "claim", attachment, limit))
        parts.append((mean * chances, np.clip(sizes - attachment, 0, limit).astype(int)))

    def table() -> np.ndarray:
        """By Mecke's formula, E(sum of g(X); L = l) = sum of rate(x) g(x) P(L = l - net(x))."""
        total = panjer(sum(np.bincount(sizes - ceded, rates, 301) for rates, ceded in parts))
        gross = [np.bincount(sizes - ceded, rates * sizes) for rates, ceded in parts]
        paid = [np.bincount(sizes - ceded, -rates * ceded) for rates, ceded in parts]
        return np.array([total, *(np.convolve(total, row)[: len(total)] for row in gross + paid)])

    return Problem(ts.Reinsured(ts.Aggregate(lines), treaties), Discrete(table, 2 * count))


def heavy_sum(rng: Generator) -> Problem:
    return pick(rng, pareto_sum, pareto_sum, levy_sum)(rng)


def pareto_sum(rng: Generator) -> Problem:
    """The risks are exponentials over one gamma variable, so their sum is a ratio of gammas."""
    dim, index = int(rng.integers(2, 9)), rng.uniform(1.5, 5)
    total, biased = stats.betaprime(dim, index), stats.betaprime(dim + 1, index - 1)
    mean = dim / (index - 1)
    law = Continuous(total.sf, lambda x: mean * biased.sf(x) - x * total.sf(x), np.ones(dim))
    law.moments = mean, total.var()
    copula = ts.Clayton(1 / index, dim).flipped()
    return Problem(ts.Aggregate([stats.lomax(index)] * dim, copula), law)


def levy_sum(rng: Generator) -> Problem:
    """The law is stable, and the square roots of the scales add."""
    weights = log_uniform(rng, 0.1, 10, rng.integers(2, 11))
    root = np.sqrt(weights).sum()
    law = Continuous(lambda x: special.erf(root / np.sqrt(2 * max(x, 1e-300))), has_mean=False)
    return Problem(ts.Aggregate([stats.levy()] * len(weights), weights=weights), law)


def elliptical_portfolio(rng: Generator) -> Problem:
    """Long and short positions in a normal or t vector, whose sum is normal or t too."""
    dim, df = int(rng.integers(2, 11)), pick(rng, 3, 4, 8, 20, np.inf)
    roots = rng.standard_normal((dim, dim + 2)) + rng.uniform(0, 1.5)
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)
    correlation = roots @ roots.T
    weights = log_uniform(rng, 0.3, 3, dim) * np.where(rng.random(dim) < 0.25, -1, 1)
    shares = weights * (correlation @ weights)
    scale, normal = np.sqrt(shares.sum()), np.isinf(df)
    margin = stats.norm() if normal else stats.t(df)

    def premium(x: float) -> float:
        t = x / scale
        return scale * margin.pdf(t) * (1 if normal else (df + t * t) / (df - 1)) - x * margin.sf(t)

    copula = ts.GaussianCopula(correlation) if normal else ts.TCopula(df, correlation)
    law = Continuous(lambda x: margin.sf(x / scale), premium, shares)
    law.moments = 0.0, scale**2 * margin.var()
    return Problem(ts.Aggregate([margin] * dim, copula, weights=weights), law)


def positive_margin(rng: Generator):
    law, *shapes = pick(
        rng,
        (stats.lognorm, 0.3, 1.5),
        (stats.gamma, 0.5, 5),
        (stats.lomax, 1.5, 6),
        (stats.weibull_min, 0.4, 2),
    )
    return law(rng.uniform(*shapes), scale=log_uniform(rng, 0.1, 10))


def pair(rng: Generator) -> Problem:
    """A sum of two unlike risks under a Gaussian copula."""
    margins, rho = [positive_margin(rng), positive_margin(rng)], rng.uniform(-0.8, 0.9)
    nodes, weights = legendre_rule()

    def score(margin, x):
        return -special.ndtri(margin.sf(x))

    def part(low, high, needed: Callable):
        """P(low < Z < high, Z' > needed(Z)) for the two normal scores."""
        z = low + (high - low) * nodes
        beyond = special.ndtr((rho * z - needed(z)) / np.sqrt(1 - rho**2))
        return ((high - low) * np.exp(-z * z / 2) * beyond) @ weights / np.sqrt(2 * np.pi)

    def survival(x):
        """Both are above x / 2, or else one is below and the other exceeds the rest."""
        x = np.asarray(x)[..., None]
        halves = [np.clip(score(margin, x / 2), -16, 16) for margin in margins]

        def rest(given, other, z):
            return score(other, x - given.isf(special.ndtr(-z)))

        return (
            part(halves[0], 16, lambda _: score(margins[1], x / 2))
            + part(-16, halves[0], partial(rest, *margins))
            + part(-16, halves[1], partial(rest, *margins[::-1]))
        )

    return Problem(ts.Aggregate(margins, ts.GaussianCopula(rho, 2)), Continuous(survival))


# Other losses


def maximum(rng: Generator) -> Problem:
    """Of like risks under an Archimedean copula C: P(L > x) = 1 - C(1 - q, ..., 1 - q)."""
    family, *thetas = pick(
        rng,
        (ts.Clayton, 0.3, 5),
        (ts.Gumbel, 1.1, 3),
        (ts.Frank, 1, 10),
        (ts.Joe, 1.1, 3),
        (ts.AMH, 0.1, 0.95),
    )
    theta, dim, margin = rng.uniform(*thetas), int(rng.integers(2, 9)), positive_margin(rng)

    def survival(x):
        return any_exceeds(family, theta, dim, np.minimum(margin.sf(x), 1 - 1e-15))

    copula, law = family(theta, dim), Continuous(survival)
    model = ts.LossFunction(lambda x: x.max(axis=1), [margin] * dim, copula, monotone=1)
    return Problem(model, law, lambda: law.stop_loss(0.0))


def any_exceeds(family: type, theta: float, dim: int, q):
    """1 - C(1 - q, ..., 1 - q), written without cancellation at small q."""
    log1p, expm1 = np.log1p, np.expm1
    if family is ts.Clayton:
        return -expm1(-log1p(dim * expm1(-theta * log1p(-q))) / theta)
    if family is ts.Gumbel:
        return -expm1(dim ** (1 / theta) * log1p(-q))
    if family is ts.Joe:
        return (-expm1(dim * log1p(-(q**theta)))) ** (1 / theta)
    if family is ts.Frank:
        return log1p(-expm1(theta) * expm1(dim * log1p(-expm1(theta * q) / expm1(theta)))) / theta
    excess = expm1(dim * log1p((1 - theta) * q / (1 - q)))
    return excess / (excess + 1 - theta)


def function_of_normals(rng: Generator) -> Problem:
    """It depends on a few orthogonal directions, which are oblique to the axes."""
    dim = int(rng.integers(5, 31))
    directions = np.linalg.qr(rng.standard_normal((dim, rng.integers(2, 6))))[0]
    loss, survival, mean = pick(rng, union, paraboloid)(rng, directions.shape[1])
    model = ts.LossFunction(lambda z: loss(z @ directions), [stats.norm()] * dim)
    return Problem(model, Continuous(survival), mean)


def union(rng: Generator, count: int) -> tuple:
    """The largest of independent normals. A steep one does not show at moderate losses."""
    slopes, pivots = log_uniform(rng, 0.5, 3, count), rng.uniform(4.5, 5.8, count)

    def survival(x):
        scores = pivots + (np.asarray(x)[..., None] - 10) / slopes
        return -np.expm1(special.log_ndtr(scores).sum(axis=-1))

    return lambda y: (10 + slopes * (y - pivots)).max(axis=1), survival, None


def paraboloid(rng: Generator, count: int) -> tuple:
    """One normal plus a multiple, of either sign, of the others' sum of squares."""
    bend, (nodes, weights) = rng.uniform(-0.15, 0.25), legendre_rule()
    radii = 14 * nodes
    weights = 14 * weights * stats.chi.pdf(radii, count - 1)
    return (
        lambda y: y[:, 0] + bend * (y[:, 1:] ** 2).sum(axis=1),
        lambda x: special.ndtr(bend * radii**2 - np.asarray(x)[..., None]) @ weights,
        lambda: bend * (count - 1),
    )


def geometric_asian(rng: Generator) -> Problem:
    """The average is lognormal, so the premium is Black's formula at another strike."""
    steps, volatility, rate = int(rng.integers(2, 25)), rng.uniform(0.1, 0.6), rng.uniform(0, 0.08)
    maturity, sign = rng.uniform(0.25, 3), pick(rng, 1, 1, -1)
    dates = maturity * np.arange(1, steps + 1) / steps
    centre = np.log(100) + (rate - volatility**2 / 2) * dates.mean()
    deviation = volatility * np.sqrt(np.minimum.outer(dates, dates).mean())
    strike = np.exp(centre + sign * deviation * rng.uniform(-1, 2))
    discount = np.exp(-rate * maturity)

    def score(x: float) -> float:
        return sign * (centre - np.log(max(strike + sign * x / discount, 1e-300))) / deviation

    def survival(x: float) -> float:
        return special.ndtr(score(x))

    def premium(x: float) -> float:
        partial_mean = np.exp(centre + deviation**2 / 2) * special.ndtr(score(x) + sign * deviation)
        return sign * discount * (partial_mean - strike * survival(x)) - x * survival(x)

    terms = {"rate": rate, "maturity": maturity, "steps": steps, "put": sign < 0}
    path = pick(rng, "orthogonal", "pca", "bridge", "cholesky")
    model = ts.AsianOption(100, strike, volatility, average="geometric", path=path, **terms)
    square = integrate.quad(lambda x: 2 * premium(x), 0, np.inf, epsabs=0, epsrel=1e-10)[0]
    law = Continuous(survival, premium, moments=(premium(0.0), square - premium(0.0) ** 2))
    return Problem(model, law, lambda: premium(0.0))


def rectangle(rng: Generator) -> Problem:
    """An orthant or a box for a normal or t vector with one factor, of probability over 1e-9."""
    dim, df = int(rng.integers(2, 11)), pick(rng, 3, 8, np.inf, np.inf)
    loadings = rng.uniform(pick(rng, -0.6, 0.2, 0.2), 0.9, dim)
    lower = rng.uniform(-1, 1, dim) + rng.uniform(0, 1) * stats.t.isf(1e-4, df)
    widths = np.where(rng.random(dim) < pick(rng, 0, 0.5), log_uniform(rng, 0.5, 5, dim), np.inf)
    while (probability := box_probability(loadings, df, lower, lower + widths)) < 1e-9:
        lower, widths = 0.6 * lower, 1.3 * widths
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    model = InRectangle([Mixing.student(df)] * dim, correlation, lower, lower + widths)
    return Problem(model, None, lambda: probability)


def box_probability(loadings: np.ndarray, df: float, lower: np.ndarray, upper: np.ndarray) -> float:
    own = np.sqrt(1 - loadings**2)
    z, weights = normal_rule(((loadings / own) ** 2).sum())
    shocks, shock_weights = shock_rule(df, np.abs(lower).max() + 5)
    low, high = (
        (shocks[:, None, None] * limits - z[:, None] * loadings) / own for limits in (lower, upper)
    )
    sign = np.where(low > 0, -1, 1)
    inside = np.abs(special.ndtr(sign * high) - special.ndtr(sign * low))
    return float(shock_weights @ inside.prod(axis=2) @ weights)


# Each with its number of problems. A rectangle gives one estimate, and the others five to seven.
FAMILIES: dict[str, tuple[Callable[[Generator], Problem], int]] = {
    "gaussian-books": (gaussian_book, 300),
    "t-books": (t_book, 300),
    "clayton-books": (clayton_book, 300),
    "migration": (migration_book, 120),
    "periods": (book_over_periods, 60),
    "creditrisk-plus": (gamma_book, 90),
    "light-sums": (light_sum, 360),
    "reinsurance": (reinsured_sum, 60),
    "heavy-sums": (heavy_sum, 360),
    "elliptical": (elliptical_portfolio, 360),
    "pairs": (pair, 360),
    "maxima": (maximum, 360),
    "normal-functions": (function_of_normals, 360),
    "asian-options": (geometric_asian, 360),
    "rectangles": (rectangle, 1800),
}
