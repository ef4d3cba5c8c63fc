"""Asking a batch system whether a job has ended.

Each system's command fails both for a job that it has forgotten and when its server is down, and
some go on listing a job that has ended. So only the system's own words count as an end.
"""

import os
import re
import signal
import subprocess
import threading
import time
from contextlib import suppress
from typing import NamedTuple

_TIMEOUT = 10.0  # seconds. LSF's commands wait for as long as the server is down.


class NoAnswer(Exception):
    """The command failed or timed out, which says nothing about the job."""


class _Query(NamedTuple):
    command: tuple[str, ...]
    ended: str
    """A pattern in the output for a job that has ended, or that will never start."""


_QUERIES = {
    "slurm": _Query(("squeue", "--noheader", "--jobs"), r"Invalid job id"),
    # PBS Professional refuses to list a finished job. Torque lists it, in state C.
    "pbs": _Query(("qstat",), r"Unknown Job Id|Job has finished|^\d.* [CF] +\S+ *$"),
    # A job that could not be started stays in the queue, in state Eqw.
    "sge": _Query(("qstat", "-j"), r"jobs do not exist|^error reason"),
    "lsf": _Query(("bjobs",), r"Job <\d+> is not found|\b(DONE|EXIT|ZOMBI)\b"),
}


def end_of(system: str, job_id: str, stop: threading.Event) -> str | None:
    """The line in which the system says that the job has ended, or None if it does not.

    `system` is dask-jobqueue's name for it. Raises NoAnswer, also as soon as `stop` is set.
    """
    if (query := _QUERIES.get(system)) is None:
        return None
    status, output = _run([*query.command, job_id], stop)
    for line in output.splitlines():
        if re.search(query.ended, line):
            return " ".join(line.split())
    if status != 0:
        raise NoAnswer(f"{query.command[0]} exited with status {status}: {output.strip()}")
    return None if output.strip() else f"{query.command[0]} does not list job {job_id}"


def _run(command: list[str], stop: threading.Event) -> tuple[int, str]:
    # The user's own filters and formats could hide a job that is waiting, or its state.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    environment |= {"LSB_BJOBS_FORMAT": "jobid stat", "LC_ALL": "C"}
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            errors="replace",
            process_group=0,  # many sites wrap these commands in scripts
        )
    except OSError as error:
        raise NoAnswer(f"{command[0]} cannot be run: {error.strerror}") from None
    with process:
        deadline = time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline and not stop.is_set():
            with suppress(subprocess.TimeoutExpired):
                output = process.communicate(timeout=0.1)[0]
                return process.returncode, output
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    raise NoAnswer(f"{command[0]} did not answer within {_TIMEOUT:g} s")
