"""Coverage over problems that are drawn at random, each with an exact answer and one run.

Many seeds on a few problems show whether an error bar has the right size. Many problems show
whether a pilot can miss a way to the loss. Each miss by over four errors is printed.
"""

import argparse
import sys
from dataclasses import dataclass

import common
import numpy as np
from scipy import special, stats

import problems
import tailsweep as ts
from oracle import Exact, book_of

LEVEL, PROBABILITIES = 0.9999, (1e-4, 1e-8)


@dataclass
class Problem:
    model: object
    probabilities: dict[float, float]
    others: dict[str, object]


def sectors_of(rng: np.random.Generator, count: int) -> list:
    """Each has a mass of small names, and may have a large one and some of either sign."""

    def group(counts: tuple, exposures: tuple, log_pds: tuple, loadings: tuple) -> tuple:
        sizes = int(rng.integers(*counts)), int(rng.integers(*exposures))
        return *sizes, 10 ** rng.uniform(*log_pds), rng.uniform(*loadings)

    return [
        [group((10, 60), (1, 4), (-3, -1.5), (0.2, 0.95))]
        + [group((1, 2), (10, 60), (-4.5, -2.5), (0.1, 0.7))] * (rng.random() < 0.4)
        + [group((3, 20), (2, 8), (-4, -2), (-0.7, 0.9))] * (rng.random() < 0.15)
        for _ in range(count)
    ]


def book(sectors: list, df: float = np.inf, clayton: float | None = None) -> Problem:
    exact = Exact(sectors, df, 2001 if clayton else 401 if df == np.inf else 201, clayton)
    counts = [count for groups in sectors for count, *_ in groups]
    model = book_of(sectors, df, groups=np.repeat(np.arange(len(counts)), counts))
    if clayton:
        copula = ts.Clayton(clayton, 2)
        model = ts.CreditBook(model.exposure, model.pd, copula=copula, groups=model.groups)
    losses = {min(exact.value_at_risk(1 - p), len(exact.pmf) - 2) for p in PROBABILITIES}
    measures = "value_at_risk", "expected_shortfall", "shortfall_contribution"
    others = {measure: getattr(exact, measure)(LEVEL) for measure in measures}
    return Problem(model, {x: exact.tail_probability(x) for x in losses}, others)


def continuous(model: object, survival) -> Problem:
    others = {"value_at_risk": problems.threshold_of(survival, 1 - LEVEL)}
    return Problem(model, {problems.threshold_of(survival, p): p for p in PROBABILITIES}, others)


def pair(rng: np.random.Generator) -> Problem:
    """A sum of two unlike risks under a Gaussian copula."""

    def margin():
        scale, kind = 10 ** rng.uniform(-1, 1), rng.integers(4)
        law = stats.lognorm, stats.gamma, stats.lomax, stats.weibull_min
        low, high = ((0.3, 1.5), (0.5, 5), (1.5, 6), (0.4, 2))[kind]
        return law[kind](rng.uniform(low, high), scale=scale)

    margins, rho = [margin(), margin()], rng.uniform(-0.8, 0.9)
    nodes, weights = special.roots_legendre(400)

    def survival(x: float) -> float:
        """Both are above x / 2, or else one is below and the other makes up for it."""

        def part(given, other, low: float, high: float, needed) -> float:
            z = low + (high - low) * (nodes + 1) / 2
            score = stats.norm.isf(other.sf(needed(given.isf(special.ndtr(-z)))))
            beyond = special.ndtr((rho * z - score) / np.sqrt(1 - rho**2))
            return (high - low) / 2 * weights @ (stats.norm.pdf(z) * beyond)

        halves = np.clip([stats.norm.isf(each.sf(x / 2)) for each in margins], -12, 12)
        both = part(*margins, halves[0], 12, lambda _: x / 2)
        sides = zip((margins, margins[::-1]), halves, strict=True)
        return both + sum(part(*order, -12, half, lambda y: x - y) for order, half in sides)

    return continuous(ts.Aggregate(margins, ts.GaussianCopula(rho, 2)), survival)


def union(rng: np.random.Generator) -> Problem:
    """The largest of a few independent normals, which lie askew among many, with unlike slopes."""
    dim, ways = int(rng.integers(5, 40)), int(rng.integers(2, 6))
    axes = np.linalg.qr(rng.standard_normal((dim, ways)))[0]
    slopes, pivots = 10 ** rng.uniform(-0.3, 0.5, ways), rng.uniform(4.5, 5.8, ways)

    def survival(x: float) -> float:
        return -np.expm1(special.log_ndtr(pivots + (x - 10) / slopes).sum())

    model = problems.of_normals(lambda z: (10 + slopes * (z @ axes - pivots)).max(axis=1), dim)
    return continuous(model, survival)


FAMILIES = {
    "Gaussian books": lambda rng: book(sectors_of(rng, rng.integers(1, 5))),
    "t books": lambda rng: book(sectors_of(rng, rng.integers(1, 4)), rng.choice([3, 8, 30])),
    "Clayton books": lambda rng: book(sectors_of(rng, 1), clayton=10 ** rng.uniform(-0.5, 1)),
    "pairs": pair,
    "unions": union,
}


def judged(problem: Problem, estimator: str, seed: int) -> list[tuple]:
    parts = [LEVEL] * ("shortfall_contribution" in problem.others)
    targets = {"thresholds": problem.probabilities, "levels": [LEVEL], "contributions": parts}
    found = ts.simulate(problem.model, **targets, estimator=estimator, seed=seed)
    rows = [
        (f"P(L > {x:g})", found.tail_probability(x), p) for x, p in problem.probabilities.items()
    ]
    for measure, answers in problem.others.items():
        each = zip(
            np.atleast_1d(getattr(found, measure)(LEVEL)), np.atleast_1d(answers), strict=True
        )
        rows += [(measure, estimate, answer) for estimate, answer in each]
    return rows


def survey(family: str, estimator: str, seeds: range) -> list[str]:
    flagged, covered, gaps = [], [], []
    for seed in seeds:
        problem = FAMILIES[family](np.random.default_rng(seed))
        for name, estimate, exact in judged(problem, estimator, seed):
            flagged.append(bool(estimate.flags))
            if not estimate.flags:
                slack = 1e-7 * abs(exact)
                covered.append(estimate.low - slack <= exact <= estimate.high + slack)
                gaps.append(abs(estimate.value - exact) / (estimate.stderr + slack + 1e-300))
                if gaps[-1] > 4.001:
                    print(family, estimator, seed, name, exact, estimate, file=sys.stderr)
    shares = f"{np.mean(flagged):.1%}", f"{np.mean(covered):.1%}"
    return [family, f"`{estimator}`", str(len(flagged)), *shares, f"{max(gaps):.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--estimators", nargs="+", default=["auto"])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.count)
    rows = [survey(family, name, seeds) for family in given.families for name in given.estimators]
    common.print_table(
        ["problems", "estimator", "estimates", "flagged", "covered", "largest gap"], rows
    )
