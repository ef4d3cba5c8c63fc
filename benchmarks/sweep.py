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
from studies import tailsweep_process, write_study
from tailsweep.cluster.local import local_client
from tailsweep.pipelines.graph import pieces

SPAWN = multiprocessing.get_context("spawn")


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


def spread(ratios: np.ndarray) -> str:
    return f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def large_sweep(cells: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = write_study(Path(folder, "study.toml"), study_of(Path(folder), cells, 256))
        store = path.with_suffix(".zarr")
        first, peak = timed(ts.run, path, workers=2), own_peak()
        again = timed(lambda: tailsweep_process("run", path).check_returncode())
        load = timed(lambda: xr.open_zarr(store / "results").load())
        size = sum(file.stat().st_size for file in store.rglob("*")) / 1e6
    figures = f"{first:.0f}", f"{peak:.0f}", f"{again:.1f}", f"{load:.2f}", f"{size:.0f}"
    return [f"{cells:,}", *figures]


def bare_loop(dfs: np.ndarray, n: int) -> None:
    for df in dfs:
        ts.simulate(reference_book(10, df), thresholds=[2000], levels=[0.999], n=n)


def on_workers(workers: int, cells: int, n: int) -> tuple[float, float, float]:
    """A sweep on warm workers: its wall time, the CPU time of its tasks, and that of the driver."""
    with tempfile.TemporaryDirectory() as folder, local_client(workers) as client:
        ts.run(study_of(Path(folder), 4, 16), client=client)
        study, wall, cpu = (
            study_of(Path(folder), cells, n),
            time.perf_counter(),
            time.process_time(),
        )
        in_tasks = float(ts.run(study, f"{folder}/a.zarr", client=client).cpu_seconds.sum())
        return time.perf_counter() - wall, in_tasks, time.process_time() - cpu


def overhead(rounds: int, cells: int = 4) -> list[list[str]]:
    """Workers against bare loops, in turns, with replications of 0.25 s."""
    dfs = np.linspace(4, 30, cells)
    bare_loop(dfs, 16)
    n = int(0.25 * 32 * cells * 4096 / (timed(bare_loop, dfs, 4112) - timed(bare_loop, dfs, 16)))
    with ProcessPoolExecutor(2, SPAWN) as pool:

        def in_two_loops(n: int) -> float:
            return timed(lambda: list(pool.map(bare_loop, np.split(dfs, 2), [n, n])))

        def all_ways() -> list[float]:
            loop, one = timed(bare_loop, dfs, n), on_workers(1, cells, n)
            return [loop, *one[:2], *on_workers(2, cells, n)[:2], in_two_loops(n)]

        in_two_loops(16)
        seconds = np.array([all_ways() for _ in range(rounds)]).T
    loop, with_one, tasks_of_one, with_two, tasks_of_two, two_loops = seconds
    pieces._SHORTEST_TASK = 0  # a task for each replication, however short
    per_task = on_workers(2, 20, 64)[2] / (20 * 33)
    return [
        ["a replication, s", f"{np.median(loop) / cells / 32:.2f}"],
        ["time of one worker over a bare loop", spread(with_one / loop)],
        ["time of one worker over the CPU time of its tasks", spread(with_one / tasks_of_one)],
        ["the same for two workers", spread(2 * with_two / tasks_of_two)],
        ["speed of two workers over one", spread(with_one / with_two)],
        ["speed of two bare loops over one", spread(loop / two_loops)],
        ["driver and scheduler, CPU ms a task", f"{per_task * 1e3:.1f}"],
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["scale", "overhead"])
    parser.add_argument("--cells", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.part == "overhead":
        common.print_table(["", ""], overhead(arguments.rounds))
    else:  # each size in a new process, which has a peak of its own
        with ProcessPoolExecutor(1, SPAWN, max_tasks_per_child=1) as pool:
            rows = list(pool.map(large_sweep, arguments.cells))
        header = ["cells", "run, s", "driver's peak, MB", "run again, s", "load results, s"]
        common.print_table([*header, "store, MB"], rows)
