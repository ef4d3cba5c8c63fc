"""What `status` says of cells that are under way."""

import re
import time

import numpy as np
import pytest

import tailsweep as ts
from studies import on_sending, tailsweep
from tailsweep.pipelines.store import Store
from tailsweep.pipelines.store.contents import Start
from tailsweep.pipelines.store.layout import start_path

pytestmark = pytest.mark.usefixtures("unbatched")


def stop_at(function, monkeypatch):
    """End a run when it first gives this task to Dask, as if the task hung until a kill."""

    def stop(call):
        if call.name == function:
            raise KeyboardInterrupt

    on_sending(monkeypatch, stop)


@pytest.mark.parametrize(
    ("task", "state"),
    [
        ("fit_column", "no pilot yet"),
        ("calibrate", "no pilot yet"),
        ("replicate", "pilot done, 0 of 4,096 samples"),
    ],
)
def test_a_cell_that_hangs_has_started(study, store, client, tmp_path, monkeypatch, task, state):
    study["simulation"]["estimator"] = "plain"
    if task == "fit_column":
        claims = np.random.default_rng(1).exponential(size=(200, 2))
        np.savetxt(
            path := tmp_path / "claims.csv", claims, delimiter=",", header="x,y", comments=""
        )
        study["model"] = {"kind": "aggregate", "data": str(path), "lines": ["x", "y"]}
        study["model"]["copula"] = "gumbel"
    with monkeypatch.context() as patch:
        stop_at(task, patch)
        with pytest.raises(KeyboardInterrupt):
            ts.run(study, store, client=client)
    shown = tailsweep("status", store).stdout
    assert re.search(rf"{state}; started \d+ \w+ ago, at 20\d\d-\S+ \S+ UTC", shown)
    assert "cannot tell whether a run is still going" in shown

    ts.run(study, store, client=client)
    assert len(tailsweep("status", store).stdout.splitlines()) == 1 + (task == "fit_column")
    assert not list(store.rglob("start-*"))


def test_started_cells_come_first_with_their_age(study, store, client, monkeypatch):
    stop_at("calibrate", monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        ts.run(study | {"sweep": {"seed": list(range(30))}}, store, client=client)
    opened = Store.open(store)
    opened.write(start_path(opened.manifest().cells[-1]), Start(time.time() - 3.5 * 86_400))
    assert tailsweep("prune", store).stdout.startswith("Removed 0 B")
    shown = tailsweep("status", store).stdout
    assert shown.index("seed = 29: no pilot yet; started 3 days ago") < shown.index("not started")
