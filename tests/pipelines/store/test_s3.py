"""A store at a URL, on moto's S3 server on loopback. Only the driver knows how to reach it."""

import boto3
import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer

import tailsweep as ts
from studies import assert_same_numbers, tailsweep


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    environment = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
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
    yield s3fs.S3FileSystem()
    server.stop()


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
