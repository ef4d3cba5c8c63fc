import os
import signal

import dask.config
import dask_jobqueue
import pytest
from distributed import Security

import tailsweep as ts
from servers import Scheduler, listeners
from studies import assert_same_numbers, wait_until
from tailsweep.cluster import ClusterError, Placement, supervisor
from tailsweep.cluster.launch import options_for
from tailsweep.cluster.local import local_client
from tailsweep.cluster.profile import read_profile


def test_a_scheduler_by_address_or_by_file(study, scheduler, client, tmp_path, monkeypatch):
    expected = ts.run(study, client=client)
    monkeypatch.chdir(tmp_path)  # from where the workers stand, neither path leads anywhere
    study["model"]["portfolio"] = "book.csv"
    for number, where in enumerate([scheduler.address, scheduler.file]):
        assert_same_numbers(ts.run(study, f"{number}.zarr", scheduler=where), expected)
    assert not list(scheduler.folder.glob("*.zarr"))
    assert len(scheduler.client.nthreads()) == 1  # it is left running


@pytest.mark.parametrize(
    ("source", "fault"),
    [("__version__ = '0.0.1'", "has tailsweep 0.0.1"), ("raise ImportError", "lacks tailsweep")],
)
def test_an_unfit_worker_is_named_before_any_work(study, store, tmp_path, source, fault):
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "tailsweep.py").write_text(source)
    with Scheduler(tmp_path) as scheduler:
        (address,) = scheduler.add_workers(1, PYTHONPATH=str(tmp_path / "other"))
        with pytest.raises(ts.InputError, match=f"{address} {fault}"):
            ts.run(study, store, scheduler=scheduler.address)
    assert not store.exists()


def test_tls_settings_pass_through(study, tmp_path, client):
    pair = Security.temporary()
    (cert := tmp_path / "cert.pem").write_text(pair.tls_client_cert)
    (key := tmp_path / "key.pem").write_text(pair.tls_client_key)
    settings = {"tls_ca_file": str(cert), "tls_client_cert": str(cert), "tls_client_key": str(key)}
    arguments = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--protocol", "tls"]
    security = Security(require_encryption=True, **settings)
    with Scheduler(tmp_path, *arguments, security=security) as scheduler:
        scheduler.add_workers(1)
        lines = [f'scheduler = "{scheduler.address}"', "[security]"]
        lines += [f"{name} = '{value}'" for name, value in settings.items()]
        (profile := tmp_path / "tls.toml").write_text("\n".join(lines))
        assert_same_numbers(ts.run(study, cluster=profile), ts.run(study, client=client))
        with pytest.raises(ts.InputError, match="No scheduler can be reached"):
            ts.run(study, scheduler=scheduler.address)


def test_any_class_starts_on_loopback_and_its_jobs_are_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_GRACE", 0.5)
    (profile := tmp_path / "jobs.toml").write_text(
        'class = "dask_jobqueue.local:LocalCluster"\n'
        f'[options]\ncores = 1\nmemory = "2GB"\nnanny = false\nlocal_directory = "{tmp_path}"'
    )
    with Placement(cluster=profile).connect() as connection:
        wait_until(connection.tend)
        (first,) = connection.client.run(os.getpid).values()
        assert listeners(first) == listeners(os.getpid()) == {"127.0.0.1"}
        os.kill(first, 9)
        wait_until(lambda: not connection.tend())
        wait_until(connection.tend)
        assert first not in connection.client.run(os.getpid).values()


def test_a_class_from_outside_jobqueue(study, tmp_path, client):
    (profile := tmp_path / "own.toml").write_text(
        'class = "distributed:LocalCluster"\n[options]\nn_workers = 0\nthreads_per_worker = 2'
    )
    assert_same_numbers(ts.run(study, cluster=profile), ts.run(study, client=client))


@pytest.mark.parametrize(
    ("name", "directive"),
    [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")],
)
def test_shipped_profiles_make_job_scripts(name, directive):
    kind = getattr(dask_jobqueue, f"{name.upper()}Cluster")
    options = options_for(kind, read_profile(name))
    assert options.pop("scheduler_options")["host"] == "127.0.0.1"
    extra = {"use_stdin": True} if name == "lsf" else {}
    script = kind.job_cls("tcp://127.0.0.1:1", name="job", **options, **extra).job_script()
    for part in (directive, "--nworkers 8", "--nthreads 1", "--host 127.0.0.1"):
        assert part in script


def test_a_profile_can_open_a_network(tmp_path):
    (path := tmp_path / "p.toml").write_text('class = "slurm"\n[options]\ninterface = "ib0"')
    options = options_for(dask_jobqueue.SLURMCluster, read_profile(path))
    assert options["scheduler_options"] == {"dashboard_address": "127.0.0.1:0"}
    assert "--host" not in options["worker_extra_args"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('class = "slurm"\njob = 2', 'Did you mean "jobs"'),
        ('class = "slurm"\njobs = 0', "whole number"),
        ('class = "slurm"\ncores = 2', r"under \[options\]"),
        ("jobs = 2", "either class"),
        ("class = slurm", "line 1"),
        ('class = "slurmm"', "one of slurm"),
        ('class = "slurm"\n[options]\ncores = 1\nmemory = "1GB"\nqeue = "a"', "qeue"),
        ('class = "slurm"\n[security]\ntls_ca = "a"', "tls_ca"),
    ],
)
def test_a_mistake_in_a_profile_is_named(tmp_path, text, message):
    (path := tmp_path / "p.toml").write_text(text)
    with pytest.raises(ClusterError, match=message), Placement(cluster=path).connect():
        pass


def test_a_missing_profile_or_scheduler_file_is_named(study):
    with pytest.raises(ts.InputError, match="lsf, pbs, sge, slurm"):
        ts.run(study, cluster="nowhere")
    with pytest.raises(ts.InputError, match="neither an address"):
        ts.run(study, scheduler="nowhere.json")


def test_a_local_worker_that_is_slow_to_restart_is_not_given_up():
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        local_client(1) as client,
    ):
        ((address, pid),) = client.run(os.getpid).items()
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: set(client.nthreads()) - {address})
        assert client.submit(os.getpid).result(timeout=60) != pid
