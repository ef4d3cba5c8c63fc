"""The batch systems' answers, from commands of the same names that stand in for them."""

import os
import subprocess
from unittest.mock import Mock

import dask_jobqueue
import psutil
import pytest

from studies import wait_until
from tailsweep.cluster import ClusterLost, Placement, batch, supervisor
from tailsweep.cluster.launch import options_for
from tailsweep.cluster.profile import read_profile

COMMANDS = {
    "slurm": ("sbatch", "squeue", "scancel"),
    "pbs": ("qsub", "qstat", "qdel"),
    "sge": ("qsub", "qstat", "qdel"),
    "lsf": ("bsub", "bjobs", "bkill"),
}
PBS = "Job id  Name  User  Time Use S Queue\n---- ---- ---- ---- - ----\n7.head  dask-worker  ann"
LSF = "JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME SUBMIT_TIME\n7 ann"


class Queue:
    """Takes jobs and never starts them."""

    def __init__(self, folder, system):
        self._folder, self.profile = folder, folder / "profile.toml"
        self.profile.write_text(f'class = "{system}"\n[options]\ncores = 1\nmemory = "1GB"')
        self._commands = dict(zip(["submit", "ask", "cancel"], COMMANDS[system], strict=True))
        self.on("submit", "echo 7")
        self.on("cancel", "")

    def on(self, role, script):
        (draft := self._folder / "draft").write_text(
            f'#!/bin/sh\necho "$@" >>{self._folder / role}.log\n{script}\n'
        )
        draft.chmod(0o755)
        draft.replace(self._folder / self._commands[role])

    def calls(self, role):
        log = self._folder / f"{role}.log"
        return log.read_text().count("\n") if log.exists() else 0

    def wait_for(self, role, count, connection):
        wait_until(lambda: connection.tend() or self.calls(role) >= count, seconds=30)


