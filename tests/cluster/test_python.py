"""Workers on another version of Python, here one that only says that it is."""

import platform

import pytest

import tailsweep as ts
from servers import Scheduler
from studies import assert_same_numbers
from tailsweep.cluster import ClusterError
from tailsweep.cluster.connection import Connection
from tailsweep.cluster.python import other_python
from tailsweep.pipelines.study import load_study

OWN = "def loss(x):\n    return x[:, 0]\n"
NORMAL = {"distribution": "norm"}
MISMATCH = rf"driver has Python {platform.python_version()}, but .* has Python 3\.99\.1"


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    """The scheduler, and a connection to it from before the worker joined."""
    folder = tmp_path_factory.mktemp("python")
    (folder / "sitecustomize.py").write_text(
        "import platform\nplatform.python_version = lambda: '3.99.1'\n"
    )
    with Scheduler(folder) as scheduler:
        early = Connection(scheduler.client)
        early.require_same_python()
        scheduler.add_workers(1, PYTHONPATH=str(folder))
        yield scheduler, early


def study_of(folder, source, **model):
    (folder / "own.py").write_text(source)
    loss = {"kind": "python", "loss": f"{folder / 'own.py'}:loss"}
    return {
        "model": model or loss | {"margins": [NORMAL]},
        "measures": {"tail_probability": [1]},
        "simulation": {"n": 256, "replications": 4, "estimator": "plain"},
    }


@pytest.mark.parametrize("form", ["loss", "density"])
def test_the_mismatch_is_named_before_any_task(other, tmp_path, store, submitted, form):
    study = study_of(tmp_path, OWN)
    if form == "density":
        margin = {"density": f"{tmp_path / 'own.py'}:pdf", "support": [0, 2]}
        study = study_of(tmp_path, "pdf = lambda x: x / 2", kind="aggregate", margins=[margin])
    with pytest.raises(ts.InputError, match=MISMATCH):
        ts.run(study, store, client=other[0].client)
    assert not submitted.pilots
    assert not list(store.glob("cells/*/failure-*"))


def test_a_worker_that_joins_later_is_named_and_runs_no_bytecode(other, tmp_path):
    scheduler, early = other
    with pytest.raises(ClusterError, match=MISMATCH):
        early.tend()
    (cell,) = load_study(study_of(tmp_path, OWN)).cells
    with pytest.raises(ClusterError, match=MISMATCH):
        scheduler.client.submit(cell.recipe.build, cell.inputs).result()


def test_a_study_that_sends_no_bytecode_runs(other, study, tmp_path, client):
    imported = study_of(tmp_path, "from numpy import ravel as loss\n")
    for each in (study, imported):
        assert_same_numbers(ts.run(each, client=other[0].client), ts.run(each, client=client))


def test_a_function_that_numba_compiles_travels_as_bytecode(tmp_path):
    (cell,) = load_study(study_of(tmp_path, f"import numba\n@numba.njit\n{OWN}")).cells
    assert cell.inputs.bulk["loss"].code.has_bytecode


def test_releases_of_one_version_agree():
    major, minor, _ = platform.python_version_tuple()
    assert not other_python(f"{major}.{minor}.99")
    assert other_python(f"{major}.{minor}0.0")
