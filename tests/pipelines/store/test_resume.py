"""Nothing is lost, and nothing is done twice."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import tailsweep as ts
from oracle import Exact
from studies import SECTORS, assert_same_numbers, contents, tailsweep, write_book, write_study
from tailsweep.pipelines.store import Store
from tailsweep.pipelines.store.publishing import publish


@pytest.fixture
def study(study):
    study["simulation"]["estimator"] = "line"  # what `auto` would choose, without its trials
    return study


def test_a_finished_study_needs_no_cluster(study, store, client):
    first = ts.run(study, store, client=client)
    xr.testing.assert_identical(ts.run(study, store, scheduler="no scheduler is needed"), first)


def test_a_wider_or_reordered_sweep_reuses_its_cells(study, store, client, submitted):
    first = ts.run(study | {"sweep": {"model.copula.df": [4, 8]}}, store, client=client)
    submitted.clear()
    wider = ts.run(study | {"sweep": {"model.copula.df": [8, 6, 4]}}, store, client=client)
    assert (submitted.pilots, submitted.samples) == (1, 8 * 512)
    assert_same_numbers(wider.sel(df=[4, 8]), first)


@pytest.mark.parametrize(
    ("change", "new_samples"),
    [({"replications": 7}, 3 * 4096), ({"replications": 2}, 0), ({"n": 3 * 4096}, 8 * 4096)],
)
def test_other_effort_builds_on_what_is_stored(
    study, store, client, submitted, change, new_samples
):
    study["simulation"] = {"estimator": "plain", "n": 4096, "replications": 4}
    ts.run(study, store, client=client)
    submitted.clear()
    study["simulation"] |= change
    extended = ts.run(study, store, client=client)
    assert (submitted.pilots, submitted.samples) == (0, new_samples)
    assert_same_numbers(extended, ts.run(study, client=client))


def test_a_changed_file_is_not_stale_and_destroys_nothing(study, store, client, submitted):
    book = Path(study["model"]["portfolio"])
    first = ts.run(study, store, client=client)
    write_book(book, [[(60, 2, 0.02, 0.5)]])
    assert_same_numbers(ts.run(study, store, client=client), ts.run(study, client=client))
    write_book(book)
    submitted.clear()
    assert_same_numbers(ts.run(study, store, client=client), first)
    assert (submitted.pilots, submitted.samples) == (0, 0)


HARMS = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "missing": Path.unlink,
    "a digit changed": lambda path: path.write_bytes(path.read_bytes().replace(b"4", b"5", 1)),
}


@pytest.mark.parametrize("harm", HARMS.values(), ids=HARMS)
def test_any_damaged_file_is_made_again(study, store, client, harm):
    study["simulation"]["estimator"] = "plain"
    study["measures"] = {"tail_probability": [20, 60]}
    expected = ts.run(study, store, client=client)
    new_measure = ts.open(store).tail_probability(30)
    paths = sorted(contents(store / "cells"))
    paths += [store / name for name in ("zarr.json", "study.json", "results/tail_probability/c/0")]
    for path in paths:
        harm(path)
        assert_same_numbers(ts.run(study, store, client=client), expected)
        assert_same_numbers(xr.open_zarr(store, group="results").load(), expected)
        assert_same_numbers(ts.open(store).tail_probability(30), new_measure)


def test_damaged_tails_are_never_read_as_numbers(study, store, client):
    ts.run(study, store, client=client)
    HARMS["cut short"](next(store.rglob("c.0.0.0")))
    answer = ts.open(store).tail_probability(30)
    assert answer.tail_probability.isnull().all()
    assert "damaged" in answer.error.item()
    assert "1 missing" in tailsweep("status", store).stdout


def test_tails_are_not_read_against_other_bins(study, store, client, submitted):
    ts.run(study, store, client=client)
    opened = Store.open(store)
    (entry,) = opened.manifest().cells
    pilot = opened.pilot(entry)
    pilot.plan["edges"][1] += 0.25  # as a pilot on another processor might
    opened.save_pilot(entry, pilot)
    submitted.clear()
    ts.run(study, store, client=client)
    assert (submitted.pilots, submitted.samples) == (0, 8 * 512)


def test_intermediates_are_plain_zarr(study, store, client):
    ts.run(study, store, client=client)
    (chunk,) = store.rglob("c.0.0.0")
    assert zarr.open_array(chunk.parent, mode="r")[...].shape[::2] == (8, 5)
    for path in contents(store / "cells"):
        assert zarr.open_array(path.parent, mode="r")[...].size
        assert len((path.parent / "zarr.json").read_bytes()) < 10_000
        json.loads((path.parent / "zarr.json").read_text(), parse_constant=pytest.fail)


def test_new_measures_come_from_the_stored_tails(study, store, client, submitted):
    study["simulation"] = {}
    ts.run(study, store, client=client)
    Path(study["model"]["portfolio"]).unlink()
    exact, stored = Exact(SECTORS, 4, nodes=301), ts.open(store)
    for name, at in [
        ("tail_probability", 41.5),
        ("stop_loss", 70),
        ("value_at_risk", 0.9995),
        ("expected_shortfall", 0.995),
    ]:
        answer, value = getattr(stored, name)(at).squeeze(), getattr(exact, name)(at)
        assert abs(answer[name] - value) <= 4 * answer[f"{name}_stderr"] < 0.04 * value
        assert answer[f"{name}_flags"] == ""
    below = stored.tail_probability([5, 20])
    assert below.tail_probability_flags.values.tolist() == ["outside", ""]
    assert np.isnan(below.tail_probability[0])
    with pytest.raises(ts.InputError, match="between 0 and 1"):
        stored.value_at_risk(99)


def test_pruning_keeps_just_what_the_study_needs(study, store, client, submitted, tmp_path):
    study["simulation"] |= {"rtol": 0.01}
    ts.run(study | {"sweep": {"seed": [1, 3], "simulation.n": [512, 700]}}, store, client=client)
    expected = ts.run(study, store, client=client)
    (next(store.rglob("pilot")).parent / "left.partial").write_text("x")
    before = contents(store)
    assert "Would remove" in tailsweep("prune", store, "--dry-run").stdout
    assert contents(store) == before
    assert "Removed" in tailsweep("prune", store).stdout

    submitted.clear()
    assert_same_numbers(ts.run(study, store, client=client), expected)
    assert (submitted.pilots, submitted.samples) == (0, 0)
    ts.run(study, fresh := tmp_path / "fresh.zarr", client=client)
    assert {p.relative_to(store) for p in contents(store)} == {
        p.relative_to(fresh) for p in contents(fresh)
    }


def test_pruning_by_a_study_file_keeps_what_that_file_needs(study, store, client, submitted):
    for seed in (1, 2):
        ts.run(study | {"seed": seed}, store, client=client)
    path = write_study(store.with_suffix(".toml"), study | {"seed": 1})
    assert tailsweep("prune", path).returncode == 0
    assert len(list(store.glob("cells/*"))) == 1
    submitted.clear()
    assert_same_numbers(ts.open(store).results, ts.run(path, client=client))
    assert submitted.samples == 0


def test_adding_a_tolerance_keeps_the_samples_of_any_n(study, store, client, submitted):
    first = ts.run(study, store, client=client)
    submitted.clear()
    study["simulation"]["rtol"] = 0.003
    tighter = ts.run(study, store, client=client)
    assert submitted.samples == tighter.samples - first.samples > 0
    assert_same_numbers(tighter, ts.run(study, client=client))


def test_odd_names_of_stores(study, tmp_path, client):
    ts.run(study, tmp_path / "a::b [1].zarr", client=client)
    assert (tmp_path / "a::b [1].zarr" / "results").is_dir()
    with pytest.raises(ts.InputError, match="cannot hold"):
        ts.run(study, "memory://run[1].zarr", client=client)


def test_two_runs_at_once_leave_a_sound_store(study, store, client, submitted):
    study["simulation"] = {"estimator": "plain", "n": 20_000, "replications": 6}
    studies = [study | {"sweep": {"seed": seeds}} for seeds in ([1, 2, 3, 4], [1, 2, 3, 5, 6])]
    with ThreadPoolExecutor() as pool:
        together = list(pool.map(lambda s: ts.run(s, store, client=client), studies))
    published = xr.open_zarr(store / "results").load()
    assert_same_numbers(published, together[published.sizes["seed"] - 4])
    for each, results in zip(studies, together, strict=True):
        submitted.clear()
        assert_same_numbers(ts.run(each, store, client=client), results)
        assert submitted.samples == 0
        assert_same_numbers(ts.run(each, client=client), results)


def test_runs_that_publish_in_step_leave_the_datasets_of_one(store):
    place, in_step = Store.open(store, may_be_new=True), threading.Barrier(2)
    rivals = [xr.Dataset({f"v{k}": ("x", np.arange(n) + k) for k in range(8)}) for n in (4, 5)]

    def publish_in_step(dataset):
        in_step.wait()
        publish(place, {"results": dataset})

    for _ in range(5):
        with ThreadPoolExecutor() as pool:
            list(pool.map(publish_in_step, rivals))
        found = xr.open_zarr(store / "results").load()
        assert found.equals(rivals[found.sizes["x"] - 4])
        assert xr.open_zarr(store, group="results").equals(found)


@pytest.mark.parametrize("kind", ["folder", "file", "zarr", "saved results"])
def test_something_else_is_refused_untouched(study, store, client, tmp_path, kind):
    if kind == "file":
        store.write_text("notes")
    elif kind == "saved results":
        ts.run(study, client=client).to_zarr(store, consolidated=False)
    elif kind == "zarr":
        zarr.create_group(store).create_array("results", data=np.arange(3))
    else:
        store.mkdir()
        (store / "study.json").write_text("[]")
    before = contents(tmp_path)
    with pytest.raises(ts.InputError, match="something other than a tailsweep store"):
        ts.run(study, store, client=client)
    assert contents(tmp_path) == before


@pytest.fixture
def released(store):
    """A store of format 1, which every later release must open. Never make it anew."""
    return shutil.copytree(Path(__file__).with_name("format-1.zarr"), store)


def test_a_newer_format_is_refused(study, released, client):
    root = released / "zarr.json"
    root.write_text(root.read_text().replace('"tailsweep_format": 1', '"tailsweep_format": 99'))
    before = contents(released)
    for attempt in (lambda: ts.open(released), lambda: ts.run(study, released, client=client)):
        with pytest.raises(ts.InputError, match=r"format 99.*Upgrade"):
            attempt()
    assert contents(released) == before


def test_a_store_of_format_1_opens_whole(released):
    stored = ts.open(released)
    assert stored.results.complete.all()
    for name in ("results", "replications"):
        written = xr.open_zarr(released / name).load()
        xr.testing.assert_equal(getattr(stored, name)[list(written)], written)
    answer = stored.tail_probability(6).sel(family="t").squeeze()
    exact = Exact([[(12, 1, 0.05, 0.5)]], 4, nodes=201).tail_probability(6)
    assert abs(answer.tail_probability - exact) < 4 * answer.tail_probability_stderr < 0.3 * exact
    assert "2 done" in tailsweep("status", released).stdout
