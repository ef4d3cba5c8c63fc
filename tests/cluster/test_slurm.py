"""A real Slurm, which `make test-slurm` starts on this machine."""

import os
import subprocess

import pytest

import tailsweep as ts
from studies import COMMAND, assert_same_numbers, tailsweep_process, wait_until, write_study

pytestmark = pytest.mark.skipif("PRIVATE_SLURM" not in os.environ, reason="see make test-slurm")


def jobs(state="all"):
    listed = ["squeue", "--noheader", "--format=%i %T"]
    rows = [line.split() for line in subprocess.check_output(listed, text=True).splitlines()]
    return {job for job, now in rows if state in (now, "all")}


def profile(folder, extra=""):
    (path := folder / "slurm.toml").write_text(
        f'class = "slurm"\njobs = 2\n[options]\ncores = 1\nmemory = "2GB"\n{extra}\n'
        f'walltime = "00:10:00"\nlog_directory = "{folder}"\n'
    )
    return path


def test_a_sweep_survives_the_cancelling_of_its_jobs(study, store, tmp_path, client):
    study["simulation"] = {"n": 2**17, "replications": 8}
    path = write_study(tmp_path / "out.toml", study | {"sweep": {"seed": [1, 2, 3, 4]}})
    process = subprocess.Popen([*COMMAND, "run", path, "--cluster", profile(tmp_path)])
    try:
        wait_until(lambda: list(store.glob("cells/*/outcome-*")))
        first = jobs("RUNNING")
        subprocess.run(["scancel", *first], check=True)  # both, so only new ones can finish
        assert len(list(store.glob("cells/*/outcome-*"))) < 4
        wait_until(lambda: len(jobs("RUNNING") - first) == 2)
        assert process.wait(timeout=300) == 0
    finally:
        process.kill()
    wait_until(lambda: not jobs())
    assert_same_numbers(ts.open(store).results, ts.run(path, tmp_path / "b.zarr", client=client))


def test_jobs_that_never_bring_a_worker_end_the_run(study, tmp_path):
    path = write_study(tmp_path / "out.toml", study)
    done = tailsweep_process("run", path, "--cluster", profile(tmp_path, 'python = "false"'))
    assert done.returncode == 1
    assert "ended before a worker joined" in done.stderr


def test_a_job_that_the_queue_refuses_is_bad_input(study, tmp_path):
    path = write_study(tmp_path / "out.toml", study)
    done = tailsweep_process("run", path, "--cluster", profile(tmp_path, 'queue = "none"'))
    assert done.returncode == 2
    assert "invalid partition" in done.stderr.lower()
    assert "Traceback" not in done.stderr
