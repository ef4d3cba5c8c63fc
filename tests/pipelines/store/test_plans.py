"""Two stores may hold different plans and fits for one problem, and a worker may serve both."""

import json
import shutil
import zlib
from dataclasses import replace

import numpy as np
import pytest
import zarr

import tailsweep as ts
from studies import assert_same_numbers, tailsweep
from tailsweep.pipelines.store import Store


@pytest.fixture
def study(study):
    study["simulation"]["estimator"] = "plain"
    study["model"] = {"kind": "aggregate", "copula": "independence"}
    study["model"]["margins"] = [{"distribution": "expon", "count": 3}]
    study["measures"] = {"tail_probability": [5], "value_at_risk": [0.9]}
    return study


def shifted(edges):
    return np.append(edges[0], edges[1:] + 0.3)


def fewer(edges):
    return edges[::2]


def change_edges(store, change):
    """Give the pilot other bins, as another processor might."""
    opened = Store.open(store)
    entry = opened.manifest().cells[0]
    pilot = opened.pilot(entry)
    pilot.plan["edges"] = change(pilot.plan["edges"])
    opened.save_pilot(entry, pilot)
    return pilot


def label_by_edges_alone(store, pilot):
    """As tailsweep 0.1.0 labelled its arrays, whichever plan had made them."""
    for path in store.glob("cells/**/zarr.json"):
        metadata = json.loads(path.read_text())
        attributes = metadata["attributes"]
        attributes.pop("plan_key", None)
        del attributes["crc32"]
        attributes["edges_key"] = pilot.edges_key
        attributes["crc32"] = zlib.crc32(json.dumps(metadata).encode())
        path.write_text(json.dumps(metadata))


def without_tails(store, name):
    ignored = shutil.ignore_patterns("sobol", "outcome-*")
    return shutil.copytree(store, store.with_name(name), ignore=ignored)


def test_a_worker_uses_the_plan_of_each_store(study, store, scheduler):
    ts.run(study, store, scheduler=scheduler.address)
    other = without_tails(store, "other.zarr")
    pilot = change_edges(other, shifted)
    ts.run(study, other, scheduler=scheduler.address)
    (chunk,) = other.rglob("c.0.0.0")
    least = zarr.open_array(chunk.parent, mode="r")[..., 3]
    assert (least > pilot.common_plan().edges).all()


def test_a_worker_uses_the_fits_of_each_store(study, store, scheduler, tmp_path):
    path = tmp_path / "claims.csv"
    claims = np.random.default_rng(1).exponential(size=(200, 2))
    np.savetxt(path, claims, delimiter=",", header="x,y", comments="")
    study["model"] = {"kind": "aggregate", "data": str(path), "lines": ["x", "y"]}
    study["model"]["copula"] = "gumbel"
    first = ts.run(study, store, scheduler=scheduler.address)

    other = Store.open(without_tails(store, "other.zarr"))
    (keys,) = other.manifest().fits
    (copula,) = other.fits(keys).copulas
    other.save_fit(keys.copulas[0], replace(copula, parameters={"theta": 20.0}))
    second = ts.run(study, other.name, scheduler=scheduler.address)
    assert second.tail_probability > first.tail_probability + 4 * first.tail_probability_stderr


def test_tails_are_not_reused_under_another_plan_with_the_same_bins(
    study, store, client, submitted
):
    ts.run(study, store, client=client)
    opened = Store.open(store)
    (entry,) = opened.manifest().cells
    pilot = opened.pilot(entry)
    opened.save_pilot(entry, replace(pilot, plan=pilot.plan | {"weight_bound": 2.0}))
    submitted.clear()
    ts.run(study, store, client=client)
    assert (submitted.pilots, submitted.samples) == (0, 8 * 512)


@pytest.mark.parametrize("change", [shifted, fewer])
def test_mislabelled_tails_and_their_outcomes_are_made_again(study, store, client, change):
    ts.run(study, store, client=client)
    label_by_edges_alone(store, change_edges(store, change))
    sound = without_tails(store, "sound.zarr")

    assert "1 missing" in tailsweep("status", store).stdout
    assert not ts.open(store).tail_probability(6).complete
    assert_same_numbers(ts.run(study, store, client=client), ts.run(study, sound, client=client))


def test_sound_tails_that_name_no_plan_are_reused(study, store, client, submitted):
    first = ts.run(study, store, client=client)
    label_by_edges_alone(store, change_edges(store, np.copy))
    submitted.clear()
    ts.run(study | {"sweep": {"simulation.replications": [8, 10]}}, store, client=client)
    assert (submitted.pilots, submitted.samples) == (0, 2 * 512)
    assert_same_numbers(ts.run(study, store, scheduler="no scheduler is needed"), first)
