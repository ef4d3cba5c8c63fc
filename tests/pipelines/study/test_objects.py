"""Python objects in a study, and the same ones named in a file."""

import copy
import functools
import os
import threading
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tailsweep as ts
from plugins import MarshallOlkin, Queue, Shift
from studies import assert_same_numbers, contents, tailsweep, write_study
from tailsweep.pipelines.study import checks, load_study

NORMAL, PLUGINS = stats.norm(), Path(__file__).parents[2] / "plugins.py"
EFFORT = {"n": 1024, "replications": 16}


@pytest.fixture
def _tried_here(monkeypatch):
    """A process for each study would take most of the time."""
    monkeypatch.setattr(checks, "isolated", lambda function, *arguments: function(*arguments))


def study_of(model, threshold=5.0, **more):
    return {
        "model": model,
        "measures": {"tail_probability": threshold},
        "simulation": EFFORT,
    } | more


def function(loss, dim=2, **keys):
    return {"kind": "python", "loss": loss, "margins": [NORMAL] * dim} | keys


def assert_right(results, exact, relative_error=0.02):
    values, errors = (results[f"tail_probability{end}"].values.ravel() for end in ("", "_stderr"))
    assert (abs(values - exact) < 4 * errors).all()
    assert (errors < relative_error * np.asarray(exact)).all()


def test_a_closure_runs_on_workers_and_is_stored_by_its_content(store, scheduler, submitted):
    def study(weights):
        return study_of(function(lambda x: x @ weights))

    first = ts.run(study(np.array([0.6, 0.8])), store, scheduler=scheduler.address)
    assert_right(first, NORMAL.sf(5))
    submitted.clear()
    assert_same_numbers(ts.run(study(np.array([0.6, 0.8])), store), first)
    assert submitted.pilots == 0
    assert_right(
        ts.run(study(np.array([1.2, 1.6])), store, scheduler=scheduler.address), NORMAL.sf(2.5)
    )
    assert not any(
        b"marshal" in text or b"cloudpickle" in text for text in contents(store).values()
    )


@pytest.mark.usefixtures("_tried_here")
def test_a_study_has_the_numbers_of_simulate(client):
    model = ts.Aggregate({"a": stats.gamma(1), "b": stats.gamma(2)}, ts.Gumbel(2))
    found = ts.simulate(
        model, contributions=0.99, standalone=0.99, standard_deviation=True, **EFFORT
    )
    measures = dict.fromkeys(["shortfall_contribution", "standalone_value_at_risk"], 0.99)
    keys = {"kind": "aggregate", "margins": {"a": stats.gamma(1), "b": stats.gamma(2)}}
    for given in model, keys | {"copula": ts.Gumbel(2)}:
        study = study_of(given, measures=measures | {"standard_deviation": True})
        assert_same_numbers(ts.run(study, client=client), found.to_xarray())


def test_a_law_of_scipys_has_the_key_of_its_table():
    def key(*margins, **more):
        study = study_of({"kind": "aggregate", "margins": list(margins)}, **more)
        return load_study(study).cells[0].pilot_key

    table = {"distribution": "lognorm", "s": 1, "loc": 0, "scale": 2}
    law = stats.lognorm(1, 0, scale=2)
    assert key(law) == key(table) == key({"distribution": law, "name": "fire"})
    assert key(stats.lognorm(1, 0, 3), sweep={"model.margins.0.scale": [2]}) == key(law)


