"""Tables 4.1 to 4.3 of Lam (2021), at his effort: 100,000 evaluations of the loss, pilots apart."""

import warnings

import common
import numpy as np

import tailsweep as ts
from books import CLAYTON, CLAYTON_KNOWN, KNOWN, reference_book
from tailsweep.estimators.measures import Targets
from tailsweep.estimators.methods import run_pilot

EFFORT, RUNS = 100_000, 25  # more runs than his ten, so that each error is known better
# His relative errors in percent, by threshold: of importance sampling, and of splitting.
HIS = {
    "Gaussian": {548: (0.73, 4.35), 2361: (0.60, 6.82), 3039: (0.58, 7.28)},
    "t": {352: (0.36, 3.43), 3072: (1.00, 6.55), 4684: (0.72, 5.76)},
    "Clayton": {55: (1.83, 4.87), 119: (4.14, 6.67), 146: (5.49, 8.14)},
}
BOOKS = {
    "Gaussian": (reference_book(21), KNOWN[21, np.inf][1], "glasserman-li"),
    "t": (reference_book(21, 3), KNOWN[21, 3][1], "chan-kroese"),
    "Clayton": (CLAYTON, CLAYTON_KNOWN[1], "twist"),
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "n = ")  # his effort is no power of two
    rows = []
    for name, (book, known, sampler) in BOOKS.items():
        for x, errors in HIS[name].items():
            row = [f"{name}, {sampler}", str(x), f"{known[x]:.5f}"]
            for estimator, error in zip((sampler, "splitting"), errors, strict=True):
                stages = run_pilot(estimator, book, Targets((x,)), 0, {}).plan.stages
                effort = {"n": EFFORT // RUNS // stages, "replications": RUNS}
                found = ts.simulate(book, thresholds=[x], estimator=estimator, **effort)
                ours = found.tail_probability(x)
                row += [
                    f"{ours.value:.5f}",
                    f"{100 * ours.stderr / ours.value:.2f}",
                    f"{error:.2f}",
                ]
            rows.append(row)
    header = [
        "book",
        "x",
        "known",
        "sampling",
        "error, %",
        "Lam's",
        "splitting",
        "error, %",
        "Lam's",
    ]
    common.print_table(header, rows)
