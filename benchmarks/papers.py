"""The variance reductions of the papers' tables, with ours beside them, from benchmarks/papers/.

Name some tables to run only those. A study with several thresholds runs once for each, since the
papers calibrate for each. Their figures are by case, and then in the order of the study's cells.
"""

import sys
import tempfile
import tomllib
from contextlib import chdir
from pathlib import Path

import common
import numpy as np
from accuracy import write_book

import tailsweep as ts
from tailsweep.cluster.local import local_client


def from_half_widths(*half_widths: float) -> list[float]:
    """Hintz gives 95 % intervals from 5,000 samples."""
    p = np.array([0.28, 8.1e-3, 7.7e-4, 9.3e-5, 1.1e-5])
    return list(p * (1 - p) / 5000 / (np.array(half_widths) / 1.96) ** 2)


THEIRS = {
    "taniguchi-4.1": {
        "Cholesky": [180, 67, 130, 210, 71, 23, 43, 6.0],
        "PCA": [6400, 4900, 78, 38, 3900, 2900, 6.6, 1.1],
        "orthogonal": [5900, 5900, 5300, 6600, 3400, 3400, 920, 24],
        "index": [6400, 6200, 5900, 6100, 3700, 3900, 920, 24],
    },
    "taniguchi-4.2": {
        "MC, control variate": [1120, 586, 1140, 582],
        "MC, drift": [3630, 5170, 5370, 6810],
        "MC, stratified index": [2490, 2460, 2250, 2180],
        "QMC": [2040, 1170, 1930, 1060],
        "QMC, control variate": [2.44e4, 3210, 3080, 1150],
        "QMC, drift": [2.19e5, 2.44e5, 8.45e4, 5.45e4],
        "QMC, stratified index": [4.93e5, 7.12e5, 1.86e5, 2.00e5],
    },
    "taniguchi-4.3": {
        "MC, control variate": [1140, 599, 1140, 578],
        "MC, drift": [4400, 5110, 3810, 3980],
        "MC, stratified index": [2910, 3110, 2660, 2830],
        "QMC": [5870, 3360, 5880, 3370],
        "QMC, control variate": [2.64e4, 3920, 9340, 2030],
        "QMC, drift": [6.92e5, 5.81e5, 1.91e5, 1.54e5],
        "QMC, stratified index": [8.91e5, 9.64e5, 6.24e5, 4.09e5],
    },
    "taniguchi-4.6": {
        "Glasserman-Li": [50.7, 134, 438, 826],
        "index": [124, 397, 1260, 2340],
        "stratified index": [278, 912, 3000, 5480],
    },
    "taniguchi-4.7": {
        "Chan-Kroese": [218, 452, 819, 1560, 412, 623, 847, 1240],
        "conditional index": [699, 1380, 2570, 5560, 992, 1890, 2950, 4800],
        "index": [130, 275, 555, 1070, 117, 174, 225, 340],
    },
    "taniguchi-6.3": {
        "MC, index": [2.0, 4.8, 320, 2.4, 7.1, 500, 1.9, 4.5, 500],
        "MC, mixture": [14, 17, 43, 46, 31, 36, 22, 33, 46],
        "MC, kernel": [19, 22, 69, 70, 45, 46, 25, 20, 96],
        "QMC, index": [18, 15, 9400, 23, 39, 1300, 9.4, 28, 2700],
        "QMC, mixture": [310, 440, 1200, 120, 64, 1100, 200, 540, 120],
        "QMC, kernel": [70, 38, 280, 130, 72, 85, 56, 2.7, 67],
    },
    "hintz-5.1": {
        "Glasserman-Li": from_half_widths(0.0078, 3.6e-4, 4.1e-5, 6.3e-6, 8.8e-7),
        "optimal": from_half_widths(0.0068, 2.1e-4, 2.1e-5, 2.4e-6, 3.5e-7),
        "optimal, stratified": from_half_widths(0.0046, 1.4e-4, 1.4e-5, 1.7e-6, 2.5e-7),
        "shift": from_half_widths(0.0086, 3.9e-4, 4.2e-5, 5.5e-6, 6.8e-7),
        "shift, stratified": from_half_widths(0.0062, 2.8e-4, 2.9e-5, 4e-6, 5.1e-7),
        "location-scale": from_half_widths(0.0077, 3.4e-4, 3.3e-5, 5.2e-6, 4.6e-7),
        "location-scale, stratified": from_half_widths(0.0059, 2e-4, 1.9e-5, 2.3e-6, 3e-7),
    },
}


def reductions(study: dict, client) -> dict[str, np.ndarray]:
    (measure, thresholds), runs = *study["measures"].items(), []
    for at in [True] if thresholds is True else thresholds:
        results = ts.run(study | {"measures": {measure: at}}, client=client)
        runs.append(results[f"{measure}_variance_reduction"].squeeze().transpose("case", ...))
    ours = np.stack(runs, axis=-1).reshape(len(results.case), -1)
    return dict(zip(results.case.values, ours, strict=True))


def short(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:g}" if rounded < 1e4 else f"{rounded:.1e}".replace("e+0", "e")


def row(name: str, ours: np.ndarray, theirs: np.ndarray) -> list[str]:
    pairs = ", ".join(f"{short(a)} ({short(b)})" for a, b in zip(ours, theirs, strict=True))
    return [name, pairs, short(min(ours / theirs)), short(np.exp(np.log(ours / theirs).mean()))]


if __name__ == "__main__":
    studies = Path(__file__).resolve().with_suffix("")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), local_client(2) as client:
        write_book(Path("factors_10.csv"), 10)
        for table in sys.argv[1:] or THEIRS:
            ours = reductions(tomllib.loads((studies / f"{table}.toml").read_text()), client)
            rows = [row(name, ours[name], np.array(each)) for name, each in THEIRS[table].items()]
            best = (np.max(list(each.values()), axis=0) for each in (ours, THEIRS[table]))
            header = [table, "ours (theirs)", "least ratio", "mean ratio"]
            common.print_table(header, [*rows, row("best", *best)])
            print(flush=True)
