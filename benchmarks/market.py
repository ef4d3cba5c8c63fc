"""Equity portfolios fitted to prices, beside Arbenz et al.'s table 2 and Taniguchi's 4.8 and 4.11.

    python benchmarks/market.py five_financials.csv twenty_stocks.csv [danish_fire.csv]

The first file has the prices of AIG, ALL, AXP, BK and C from 2010, and the second those of TEN and
others. The second and the third also run as they are, through the command line.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import common
import numpy as np
from papers import row

import tailsweep as ts
from tailsweep.cluster.local import local_client

PERIOD = {"kind": "market", "start": "2010-01-01", "end": "2016-04-01"}
MEASURES = "stop_loss", "value_at_risk", "expected_shortfall"
TEN = ["AAPL", "AMZN", "BAC", "GE", "JPM", "MA", "PFE", "T", "WMT", "XOM"]

# By family: the deductible, theta, the three estimates, and their reductions by estimator.
ARBENZ = {
    "gumbel": (
        3,
        1.604,
        [0.012, 3.2, 4.2],
        [[67, 10, 89], [168, 26, 175], [33, 8.4, 29], [1730, 39, 6019], [8085, 98, 16989]],
    ),
    "frank": (
        2,
        4.06,
        [0.011, 2.4, 2.8],
        [[6.4, 9.7, 17], [11, 9.0, 21], [14, 2.6, 7.1], [85, 32, 250], [161, 26, 373]],
    ),
}
THRESHOLDS = {
    "MC, IS": ("random", "threshold-is", {}),
    "MC, SS": ("random", "threshold-strata", {}),
    "QMC": ("sobol", "plain", {}),
    "QMC, IS": ("sobol", "threshold-is", {}),
    "QMC, SS": ("sobol", "threshold-strata", {}),
}
TANIGUCHI = {
    "T1, MC, IS": [40.8, 14.5, 31.8],
    "T1, MC, SIS": [36.5, 16.5, 30.3],
    "T1, QMC, IS": [118, 15.3, 70.4],
    "T1, QMC, SIS": [59.4, 25.4, 44.0],
    "T2, MC, IS": [236, 92.6, 228],
    "T2, MC, SIS": [7630, 449, 7230],
    "T2, QMC, IS": [2.92e4, 1090, 2.66e4],
    "T2, QMC, SIS": [2.56e4, 610, 2.09e4],
    "QMC": [39.4, 9.26, 53.5],
}
INDICES = {
    f"{index}, {points}, {method}": (
        {"MC": "random", "QMC": "sobol"}[points],
        "index",
        {"form": form, "stratified": method == "SIS"},
    )
    for index, form in (("T1", "t"), ("T2", "skew-t"))
    for points in ("MC", "QMC")
    for method in ("IS", "SIS")
} | {"QMC": THRESHOLDS["QMC"]}


def study(model: dict, deductible: float, cases: dict, n: int) -> dict:
    keys = "simulation.points", "simulation.estimator", "simulation.options"
    swept = [{"name": name, **dict(zip(keys, case, strict=True))} for name, case in cases.items()]
    return {
        "model": PERIOD | model,
        "measures": dict(zip(MEASURES, (deductible, 0.99, 0.99), strict=True)),
        "simulation": {"n": n, "replications": 30},
        "sweep": {"cases": swept},
    }


def show(header: list[str], rows: list[list[str]]) -> None:
    common.print_table(header, rows)
    print(flush=True)


def show_reductions(title: str, results, theirs: dict) -> None:
    ours = np.column_stack([results[f"{name}_variance_reduction"] for name in MEASURES])
    rows = [row(name, a, np.array(b)) for a, (name, b) in zip(ours, theirs.items(), strict=True)]
    show([title, "stop loss, VaR, ES: ours (theirs)", "least ratio", "mean ratio"], rows)


def arbenz(prices: str, store: Path, client) -> None:
    rows = []
    for family, (deductible, theta, estimates, reductions) in ARBENZ.items():
        model = {"prices": prices, "copula": family}
        results = ts.run(study(model, deductible, THRESHOLDS, 30_000), store, client=client)
        theirs = dict(zip(THRESHOLDS, reductions, strict=True))
        show_reductions(f"Arbenz, {family}", results, theirs)
        ours = [ts.open(store).fit(case="QMC").copulas[0].parameters["theta"]]
        ours += [results[name].sel(case="QMC, SS").item() for name in MEASURES]
        pairs = zip(ours, [theta, *estimates], strict=True)
        rows.append([family, *(f"{a:.4g} ({b})" for a, b in pairs)])
    show(["ours (theirs)", "theta", "stop loss", "VaR", "ES"], rows)


def taniguchi(prices: str, store: Path, client) -> None:
    model = {"prices": prices, "assets": TEN, "copula": "skew-t"}
    families = {"sweep": {"model.copula.family": ["gaussian", "t", "skew-t"]}}
    results = ts.run(study(model, 3, {}, 1024) | families, store, client=client)
    rows = []
    for family in results.family.values:
        fit, cell = ts.open(store).fit(family=family).copulas[0], results.sel(family=family)
        numbers = [f"{x:.1f}" for x in (fit.log_likelihood, fit.aic, fit.bic)]
        numbers.append(f"{fit.parameters.get('df', np.inf):.1f}")
        rows.append([family, *numbers, *(f"{cell[name].item():.4g}" for name in MEASURES)])
    show(["ten stocks", "log-likelihood", "AIC", "BIC", "df", "stop loss", "VaR", "ES"], rows)
    results = ts.run(study(model, 3, INDICES, 2**15), store, client=client)
    show_reductions("Taniguchi, skew-t", results, TANIGUCHI)


def as_it_is(model: str, folder: Path) -> str:
    """The seconds from a file to its report."""
    measures = "value_at_risk = 0.99\nexpected_shortfall = 0.99\nshortfall_contribution = 0.99"
    (folder / "study.toml").write_text(f"[model]\n{model}\n[measures]\n{measures}\n")
    began = time.perf_counter()
    for arguments in ("run study.toml --workers 2", "report study.zarr -o report.html"):
        command = [sys.executable, "-m", "tailsweep", *arguments.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return f"{time.perf_counter() - began:.0f}"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    warnings.filterwarnings("ignore", "n = 30000")  # the paper's, though no power of 2
    five, twenty, *claims = (str(Path(name).resolve()) for name in sys.argv[1:])
    with tempfile.TemporaryDirectory() as name:
        with local_client(2) as client:
            arbenz(five, Path(name, "papers.zarr"), client)
            taniguchi(twenty, Path(name, "papers.zarr"), client)
        models = {twenty: f"kind = 'market'\nprices = '{twenty}'"}
        models |= {file: f"kind = 'aggregate'\ndata = '{file}'" for file in claims}
        times = [[Path(file).name, as_it_is(model, Path(name))] for file, model in models.items()]
        show(["from file to report", "seconds"], times)