@pytest.mark.usefixtures("_tried_here")
def test_laws_of_every_form_as_the_labelled_values_of_a_sweep(client):
    class Triangular(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

    laws = {
        "stock": stats.expon(),
        "atoms": stats.rv_discrete(values=([0, 1, 5], [0.9, 0.09, 0.01])),
        "histogram": stats.rv_histogram(([9, 1], [0, 0.5, 1.5]), density=False),
        "subclass": Triangular(a=0, b=1),
        "variable": stats.Normal(mu=-3.0),
        "density": ts.Density(lambda x: np.exp(-2 * x), (0, np.inf)),
        "sampler": {"sampler": lambda n, rng: rng.random(n), "draws": 2**16},
    }
    study = study_of(
        {"kind": "aggregate", "margins": [NORMAL]}, 0.75, sweep={"model.margins.0": laws}
    )
    results = ts.run(study, client=client)
    assert results["0"].values.tolist() == list(laws)
    exact = [np.exp(-0.75), 0.1, 0.075, 1 - 0.75**2, NORMAL.sf(3.75), np.exp(-1.5), 0.25]
    assert_right(results, exact)


@pytest.mark.usefixtures("_tried_here")
def test_whole_models_as_the_labelled_values_of_a_sweep(store, client):
    models = {
        "own": Queue(2),
        "ours": ts.Aggregate([stats.expon()] * 3, groups=list("aab")),
        "keys": {"kind": "aggregate", "margins": {"distribution": "gamma", "a": 4}},
    }
    study = {"sweep": {"model": models}}
    study["measures"] = {"tail_probability": 20, "shortfall_contribution": 0.99}
    results = ts.run(study, store, client=client)
    assert_right(results, stats.gamma([2, 3, 4]).sf(20))
    assert results["model"].values.tolist() == list(models)
    assert results["component"].values.tolist() == ["desk 0", "desk 1", "a", "b", "1"]
    ours = results.shortfall_contribution.sel(model="ours").squeeze().dropna("component")
    assert ours[0] / ours[1] == pytest.approx(2, rel=0.02)
    xr.testing.assert_equal(results, ts.open(store).results)


def test_plugins_in_a_sweep_on_workers_that_cannot_import_them(store, scheduler):
    model = function(lambda x: x.max(axis=1), copula={"family": MarshallOlkin})
    sweep = {
        "model.copula.parameters.alpha": [0.3, 0.8],
        "simulation.estimator": {"mine": Shift(2.0), "class": Shift, "ours": "auto"},
    }
    study = study_of(model, 3.5, sweep=sweep)
    study["simulation"] = {"options": {"pilot_samples": 1024}}
    results = ts.run(study, store, scheduler=scheduler.address)
    exact = [MarshallOlkin(2, alpha).beyond(NORMAL.sf(3.5)) for alpha in (0.3, 0.8)]
    assert_right(results.sel(estimator=["mine", "ours"]), np.repeat(exact, 2), 0.03)
    assert results.estimator_used.sel(estimator="class").values.tolist() == ["Shift"] * 2


def test_plugins_named_in_a_study_file(tmp_path, client):
    (tmp_path / "mine.py").write_text(PLUGINS.read_text() + "\nready = Queue(2)\n")
    study = study_of({"kind": "mine.py:Queue", "dimension": 2}, 20)
    study["measures"]["shortfall_contribution"] = 0.99
    study["simulation"] = EFFORT | {"options": {"scale": 1.5}}
    study["sweep"] = {"model.rate": [1, 0.5], "simulation.estimator": ["mine.py:Shift", "index"]}
    path = write_study(tmp_path / "study.toml", study)
    results = ts.run(path, client=client)
    assert_right(results, np.repeat(stats.gamma(2).sf([20, 10]), 2), 0.1)
    assert results["component"].values.tolist() == ["desk 0", "desk 1"]
    assert tailsweep("prune", path).stdout.startswith("Removed 0 B")
    assert_same_numbers(ts.open(tmp_path / "study.zarr").results, results)

    risks = {"kind": "aggregate", "margins": {"distribution": "norm", "count": 3}}
    models = ["mine.py:ready", risks | {"copula": "mine.py:MarshallOlkin"}]
    cases = [{"name": str(k), "model": each} for k, each in enumerate(models)]
    cells = load_study(write_study(path, study_of(risks, sweep={"cases": cases}))).cells
    assert [cell.recipe.build(cell.inputs).dimension for cell in cells] == [2, 4]


@pytest.mark.usefixtures("_tried_here")
def test_parameters_reach_a_function_as_they_were_given(client):
    def loss(x, weights, table, law):
        return x @ weights.clip(0) * table.loc["a", "k"] + law.mean()

    table, weights = pd.DataFrame({"k": [1.0]}, ["a"]), np.array([0.6, 0.8])
    model = function(loss, parameters={"weights": weights, "table": table, "law": stats.norm(1)})
    sweep = {"model.parameters.weights": {"one": weights, "two": 2 * weights}}
    assert_right(ts.run(study_of(model, sweep=sweep), client=client), NORMAL.sf([4, 2]))


def test_a_file_that_a_function_reads_is_part_of_its_content(tmp_path):
    def loss(x):
        with (tmp_path / "calls.log").open("a") as log:
            log.write("call\n")
        return x[:, 0] * float((tmp_path / f"rate{len('x')}.txt").read_text())

    def key(rate):
        (tmp_path / "rate1.txt").write_text(rate)
        return load_study(study_of(function(loss))).cells[0].pilot_key

    assert key("2") == key("2") != key("3")


@pytest.mark.usefixtures("_tried_here")
def test_what_cannot_be_hashed_runs_only_without_a_store(store, client, submitted):
    def loss(x):
        return x[:, 0] * float(os.environ.get("TAILSWEEP_TEST_RATE", "1"))

    with pytest.raises(ts.InputError, match=r"model\.loss: loss uses environ.*tailsweep_version"):
        ts.run(study_of(function(loss)), store, client=client)
    assert not store.exists()
    assert submitted.pilots == 0
    assert_right(ts.run(study_of(function(loss)), client=client), NORMAL.sf(5))
    loss.tailsweep_version = "1"
    assert_right(ts.run(study_of(function(loss)), store, client=client), NORMAL.sf(5))


def test_a_crash_in_an_object_spares_the_notebook():
    with pytest.raises(ts.InputError, match="tried out <lambda> crashed with SIGABRT"):
        load_study(study_of(function(lambda x: os.abort())))


@pytest.mark.usefixtures("_tried_here")
def test_a_copula_is_matched_by_its_labels_and_fits_every_kind(study):
    names = ["b", "c", "a"]
    matrix = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], names, names)
    model = {"kind": "aggregate", "margins": dict.fromkeys("abc", NORMAL)}
    cell = load_study(study_of(model | {"copula": ts.GaussianCopula(matrix)})).cells[0]
    assert cell.recipe.build(cell.inputs).copula.correlation[1].tolist() == [0, 1, 0.8]

    basket = {"kind": "option", "payoff": "basket", "spot": [1, 2], "strike": 1, "volatility": 0.2}
    claims = pd.DataFrame(np.random.default_rng(1).lognormal(size=(300, 2)), columns=["a", "b"])
    for keys in basket, {"kind": "aggregate", "data": claims}:
        cell = load_study(study_of(keys | {"copula": MarshallOlkin()})).cells[0]
        assert cell.settings.model.placeholder(cell.inputs, cell.recipe).dimension == 3

    named = copy.deepcopy(study)
    study["model"]["copula"] = ts.Clayton(2).flipped()
    named["model"]["copula"] = {"family": "clayton", "theta": 2, "flipped": True}
    assert load_study(study).cells[0].pilot_key == load_study(named).cells[0].pilot_key


