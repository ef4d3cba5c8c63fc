"""What is left to the workers, none of which changes a digit."""

import os
import time
from collections import Counter

import numpy as np
import pytest

import tailsweep as ts
from studies import assert_same_numbers, contents, on_sending, tailsweep
from tailsweep.pipelines.graph import access
from tailsweep.pipelines.graph.work import Task
from tailsweep.pipelines.store import Store
from tailsweep.pipelines.store.files import Folder


@pytest.fixture
def sent(monkeypatch):
    """The number of tasks, by name."""
    names = Counter()
    on_sending(monkeypatch, lambda call: names.update([call.name]))
    return names


@pytest.fixture
def written(monkeypatch):
    """The arrays of cells that this process writes."""

    def put(files, path, *arguments, **options):
        paths.extend([path] * ("/cells/" in path and path.endswith("zarr.json")))
        original(files, path, *arguments, **options)

    paths, original = [], Folder._put
    monkeypatch.setattr(Folder, "_put", put)
    return paths


def function_study(loss, **parameters):
    model = {"kind": "python", "loss": loss, "parameters": parameters, "copula": "independence"}
    return {
        "model": model | {"margins": [{"distribution": "norm", "count": 2}]},
        "measures": {"tail_probability": [2]},
        "simulation": {"estimator": "plain", "n": 256, "replications": 4},
    }


@pytest.mark.parametrize("batched", [False, True])
def test_workers_write_a_store_that_they_reach_and_no_other(
    study, store, client, monkeypatch, written, request, batched
):
    if not batched:
        request.getfixturevalue("unbatched")
    study["simulation"] |= {"estimator": "plain", "rtol": 0.2}
    direct = ts.run(study, store, client=client)
    assert not written
    assert not list(store.rglob("*.partial"))

    # The workers find a store of the same name, which is not the driver's.
    before, relayed = contents(store), store.with_name("relayed.zarr")
    monkeypatch.setattr(Folder, "location", str(store))
    assert_same_numbers(ts.run(study, relayed, client=client), direct)
    assert written
    assert contents(store) == before
    assert_same_numbers(ts.open(relayed).stop_loss(30), ts.open(store).stop_loss(30))


def test_a_task_that_outlives_its_run_writes_nothing(store):
    files = Store.open(store, may_be_new=True).files
    with access.gateway_to(files) as gateway:
        request = gateway.request(Task(print, {}, (), print, ()))
        assert access.with_store(request, lambda own: own.files.put("a", b"1")).reaches
    late = access.with_store(request, lambda own: own.files.put("b", b"2"))
    assert late.changes.written == {"b": b"2"}
    assert [path.name for path in contents(store)] == ["a"]


def test_cheap_cells_share_tasks(study, store, client, sent, request):
    study["simulation"] = {"estimator": "plain", "n": 256, "replications": 4}
    study["sweep"] = {"seed": range(60), "model.copula.df": [4, 5]}
    batched = ts.run(study, store, client=client)
    assert sent.total() < 60
    assert not list(store.rglob("start-*"))
    request.getfixturevalue("unbatched")
    assert_same_numbers(ts.run(study, client=client), batched)


def test_a_batch_builds_on_what_is_stored_and_loses_no_cell_to_another(store, client, tmp_path):
    def loss(x, log, number):
        if len(x) == 256:
            with open(log, "a") as file:  # noqa: PTH123
                file.write(f"{number}\n")
            if number == 27:
                raise ArithmeticError("no solution")
        return x[:, 0]

    study = function_study(loss, log=str(tmp_path / "log"), number=0)
    study["simulation"]["options"] = {"pilot_samples": 4096}
    study["sweep"] = {"model.parameters.number": range(40)}
    with pytest.warns(UserWarning, match="1 of 40 cells failed.*no solution"):
        ts.run(study, store, client=client)
    first = Counter((tmp_path / "log").read_text().split())
    study["simulation"]["replications"] += 1
    with pytest.warns(UserWarning, match="1 of 40 cells failed"):
        ts.run(study, store, client=client)
    more = Counter((tmp_path / "log").read_text().split()) - first
    assert {more[str(number)] for number in range(40) if number != 27} == {1}
    assert "number = 27: failed" in tailsweep("status", store).stdout


@pytest.mark.parametrize("rounds_by_batch", [False, True])
def test_a_long_pilot_is_spread_over_idle_workers(client, scheduler, tmp_path, rounds_by_batch):
    def loss(x, folder, rounds_by_batch):
        time.sleep(1e-4 * len(x))
        if len(x) > 100:
            open(f"{folder}/{os.getpid()}.pid", "w").close()  # noqa: PTH123
        return x[:, 0] + x[:, 1] + 1e-15 * np.log(len(x)) * rounds_by_batch

    study = function_study(loss, folder=str(tmp_path), rounds_by_batch=rounds_by_batch)
    study["measures"] = {"tail_probability": [5]}
    study["simulation"] = {"n": 16, "replications": 2}
    spread = ts.run(study, client=client)
    helpers = {int(path.stem) for path in tmp_path.glob("*.pid")}
    assert rounds_by_batch or helpers == set(client.run(os.getpid).values())
    alone = ts.run(study, scheduler=scheduler.address)
    counts = ["evaluations", "pilot_evaluations"]  # a share that comes back late is made twice
    assert_same_numbers(spread.drop_vars(counts), alone.drop_vars(counts))
