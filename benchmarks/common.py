"""What the benchmarks share. Import it before NumPy, to get one thread."""

import os
import platform
import sys
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the reference books


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