@pytest.fixture
def queue(system, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(supervisor, "_ASK_EVERY", 0)
    monkeypatch.setattr(supervisor, "_LOOK_EVERY", 0.01)
    return Queue(tmp_path, system)


def says(text, status=0):
    return f"echo '{text}' {'>&2' * bool(status)}; exit {status}"


@pytest.mark.parametrize(
    ("system", "answer"),
    [
        ("slurm", says("7 batch dask-wor ann PD 0:00 1 (Priority)")),
        ("slurm", says("slurm_load_jobs error: Socket timed out on send/recv operation", 1)),
        ("slurm", "kill -9 $$"),
        ("slurm", '[ -n "$SQUEUE_STATES" ] || echo 7 batch dask-wor ann PD'),
        ("pbs", says(f"{PBS} 0 Q workq")),
        ("pbs", says("qstat: cannot connect to server head (errno=111)", 255)),
        ("sge", says("job_number: 7\nscheduling info: all queues are full")),
        ("sge", says("error: failed receiving gdi request response for mid=1", 1)),
        ("lsf", says(f"{LSF} PEND normal head dask-worker Jan 1 10:00")),
        ("lsf", says("Failed in an LSF library call: LIM is down; try later", 255)),
    ],
)
def test_a_job_stays_unless_the_queue_says_that_it_has_ended(queue, answer, monkeypatch):
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    queue.on("ask", answer)
    with Placement(cluster=queue.profile).connect() as connection:
        queue.wait_for("ask", 5, connection)
        assert (queue.calls("submit"), queue.calls("cancel")) == (1, 0)


@pytest.mark.parametrize(
    ("system", "answer", "quoted"),
    [
        ("slurm", "", "does not list job 7"),
        ("slurm", says("slurm_load_jobs error: Invalid job id specified", 1), "Invalid job id"),
        ("pbs", says("qstat: Unknown Job Id 7.head", 153), "Unknown Job Id"),
        ("pbs", says("qstat: 7.head Job has finished, use -x or -H", 35), "has finished"),
        ("pbs", says(f"{PBS} 00:00:01 C batch "), "C batch"),
        ("sge", says("Following jobs do not exist:\n7", 1), "do not exist"),
        ("sge", says("job_number: 7\nerror reason    1: cannot chdir to /a"), "cannot chdir"),
        ("lsf", says("Job <7> is not found", 255), "not found"),
        ("lsf", says(f"{LSF} EXIT normal head node dask-worker Jan 1 10:00"), "EXIT"),
        ("lsf", says(f"{LSF} DONE normal head node dask-worker Jan 1 10:00"), "DONE"),
    ],
)
def test_jobs_that_end_without_a_worker_are_replaced_but_not_for_ever(queue, answer, quoted):
    queue.on("ask", answer)
    with (
        Placement(cluster=queue.profile).connect() as connection,
        pytest.raises(ClusterLost, match=f"3 jobs in a row ended.*{quoted}"),
    ):
        queue.wait_for("submit", 4, connection)
    assert queue.calls("submit") == queue.calls("cancel") == 3


@pytest.mark.parametrize("system", ["slurm"])
def test_a_command_that_hangs_is_ended(queue, tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_log", log := Mock())
    monkeypatch.setattr(batch, "_TIMEOUT", 0.2)
    queue.on("ask", f"sleep 600 & echo $! >>{tmp_path}/pids; wait")
    with Placement(cluster=queue.profile).connect() as connection:
        queue.wait_for("ask", 4, connection)
        assert queue.calls("cancel") == 0
    (warning,) = log.warning.call_args_list
    assert "squeue did not answer" in str(warning)
    pids = set(map(int, (tmp_path / "pids").read_text().split()))
    wait_until(
        lambda: all(
            each.info["status"] == "zombie"
            for each in psutil.process_iter(["status"])
            if each.pid in pids
        )
    )


@pytest.mark.parametrize("system", ["slurm"])
def test_refused_jobs_count_only_while_the_queue_is_up(queue, tmp_path):
    down = says("Unable to contact slurm controller", 1)
    queue.on("ask", says("7 batch dask-wor ann PD"))
    with Placement(cluster=queue.profile).connect() as connection:
        queue.on("submit", down)
        queue.on("ask", f"[ -e {tmp_path}/told ] || exec touch {tmp_path}/told; {down}")
        queue.wait_for("submit", 8, connection)
        queue.on("submit", says("Invalid account", 1))
        queue.on("ask", "")
        with pytest.raises(ClusterLost, match="Invalid account"):
            queue.wait_for("submit", 1000, connection)


def script_of(system, **changes):
    kind, profile = getattr(dask_jobqueue, f"{system.upper()}Cluster"), read_profile(system)
    profile.options.update(changes)
    options = options_for(kind, profile)
    del options["scheduler_options"]
    return kind.job_cls("tcp://127.0.0.1:1", name="job", **options).job_script()


@pytest.mark.parametrize(
    ("system", "requests"),
    [
        ("slurm", ["--cpus-per-task=8", "--mem=15G"]),
        ("pbs", ["-l select=1:ncpus=8:mem=15GB"]),
        ("sge", ["-pe smp 8", "-l mem_free=2G", "-cwd", "-S /bin/bash"]),
        ("lsf", ["-n 8", '-R "span[hosts=1]"', '-R "rusage[mem=16GB]"']),
    ],
)
def test_shipped_profiles_reserve_what_their_workers_use(system, requests):
    lines = script_of(system).splitlines()
    assert set(requests) <= {line.partition(" ")[2] for line in lines if line.startswith("#")}


def test_a_pbs_job_goes_to_the_working_folder_first(tmp_path):
    (work := tmp_path / "my work").mkdir()
    script = script_of("pbs", job_script_prologue=["pwd"], python="true")
    environment = os.environ | {"PBS_O_WORKDIR": str(work)}
    printed = subprocess.check_output(["sh", "-c", script], cwd=tmp_path, env=environment)
    assert printed.decode().strip() == str(work)
