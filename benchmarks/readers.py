"""Time and memory of `tailsweep check` on oversized files and on workbooks, under a cap of 3 GB."""

import gzip
import os
import resource
import subprocess
import sysconfig
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common
import numpy as np
import pandas as pd

from saving import replaced, xlsx, zipped

COMMAND = Path(sysconfig.get_path("scripts"), "tailsweep")
CAP = 3 * 10**9
STUDY = """
model = { kind = "credit", portfolio = "book", asset_correlation = 0.2 }
measures = { value_at_risk = [0.99] }
"""
END = b"</sheetData>"


def loans(count: int, *, stray: bool = False) -> bytes:
    rows = [["id", "exposure", "pd", "lgd"], *([f"L{k}", k + 1.5, 0.01, 0.4] for k in range(count))]
    rows[2] += ([None] * 16379 + ["stray"]) * stray
    return xlsx(rows)


FILES = {
    "workbook of 5,000 loans": lambda: loans(5000),
    "the same, with a cell at XFD3": lambda: loans(5000, stray=True),
    "workbook of 100,000 loans": lambda: loans(100_000),
    "workbook that unpacks to 1 GB": lambda: replaced(
        loans(3), END, b"<row><c><v>1</v></c></row>" * 40_000_000 + END
    ),
    "cell in row 2e9": lambda: replaced(
        loans(3), END, b'<row r="2000000000"><c><v>1</v></c></row>' + END
    ),
    "Parquet, 60 million rows": lambda: pd.DataFrame(
        np.zeros((60_000_000, 2), np.int8), columns=["exposure", "pd"]
    ).to_parquet(),
    "CSV, 2 million columns": lambda: b"exposure,pd" + b",x" * 2_000_000 + b"\n1,0.1\n",
    ".gz that unpacks to 1 GB": lambda: gzip.compress(b"1,0.1\n" * 1_700_000) * 100,
    ".zip that unpacks to 1 GB": lambda: zipped(b"1,0.1\n" * 170_000_000),
    "TOML nested 3,000 deep": lambda: b"",
}


def write(name: str, folder: Path) -> None:
    folder.mkdir()
    (folder / "book").write_bytes(FILES[name]())
    deep = "a = " + "[" * 3000 + "]" * 3000
    (folder / "study.toml").write_text(deep if name.startswith("TOML") else STUDY)


def check(folder: Path) -> tuple[int, float, float]:
    """The exit status, seconds and MB."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [COMMAND, "check", folder / "study.toml"],
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    return os.waitstatus_to_exitcode(status), time.perf_counter() - began, usage.ru_maxrss / 1e3


if __name__ == "__main__":
    # Another process makes the files, or its peak memory would be counted to each command.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as maker:
        places = {name: Path(folder, str(k)) for k, name in enumerate(FILES)}
        list(maker.map(write, places, places.values()))
        rounds = [{name: check(place) for name, place in places.items()} for _ in range(5)]
    figures = {name: min(each[name] for each in rounds) for name in FILES}
    usual = next(iter(figures.values()))[1]
    rows = [
        [name, str(status), f"{seconds:.1f}", f"{seconds / usual:.2f}", f"{memory:.0f}"]
        for name, (status, seconds, memory) in figures.items()
    ]
    common.print_table(["file", "exit status", "s", "over the first", "MB"], rows)
