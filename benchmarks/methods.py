"""Every estimator on every reference book that it fits, against the known probabilities."""

import time

import common
import numpy as np

import tailsweep as ts
from books import CLAYTON, CLAYTON_KNOWN, KNOWN, reference_book
from tailsweep.estimators.methods import METHODS

BOOKS = [(reference_book(*key), *known) for key, known in KNOWN.items()] + [
    (CLAYTON, *CLAYTON_KNOWN)
]
SETTINGS = {name: {"estimator": name} for name in METHODS} | {
    "glasserman-li, constant": {
        "estimator": "glasserman-li",
        "options": {"approximation": "constant"},
    }
}

if __name__ == "__main__":
    rows = []
    for name, settings in SETTINGS.items():
        gaps, errors, flagged, rarest, began = [], [], 0, 1.0, time.process_time()
        for book, known_to, known in BOOKS:
            try:
                found = ts.simulate(book, thresholds=known, n=1024, replications=16, **settings)
            except ValueError:  # it does not fit
                continue
            for x, exact in known.items():
                if (estimate := found.tail_probability(x)).flags:
                    flagged += 1
                    continue
                gaps.append(
                    abs(estimate.value - exact) / np.hypot(estimate.stderr, known_to * exact)
                )
                errors.append(estimate.stderr / exact)
                rarest = min(rarest, exact)
        if gaps:
            counts = str(len(gaps)), str(flagged)
            figures = f"{rarest:.0e}", f"{max(gaps):.1f}", f"{np.median(errors):.2%}"
            rows.append([name, *counts, *figures, f"{time.process_time() - began:.0f}"])
    header = ["estimator", "not flagged", "flagged", "rarest", "largest gap, in errors"]
    common.print_table([*header, "median relative error", "CPU seconds"], rows)
