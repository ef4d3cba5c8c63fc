"""A user's code that ends its process: in the trial of a study, and on a worker."""

import os
import re
import resource
import signal
import subprocess
import sys

import dask.config
import psutil
import pytest
from distributed import Client, LocalCluster

import tailsweep as ts
from studies import COMMAND, contents, tailsweep_process, wait_until, write_study
from tailsweep.cluster.local import ScriptlessNanny
from tailsweep.pipelines import isolation
from tailsweep.pipelines.isolation import Crash, isolated
from tailsweep.pipelines.study import load_study

IMPORTS = "import ctypes, os, time, numpy\n"
SEGFAULT = "ctypes.string_at(0)"


@pytest.fixture(scope="module", autouse=True)
def no_core_files():
    before = resource.getrlimit(resource.RLIMIT_CORE)
    resource.setrlimit(resource.RLIMIT_CORE, (0, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_CORE, before)


def study_of(folder, source, **keys):
    (folder / "modèle.py").write_text(IMPORTS + source, encoding="utf-8")
    model = {"kind": "python", "loss": f"{folder / 'modèle.py'}:loss"}
    return {
        "model": model | {"margins": [{"distribution": "norm"}]} | keys,
        "measures": {"tail_probability": [1]},
        "simulation": {"n": 256, "replications": 2, "estimator": "plain"},
    }


@pytest.mark.parametrize(
    ("command", "source", "message"),
    [
        ("run", f"def loss(x):\n    {SEGFAULT}", r"SIGSEGV.* in loss, at line 3 of .*modèle\.py"),
        ("check", "os.abort()", r"SIGABRT.* on import, at line 2 of .*modèle\.py"),
        ("run", "loss = lambda x: os._exit(0)", "exited with status 0 in <lambda>, at line 2"),
        ("check", "loss = lambda x: ctypes.CDLL(None).exit(3)", "loss in .* exited with status 3"),
    ],
)
def test_a_crash_in_the_trial_is_bad_input(tmp_path, command, source, message):
    path = write_study(tmp_path / "study.toml", study_of(tmp_path, source))
    done = tailsweep_process(command, path)
    assert done.returncode == 2
    assert re.search(message, done.stderr)
    assert "memory" not in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "study.zarr").exists()


def test_a_sampler_that_crashes_spares_the_caller_and_the_store(tmp_path, study, store, client):
    ts.run(study, store, client=client)
    before = contents(store)
    (tmp_path / "laws.py").write_text(f"{IMPORTS}def draw(n, rng):\n    {SEGFAULT}")
    study["model"] = {"kind": "aggregate", "margins": [{"sampler": f"{tmp_path}/laws.py:draw"}]}
    with pytest.raises(ts.InputError, match=r"SIGSEGV.* in draw, at line 3 of .*laws\.py"):
        ts.run(study, store, client=client)
    assert contents(store) == before


def test_a_crash_on_a_worker_is_told_from_a_lack_of_memory(tmp_path, store):
    source = f"""
def loss(x, harm):
    if len(x) > 100 and harm == "segfault":
        {SEGFAULT}
    if len(x) > 100 and harm == "memory":
        held = numpy.ones(10**8); time.sleep(60)
    return x[:, 0]
"""
    study = study_of(tmp_path, source, parameters={"harm": "none"})
    study["sweep"] = {"model.parameters.harm": ["segfault", "none", "memory"]}
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        "distributed.worker.memory.monitor-interval": "100ms",
        "distributed.deploy.lost-worker-timeout": "10m",
    }
    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    options = {"host": "127.0.0.1", "worker_class": ScriptlessNanny, "memory_limit": "700MB"}
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=1, threads_per_worker=1, **options, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.warns(UserWarning, match="2 of 3 cells failed"),
    ):
        results = ts.run(study, store, client=client)
    segfault, none, memory = results.error.values
    assert re.search(r"SIGSEGV.* in loss, at line 5 of .*modèle\.py", segfault)
    assert "memory" not in segfault.replace(str(tmp_path), "")
    assert re.search(r"ran out of memory \(over 0\.665 GB\) in loss, at line 7", memory)
    assert not none
    assert results.complete.values.tolist() == [False, True, False]


@pytest.mark.parametrize(("count", "message"), [(5, "ran out of memory"), (4, "killed by SIGKILL")])
def test_the_kernels_kill_for_memory_is_told_from_another(tmp_path, monkeypatch, count, message):
    (counts := tmp_path / "vmstat").write_text("pgfault 9\noom_kill 4\n")
    monkeypatch.setattr(isolation, "_KERNEL_COUNTS", counts)

    def killed():
        counts.write_text(f"pgfault 10\noom_kill {count}\n")
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(Crash, match=message) as caught:
        isolated(killed)
    assert caught.value.killed


def test_a_call_is_made_here_if_no_process_can_be_had(monkeypatch):
    assert isolated(os.getpid) != os.getpid()
    monkeypatch.setattr(sys, "executable", "/nowhere/python")
    assert isolated(os.getpid) == os.getpid()


def test_a_warning_in_the_trial_reaches_the_caller(tmp_path):
    source = "import warnings\nwarnings.warn('old rates')\nloss = lambda x: x[:, 0]"
    with pytest.warns(UserWarning, match="old rates"):
        load_study(study_of(tmp_path, source))


def test_a_trial_that_hangs_ends_with_its_driver(tmp_path):
    source = "open('start' + 'ed', 'w').close()\ntime.sleep(600)"
    path = write_study(tmp_path / "study.toml", study_of(tmp_path, source))
    with subprocess.Popen([*COMMAND, "check", path]) as driver:
        try:
            wait_until((tmp_path / "started").exists)
            (child,) = psutil.Process(driver.pid).children()
        finally:
            driver.kill()
    wait_until(lambda: not child.is_running() or child.status() == "zombie")
