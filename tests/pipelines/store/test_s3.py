"""A store at a URL, on moto's S3 server on loopback. Only the driver knows how to reach it."""

from pathlib import Path

import boto3
import pytest
import s3fs
import xarray as xr
from botocore.exceptions import EndpointConnectionError
from moto.server import ThreadedMotoServer

import tailsweep as ts
from studies import assert_same_numbers, tailsweep, write_study
from tailsweep.pipelines.store import Store

RELEASED = Path(__file__).with_name("format-1.zarr")


@pytest.fixture
def server():
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    yield server
    server.stop()


@pytest.fixture
def bucket(server, monkeypatch, tmp_path):
    environment = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_MAX_ATTEMPTS": "1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name in ("AWS_PROFILE", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    boto3.Session().client("s3").create_bucket(Bucket="risk")
    return s3fs.S3FileSystem()


@pytest.fixture
def small(study):
    study["measures"] = {"tail_probability": [20]}
    study["simulation"]["estimator"] = "plain"
    return study


def mark_folders(*keys):
    client = boto3.Session().client("s3")
    for key in keys:
        client.put_object(Bucket="risk", Key=key, Body=b"")


def fail_requests(monkeypatch, error, when):
    async def call(filesystem, method, *arguments, **options):
        if when(method, options.get("Key", "")):
            raise error
        return await original(filesystem, method, *arguments, **options)

    original = s3fs.S3FileSystem._call_s3
    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", call)


def test_a_store_on_s3(study, scheduler, bucket, submitted):
    url = "s3://risk/runs/out.zarr"
    study["measures"] = {"tail_probability": [20, 60]}  # every further array costs requests
    study["simulation"]["estimator"] = "plain"
    study["sweep"] = {"model.copula.df": [4, 8]}
    results = ts.run(study, url, scheduler=scheduler.address)
    assert_same_numbers(results, ts.run(study, scheduler=scheduler.address))
    xr.testing.assert_identical(xr.open_zarr(f"{url}/results").load(), results)

    chunk = next(key for key in bucket.find(url) if key.endswith("c.0.0.0"))
    bucket.pipe_file(chunk, bucket.cat_file(chunk)[:100])
    submitted.clear()
    assert_same_numbers(ts.run(study, url, scheduler=scheduler.address), results)
    assert (submitted.pilots, submitted.samples) == (0, 8 * 512)

    ts.run(study | {"sweep": {"model.copula.df": [8]}}, url, scheduler=scheduler.address)
    assert tailsweep("prune", url).returncode == 0
    bucket.invalidate_cache()
    assert len(bucket.ls(f"{url}/cells")) == 1
    assert ts.open(url).value_at_risk(0.9995).complete.all()

    bucket.pipe_file("risk/other/data.csv", b"1")
    with pytest.raises(ts.InputError, match="something other"):
        ts.run(study, "s3://risk/other", scheduler=scheduler.address)
    with pytest.raises(ts.InputError, match="cannot be written"):
        ts.run(study, "s3://no-such-bucket/out.zarr", scheduler=scheduler.address)


@pytest.mark.usefixtures("bucket")
@pytest.mark.parametrize("marker", ["marked-1/", "marked-2"])
def test_a_folder_marker_is_an_empty_folder(marker):
    mark_folders(marker)
    url = f"s3://risk/{marker}"
    assert "there is no store here" in tailsweep("status", url).stderr
    assert not Store.open(url, may_be_new=True).exists()


def test_folder_markers_in_a_store_are_no_part_of_it(small, client, bucket):
    url = "s3://risk/marked.zarr"
    mark_folders("marked.zarr/", "marked.zarr/results/", "marked.zarr/cells/")
    results = ts.run(small, url, client=client)
    (entry,) = Store.open(url).manifest().cells
    mark_folders(*(f"marked.zarr/cells/{entry.pilot}/{name}" for name in ("", "sobol", "sobol/")))
    assert tailsweep("prune", url).stdout.startswith("Removed 0 B")
    xr.testing.assert_identical(ts.run(small, url, scheduler="no scheduler is needed"), results)


def test_an_outage_before_and_after_opening(small, server, bucket, tmp_path):
    url = "s3://risk/gone.zarr"
    bucket.pipe({f"{url}/{n}": (RELEASED / n).read_bytes() for n in ("zarr.json", "study.json")})
    with pytest.warns(UserWarning, match="missing or damaged"):
        stored = ts.open(url)
    server.stop()
    with pytest.raises(OSError, match=f"{url}/cells: this cannot be read"):
        stored.tail_probability(5)
    with pytest.raises(ts.InputError, match=f"{url}: this cannot be read"):
        ts.open(url)
    run = ["run", write_study(tmp_path / "study.toml", small), "--store"]
    for command in (run, ["status"], ["show"], ["report"], ["prune"]):
        done = tailsweep(*command, url, cwd=tmp_path)
        assert done.returncode == 2
        assert "Check the URL, the credentials and the connection." in done.stderr


@pytest.mark.usefixtures("bucket")
@pytest.mark.parametrize(
    ("error", "key"),
    [
        (EndpointConnectionError(endpoint_url="the server"), "c.0.0.0"),
        (ValueError("Bad Request"), "outcome-"),  # as gcsfs has it
    ],
)
def test_an_outage_in_a_run_is_no_failure_of_a_cell(
    small, scheduler, tmp_path, monkeypatch, error, key
):
    url, path = f"s3://risk/{type(error).__name__}.zarr", tmp_path / "study.toml"
    with monkeypatch.context() as patch:
        fail_requests(patch, error, lambda called, name: called == "put_object" and key in name)
        done = tailsweep(
            "run", write_study(path, small), "--store", url, "--scheduler", scheduler.address
        )
    assert (done.returncode, done.stdout) == (1, "")
    assert f"{url}/cells/" in done.stderr
    assert f"this cannot be written. {error}" in done.stderr
    assert "1 missing, 0 failed" in tailsweep("status", url).stdout


@pytest.mark.usefixtures("bucket")
def test_a_bucket_that_may_only_be_read(small, client, monkeypatch):
    url = "s3://risk/read-only.zarr"
    results = ts.run(small, url, client=client)
    fail_requests(monkeypatch, PermissionError("Access Denied"), lambda call, _: "put" in call)
    small["simulation"]["points"] = "sobol"  # the same study in other words
    assert_same_numbers(ts.run(small, url, client=client), results)
    with pytest.raises(ts.InputError, match=f"{url}: this cannot be written. Access Denied"):
        ts.run(small | {"seed": 4}, url, client=client)
