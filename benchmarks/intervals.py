"""How often the 95 % intervals cover, as one sweep over estimators, efforts and seeds per problem.

The efforts are the default settings, and `rtol` from a small n, so that stopping matters. A run
fails when its interval misses and it has no flag but `tolerance`, which does not excuse a miss.
Among so many intervals a few fall short by chance, so an estimator that does is judged on three
times the seeds, the first ones included. Results are kept in FOLDER, so running again goes on where
it stopped.
"""

import argparse
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import common
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client
from exact import PROBLEMS, Problem

import tailsweep as ts
from tailsweep.cluster.local import local_client
from tailsweep.estimators.methods import AUTO, METHODS
from tailsweep.pipelines.study import load_study

RTOL = {"rtol": 0.03, "n": 512, "max_n": 4096, "replications": 16}
EFFORTS = [
    {"name": "default"},
    {"name": "rtol", **{f"simulation.{key}": value for key, value in RTOL.items()}},
]
BATCH = 50  # seeds in one store, which is deleted once its results are kept
KNOWN_TO = 1e-9
REQUIRED = 0.9
MEASURES = {
    "P": "tail_probability",
    "VaR": "value_at_risk",
    "ES": "expected_shortfall",
    "contribution": "shortfall_contribution",
}


def study_of(problem: Problem, estimators: list[str], seeds: range) -> dict:
    sweep = {"simulation.estimator": estimators, "cases": EFFORTS, "seed": list(seeds)}
    return {"model": problem.model, "measures": problem.measures, "sweep": sweep}


def fitting(problem: Problem, estimators: list[str]) -> list[str]:
    accepted = []
    for name in estimators:
        with suppress(ts.InputError):
            load_study(study_of(problem, [name], range(1)))
            accepted.append(name)
    return accepted


def judged(results: xr.Dataset, problem: Problem) -> pd.DataFrame:
    """A row for each estimate."""
    assert results.complete.all(), set(results.error.values.ravel())
    frames = []
    for measure, answers in problem.answers.items():
        ends = {end: results[f"{measure}_{end}"] for end in ("low", "high", "stderr", "flags")}
        table = xr.Dataset(ends | {"value": results[measure]}).reset_coords(drop=True)
        frame = table.to_dataframe(["estimator", "case", "seed", *table.value.dims[3:]])
        frame = frame.reset_index(["estimator", "case", "seed"])
        items = np.arange(len(frame)) % len(answers)
        frames.append(frame.assign(measure=measure, item=items, exact=np.take(answers, items)))
    return pd.concat(frames, ignore_index=True)


def run(name: str, estimators: list[str], seeds: int, top: Path, client: Client) -> pd.DataFrame:
    (folder := top / name).mkdir(parents=True, exist_ok=True)
    problem, frames = PROBLEMS[name](folder=folder), []
    if not (estimators := fitting(problem, estimators)):
        return pd.DataFrame()
    for first in range(0, seeds, BATCH):
        batch = range(first, min(first + BATCH, seeds))
        paths = {e: folder / f"{e}-{first}-{batch.stop}.csv" for e in estimators}
        if missing := [estimator for estimator, path in paths.items() if not path.exists()]:
            print(f"{name}: seeds from {first}", file=sys.stderr)
            results = ts.run(study_of(problem, missing, batch), folder / "zarr", client=client)
            for estimator, frame in judged(results, problem).groupby("estimator"):
                frame.to_csv(paths[estimator], index=False)
            shutil.rmtree(folder / "zarr")
        frames += [pd.read_csv(path) for path in paths.values()]
    return assessed(pd.concat(frames, ignore_index=True).assign(problem=name))


def assessed(runs: pd.DataFrame) -> pd.DataFrame:
    slack = KNOWN_TO * runs.exact.abs()
    covered = (runs.low - slack <= runs.exact) & (runs.exact <= runs.high + slack)
    flagged = runs["flags"].notna() & (runs["flags"] != "tolerance")
    measure = runs.measure.replace("expected_loss", "tail_probability")
    return runs.assign(measure=measure, covered=covered, flagged=flagged, sound=covered | flagged)


def soundness(runs: pd.DataFrame) -> pd.Series:
    """For each interval, the share of its runs that is covered or flagged."""
    keys = ["problem", "estimator", "case", "measure", "item"]
    return runs.groupby(keys, sort=False).sound.mean()


def examined(
    name: str, estimators: list[str], seeds: int, top: Path, client: Client
) -> pd.DataFrame:
    if (runs := run(name, estimators, seeds, top, client)).empty:
        return runs
    sound = soundness(runs)
    if short := list(sound[sound < REQUIRED].index.unique("estimator")):
        print(f"{name}: more seeds for {', '.join(short)}", file=sys.stderr)
        more = run(name, short, 3 * seeds, top, client)
        runs = pd.concat([runs, more[more.seed >= seeds]], ignore_index=True)
    return runs


def by_measure(runs: pd.DataFrame) -> list[list[str]]:
    """The share that is flagged, and how much of the rest is covered."""
    rows = []
    for name, part in runs.groupby("problem", sort=False):
        covered = part[~part.flagged].groupby("measure").covered.mean()
        shares = (f"{100 * covered[m]:.1f}" if m in covered else "" for m in MEASURES.values())
        rows.append([name, f"{100 * part.flagged.mean():.0f}", *shares])
    return rows


def by_estimator(runs: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """The least soundness, over all intervals and both efforts."""
    keys = ["problem", "estimator"]
    least = (100 * soundness(runs).groupby(keys).min()).map("{:.1f}".format)
    cells = least.mask(runs.groupby(keys).flagged.all(), "flagged").unstack(fill_value="")
    names = [name for name in (AUTO, *METHODS) if name in cells]
    return ["problem", *names], [[name, *cells.loc[name, names]] for name in runs.problem.unique()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--estimators", nargs="+", default=[AUTO, *METHODS])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--scheduler", help="the address of one to use, in place of local workers")
    given = parser.parse_args()
    with Client(given.scheduler) if given.scheduler else local_client(None) as client:
        settings = given.estimators, given.seeds, given.folder.absolute(), client
        runs = pd.concat([examined(name, *settings) for name in given.problems], ignore_index=True)
    common.print_table(["problem", "flagged", *MEASURES], by_measure(runs))
    common.print_table(*by_estimator(runs))
    if len(short := soundness(runs).loc[lambda sound: sound < REQUIRED]):
        sys.exit(f"\nCovered or flagged in under {REQUIRED:.0%} of the runs:\n{short.to_string()}")
