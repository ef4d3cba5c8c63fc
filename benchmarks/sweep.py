"""What the pipeline costs: on large sweeps and cells, and beside a bare loop. Linux only."""

import argparse
import asyncio
import multiprocessing
import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common
import numpy as np
import pandas as pd
import xarray as xr
from accuracy import write_book
from distributed import Client, LocalCluster, Worker
from memory import own_peak

import tailsweep as ts
from books import reference_book
from studies import tailsweep_process, write_study
from tailsweep.cluster.local import LOOPBACK, LOOPBACK_DASHBOARD, local_client
from tailsweep.pipelines.examples import EXAMPLES, study_of
from tailsweep.pipelines.footprint import store_bytes
from tailsweep.pipelines.study import load_study

SPAWN = multiprocessing.get_context("spawn")
Rows = Iterator[list[str]]


def book_study(folder: Path, cells: int, **simulation) -> dict:
    return {
        "model": {
            "kind": "credit",
            "portfolio": str(write_book(folder / "book.csv", 10)),
            "copula": {"family": "t", "df": 4},
        },
        "measures": {"tail_probability": [2000], "expected_shortfall": [0.999]},
        "simulation": simulation,
        "sweep": {"model.copula.df": np.linspace(4, 30, cells).tolist()},
    }


def timed(function, *arguments, **options) -> float:
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def command(*arguments) -> str:
    return f"{timed(lambda: tailsweep_process(*arguments).check_returncode()):.1f} s"


