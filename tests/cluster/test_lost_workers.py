"""Runs on clusters that have no worker, at first or in the middle."""

import os
import signal
import threading
from multiprocessing import current_process

import dask.config
import pytest
from distributed import LocalCluster, Status

import tailsweep as ts
from servers import Scheduler
from studies import assert_same_numbers, wait_until
from tailsweep.cluster import ClusterLost, Placement, supervisor
from tailsweep.cluster.connection import Connection
from tailsweep.cluster.local import local_client
from tailsweep.pipelines.graph import dispatch as dispatching
from tailsweep.pipelines.graph.work import Task, in_turn


def dispatch(work, connection):
    dispatching.dispatch(in_turn(work), connection)


class Steps:
    """A job of the given lists of tasks."""

    def __init__(self, *steps):
        self.steps = lambda: iter(steps)

    def fail(self, failure):
        raise AssertionError(failure.message)


class AdaptiveCluster(LocalCluster):
    def __init__(self):
        loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
        super().__init__(n_workers=0, threads_per_worker=1, host="127.0.0.1", **loopback)
        self.adapt(minimum=0, maximum=1, interval="50ms")


def finishes(function, *arguments, **options):
    """Its result. A driver that waits for ever fails the test, and does not hang it."""
    results = []
    thread = threading.Thread(
        target=lambda: results.append(function(*arguments, **options)), daemon=True
    )
    thread.start()
    thread.join(120)
    assert results
    return results[0]


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """A profile of one job, which is a process of this machine."""
    monkeypatch.setattr(supervisor, "_GRACE", 0.5)
    (profile := tmp_path / "jobs.toml").write_text(
        'class = "dask_jobqueue.local:LocalCluster"\n'
        f'[options]\ncores = 1\nmemory = "2GB"\nnanny = false\nlocal_directory = "{tmp_path}"'
    )
    return profile


def test_a_result_that_is_lost_with_the_last_job_is_computed_again(jobs, tmp_path):
    class Result:
        def __reduce__(self):
            if not (mark := tmp_path / "ended").exists():  # just as it is first fetched
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return int, (7,)

    kept = []
    with Placement(cluster=jobs).connect() as connection:
        finishes(dispatch, [Steps([Task(Result, {}, (), kept.append)])], connection)
    assert kept == [7]


def test_a_replacement_is_not_cancelled_for_the_job_before_it(jobs):
    with Placement(cluster=jobs).connect() as connection:
        names = []
        for _ in range(2):
            wait_until(connection.tend)
            (worker,) = connection.client.scheduler_info()["workers"].values()
            names.append(worker["name"])
            (pid,) = connection.client.run(os.getpid).values()
            os.kill(pid, signal.SIGKILL)
            wait_until(lambda: not connection.tend())
    assert names[0] != names[1]  # Dask cancels by name


def test_a_run_needs_no_worker_after_its_last_task(tmp_path):
    with Scheduler(tmp_path) as scheduler:
        scheduler.add_workers(1)

        def keep(result):
            scheduler.workers[0].kill()
            wait_until(lambda: not scheduler.client.nthreads())

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("tailsweep.pipelines.graph.dispatch._LOOK_EVERY", 0.001)
            finishes(dispatch, [Steps([Task(int, {}, (), keep)])], Connection(scheduler.client))
        assert not scheduler.client.nthreads()


def test_a_new_worker_that_never_answers_does_not_hold_up_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr("tailsweep.cluster.connection._ANSWER_WITHIN", 0.1)
    with Scheduler(tmp_path) as scheduler:
        scheduler.add_workers(2)
        scheduler.workers[0].send_signal(signal.SIGSTOP)
        connection = finishes(Connection, scheduler.client)
        assert wait_until(connection.tend) == 1
        scheduler.workers[0].send_signal(signal.SIGCONT)
        wait_until(lambda: connection.tend() == 2)


def test_an_adaptive_cluster_starts_from_no_worker_and_shrinks_again(study, client):
    with local_client(1) as own:
        own.cluster.adapt(minimum=0, maximum=1, interval="50ms")
        wait_until(lambda: not own.nthreads())
        assert_same_numbers(finishes(ts.run, study, client=own), ts.run(study, client=client))
        wait_until(lambda: not own.nthreads())


def test_a_class_that_adapts_is_left_to_set_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr("servers.Adaptive", AdaptiveCluster, raising=False)
    (profile := tmp_path / "own.toml").write_text('class = "servers:Adaptive"\njobs = 3')
    kept = []
    with Placement(cluster=profile).connect() as connection:
        assert not connection.client.cluster.worker_spec
        finishes(dispatch, [Steps([Task(int, {}, (7,), kept.append)])], connection)
    assert kept == [7]


def test_a_job_that_was_set_aside_takes_no_more_workers_with_it(tmp_path):
    def killed():
        with (tmp_path / "processes").open("a") as log:
            print("worker" if "Worker" in current_process().name else "own", file=log)
        os.kill(os.getpid(), signal.SIGKILL)

    job, failures = Steps([Task(killed, {}, (), print)]), []
    job.fail = failures.append
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_client(1) as client,
    ):
        finishes(dispatch, [job], Connection(client))
    assert "SIGKILL" in failures[0].message
    assert (tmp_path / "processes").read_text().split() == ["worker", "own", "own"]


def test_inputs_that_were_lost_with_a_worker_are_sent_again(tmp_path, monkeypatch):
    monkeypatch.setattr("tailsweep.pipelines.graph.sending._SMALL", 0)

    class Inputs:
        def __sizeof__(self):
            if not (mark := tmp_path / "ended").exists() and "Worker" in current_process().name:
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return 1

    kept = []
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_client(1) as client,
    ):
        task = Task(callable, {"inputs": Inputs()}, (), kept.append)
        finishes(dispatch, [Steps([task])], Connection(client))
    assert (tmp_path / "ended").exists()
    assert kept == [False]


def test_a_task_that_outlasts_every_job_stops_the_run(jobs, monkeypatch):
    monkeypatch.setattr(supervisor, "_FRUITLESS_ENDS", 2)

    def outlast():
        threading.Event().wait(2)
        os.kill(os.getpid(), signal.SIGKILL)

    def run():
        with pytest.raises(ClusterLost) as lost:
            dispatch([Steps([Task(outlast, {}, (), print)])], connection)
        return str(lost.value)

    # Dask does not count it against a task when its worker leaves in good order, at the walltime.
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 99}),
        Placement(cluster=jobs).connect() as connection,
    ):
        assert "2 jobs in a row ended without finishing a task" in finishes(run)


def test_workers_that_are_all_paused_are_reported(monkeypatch, caplog):
    monkeypatch.setattr("tailsweep.cluster.connection._QUIET", 0.0)

    def pause(dask_worker):
        dask_worker.status = Status.paused
        return dask_worker.memory_manager.memory_pause_fraction

    with local_client(1) as client:
        caplog.set_level("WARNING")  # which Dask has just raised
        connection = Connection(client)
        assert connection.tend() == 1
        assert "paused" not in caplog.text
        assert list(client.run(pause).values()) == [False]  # ours never pause by themselves
        wait_until(lambda: connection.tend() and "Every worker is paused" in caplog.text)
