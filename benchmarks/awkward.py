"""`auto` at default settings on books that mislead simpler methods, against their exact laws.

The errors come from one run at 1e-2, 1e-3, ... 1e-9. The coverage is that of the 95 % intervals of
a probability near 1e-9, and of VaR and ES at 99.99 %.
"""

import argparse

import common
import numpy as np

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
LEVEL = 0.9999

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("books", nargs="*", default=NAMES)
    arguments = parser.parse_args()
    seeds, rows = arguments.seeds, []
    for name in arguments.books:
        exact, book = Exact(AWKWARD[name][0], nodes=4001), book_of(AWKWARD[name][0])
        quantiles = {exact.value_at_risk(1 - 10.0**-k) for k in range(2, 10)}
        thresholds = sorted({min(x, book.support.high - 1) for x in quantiles})
        found = ts.simulate(book, thresholds=thresholds)
        pairs = [(found.tail_probability(x), exact.tail_probability(x)) for x in thresholds]
        gap = max(abs(estimate.value - value) / estimate.stderr for estimate, value in pairs)
        error = max(estimate.stderr / value for estimate, value in pairs)

        x = min(thresholds, key=lambda x: abs(np.log(exact.tail_probability(x) / 1e-9)))
        asked = {"tail_probability": x, "value_at_risk": LEVEL, "expected_shortfall": LEVEL}
        hits, flagged = [], 0
        for seed in range(seeds):
            found = ts.simulate(book, thresholds=[x], levels=[LEVEL], seed=seed)
            pairs = [
                (getattr(found, key)(at), getattr(exact, key)(at)) for key, at in asked.items()
            ]
            hits.append([estimate.low <= value <= estimate.high for estimate, value in pairs])
            flagged += any(estimate.flags for estimate, _ in pairs)
        shares = [f"{share:.1%}" for share in np.mean(hits, axis=0)]
        rows.append([name, f"{error:.2%}", f"{gap:.1f}", *shares, str(flagged)])
    header = ["book", "largest relative error", "largest gap, in errors", "P covered", "VaR", "ES"]
    common.print_table([*header, "runs flagged"], rows)
