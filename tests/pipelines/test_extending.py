"""A new estimator and a new kind of model, each of which is only a line in its table."""

import ast
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from scipy import special

import tailsweep as ts
from studies import assert_same_numbers
from tailsweep.estimators.methods import METHODS, Method, Plan
from tailsweep.estimators.methods.calibration import trial_draws
from tailsweep.estimators.methods.sample import Sample, curve_of
from tailsweep.estimators.models import LossModel, Support
from tailsweep.estimators.numerics.logits import logit, softplus
from tailsweep.pipelines.report.summary import study_summary
from tailsweep.pipelines.report.table import as_table
from tailsweep.pipelines.store.contents import Wording
from tailsweep.pipelines.study import load_study
from tailsweep.pipelines.study.recipe import Inputs, Recipe
from tailsweep.pipelines.study.section import ModelSettings
from tailsweep.pipelines.study.settings import KINDS

PIPELINES = Path(__file__).parents[2] / "pipelines"
LAYERS = ["inputs", "store", "study", "graph", "report", "running", "cli"]


@dataclass(frozen=True)
class Queue(LossModel):
    """The wait for so many exponential services."""

    dimension: int = 1
    work = 50
    support = Support(0.0, math.inf)

    def losses(self, inputs, noise_keys):
        return softplus(inputs).sum(axis=1)


class QueueSettings(ModelSettings):
    wording = Wording("Queue", mean="mean wait", loss="The loss L is the wait.")

    customers: int

    def read(self, folder, opened):
        return Inputs({}, (f"customers: {self.customers}",))

    def recipe(self, inputs):
        return Recipe.of(self.kind, Queue, inputs, dimension=self.customers)


@dataclass(frozen=True, eq=False, kw_only=True)
class StretchPlan(Plan):
    factor: float


def calibrate(model, targets, seed, *, factor: float = 2.0):
    runs = [stretched(model, factor, draws) for draws in trial_draws(seed, 4096)]
    pilot = curve_of(runs, model, targets)
    bound = factor**model.dimension
    return StretchPlan.design(model, targets, pilot, factor=factor, weight_bound=bound)


def replicate(model, plan, draws):
    return stretched(model, plan.factor, draws).tail(plan.tally())


def stretched(model, factor, draws):
    """Each input, as an exponential variable, is drawn `factor` times as large."""
    x = factor * softplus(logit(draws.points(model.dimension)))
    weights = (factor * np.exp(x / factor - x)).prod(axis=1)
    return Sample.at(model, np.log(np.expm1(x)), draws.noise_keys(), weights)


@pytest.fixture
def extended(monkeypatch):
    """A client whose worker is in this process, and so has the same tables."""
    monkeypatch.setitem(KINDS, "queue", QueueSettings)
    monkeypatch.setitem(METHODS, "stretch", Method(calibrate, replicate, StretchPlan))
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, set_as_default=False, **local) as client:
        yield client


def queue_study(**simulation):
    return {
        "model": {"kind": "queue", "customers": 2},
        "measures": {"tail_probability": 15, "expected_loss": True},
        "simulation": {"n": 2048, "replications": 16, **simulation},
    }


def test_a_new_kind_and_a_new_method_go_from_study_to_report(extended, store, tmp_path, submitted):
    study = queue_study(options={"factor": 5.0})
    study["sweep"] = {"simulation.estimator": ["stretch", "cross-entropy", "auto"]}
    assert "customers: 2" in study_summary(load_study(study))

    results = ts.run(study, store, client=extended)
    assert results.estimator_used[0] == "stretch"
    for found, name, exact in [
        (results, "tail_probability", special.gammaincc(2, 15)),
        (results, "expected_loss", 2),
        (ts.open(store).tail_probability(16), "tail_probability", special.gammaincc(2, 16)),
    ]:
        stderr = found[f"{name}_stderr"]
        assert (abs(found[name] - exact) < 4 * stderr).all()
        assert (stderr < 0.03 * exact).all()

    submitted.clear()
    assert_same_numbers(ts.run(study, store, client=extended), results)
    assert (submitted.pilots, submitted.samples) == (0, 0)

    assert as_table(results).count("mean wait") == 3
    page = ts.write_report(store, tmp_path / "queue.html").read_text()
    assert all(text in page for text in ("Queue", "mean wait", "L is the wait.", "stretch"))


def test_the_new_method_runs_on_a_model_that_was_there(extended):
    study = queue_study(estimator="stretch")
    new = ts.run(study, client=extended)
    study["model"] = {"kind": "aggregate", "margins": {"distribution": "expon", "count": 2}}
    old = ts.run(study, client=extended)
    assert old.tail_probability.item() == pytest.approx(new.tail_probability.item(), rel=1e-6)


def test_their_mistakes_are_explained(extended):
    study = queue_study(estimator="stretch", options={"factor": "big"})
    with pytest.raises(ts.InputError, match="factor should be a number"):
        load_study(study)
    with pytest.raises(ts.InputError, match=r'"line" does not fit this model.*stretch'):
        load_study(queue_study(estimator="line"))
    with pytest.raises(ts.InputError, match='Did you mean "customers"'):
        load_study(queue_study() | {"model": {"kind": "queue", "custmers": 2}})


def test_the_pipeline_runs_one_way():
    for path in PIPELINES.rglob("*.py"):
        own = path.relative_to(PIPELINES).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(own) and own[0] in LAYERS:
                used = (node.module or "").split(".")[0]
                assert used not in LAYERS[LAYERS.index(own[0]) + 1 :], path
