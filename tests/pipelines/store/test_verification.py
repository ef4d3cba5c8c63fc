"""Damage to the published datasets is noticed, and mended by the next run."""

import shutil
import warnings
from pathlib import Path

import pytest
import xarray as xr
from numcodecs import Zstd

import tailsweep as ts
from studies import contents, tailsweep
from tailsweep.pipelines.store import Store, published, updating
from tailsweep.pipelines.store.inventory import Inventory
from tailsweep.pipelines.store.verification import Verdict


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)


HARMS = {
    "missing": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "a byte changed": flip,
}


@pytest.fixture
def study(study):
    study["simulation"]["estimator"] = "plain"
    study["measures"] = {"tail_probability": [20, 60]}
    return study


def frozen(name, store):
    return shutil.copytree(Path(__file__).with_name(name), store)


def verdict_of(store):
    opened = Store.open(store)
    return published.verdict_of(Inventory(opened, opened.manifest()))


@pytest.mark.parametrize("name", ["format-1.zarr", "format-1-market.zarr"])
def test_released_stores_are_sound(name, store):
    assert verdict_of(frozen(name, store)) == Verdict()


@pytest.mark.parametrize("harm", HARMS.values(), ids=HARMS)
@pytest.mark.parametrize("released", [False, True])
def test_each_kind_of_file_is_checked(study, store, client, harm, released):
    if released:
        frozen("format-1.zarr", store)
    else:
        ts.run(study, store, client=client)
    assert verdict_of(store) == Verdict()
    arrays = "tail_probability", "tail_probability_flags", "threshold", "complete", "samples"
    folders = [store / "results" / name for name in arrays]
    paths = [path for folder in folders for path in contents(folder)]
    paths += [*contents(store / "replications/tail_probability"), store / "results/zarr.json"]
    for path in [*paths, store / "zarr.json"]:
        sound = path.read_bytes()
        harm(path)
        damaged = verdict_of(store).damaged
        assert [path.is_relative_to(store / name) for name in damaged] == [True], path
        path.write_bytes(sound)


def test_a_chunk_that_decodes_to_other_numbers_is_noticed(store):
    results = frozen("format-1.zarr", store) / "results"
    shutil.copy(results / "tail_probability_low/c/0/0", results / "tail_probability/c/0/0")
    assert verdict_of(store).damaged == ("results/tail_probability",)


def test_a_damaged_count_of_strings_is_not_allocated(store):
    chunk = frozen("format-1.zarr", store) / "results/error/c/0"
    chunk.write_bytes(Zstd().encode(b"\xff\xff\xff\xff" + Zstd().decode(chunk.read_bytes())[4:]))
    assert verdict_of(store).damaged == ("results/error",)


@pytest.mark.parametrize("name", ["results", "replications"])
def test_every_reader_tells_and_a_run_mends(study, store, client, tmp_path, name):
    expected = ts.run(study, store, client=client)
    before = contents(store)
    shutil.rmtree(store / name / "tail_probability/c")
    complaint = f"{name}/tail_probability: this is missing or damaged"

    status = tailsweep("status", store)
    assert status.returncode == 1
    assert complaint in status.stdout
    for command in (["show", store], ["report", store, "-o", tmp_path / "page.html"]):
        with pytest.warns(UserWarning, match=complaint):
            assert tailsweep(*command).returncode == 0
    with pytest.warns(UserWarning, match=complaint):
        xr.testing.assert_identical(ts.open(store).results, expected)

    ts.run(study, store, scheduler="no scheduler is needed")
    assert contents(store) == before


def test_plain_xarray_never_reads_damage_as_a_sound_estimate(study, store, client):
    ts.run(study, store, client=client)
    (store / "results/tail_probability_flags/c/0").unlink()
    flip(store / "results/tail_probability/c/0")
    results = xr.open_zarr(store / "results")
    assert (results.tail_probability_flags == "missing-chunk").all()
    with pytest.raises(ValueError, match="checksum"):
        results.tail_probability.load()


@pytest.mark.parametrize("publications", [0, 1])
def test_datasets_that_lag_behind_a_run_are_not_damaged(
    study, store, client, monkeypatch, publications
):
    ts.run(study | {"sweep": {"seed": [1, 2]}}, store, client=client)
    allowed = [updating.publish] * publications
    monkeypatch.setattr(updating, "publish", lambda *args: allowed and allowed.pop()(*args))
    ts.run(study, store, client=client)
    status = tailsweep("status", store)
    assert status.returncode == 0
    assert "not up to date" in status.stdout
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert ts.open(store).results.complete
