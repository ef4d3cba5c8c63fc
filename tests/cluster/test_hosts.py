"""A scheduler, a driver and workers on hosts of their own, under kills and cut links.

`make test-hosts` and `make test-soak` run these.
"""

import os
import random
import re
import shutil
import socket
import time

import boto3
import pytest
import s3fs
import xarray as xr
from hosts import network

import tailsweep as ts
from studies import assert_same_numbers, tailsweep, wait_until, write_book, write_study
from tailsweep.pipelines.store.files import files_at

pytestmark = pytest.mark.skipif("PRIVATE_NETWORK" not in os.environ, reason="see `make test-hosts`")

KILLS = 200
# So that a cut of some seconds is sometimes outlasted, and sometimes ends a connection.
IMPATIENT = {
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s",
    "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "15s",
    "AWS_MAX_ATTEMPTS": "2",
}


def study_of(keep):
    """Cells that share a task, cells of many tasks, a tolerance, splitting, and a scenario."""
    plain = {"simulation.estimator": "plain", "simulation.n": 256}
    cases = [plain | {"seed": seed} for seed in range(12)]
    n = 16_384 if keep == "samples" else 400_000
    cases += [{"simulation.estimator": "glasserman-li", "simulation.n": n}]
    cases += [{"simulation.estimator": "splitting", "simulation.n": n // 8}]
    cases += [plain | {"simulation.rtol": 0.005, "simulation.max_n": n}]
    return {
        "model": {"kind": "credit", "portfolio": "book.csv", "copula": {"family": "t", "df": 4}},
        "measures": {"tail_probability": [20, 60], "expected_shortfall": [0.99]},
        "simulation": {"replications": 8, "keep": keep},
        "sweep": {"cases": cases},
        "scenarios": [{"name": "fatter", "model.copula.df": 3.9}],
    }


def listens(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host.address, port)) == 0


class Site:
    def __init__(self, hosts, folder, monkeypatch):
        self.scheduler, self.server, self.driver, *self.workers = self.hosts = hosts
        self._folder, self._monkeypatch, self._undisturbed = folder, monkeypatch, {}
        self._address, self._run = f"tcp://{self.scheduler.address}:8786", None
        for host in hosts:
            host.environment |= IMPATIENT
        self.scheduler.python("dask", "scheduler", "--host", self._address, "--no-dashboard")
        wait_until(lambda: listens(self.scheduler, 8786))

    def serve_s3(self, hosts):
        """To these hosts. The others have no credentials."""
        self.server.python("moto.server", "--host", self.server.address, "--port", 9000)
        wait_until(lambda: listens(self.server, 9000))
        environment = {
            "AWS_ENDPOINT_URL": f"http://{self.server.address}:9000",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "NO_PROXY": self.server.address,
            "no_proxy": self.server.address,
        }
        for host in self.hosts:  # all have inherited this process's environment
            host.environment |= environment if host in hosts else dict.fromkeys(environment, "")
        for name, value in environment.items():
            self._monkeypatch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        boto3.Session().client("s3").create_bucket(Bucket="risk")

    def begin(self, store, keep):
        for folder in self._folder, self.driver.files:
            write_book(folder / "book.csv")
            write_study(folder / "study.toml", study_of(keep))
        if keep not in self._undisturbed:
            self._undisturbed[keep] = self._folder / f"{keep}.zarr"
            ts.run(self._folder / "study.toml", self._undisturbed[keep], workers=2)
        self.store, self._keep, self._run = store, keep, None

    @property
    def place(self):
        """Of the store, for this process."""
        return self.store if "://" in self.store else self.driver.files / self.store

    def tend(self):
        """Start what is not running. True once the driver has finished the study."""
        for host in (host for host in self.workers if host.is_idle):
            options = "--nthreads", 1, "--no-nanny", "--no-dashboard", "--host", host.address
            host.python("dask", "worker", self._address, *options)
        if self._run and self._run.poll() == 0:
            return True
        if self.driver.is_idle:
            options = "--store", self.store, "--scheduler", self._address
            self._run = self.driver.python("tailsweep", "run", "study.toml", *options)
        return False

    def work(self, seconds):
        until = time.monotonic() + seconds
        wait_until(lambda: self.tend() or time.monotonic() > until, seconds + 10)

    def work_until_the_store_grows(self):
        def files():
            return files_at(self.place).listing("cells").keys()

        before = files()
        wait_until(lambda: self.tend() or time.sleep(0.3) or files() - before, 300)

    def check(self):
        wait_until(self.tend, 900)
        expected = self._undisturbed[self._keep]
        for name in ["results", "replications"] + ["samples"] * (self._keep == "samples"):
            found = xr.open_zarr(f"{self.place}/{name}").load()
            assert_same_numbers(found, xr.open_zarr(expected / name).load())
        assert "30 done, 0 missing, 0 failed" in tailsweep("status", self.place).stdout
        if self._keep != "results":
            new = (ts.open(each).value_at_risk(0.995) for each in (self.place, expected))
            assert_same_numbers(*new)


@pytest.fixture
def site(tmp_path, monkeypatch):
    with network(tmp_path, 6) as hosts:
        yield Site(hosts, tmp_path, monkeypatch)


@pytest.mark.parametrize("s3", [False, True])
def test_kills_and_cut_links_change_no_digit(site, s3):
    first, second, third = site.workers
    if s3:
        site.serve_s3([site.driver, first, second])
    site.begin("s3://risk/out.zarr" if s3 else "out.zarr", "tails")
    harms = [(first, 0), (second, 3), (third, 0), (first, 20), (site.driver, 3), (second, 0)]
    for host, seconds in [*harms, (site.server if s3 else site.driver, 15)]:
        site.work_until_the_store_grows()
        assert not site.tend(), "the study is too short for this test"
        if not seconds:
            host.kill()
            continue
        host.set_link(up=False)
        site.work(seconds)
        host.set_link(up=True)
    site.check()

    assert not any(list(worker.files.rglob("*.zarr")) for worker in site.workers)
    if s3:
        writers = set(
            re.findall(r"([\d.]+) - - .*PUT /risk/out.zarr/cells", site.server.log.read_text())
        )
        assert writers == {site.driver.address, first.address, second.address}


def test_a_soak_of_random_kills(site):
    """Workers that write a bucket, and then workers that leave a folder to the driver."""
    site.serve_s3([site.driver, *site.workers])
    site.workers.pop()
    chance, kills, studies = random.Random(1), 0, 0
    while kills < KILLS:
        store = f"s3://risk/{studies}.zarr" if kills < KILLS / 2 else f"{studies}.zarr"
        site.begin(store, ("tails", "results", "samples")[studies % 3])
        while kills < KILLS and not site.tend():
            if chance.random() < 0.5:  # and else perhaps as a process starts, or publishes
                site.work_until_the_store_grows()
            site.work(chance.uniform(0, 1.5))
            if not site.tend():
                chance.choice([site.driver, *site.workers]).kill()
                kills += 1
        site.check()
        shutil.rmtree(site.place, ignore_errors=True)
        studies += 1
        print(f"{store}: the digits of an undisturbed run, after {kills} kills in all")
