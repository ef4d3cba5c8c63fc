"""The index spares reading the cells, and a store of format 1 goes over to it safely."""

import itertools
import shutil
from pathlib import Path

import pytest
import xarray as xr

import tailsweep as ts
from studies import assert_same_numbers, contents, tailsweep
from tailsweep.pipelines.store.files import Folder


class Killed(BaseException):
    pass


@pytest.fixture
def study(study):
    study["simulation"]["estimator"] = "plain"
    return study | {"sweep": {"seed": [1, 2, 3]}}


def test_status_and_a_finished_run_read_no_cell(study, store, client, monkeypatch):
    expected, read, get = ts.run(study, store, client=client), [], Folder.get
    monkeypatch.setattr(Folder, "get", lambda files, key: read.append(key) or get(files, key))
    assert "3 done" in tailsweep("status", store).stdout
    xr.testing.assert_identical(ts.run(study, store, scheduler="none is needed"), expected)
    xr.testing.assert_identical(ts.open(store).results, expected)
    assert "index.json" in read
    assert not [key for key in read if key.startswith("cells")]


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_text('{"crc32":1}')])
def test_the_index_is_only_a_short_cut(study, store, client, harm):
    expected, before = ts.run(study, store, client=client), contents(store)
    harm(store / "index.json")
    assert tailsweep("status", store).stdout.endswith("3 done, 0 missing, 0 failed\n")
    assert_same_numbers(ts.run(study, store, scheduler="none is needed"), expected)
    assert contents(store) == before


@pytest.mark.parametrize("name", ["format-1.zarr", "format-1-market.zarr"])
def test_a_store_of_format_1_survives_a_kill_at_any_write(name, tmp_path, monkeypatch):
    """`prune` brings it to today's form, with the same study."""
    released = Path(__file__).with_name(name)
    expected, put = ts.open(released), Folder._put
    later = expected.stop_loss(7 if name == "format-1.zarr" else 2)
    for allowed in itertools.chain(range(3), itertools.count(3, 41)):
        store, left = shutil.copytree(released, tmp_path / f"{allowed}.zarr"), [None] * allowed

        def mortal(*arguments, left=left, **options):
            if not left:
                raise Killed
            left.pop()
            put(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(Folder, "_put", mortal)
            try:
                is_done = tailsweep("prune", store).returncode == 0
            except Killed:
                is_done = False
        stored = ts.open(store)
        xr.testing.assert_equal(stored.results, expected.results)
        xr.testing.assert_equal(stored.replications, expected.replications)
        xr.testing.assert_equal(stored.stop_loss(later.deductible), later)
        if is_done:
            break
    assert allowed > 41
    assert '"tailsweep_format": 2' in (store / "zarr.json").read_text()
    xr.testing.assert_equal(xr.open_zarr(store, group="results").load(), expected.results)
