"""Studies in a real Jupyter kernel, with workers in other processes."""

import re
from contextlib import contextmanager

import pytest
from jupyter_client.manager import KernelManager
from scipy import stats

import tailsweep as ts

CELL = """
import numpy as np, tailsweep as ts
from scipy import stats

WEIGHTS = np.array([0.6, 0.8])

def scaled(factor):
    return lambda x: factor * x @ WEIGHTS

class Line(ts.Model):
    dimension = 2
    def loss(self, z):
        return scaled(2)(z)

def run(**keywords):
    keys = {"kind": "python", "loss": scaled(1), "margins": [stats.norm()] * 2}
    study = {"sweep": {"model": {"keys": keys, "class": Line()}}}
    study |= {"measures": {"tail_probability": 5}, "simulation": {"n": 256}}
    return ts.run(study, "out.zarr", **keywords)
"""
SLOW = """
import time
def slow(x):
    time.sleep(0.01)
    return x[:, 0]
study = {
    "model": {"kind": "python", "loss": slow, "margins": stats.norm()},
    "measures": {"tail_probability": 1},
    "simulation": {"estimator": "plain", "n": 64},
    "sweep": {"seed": range(12)},
}
"""


class Notebook:
    def __init__(self, manager, client):
        self._manager, self._client = manager, client

    def run(self, code, interrupt_at=None):
        """What the cell shows, by the kind of message."""
        shown = {"error": "", "text/plain": "", "text/html": "", "stderr": ""}

        def hook(message):
            nonlocal interrupt_at
            content = message["content"]
            shown["error"] += "".join(content.get("traceback", ()))
            shown["stderr"] += content["text"] if content.get("name") == "stderr" else ""
            for kind, text in content.get("data", {}).items():
                shown[kind] += text
            if interrupt_at and re.search(interrupt_at, shown["text/plain"]):
                interrupt_at = self._manager.interrupt_kernel()

        self._client.execute_interactive(code, output_hook=hook, timeout=300)
        return shown


@contextmanager
def notebook(folder):
    """Its sockets are files, so that it listens on no interface."""
    manager = KernelManager(transport="ipc", ip=str(folder / "kernel"))
    manager.start_kernel(cwd=folder)
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        yield Notebook(manager, client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.fixture
def folder(tmp_path_factory, monkeypatch):
    """With a short name, as a socket needs."""
    folder = tmp_path_factory.mktemp("nb")
    for name in "IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR":
        monkeypatch.setenv(name, str(folder / ".jupyter"))
    return folder


def test_work_outlasts_the_kernel_until_a_global_changes(folder, scheduler):
    with notebook(folder) as first:
        shown = first.run(CELL + "run(workers=1, progress=True); ts.open('out.zarr')")
    assert not shown["error"]
    assert "<progress" in shown["text/html"]
    assert "2 cells: 100%" in shown["text/plain"]
    assert "<td>P(L &gt; 5)</td>" in shown["text/html"]
    before = ts.open(folder / "out.zarr").results
    assert before.tail_probability.values.ravel() == pytest.approx(
        stats.norm.sf([5, 2.5]), rel=0.01
    )

    with notebook(folder) as second:
        assert not second.run("other = 1")["error"]
        assert not second.run(f"\n\n{CELL}run(scheduler='{scheduler.address}');")["error"]
        assert ts.open(folder / "out.zarr").results.equals(before)
        assert not second.run(f"WEIGHTS *= 2; run(scheduler='{scheduler.address}');")["error"]
    after = ts.open(folder / "out.zarr").results.tail_probability.values.ravel()
    assert after == pytest.approx(stats.norm.sf([2.5, 1.25]), rel=0.01)


def test_an_interrupt_keeps_what_is_finished_even_without_a_store(folder):
    with notebook(folder) as kernel:
        run = "results = ts.run(study, workers=1, progress=True)"
        shown = kernel.run(CELL + SLOW + run, interrupt_at=r": [3-9]\d%")
        assert "KeyboardInterrupt" in shown["error"]
        assert ", stopped" in shown["text/plain"]
        (opening,) = set(re.findall(r'ts.open\("memory://[\w-]+"\)', shown["error"]))
        done = kernel.run(f"kept = {opening}.results; int(kept.complete.sum())")["text/plain"]
        assert 0 < int(done) < 12
        assert not kernel.run(run)["error"]
        same = "results.complete.all() and (results.cpu_seconds == kept.cpu_seconds).sum()"
        assert kernel.run(f"int({same})")["text/plain"] == done
