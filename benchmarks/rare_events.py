"""Beside OpenTURNS's subset sampling and cross-entropy, on the same books and user functions.

The error is the relative root mean square error over repeated runs, against the known probability.
Cost is that error squared x the CPU time of a run, on one thread, with our pilot and without
compilation. tailsweep runs at its defaults. OpenTURNS gets vectorised functions and whole levels as
blocks, and is shown at the best of several settings, picked afterwards.

A book's noise is drawn inside OpenTURNS's function, so that it has to search the factors only. The
probability on 21 factors is known to 0.05 %, which is a floor under the errors shown there. Ten
runs give a ratio of costs to within a factor of about three.

With `--budgets` it counts the evaluations to an error of 10 % instead, as `budgets.py` says.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import budgets
import common
import numpy as np
from scipy import stats

import problems
import tailsweep as ts
from books import KNOWN, reference_book

try:
    import openturns as ot
except ModuleNotFoundError:
    ot = None

MOST_LEVELS = 30  # a search that has not arrived by then has failed


class Counted:
    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self.function, self.rows = function, 0

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        self.rows += len(inputs)
        return self.function(inputs)


@dataclass
class Problem:
    name: str
    model: ts.CreditBook | ts.LossFunction
    loss: Counted
    law: Callable[[], "ot.Distribution"]
    threshold: float
    exact: float


def book(factors: int, threshold: int) -> Problem:
    model, rng = reference_book(factors), np.random.default_rng(1)
    own = np.sqrt(1 - (model.loadings**2).sum(axis=1))
    barrier, slopes = stats.norm.isf(model.pd) / own, model.loadings.T / own

    def block(z: np.ndarray) -> np.ndarray:
        latent = rng.standard_normal((len(z), len(own)))
        latent += z @ slopes
        return (latent > barrier) @ model.exposure

    def loss(z: np.ndarray) -> np.ndarray:
        losses = np.concatenate([block(z[k : k + 256]) for k in range(0, len(z), 256)])
        # The same event, since losses are whole numbers, but no ties to bias a level's quantile.
        return losses - rng.random(len(z))

    name, exact = f"{factors}-factor book", KNOWN[factors, np.inf][1][threshold]
    return Problem(name, model, Counted(loss), lambda: ot.Normal(factors), threshold, exact)


def of_normals(name: str, given: ts.LossFunction, survival: Callable, p: float) -> Problem:
    loss, dim = Counted(given.function), len(given.margins)
    model, threshold = problems.of_normals(loss, dim), problems.threshold_of(survival, p)
    return Problem(name, model, loss, lambda: ot.Normal(dim), threshold, p)


def sum_of_exponentials(dim: int, p: float) -> Problem:
    def law() -> "ot.Distribution":
        return ot.JointDistribution([ot.Exponential()] * dim)

    loss = Counted(lambda x: x.sum(axis=1))
    model = ts.LossFunction(loss, [stats.expon()] * dim)
    return Problem(f"sum of {dim} exponentials", model, loss, law, stats.gamma(dim).isf(p), p)


PROBLEMS = {
    "one-factor": lambda: book(1, 5000),
    "21-factors": lambda: book(21, 6000),
    "sum": lambda: sum_of_exponentials(10, 1e-8),
    "curved": lambda: of_normals("paraboloid, 10 normals", *problems.curved_region(0.05, 10), 1e-6),
    "two-regions": lambda: of_normals("two regions, 50 normals", *problems.two_regions(), 1e-6),
}


def tailsweep(problem: Problem, seed: int) -> float:
    estimates = ts.simulate(problem.model, thresholds=[problem.threshold], seed=seed)
    return estimates.tail_probability(problem.threshold).value


def openturns(problem: Problem, seed: int, *, subset: bool, share: float, size: int) -> float:
    """`share` of a level's `size` samples lead to the next level. A failed run gives 0."""
    ot.RandomGenerator.SetSeed(seed)
    law, most = problem.law(), problem.loss.rows + MOST_LEVELS * size
    function = ot.PythonFunction(
        law.getDimension(), 1, func_sample=lambda x: problem.loss(np.asarray(x))[:, None]
    )
    loss = ot.CompositeRandomVector(function, ot.RandomVector(law))
    event = ot.ThresholdEvent(loss, ot.Greater(), problem.threshold)
    if subset:
        algorithm = ot.SubsetSampling(event)
        algorithm.setConditionalProbability(share)
    else:
        algorithm = ot.StandardSpaceCrossEntropyImportanceSampling(event, share)
    algorithm.setBlockSize(size)
    algorithm.setMaximumOuterSampling(1)
    algorithm.setStopCallback(lambda: problem.loss.rows > most)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):  # its exceptions arrive as these
        return 0.0
    return algorithm.getResult().getProbabilityEstimate() if problem.loss.rows <= most else 0.0


@dataclass
class Runs:
    label: str
    ratios: np.ndarray
    """Of the estimates to the known probability."""
    seconds: float
    evaluations: float

    @classmethod
    def of(cls, label: str, estimate: Callable, problem: Problem, count: int) -> "Runs":
        problem.loss.rows, began = 0, time.process_time()
        ratios = np.array([estimate(problem, seed) for seed in range(1, count + 1)]) / problem.exact
        return cls(label, ratios, (time.process_time() - began) / count, problem.loss.rows / count)

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean((self.ratios - 1) ** 2)))

    @property
    def cost(self) -> float:
        return self.error**2 * self.seconds

    def cells(self, ours: "Runs") -> list[str]:
        return [
            self.label,
            f"{100 * self.error:.2g} %",
            f"{self.ratios.mean():.3f}",
            str(np.count_nonzero((self.ratios < 0.5) | (self.ratios > 2))),
            f"{self.seconds:.2f}",
            f"{self.evaluations:,.0f}" if self.evaluations else "-",  # `line` calls no function
            f"{self.cost / ours.cost:.2g}",
        ]


def compare(problem: Problem, count: int, size: int) -> list[list[str]]:
    tailsweep(problem, 0)
    best = [Runs.of("tailsweep", tailsweep, problem, count)]
    for name, subset in {"subset sampling": True, "cross-entropy": False}.items() if ot else ():
        tried = [
            Runs.of(
                f"{name}, share {share}",
                partial(openturns, subset=subset, share=share, size=size),
                problem,
                count,
            )
            for share in (0.1, 0.25)
        ]
        best.append(min(tried, key=lambda runs: runs.cost))
    return [[f"{problem.name}, p = {problem.exact:.1e}", *runs.cells(best[0])] for runs in best]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--size", type=int, default=5000, help="OpenTURNS's samples per level")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--budgets", type=int, metavar="RUNS", help="count evaluations instead")
    given = parser.parse_args()
    if given.budgets:
        raise SystemExit(budgets.main(given.budgets))
    if ot:
        ot.TBB.Disable()
        ot.Log.Show(ot.Log.NONE)
    else:
        print("Skipping openturns, which is not installed.")
    rows = [r for name in given.problems for r in compare(PROBLEMS[name](), given.runs, given.size)]
    header = ["problem", "method", "error", "mean / known", f"of {given.runs}, off twofold"]
    common.print_table([*header, "CPU s", "evaluations", "cost / ours"], rows)