def test_workers_compile_anew_for_a_changed_global_and_get_cached_helpers(scheduler):
    cell = {"__name__": "__main__", "functools": functools, "numba": numba}
    text = "@functools.cache\ndef one(): return 1\n@numba.njit\ndef scaled(x): return x * K\n"
    exec(compile(text + "def loss(x): return scaled(x[:, 0]) * one()", "<cell>", "exec"), cell)
    for cell["K"] in 1.0, 2.0:
        results = ts.run(study_of(function(cell["loss"])), scheduler=scheduler.address)
        assert_right(results, NORMAL.sf(5 / cell["K"]))


MATRIX = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], list("bca"), list("bca"))
IN_ORDER = MATRIX.sort_index().sort_index(axis=1).to_numpy().tolist()
UP, DOWN = pd.Series([1.0, 2, 3], list("abc")), pd.Series([3.0, 2, 1], list("cba"))
GROUPED = {"family": "grouped-t", "correlation": 0.3}


@pytest.mark.parametrize(
    ("common", "labelled", "plain"),
    [
        (
            {"kind": "option", "payoff": "basket", "strike": 1},
            {"spot": UP, "volatility": DOWN / 10, "weights": DOWN},
            {"spot": [1, 2, 3], "volatility": [0.1, 0.2, 0.3], "weights": [1, 2, 3]},
        ),
        (
            {"kind": "rectangle"},
            {"upper": UP, "loc": DOWN / 2, "correlation": MATRIX},
            {"upper": [1, 2, 3], "loc": [0.5, 1, 1.5], "correlation": IN_ORDER},
        ),
        (
            {"kind": "aggregate", "margins": dict.fromkeys("abc", NORMAL)},
            {"copula": GROUPED | {"df": DOWN}},
            {"copula": GROUPED | {"df": [1, 2, 3]}},
        ),
        (
            {"kind": "aggregate", "margins": [NORMAL] * 3},
            {"weights": UP, "copula": {"correlation": MATRIX}},
            {"weights": [1, 2, 3], "copula": {"correlation": IN_ORDER}},
        ),
        (
            {"kind": "aggregate", "margins": {10: NORMAL, 20: stats.expon()}},
            {"weights": pd.Series({20: 1, 10: 5})},
            {"weights": [5, 1]},
        ),
    ],
)
def test_series_are_matched_by_their_labels(common, labelled, plain):
    def losses(keys):
        cell = load_study(study_of(common | keys, 0.5)).cells[0]
        model = cell.recipe.build(cell.inputs)
        inputs = 2 * np.random.default_rng(1).logistic(size=(200, model.dimension))
        return model.losses(inputs, np.zeros(200, np.uint64))

    assert losses(labelled) == pytest.approx(losses(plain))
    assert np.ptp(losses(plain)) > 0


