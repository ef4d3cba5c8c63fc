"""`auto` at default settings on books that mislead simpler methods, against their exact laws.

The probabilities are 1e-2, 1e-3, ... 1e-9, asked for in one run, and then in a run each.
"""

import common

import tailsweep as ts
from books import AWKWARD
from oracle import Exact, book_of

NAMES = [
    "two unrelated sectors",
    "huge names",
    "both signs",
    "weak loadings",
    "loadings near 1",
    "ten names",
]

if __name__ == "__main__":
    rows = []
    for name in NAMES:
        exact, book = Exact(AWKWARD[name][0], nodes=4001), book_of(AWKWARD[name][0])
        quantiles = {exact.value_at_risk(1 - 10.0**-k) for k in range(2, 10)}
        thresholds = sorted({min(x, book.support.high - 1) for x in quantiles})
        found, values = (
            ts.simulate(book, thresholds=thresholds),
            map(exact.tail_probability, thresholds),
        )
        errors, alone, gaps = [], [], []
        for x, value in zip(thresholds, values, strict=True):
            estimate = found.tail_probability(x)
            errors.append(estimate.stderr / value)
            gaps.append(abs(estimate.value - value) / estimate.stderr)
            alone.append(ts.simulate(book, thresholds=[x]).tail_probability(x).stderr / value)
        rows.append([name, f"{max(errors):.2%}", f"{max(gaps):.1f}", f"{max(alone):.2%}"])
    header = [
        "book",
        "largest relative error",
        "largest gap, in errors",
        "largest error, one by one",
    ]
    common.print_table(header, rows)
