"""Whole studies at default settings against independently computed tail probabilities."""

import argparse
import tempfile
from pathlib import Path

import common
import numpy as np

import tailsweep as ts
from books import EXPOSURE, KNOWN, PD, reference_loadings

GCPM = {"sector": "Business", "asset_correlation": 0.2, "factor_correlation": 0.5}
GCPM_KNOWN = 2e-3, {3e8: 1.8712e-2, 4.5e8: 2.1475e-4, 6e8: 1.1966e-7}


def compare(name: str, model: dict, known_to: float, known: dict) -> list[str]:
    measures = {"tail_probability": list(known)}
    results = ts.run({"model": {"kind": "credit"} | model, "measures": measures})
    value, stderr = results.tail_probability.values, results.tail_probability_stderr.values
    exact = np.array(list(known.values()))
    return [
        name,
        f"{exact.max():.0e} to {exact.min():.0e}",
        f"{(stderr / value).max():.2%}",
        f"{(abs(value - exact) / stderr).max():.1f}",
        f"{(abs(value - exact) / np.hypot(stderr, known_to * exact)).max():.1f}",
    ]


def write_book(path: Path, factors: int) -> Path:
    header = ",".join(["exposure", "pd", *(f"loading_{j + 1}" for j in range(factors))])
    table = np.column_stack([EXPOSURE, PD, reference_loadings(factors)])
    np.savetxt(path, table, "%.12g", ",", header=header, comments="")
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gcpm", help="portfolio.pois of the R package GCPM, as a CSV file")
    gcpm, rows = parser.parse_args().gcpm, []
    with tempfile.TemporaryDirectory() as folder:
        for (factors, df), known in KNOWN.items():
            book = write_book(Path(folder, "book.csv"), factors)
            model = {"portfolio": book, "copula": {"family": "t", "df": df}}
            rows.append(compare(f"{factors} factors, df = {df}", model, *known))
    if gcpm:
        rows.append(compare("GCPM's example", {"portfolio": gcpm} | GCPM, *GCPM_KNOWN))
    header = ["book", "probabilities", "largest relative error", "largest gap, in our errors"]
    common.print_table([*header, "in both errors"], rows)
