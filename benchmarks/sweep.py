"""What the pipeline costs: on large sweeps, and beside a bare loop. Linux only."""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common
import numpy as np
import xarray as xr
from accuracy import write_book
from memory import own_peak

import tailsweep as ts
from books import reference_book
from studies import tailsweep, write_study
from tailsweep.cluster.local import local_client
from tailsweep.pipelines.graph import pieces


def study_of(folder: Path, cells: int, n: int) -> dict:
    return {
        "model": {
            "kind": "credit",
            "portfolio": str(write_book(folder / "book.csv", 10)),
            "copula": {"family": "t", "df": 4},
        },
        "measures": {"tail_probability": [2000], "expected_shortfall": [0.999]},
        "simulation": {"n": n, "replications": 32},
        "sweep": {"model.copula.df": np.linspace(4, 30, cells).tolist()},
    }


def timed(function, *arguments, **options) -> float:
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def large_sweep(cells: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = write_study(Path(folder, "study.toml"), study_of(Path(folder), cells, 256))
        store = path.with_suffix(".zarr")
        first, peak = timed(ts.run, path, workers=2), own_peak()
        again = timed(lambda: tailsweep("run", path, check=True))
        load = timed(lambda: xr.open_zarr(store / "results").load())
        size = sum(file.stat().st_size for file in store.rglob("*")) / 1e6
    figures = f"{first:.0f}", f"{peak:.0f}", f"{again:.1f}", f"{load:.2f}", f"{size:.0f}"
    return [f"{cells:,}", *figures]


def overhead(cells: int = 4, rounds: int = 3) -> list[list[str]]:
    """Warm workers against warm code in this process, in turns, with replications of 0.25 s."""

    def bare(n: int) -> None:
        for df in np.linspace(4, 30, cells):
            ts.simulate(reference_book(10, df), thresholds=[2000], levels=[0.999], n=n)

    bare(16)
    n = 4096 * round(0.25 * 32 * cells / (timed(bare, 8192) - timed(bare, 4096)))
    with tempfile.TemporaryDirectory() as folder, local_client(1) as one, local_client(2) as two:
        study, stores = study_of(Path(folder), cells, n), iter(range(100))

        def run(study: dict, client) -> float:
            return timed(ts.run, study, Path(folder, f"{next(stores)}.zarr"), client=client)

        for client in (one, two):
            run(study_of(Path(folder), cells, 16), client)
        seconds = [[timed(bare, n), run(study, one), run(study, two)] for _ in range(rounds)]
        loop, with_one, with_two = np.median(seconds, axis=0)

        pieces._SHORTEST_TASK = 0  # a task for each replication, however short
        began = time.process_time()
        run(study_of(Path(folder), 20, 64), two)
        per_task = (time.process_time() - began) / (20 * 33)
    return [
        ["a replication, s", f"{loop / cells / 32:.2f}"],
        ["one worker over a bare loop", f"{with_one / loop - 1:+.1%}"],
        ["two workers over one, speed", f"{with_one / with_two:.2f}"],
        ["driver and scheduler, CPU ms a task", f"{per_task * 1e3:.1f}"],
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["scale", "overhead"])
    parser.add_argument("--cells", type=int, nargs="+", default=[100, 300, 1000])
    arguments = parser.parse_args()
    if arguments.part == "overhead":
        common.print_table(["", ""], overhead())
    else:  # each size in a new process, which has a peak of its own
        with ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
        ) as pool:
            rows = list(pool.map(large_sweep, arguments.cells))
        header = ["cells", "run, s", "driver's peak, MB", "run again, s", "load results, s"]
        common.print_table([*header, "store, MB"], rows)