def size_of(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def spread(ratios: np.ndarray) -> str:
    return f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def cells(folder: Path, count: int = 10_000) -> Rows:
    """Cells of 8 x 256 plain samples. The scheduler runs in the driver's process."""
    with local_client(2) as client:
        ts.run(book_study(folder, 8, n=16), client=client)
        for keep, size in ("results", count), ("tails", count // 5):
            study = book_study(folder, size, estimator="plain", n=256, replications=8, keep=keep)
            path, began = write_study(folder / f"{keep}.toml", study), time.process_time()
            wall, store = timed(ts.run, path, client=client), path.with_suffix(".zarr")
            each, about = (time.process_time() - began) / size, f'{size:,} cells, keep = "{keep}"'
            yield [f"{about}: the run", f"{wall:.0f} s"]
            yield ["  CPU of driver and scheduler for a cell", f"{each * 1e3:.1f} ms"]
            yield ["  a cell in the store", f"{size_of(store) / size / 1e3:.1f} kB"]
            yield ["  status", command("status", store)]
            yield ["  a resume with nothing to do", command("run", path)]
            load = timed(lambda own=store: xr.open_zarr(own / "results").load())
            yield ["  loading the results with xarray", f"{load:.1f} s"]


def store(folder: Path) -> Rows:
    """The size of a default cell, and `check`'s estimate over the true size."""
    studies = {"a book": book_study(folder, 4)} | {name: study_of(name) for name in EXAMPLES}
    with local_client(2) as client:
        for name, study in studies.items():
            ts.run(study, place := folder / f"{name}.zarr", client=client)
            loaded = load_study(study)
            distinct = list({cell.outcome_key: cell for cell in loaded.cells}.values())
            each, ratio = size_of(place / "cells") / len(distinct), store_bytes(loaded, distinct)
            yield [name, f"{each / 1e6:.2f} MB a cell, estimate x {ratio / size_of(place):.2f}"]


def contributions(folder: Path, count: int = 100_000) -> Rows:
    rng = np.random.default_rng(1)
    book = {"exposure": rng.lognormal(10, 1, count).round(), "pd": rng.choice([1e-3, 0.01], count)}
    pd.DataFrame(book).to_csv(folder / "book.csv", index=False)
    study = {
        "model": {"kind": "credit", "portfolio": "book.csv", "asset_correlation": 0.2},
        "measures": {"shortfall_contribution": [0.999]},
        "simulation": {"n": 256},
    }
    path, began = write_study(folder / "study.toml", study), time.process_time()
    yield [f"{count:,} contributions: the run", f"{timed(ts.run, path, workers=2):.0f} s"]
    yield ["  the driver's CPU", f"{time.process_time() - began:.1f} s"]
    yield ["  the driver's peak", f"{own_peak():.0f} MB"]
    yield ["  status", command("status", path)]


def sleeping(x: np.ndarray, log: str, seconds: float) -> np.ndarray:
    began = time.time()
    time.sleep(seconds * len(x))
    with Path(log).open("a") as file:
        file.write(f"{began} {began + seconds * len(x)} {len(x)}\n")
    return x[:, 0] + x[:, 1]


def sleeping_study(log: Path, seconds: float, **simulation) -> dict:
    model = {"kind": "python", "loss": sleeping, "copula": "independence"}
    model["margins"] = [{"distribution": "norm", "count": 2}]
    model["parameters"] = {"log": str(log), "seconds": seconds}
    return {"model": model, "measures": {"tail_probability": [2]}, "simulation": simulation}


def serve(address: str, count: int, folder: str) -> None:
    async def main() -> None:
        options = {"host": LOOPBACK, "dashboard_address": LOOPBACK_DASHBOARD, "memory_limit": 0}
        own = [Worker(address, nthreads=1, local_directory=folder, **options) for _ in range(count)]
        await asyncio.gather(*own)
        await asyncio.gather(*(worker.finished() for worker in own))

    asyncio.run(main())


class Farm:
    """Workers of one thread, many to a process, since they only sleep."""

    def __init__(self, folder: Path, count: int) -> None:
        os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
        os.environ["DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL"] = "10s"
        os.environ["DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL"] = "60s"
        os.environ["DASK_LOGGING__DISTRIBUTED"] = "critical"
        self._cluster = LocalCluster(
            n_workers=0, host=LOOPBACK, dashboard_address=LOOPBACK_DASHBOARD, silence_logs=50
        )
        arguments = self._cluster.scheduler_address, count // 2, str(folder)
        self._processes = [SPAWN.Process(target=serve, args=arguments) for _ in range(2)]
        self._count = count

    def __enter__(self) -> Client:
        for process in self._processes:
            process.start()
        self._client = Client(self._cluster, set_as_default=False)
        self._client.wait_for_workers(self._count)
        return self._client

    def __exit__(self, *_) -> None:
        self._client.close()
        for process in self._processes:
            process.kill()
        self._cluster.close()


def workers(folder: Path, count: int = 200) -> Rows:
    """A replication sleeps for 1 s. The share counts from the pilots' end to the last tasks."""
    options = {"estimator": "plain", "n": 256, "options": {"pilot_samples": 128}}
    study = sleeping_study(log := folder / "calls", 1 / 256, replications=200, **options)
    with Farm(folder, count) as client:
        ts.run(sleeping_study(folder / "unused", 0, **options), client=client)
        began = time.process_time()
        ts.run(study | {"sweep": {"seed": range(count // 4)}}, folder / "a.zarr", client=client)
        cpu = time.process_time() - began
    starts, ends, rows = np.loadtxt(log).T
    first, last = np.sort(starts[rows == 256])[[count, -count]]
    asleep = (np.clip(ends, first, last) - np.clip(starts, first, last)).sum()
    yield [
        f"{count} workers: share of their time asleep in tasks",
        f"{asleep / count / (last - first):.0%}",
    ]
    yield ["  CPU of driver and scheduler for a task", f"{cpu / (rows == 256).sum() * 1e3:.1f} ms"]


def pilot(folder: Path, count: int = 16) -> Rows:
    """A function that sleeps for 1 ms a row, and a main run of almost nothing."""
    study = sleeping_study(folder / "calls", 1e-3, n=16, replications=2)
    study["measures"] = {"tail_probability": [7]}
    with local_client(1) as client:
        alone = timed(ts.run, study, client=client)
    with Farm(folder, count) as client:
        shared = timed(ts.run, study, client=client)
    yield [f"a pilot of {alone:.0f} s: speed on {count} workers, over one", f"{alone / shared:.1f}"]


def sleeping_once(x: np.ndarray, log: str, seconds: float) -> float:
    return sleeping(x[None], log, seconds)[0]


def budget(folder: Path, count: int = 16) -> Rows:
    """A function of one row that sleeps for 0.2 s, on workers that have just started.

    The share counts from the pilot's first call to the last call. The checks come before the run.
    """
    study = sleeping_study(log := folder / "calls", 0.2, max_evaluations=2000)
    study["model"] |= {"loss": sleeping_once, "vectorized": False}
    study["measures"] = {"tail_probability": [5]}
    with local_client(count) as client:
        results = ts.run(study, folder / "a.zarr", client=client)
        calls = int(ts.open(folder / "a.zarr").evaluations.calls.sum())
        starts, ends, _ = np.loadtxt(log)[-calls:].T
        busy, span = (ends - starts).sum() / count, ends.max() - starts.min()
        about = f"{int(results.evaluations):,} evaluations on {count} workers"
        yield [f"{about}: share of their time in calls", f"{busy / span:.0%} of {span:.1f} s"]
        pilot = int(results.pilot_evaluations)
        until = np.sort(starts)[pilot] - starts.min()
        yield [f"  the pilot, of {pilot} in {int(results.pilot_rounds)} rounds", f"{until:.1f} s"]
        study = sleeping_study(folder / "fast", 0, max_evaluations=100_000)
        wall = timed(ts.run, study, folder / "b.zarr", client=client)
        yield ["a budget of 100,000 for a fast vectorized function", f"{wall:.0f} s"]


def bare_loop(dfs: np.ndarray, n: int) -> None:
    for df in dfs:
        ts.simulate(reference_book(10, df), thresholds=[2000], levels=[0.999], n=n)


def on_workers(folder: Path, workers: int, cells: int, n: int) -> tuple[float, float]:
    """A sweep on warm workers: its wall time, and the CPU time of its tasks."""
    with tempfile.TemporaryDirectory(dir=folder) as place, local_client(workers) as client:
        ts.run(book_study(folder, 4, n=16), client=client)
        study, began = book_study(folder, cells, n=n), time.perf_counter()
        in_tasks = float(ts.run(study, place, client=client).cpu_seconds.sum())
        return time.perf_counter() - began, in_tasks


def overhead(folder: Path, rounds: int = 3, cells: int = 4) -> Rows:
    """Workers against bare loops, in turns, with replications of 0.25 s."""
    dfs = np.linspace(4, 30, cells)
    bare_loop(dfs, 16)
    n = int(0.25 * 32 * cells * 4096 / (timed(bare_loop, dfs, 4112) - timed(bare_loop, dfs, 16)))
    with ProcessPoolExecutor(2, SPAWN) as pool:

        def in_two_loops(n: int) -> float:
            return timed(lambda: list(pool.map(bare_loop, np.split(dfs, 2), [n, n])))

        def all_ways() -> list[float]:
            loop, one = timed(bare_loop, dfs, n), on_workers(folder, 1, cells, n)
            return [loop, *one, *on_workers(folder, 2, cells, n), in_two_loops(n)]

        in_two_loops(16)
        seconds = np.array([all_ways() for _ in range(rounds)]).T
    loop, with_one, tasks_of_one, with_two, tasks_of_two, two_loops = seconds
    yield ["time of one worker over a bare loop", spread(with_one / loop)]
    yield ["time of one worker over the CPU time of its tasks", spread(with_one / tasks_of_one)]
    yield ["the same for two workers", spread(2 * with_two / tasks_of_two)]
    yield ["speed of two workers over one", spread(with_one / with_two)]
    yield ["speed of two bare loops over one", spread(loop / two_loops)]


PARTS = {
    part.__name__: part for part in (cells, store, contributions, workers, pilot, budget, overhead)
}


def rows_of(name: str, *size: int) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        return list(PARTS[name](Path(folder), *size))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--size", type=int, nargs=1, default=[], help="such as the number of cells")
    arguments, rows = parser.parse_args(), []
    for name in arguments.parts:  # each in a new process, which has a peak of its own
        with ProcessPoolExecutor(1, SPAWN) as pool:
            rows += pool.submit(rows_of, name, *arguments.size).result()
    common.print_table(["what", "figure"], rows)
