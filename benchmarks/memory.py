"""The peak memory of a worker on a book of 100,000 obligors and 50 factors, at two values of n."""

import tempfile
import time
from pathlib import Path

import common
import numpy as np
import pandas as pd

import tailsweep as ts
from tailsweep.cluster.local import local_client


def write_book(path: Path, count: int = 100_000, factors: int = 50) -> None:
    rng = np.random.default_rng(1)
    loadings = rng.uniform(0, factors**-0.5, (count, factors)).round(4)
    book = pd.DataFrame(loadings).add_prefix("loading_")
    book["exposure"] = rng.lognormal(10, 1, count).round(2)
    book["pd"] = rng.uniform(0.001, 0.02, count).round(5)
    book.to_csv(path, index=False)


def own_peak() -> float:
    """In MB. Linux only: `ru_maxrss` would inherit the peak of the parent process."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1e3


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        write_book(book := Path(folder, "book.csv"))
        for n in (1024, 16384):
            study = {
                "model": {"kind": "credit", "portfolio": book},
                "measures": {"expected_shortfall": [0.999]},
                "simulation": {"n": n, "replications": 4},
            }
            with local_client(2) as client:
                began = time.perf_counter()
                results = ts.run(study, client=client)
                seconds, worker = time.perf_counter() - began, max(client.run(own_peak).values())
            error = (results.expected_shortfall_stderr / results.expected_shortfall).item()
            rows.append([f"{n:,}", f"{worker:.0f}", f"{seconds:.0f}", f"{error:.3%}"])
    common.print_table(["n", "worker's peak, MB", "seconds", "error of ES 0.999"], rows)
