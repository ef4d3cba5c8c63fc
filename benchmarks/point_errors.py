"""Bias and coverage with each point set, on tail probabilities that are known.

One pilot for each estimator, and then many estimates of 32 replications of 256 points. Shown are
the share of 95 % intervals that hold the exact value, the bias in its own standard errors, and the
variance reduction against pseudo-random points. The argument is the number of estimates.
"""

import sys

import common
import numpy as np
from scipy import stats

import tailsweep as ts
from oracle import Exact, book_of
from studies import SECTORS
from tailsweep.estimators.measures import Targets
from tailsweep.estimators.methods import METHODS, run_pilot
from tailsweep.estimators.models import LossModel
from tailsweep.estimators.points import POINT_SETS, Draws

N, REPLICATIONS = 256, 32

Problem = tuple[LossModel, float, float]  # with a threshold and its probability


def gamma_sum(risks: int, exact: float) -> Problem:
    return ts.Aggregate([stats.gamma(2)] * risks), stats.gamma(2 * risks).isf(exact), exact


def book(threshold: float) -> Problem:
    return book_of(2 * SECTORS), threshold, Exact(2 * SECTORS, np.inf).tail_probability(threshold)


CASES = [
    ("plain", "1 risk", lambda: gamma_sum(1, 0.05)),
    ("plain", "4 risks", lambda: gamma_sum(4, 0.05)),
    ("line", "a book", lambda: book(60)),
    ("index", "4 risks", lambda: gamma_sum(4, 1e-6)),
    ("threshold-is", "2 risks", lambda: gamma_sum(2, 1e-3)),
    ("splitting", "4 risks", lambda: gamma_sum(4, 1e-3)),
]


def cells(estimator: str, problem: Problem, count: int) -> list[str]:
    model, x, exact = problem
    plan = run_pilot(estimator, model, Targets((x,)), 0, {}).plan
    found = {}
    for name, kind in POINT_SETS.items():
        estimates = []
        for seed in range(count):
            streams = (Draws.replication(kind, seed, k, N) for k in range(REPLICATIONS))
            tails = [METHODS[estimator].simulate(model, plan, draws) for draws in streams]
            estimates.append(plan.estimates(tails, model).tail_probability(x))
        each = np.concatenate([estimate.replications for estimate in estimates])
        covered = np.mean([estimate.low <= exact <= estimate.high for estimate in estimates])
        found[name] = covered, (each.mean() - exact) / stats.sem(each), each.var()
    return [f"{c:.0%}, {z:+.1f}, {found['random'][2] / v:.1f}" for c, z, v in found.values()]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    common.print_table(["coverage, bias, reduction", *POINT_SETS], [])
    for estimator, name, problem in CASES:
        row = [f"{estimator}, {name}", *cells(estimator, problem(), count)]
        print("| " + " | ".join(row) + " |", flush=True)
