"""CPU time per sample as a book grows. No two obligors are alike, so none are handled together.

Growth is the time per sample and obligor over that of the smallest book, and 1 if time is linear.
"""

import argparse
import time

import common
import numpy as np

import tailsweep as ts
from tailsweep.estimators.measures import Targets
from tailsweep.estimators.methods import METHODS
from tailsweep.estimators.points import Draws

FACTORS, LEVELS = 10, (0.999,)
RUNS = {
    "`line`": ("line", Targets(levels=LEVELS)),
    "`line`, with each obligor's contribution": ("line", Targets(contributions=LEVELS)),
    "`plain`": ("plain", Targets(levels=LEVELS)),
}


def distinct_book(obligors: int) -> ts.CreditBook:
    rng = np.random.default_rng(1)
    loadings = rng.uniform(0, FACTORS**-0.5, (obligors, FACTORS))
    return ts.CreditBook(rng.lognormal(0, 1, obligors), rng.uniform(1e-3, 0.02, obligors), loadings)


def measure(run: str, books: list[ts.CreditBook], n: int, rounds: int) -> list[list[str]]:
    estimator, targets = RUNS[run]
    method, plans, pilots = METHODS[estimator], [], []
    method.calibrate(books[0], targets, 0)
    for book in books:
        began = time.process_time()
        plans.append(method.calibrate(book, targets, 1))
        pilots.append(time.process_time() - began)

    # In turns, so that a change in the machine's speed meets all sizes alike.
    seconds = np.empty((rounds, len(books)))
    for number, k in np.ndindex(seconds.shape):
        draws, began = Draws.replication(ts.Sobol, 1, number, n), time.process_time()
        method.simulate(books[k], plans[k], draws)
        seconds[number, k] = time.process_time() - began
    sizes, per_sample = np.array([len(book.pd) for book in books]), np.median(seconds, axis=0) / n
    per_obligor = per_sample / sizes
    return [
        [
            run,
            f"{sizes[k]:,}",
            f"{per_sample[k] * 1e6:,.1f}",
            f"{per_obligor[k] * 1e9:.2f}",
            f"{per_obligor[k] / per_obligor[0]:.2f}",
            f"{pilots[k]:.2f}",
        ]
        for k in range(len(books))
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--obligors", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--n", type=int, default=4096)
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    books = [distinct_book(obligors) for obligors in sorted(given.obligors)]
    rows = [row for run in RUNS for row in measure(run, books, given.n, given.rounds)]
    header = ["estimator", "obligors", "µs per sample", "ns per obligor", "growth", "pilot, s"]
    common.print_table(header, rows)
