"""A study of a user's function: its keys, and the count of its evaluations."""

import numpy as np
import pytest

import tailsweep as ts
from studies import tailsweep, write_study
from tailsweep.pipelines.examples import study_of
from tailsweep.pipelines.study import checks, load_study

SOURCE = """
import numpy as np, os, time
def loss(x, log, pause=0, limit=6):
    with open(os.path.join(log, "calls"), "a") as file:
        file.write("." * len(np.atleast_2d(x)))
    time.sleep(pause * len(x))
    if x.ndim == 1 and x[0] > 2.4:
        os._exit(1)
    return np.where(np.abs(x).max(axis=-1) > limit, np.nan, x.sum(axis=-1))
"""


@pytest.fixture(autouse=True)
def _checked_here(monkeypatch):
    """Starting a process for each study's check would take most of the time."""
    monkeypatch.setattr(checks, "isolated", lambda function, *arguments: function(*arguments))


@pytest.fixture
def counted(tmp_path):
    (tmp_path / "model.py").write_text(SOURCE)
    model = {"kind": "python", "loss": f"{tmp_path}/model.py:loss"}
    model |= {"parameters": {"log": str(tmp_path)}, "copula": "independence"}
    return {
        "model": model | {"margins": [{"distribution": "norm", "count": 2}]},
        "measures": {"tail_probability": [3]},
        "simulation": {"n": 32, "replications": 4},
    }


def calls(folder):
    return (folder / "calls").stat().st_size


@pytest.mark.parametrize(
    ("model", "simulation"),
    [
        ({}, {"rtol": 1e-6, "max_n": 128}),
        (
            {"vectorized": False, "on_failure": "exceed"},
            {"estimator": "plain", "options": {"pilot_samples": 128}},
        ),
    ],
)
def test_the_results_count_what_the_function_sees(counted, tmp_path, client, model, simulation):
    counted["model"] |= model
    counted["simulation"] |= simulation
    results = ts.run(counted, client=client)
    assert results.complete
    assert results.evaluations == calls(tmp_path)
    assert 0 < results.pilot_evaluations <= results.evaluations - results.samples
    assert results.failed_evaluations > 0


def test_the_stages_of_splitting_are_counted(counted, tmp_path, client):
    counted["model"]["parameters"]["limit"] = 100
    counted["model"]["monotone"], counted["simulation"]["estimator"] = "up", "splitting"
    assert ts.run(counted, client=client).evaluations == calls(tmp_path)


def test_a_pilot_that_is_spread_counts_its_helpers(counted, tmp_path, client):
    counted["model"]["parameters"]["pause"] = 6e-5
    assert ts.run(counted, client=client).evaluations == calls(tmp_path)


def test_a_model_is_checked_once_and_never_by_a_worker(counted, tmp_path):
    counted["model"]["vectorized"] = False
    counted["sweep"] = {"simulation.estimator": ["plain", "index"], "seed": [1, 2]}
    cell, *_ = load_study(counted).cells
    assert cell.recipe.build(cell.inputs).check_evaluations == calls(tmp_path) == 1


def test_check_makes_a_few_evaluations_and_says_how_many_a_run_takes(counted, tmp_path):
    done = tailsweep("check", write_study(tmp_path / "study.toml", counted))
    assert "evaluations: about 51,000" in done.stdout
    assert calls(tmp_path) == 9


def test_only_what_can_change_a_number_changes_the_key(counted):
    def key(**keys):
        study = counted | {"model": counted["model"] | keys}
        return load_study(study, build=False).cells[0].pilot_key

    assert key() == key(vectorized=True, on_failure="error") == key(timeout=5)
    exceed = {"on_failure": "exceed"}
    assert len({key(), key(vectorized=False), key(**exceed), key(timeout=5, **exceed)}) == 4


def test_stored_work_is_tied_to_a_file_that_is_read_in_the_child_process(counted, tmp_path):
    path = str(tmp_path / "scale.txt")
    counted["model"] |= {"loss": lambda x: np.loadtxt(path) * x[0], "vectorized": False}
    counted["model"]["parameters"] = {}
    keys = set()
    for text in "12":
        (tmp_path / "scale.txt").write_text(text)
        keys.add(load_study(counted).cells[0].pilot_key)
    assert len(keys) == 2


def test_the_example_solver_bends_as_beam_theory_says():
    (cell,) = load_study(study_of("solver")).cells
    found = cell.recipe.build(cell.inputs).evaluator(np.array([[1.0, 210, 200]]))
    assert found.parts.item() == pytest.approx(3**3 / (3 * 420), rel=1e-3)  # P L^3 / (3 E I)
