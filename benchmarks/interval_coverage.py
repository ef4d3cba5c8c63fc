"""The coverage of the 95 % intervals, from one run each on random problems with exact answers.

A problem, its targets and its settings depend only on its family and seed. Every third seed goes to
`auto` at default settings. On the others the estimators that fit take turns, with various sample
sizes and point sets. Coverage is that of the estimates without a flag.

The exit status is 1 if a run fails or a requirement is not met. The requirements are sized for the
whole set, and a subset can miss them by chance.
"""

# This file cannot be called coverage.py: Numba imports a module of that name if it finds one.

import argparse
import math
import sys
import time
import traceback
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import common
import numpy as np
import pandas as pd
from exact_laws import TOLERANCE, Problem, expected_shortfall, pick
from exact_problems import FAMILIES
from numpy.random import Generator

import tailsweep as ts
from tailsweep.estimators.methods import AUTO, METHODS, accepts

LEAST_COVERAGE = 0.935  # of each measure, and of each family
MOST_FLAGGED = 0.05  # of the estimates of `auto`
FAR, MOST_FAR = 5, 0.001  # standard errors, and the share of estimates that may be further off

MEASURES = {
    "tail_probability": "P",
    "stop_loss": "stop-loss",
    "value_at_risk": "VaR",
    "expected_shortfall": "ES",
    "shortfall_contribution": "ES contribution",
    "expected_loss": "mean",
    "layer": "layer",
    "economic_capital": "capital",
    "standard_deviation": "sd",
    "value_at_risk_contribution": "VaR contribution",
}
DEFAULTS = {"n": 4096, "replications": 32, "points": "sobol"}
# Pairs of n and replications. With under 8 replications, Student's law itself would put more than
# MOST_FAR of the estimates FAR errors off.
SIZES = (4096, 32), (2048, 16), (1024, 32), (1024, 16), (1024, 16), (256, 32), (512, 8)
SLOW, SLOW_SIZES = {"splitting", "chan-kroese"}, ((1024, 16), (512, 16), (256, 32), (512, 8))
OTHER_POINTS = (
    *("sobol-nested", "sobol-shift", "halton", "lattice", "lattice-baker"),
    *("latin-hypercube", "antithetic", "random"),
)
CONTRIBUTIONS = 2  # of one problem: they are correlated, and would outnumber the other measures