LOCK = threading.Lock()
RISKS = {"kind": "aggregate", "margins": [NORMAL] * 2}


class Sampling(ts.Gumbel):
    def sample(self, n, rng=None):
        return np.zeros((n, 2))


@pytest.mark.usefixtures("_tried_here")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": np.sum}, "model: .* is no ts.Model"),
        ({"model": ts.Gumbel(2)}, "model: A model is a ts.Model"),
        ({"model": 3}, "model: 3 should be a table"),
        ({"model": {"kind": Queue(), "rate": 2}}, "is made already, so it cannot take rate"),
        ({"model": {"kind": Queue, "rat": 2}}, "unexpected keyword argument 'rat'"),
        ({"model": function(NORMAL)}, "model.loss: .* should be a"),
        ({"model": function(3)}, "model.loss: 3 should be a text, or from Python the object"),
        ({"model": function(lambda x: LOCK and x)}, "model.loss: .* cannot be sent to workers"),
        ({"model": function(lambda x: x)}, r"model: <lambda> .* returned shape"),
        ({"model": RISKS | {"margins": [len]}}, "model.margins: A margin is a univariate"),
        ({"model": RISKS | {"margins": [3]}}, "model.margins: 3 is no margin"),
        ({"model": RISKS | {"margins": [stats.gamma]}}, "model.margins: gamma needs its param"),
        ({"model": RISKS | {"margins": [stats.gamma(-1)]}}, "model.margins: .* out of range"),
        ({"model": RISKS | {"margins": stats.norm([0, 1])}}, "model.margins: .* cannot be arrays"),
        ({"model": RISKS | {"copula": ts.Gumbel(2, 3)}}, "model.copula: .* dim = 3, for 2 risks"),
        ({"model": RISKS | {"copula": Sampling(2)}}, "model.copula: Sampling overrides sample"),
        ({"model": RISKS | {"copula": Queue()}}, "model.copula: copula must be one such as"),
        ({"model": RISKS | {"copula": NORMAL}}, "model.copula"),
        ({"model": RISKS | {"copula": {"family": MarshallOlkin, "df": 3}}}, "df under parameters"),
        (
            {"model": {"kind": "rectangle", "upper": UP, "lower": -UP.rename({"a": "z"})}},
            "The labels of upper and an earlier Series do not match",
        ),
        ({"model": RISKS | {"weights": len}}, "model.weights: len should be a"),
        ({"simulation": {"estimator": Queue()}}, "simulation.estimator: An estimator is a name or"),
        ({"simulation": {"estimator": ts.Estimator()}}, "simulation.estimator: .* must define"),
        ({"simulation": {"estimator": Shift, "options": {"scal": 2}}}, "argument 'scal'"),
        ({"simulation": {"points": stats.qmc.Sobol}}, 'simulation.points: Sobol is not one of "s'),
        ({"seed": np.random.default_rng(1)}, "seed: <Generator> should be a whole number"),
        ({"sweep": {"model": [Queue(), Queue()]}}, "sweep.model: .* twice. Label the values"),
        (
            {
                "simulation": {"options": {"scal": 2}},
                "sweep": {"simulation.estimator": [Shift, "auto"]},
            },
            'simulation.options: no estimator takes "scal"',
        ),
    ],
)
def test_a_bad_object_is_named_with_its_key(change, message):
    with pytest.raises(ts.InputError, match=message):
        load_study(study_of(RISKS) | change)


def test_a_model_alone_is_no_study():
    with pytest.raises(ts.InputError, match="A study is a TOML file or a dict"):
        ts.run(Queue())
