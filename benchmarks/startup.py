"""Wall time from a command to its output. Every run starts in an empty folder, with no store."""

import argparse
import os
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

ENVIRONMENT = dict(os.environ)  # as the user has it, before `common` limits the threads

import common  # noqa: E402

COMMAND = Path(sysconfig.get_path("scripts"), "tailsweep")


def seconds(arguments: list[str], cache: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        environment, began = ENVIRONMENT | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
        done = subprocess.run(
            [COMMAND, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - began


def row(arguments: list[str], cache: str, rounds: int, remark: str = "") -> list[str]:
    times = [seconds(arguments, cache) for _ in range(rounds)]
    figures = (f"{summary(times):.2f}" for summary in (statistics.median, min, max))
    return [f"`tailsweep {' '.join(arguments)}`{remark}", str(rounds), *figures]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds, run = parser.parse_args().rounds, ["run", "--example", "credit"]
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            row(["--help"], cache, rounds),
            row(run, cache, 1, ", the first time"),
            row(run, cache, rounds, ", once compiled"),
        ]
    common.print_table(["command", "runs", "median, s", "least", "most"], rows)