def estimator_for(model: object, seed: int) -> str:
    if seed % 3 == 0:
        return AUTO
    names = [name for name in (AUTO, *sorted(METHODS)) if accepts(name, model)]
    return names[(seed - seed // 3) % len(names)]


def settings_for(estimator: str, seed: int, rng: Generator) -> dict:
    settings = {"estimator": estimator, "seed": int(rng.integers(2**31))}
    if seed % 3 == 0:
        return settings | DEFAULTS
    n, replications = pick(rng, *(SLOW_SIZES if estimator in SLOW else SIZES))
    points = pick(rng, *OTHER_POINTS) if rng.random() < 0.4 else DEFAULTS["points"]
    return settings | {"n": n, "replications": replications, "points": points}


def questions_for(problem: Problem, estimator: str, seed: int, rng: Generator) -> list[tuple]:
    """Rows of a measure, its argument, the component or None, and the exact value.

    Each measure has a tail probability of its own, which makes a run's errors less correlated.
    They lie in a random part of the range from 1e-2 to 1e-9, or to 1e-4 for `plain`. Every fifth
    problem is asked for the capital measures.
    """
    law, rows = problem.law, []
    if problem.mean and (law is None or rng.random() < 0.5):
        rows.append(("expected_loss", None, None, problem.mean()))
    if law is None:
        return rows
    least = max(1e-4 if estimator == "plain" else 1e-9, min(1.1 * law.least_probability, 5e-3))
    ends = np.log(1e-2), np.log(least)
    logs = np.linspace(*(np.interp(rng.beta(0.5, 0.5, 2), (0, 1), ends)), 5)
    first, second, excess, var, es = (float(f"{p:.1e}") for p in np.exp(rng.permutation(logs)))
    if seed % 5 == 4:
        return rows + capital_questions(law, (first, second), var, es, rng)
    for x in sorted({law.quantile(first), law.quantile(second)}):
        rows.append(("tail_probability", x, None, law.survival(x)))
    rows.append(("value_at_risk", round(1 - var, 12), None, law.quantile(var)))
    if law.has_mean:
        deductible, level = law.quantile(excess), round(1 - es, 12)
        rows.append(("stop_loss", deductible, None, law.stop_loss(deductible)))
        rows.append(("expected_shortfall", level, None, expected_shortfall(law, es)))
        if law.components > 1:
            parts = law.contributions(es)
            chosen = rng.permutation(law.components)[:CONTRIBUTIONS].tolist()
            rows += [("shortfall_contribution", level, k, parts[k]) for k in chosen]
    return rows


def capital_questions(law, ends: tuple, capital: float, var: float, rng: Generator) -> list[tuple]:
    """At the tail probabilities of a layer's two `ends`, and at two more."""
    start, end = sorted(map(law.quantile, ends))
    end = end if end > start else start + 1
    rows = [("layer", (start, end - start), None, law.layer(start, end))]
    if law.moments:
        mean, variance = law.moments
        rows.append(
            ("economic_capital", round(1 - capital, 12), None, law.quantile(capital) - mean)
        )
        if variance < math.inf:
            rows.append(("standard_deviation", None, None, math.sqrt(variance)))
    if law.components > 1:
        parts, chosen = law.var_contributions(var), rng.permutation(law.components)[:CONTRIBUTIONS]
        level = round(1 - var, 12)
        rows += [("value_at_risk_contribution", level, k, parts[k]) for k in chosen.tolist()]
    return rows


def targets_of(questions: list[tuple]) -> dict:
    def arguments(*measures: str) -> list:
        return [at for measure, at, *_ in questions if measure in measures]

    return {
        "thresholds": arguments("tail_probability"),
        "deductibles": arguments("stop_loss"),
        "levels": arguments("value_at_risk", "expected_shortfall"),
        "contributions": arguments("shortfall_contribution"),
        "expected_loss": bool(arguments("expected_loss")),
        "layers": arguments("layer"),
        "economic_capital": arguments("economic_capital"),
        "standard_deviation": bool(arguments("standard_deviation")),
        "var_contributions": arguments("value_at_risk_contribution"),
    }


def judged(found: object, measure: str, at: float | None, part: int | None, exact: float) -> dict:
    estimate = getattr(found, measure)(*([] if at is None else np.atleast_1d(at)))
    if part is not None:
        estimate = estimate[part]
    slack = TOLERANCE * abs(exact)
    gap = (estimate.value - exact) / max(estimate.stderr + slack, sys.float_info.min)
    return {
        "measure": measure,
        "at": at,
        "component": part,
        "exact": exact,
        **{name: getattr(estimate, name) for name in ("value", "stderr", "low", "high")},
        "flags": " ".join(sorted(estimate.flags)),
        "covered": bool(estimate.low - slack <= exact <= estimate.high + slack),
        "errors_off": gap,
        "far": not abs(gap) <= FAR,  # so is a NaN
    }


def run(family: str, seed: int, estimators: list[str]) -> list[dict]:
    """A row for each estimate, or one with the `failure`, or none if another estimator is due."""
    start, row = time.process_time(), {"family": family, "seed": seed, "estimator": "none"}
    rng = np.random.default_rng([zlib.crc32(family.encode()), seed])
    try:
        problem = FAMILIES[family][0](rng)
        row["estimator"] = estimator = estimator_for(problem.model, seed)
        if estimator not in estimators:
            return []
        settings = settings_for(estimator, seed, rng)
        row |= {name: settings[name] for name in DEFAULTS}
        questions = questions_for(problem, estimator, seed, rng)
        found = ts.simulate(problem.model, **targets_of(questions), **settings)
        last = found[found.outputs[-1]] if found.outputs else found
        rows = [{"used": found.estimator} | judged(last, *question) for question in questions]
    except Exception:
        rows = [{"failure": traceback.format_exc(limit=-3)}]
    return [row | {"cpu_seconds": time.process_time() - start} | each for each in rows]


def announce(row: dict) -> None:
    name = f"{row['family']}, seed {row['seed']}, {row['estimator']}"
    if "failure" in row:
        print(f"{name} failed:\n{row['failure']}", file=sys.stderr)
    elif row["far"] and not row["flags"]:
        text = (
            "{used}, {replications} x {n} {points}): {measure}({at}) {part}is {value:.9g} "
            "+- {stderr:.2g}, exactly {exact:.9g}, {errors_off:+.1f} errors off"
        )
        part = "" if row["component"] is None else f"of component {row['component']} "
        print(f"{name} ({text.format(**row, part=part)}", file=sys.stderr)


def percent(marks: pd.Series) -> str:
    return f"{100 * marks.mean():.1f}" if len(marks) else ""


def pooled_coverage(rows: pd.DataFrame) -> str:
    """With its standard error, for which the problems are independent and their estimates not."""
    if rows.empty:
        return ""
    residuals = (rows.covered - rows.covered.mean()).groupby([rows.family, rows.seed]).sum()
    return f"{percent(rows.covered)} ± {100 * math.hypot(*residuals) / len(rows):.1f}"


def summary(name: str, rows: pd.DataFrame) -> dict[str, str]:
    flagged, runs = rows["flags"] != "", rows.drop_duplicates(["family", "seed"])
    kept = rows[~flagged]
    return {
        "": name,
        "problems": f"{len(runs):,}",
        "`auto` flagged": percent(flagged[rows.estimator == AUTO]),
        "flagged": percent(flagged),
        **{label: percent(kept.covered[kept.measure == key]) for key, label in MEASURES.items()},
        "all measures": pooled_coverage(kept),
        f"over {FAR} errors": f"{kept.far.sum()} of {len(kept):,}",
        "CPU s a problem": f"{runs.cpu_seconds.mean():.2f}",
    }


def print_tables(rows: pd.DataFrame) -> None:
    lines = [summary(*each) for each in rows.groupby("family", sort=False)]
    lines.append(summary("all", rows))
    common.print_table(["family", *list(lines[0])[1:]], [list(each.values()) for each in lines])
    print("\nShares are in percent. Coverage and errors are of the estimates without a flag.\n")
    columns = ["problems", "flagged", *list(lines[0])[-3:]]
    print("| " + " | ".join(["estimator", *columns]) + " |\n" + "| --- " * (len(columns) + 1) + "|")
    for name, part in rows.groupby("estimator"):
        line = summary(name, part)
        print("| " + " | ".join([f"`{name}`", *(line[column] for column in columns)]) + " |")


def unmet(rows: pd.DataFrame) -> list[str]:
    flagged = rows["flags"] != ""
    kept = rows[~flagged]
    faults = [
        f"{name}: coverage is {share:.2%}, under {LEAST_COVERAGE:.1%}."
        for key in ("measure", "family")
        for name, share in kept.groupby(key).covered.mean().items()
        if share < LEAST_COVERAGE
    ]
    if (share := flagged[rows.estimator == AUTO].mean()) >= MOST_FLAGGED:
        faults.append(f"{share:.1%} of auto's estimates are flagged, not under {MOST_FLAGGED:.0%}.")
    if (share := kept.far.mean()) >= MOST_FAR:
        faults.append(f"{share:.2%} are over {FAR} errors off, not under {MOST_FAR:.1%}.")
    return faults


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names, add = [AUTO, *METHODS], parser.add_argument
    add("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES), metavar="FAMILY",
        help=f"of {', '.join(FAMILIES)}")  # fmt: skip
    add("--estimators", nargs="+", choices=names, default=names, metavar="ESTIMATOR",
        help="only the problems that fall to these")  # fmt: skip
    add("--share", type=float, default=1.0, help="of each family's problems; may exceed 1")
    add("--seeds", nargs="+", type=seed_range, help="in place of a share, as in 7 100-199")
    add("--csv", type=Path, help="a file for all estimates, one a row")
    add("--workers", type=int, default=2)
    return parser.parse_args()


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main() -> None:
    given = parse_arguments()
    tasks = [
        (family, seed)
        for family in dict.fromkeys(given.families)
        for seed in sorted(
            set().union(*given.seeds or [range(math.ceil(given.share * FAMILIES[family][1]))])
        )
    ]
    rows, work = [], partial(run, estimators=given.estimators)
    with ProcessPoolExecutor(given.workers) as pool:
        for found in pool.map(work, *zip(*tasks, strict=True)):
            for row in found:
                announce(row)
            rows += found
    if not rows:
        sys.exit("No problem is in this subset. Raise --share, or name other families.")
    if given.csv:
        given.csv.parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(rows).to_csv(given.csv, index=False)
    estimates = pd.DataFrame([row for row in rows if "failure" not in row])
    faults = [f"Failed runs: {failures}."] if (failures := len(rows) - len(estimates)) else []
    if len(estimates):
        print_tables(estimates)
        faults += unmet(estimates)
    if faults:
        sys.exit("\n" + "\n".join(faults))


if __name__ == "__main__":
    main()
