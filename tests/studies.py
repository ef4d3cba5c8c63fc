"""Small studies, and ways to run and compare them."""

import contextlib
import json
import signal
import subprocess
import sys
import time
from io import StringIO
from unittest import mock

import pytest
import xarray as xr

from tailsweep.pipelines.cli import main
from tailsweep.pipelines.graph.sending import Sender

SECTORS = [[(60, 1, 0.02, 0.5), (20, 3, 0.01, 0.6)]]
COMMAND = [sys.executable, "-m", "tailsweep"]


def write_book(path, sectors=SECTORS):
    rows = [f"{e},{pd},{a}" for count, e, pd, a in sectors[0] for _ in range(count)]
    path.write_text("\n".join(["exposure,pd,loading_1", *rows]) + "\n")
    return path


def write_study(path, study):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f'"{k}" = {inline(v)}' for k, v in value.items()) + "}"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        return json.dumps(value)

    path.write_text("".join(f"{key} = {inline(value)}\n" for key, value in study.items()))
    return path


def tailsweep(*arguments, cwd="."):
    """The command, run in this process. What would be a traceback is raised."""
    argv, out, err = ["tailsweep", *map(str, arguments)], StringIO(), StringIO()
    with (
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch.object(sys, "argv", argv),
        # What the command sets up for a process of its own must not outlast it here.
        mock.patch.object(signal, "signal"),
        mock.patch("warnings.formatwarning"),
        mock.patch("gc.set_threshold"),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return subprocess.CompletedProcess(argv, ended.value.code, out.getvalue(), err.getvalue())


def tailsweep_process(*arguments, **options):
    """The command in a process of its own, which takes seconds to start."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def assert_same_numbers(one, other):
    """To the last bit."""
    ignored = ["cpu_seconds", "pilot_seconds", "data_notes"]
    xr.testing.assert_equal(*(d.drop_vars(ignored, errors="ignore") for d in (one, other)))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def on_sending(monkeypatch, look):
    """Show each task to `look`, before this process gives it to Dask."""

    def send(sender, calls):
        for call in calls:
            look(call)
        return original(sender, calls)

    original = Sender.send
    monkeypatch.setattr(Sender, "send", send)
