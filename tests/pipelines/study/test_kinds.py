"""Studies of the kinds `aggregate` and `python`, and contributions on their way to the store."""

import copy
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tailsweep as ts
from studies import assert_same_numbers, tailsweep, write_study
from tailsweep.pipelines.report.rows import as_csv
from tailsweep.pipelines.report.table import as_table
from tailsweep.pipelines.study import load_study

EFFORT = {
    "n": 512,
    "replications": 8,
    "estimator": "threshold-is",
    "options": {"pilot_samples": 256},
}
GAMMAS = [
    {"distribution": "gamma", "a": 0.5, "count": 2, "name": "fire"},
    {"distribution": "gamma", "a": 1, "name": "flood"},
]


@pytest.fixture
def aggregate():
    return {
        "model": {"kind": "aggregate", "margins": copy.deepcopy(GAMMAS)},
        "measures": {"expected_shortfall": [0.99], "shortfall_contribution": [0.99]},
        "simulation": dict(EFFORT),
    }


@pytest.fixture
def function(tmp_path):
    (tmp_path / "limits.csv").write_text("50\n")
    (tmp_path / "cover.py").write_text("def capped(x, limit):\n    return x.clip(max=limit)\n")
    (tmp_path / "model.py").write_text(
        "import numpy as np\nfrom cover import capped\n\nLIMIT = np.loadtxt('limits.csv')\n\n"
        "def loss(x, times=1):\n    return times * capped(x.sum(axis=1), LIMIT)\n"
    )
    model = {"kind": "python", "loss": f"{tmp_path / 'model.py'}:loss", "margins": GAMMAS}
    return {"model": model, "measures": {"tail_probability": [8]}, "simulation": dict(EFFORT)}


def key_of(study):
    return load_study(study).cells[0].pilot_key


def test_contributions_reach_the_store_with_their_names(aggregate, store, client, submitted):
    aggregate["sweep"] = {"model.margins.flood.a": [1, 3]}
    results = ts.run(aggregate, store, client=client)
    xr.testing.assert_equal(results, xr.open_zarr(store / "results").load())
    parts = results.shortfall_contribution
    assert parts.dims == ("a", "level", "component")
    assert list(parts.component.values) == ["fire_1", "fire_2", "flood"]
    xr.testing.assert_allclose(parts.sum("component"), results.expected_shortfall)
    for shape in (1, 3):  # gamma risks divide their sum in proportion to their shapes
        total = (1 + shape) * stats.gamma(2 + shape).sf(stats.gamma(1 + shape).ppf(0.99)) / 0.01
        gaps = parts.sel(a=shape) - total * np.array([0.5, 0.5, shape]) / (1 + shape)
        errors = results.shortfall_contribution_stderr.sel(a=shape)
        assert ((abs(gaps) < 4 * errors) & (errors < 0.03 * total)).all()
    each = xr.open_zarr(store / "replications").shortfall_contribution
    xr.testing.assert_allclose(each.mean("replication"), parts)
    assert "ES 0.99 from flood" in as_table(results)
    assert len(pd.read_csv(io.StringIO(as_csv(results))).dropna(subset="component")) == 6

    next(store.glob("cells/*/sobol/*_parts/c.0.0.0")).write_bytes(b"cut")
    submitted.clear()
    assert_same_numbers(ts.run(aggregate, store, client=client), results)
    assert (submitted.pilots, submitted.samples) == (0, 512 * 8)
    assert tailsweep("prune", store).stdout.startswith("Removed 0 B")


def test_books_with_other_components_share_one_axis(study, tmp_path, client):
    books = [tmp_path / "one.csv", tmp_path / "two.csv"]
    books[0].write_text("exposure,pd,unit\n1,0.1,Retail\n2,0.1,retail\n4,0.1,Banks\n")
    books[1].write_text("exposure,pd,unit\n1,0.1,Banks\n2,0.1,Ships\n")
    study["model"] |= {"copula": {"family": "clayton", "theta": 2}, "group_by": "unit"}
    study["measures"] = {"shortfall_contribution": 0.9, "expected_shortfall": 0.9}
    results = ts.run(study | {"sweep": {"model.portfolio": books}}, client=client)
    parts = results.shortfall_contribution.squeeze()
    assert list(parts.component.values) == ["Retail", "Banks", "Ships"]
    assert parts.isnull().values.tolist() == [[False, False, True], [True, False, False]]
    np.testing.assert_allclose(parts.sum("component"), results.expected_shortfall.squeeze())
    assert as_table(results).count(" from ") == 4


def test_a_sweep_over_families_shares_tau(aggregate):
    aggregate["model"]["copula"] = {"tau": 0.25, "df": 5}
    aggregate["sweep"] = {
        "model.copula.family": ["gaussian", "t", "clayton", "amh", "independence"]
    }
    models = [cell.recipe.build(cell.inputs) for cell in load_study(aggregate).cells]
    assert [model.copula.tau for model in models] == pytest.approx([0.25] * 4 + [0])


def test_a_matrix_file_is_matched_by_name(aggregate, tmp_path):
    path = tmp_path / "matrix.csv"
    path.write_text(";flood;fire_2;fire_1\nflood;1;0,2;0,1\nfire_2;0,2;1;0,6\nfire_1;0,1;0,6;1\n")
    aggregate["model"] |= {"copula": {"correlation": str(path)}, "weights": [2, -1]}
    (cell,) = load_study(aggregate).cells
    model = cell.recipe.build(cell.inputs)
    assert np.sin(np.pi / 2 * model.copula.tau[0]) == pytest.approx([1, 0.6, 0.1])
    assert model.weights.tolist() == [2, 2, -1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "agregate"}, 'Did you mean "aggregate"'),
        ({"margins": [{"distribution": "lognormal"}]}, "margin 1 of 1, .*lognorm"),
        ({"margins": [GAMMAS[0], {"distribution": "gamma"}]}, "margin 2 of 2"),
        ({"margins": [{"distribution": "norm", "scale": "2"}]}, "scale should be a number"),
        ({"margins": [{"distribution": "norm", "count": 0}]}, "count should be"),
        ({"margins": [{"distribution": "norm", "count": 10**9}]}, "over the limit"),
        ({"margins": [GAMMAS[1]] * 2}, 'two risks are named "flood"'),
        ({"margins": []}, "model.margins"),
        ({"weights": [1, 2, 3, 4]}, "4 weights for 3 risks"),
        ({"copula": "gumbel"}, "needs theta"),
        ({"copula": "gaussian"}, "needs correlation"),
        ({"copula": {"family": "gumbel", "theta": 0.5}}, "theta"),
        ({"copula": {"family": "clayton", "theta": -0.9}}, "-0.5"),
        ({"copula": {"family": "joe", "theta": 2, "tau": 0.1}}, "either tau or theta"),
        ({"copula": {"theta": 2}}, "theta has no meaning for a gaussian"),
        ({"copula": {"correlation": [[1, 0.5], [0.5, 1]]}}, "3 rows of 3"),
        ({"copula": {"correlation": -0.9}}, "correlation"),
        ({"portfolio": "book.csv"}, "unknown key"),
    ],
)
def test_mistakes_in_an_aggregate(aggregate, change, message):
    aggregate["model"] |= change
    with pytest.raises(ts.InputError, match=message):
        load_study(aggregate)


def test_a_function_runs_on_workers_that_cannot_import_it(function, scheduler):
    function["sweep"] = {"model.parameters.times": [1, 2]}
    results = ts.run(function, scheduler=scheduler.address).squeeze()
    gaps = results.tail_probability - stats.gamma(2).sf([8, 4])
    errors = results.tail_probability_stderr
    assert ((abs(gaps) < 4 * errors) & (errors < 0.1 * results.tail_probability)).all()


@pytest.mark.parametrize("file", ["model.py", "cover.py", "limits.csv"])
def test_editing_a_function_or_what_it_reads_changes_its_key(function, tmp_path, file):
    before = key_of(function)
    (tmp_path / "notes.txt").write_text("not read")
    assert key_of(function) == before
    (tmp_path / file).write_text((tmp_path / file).read_text() + "\n#")
    assert key_of(function) != before


def test_an_edited_helper_is_imported_anew(function, tmp_path):
    def loss():
        (cell,) = load_study(function).cells
        return cell.recipe.build(cell.inputs).function(np.full((1, 3), 100.0)).item()

    assert loss() == 50
    (tmp_path / "cover.py").write_text("def capped(x, limit):\n    return x.clip(min=limit)\n")
    assert loss() == 300


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "def loss(x):\n    return x.sum(axis=0)",
            r"loss \(.*model.py, line 1\) returned shape \(3,\)",
        ),
        ("def loss(x):\n    return x.sum()", r"returned shape \(\)"),
        ("def loss(x):\n    x.sum(axis=1)", "returned None"),
        ("def loss(x):\n    return (x[:, 0] - 1) ** 0.5", r"returned NaN for the risks \[0\."),
        ("def loss(x):\n\n    return x[:, 7]", "raised IndexError.* at line 3 of .*model.py"),
        ("def loss(x):\n    return x[:, 0] - x.mean()", "depend on that row alone"),
        ("def loss(x):\n    import cover", "raised ModuleNotFoundError"),
        ("def loss(x)\n", "line 1: this is not valid Python"),
        ("\nimport nothing_of_the_kind", "raised ModuleNotFoundError.* at line 2"),
        ("raise SystemExit", "raised SystemExit"),
        ("def losses(x): ...", 'no function "loss".*"losses"'),
        ("import threading\nL = threading.Lock()\nloss = lambda x: L", "cannot be sent to workers"),
    ],
)
def test_mistakes_in_a_function_point_at_it(function, tmp_path, source, message):
    (tmp_path / "model.py").write_text(source)
    with pytest.raises(ts.InputError, match=message):
        load_study(function)


def test_a_function_has_no_contributions(function):
    function["measures"] = {"shortfall_contribution": 0.99}
    with pytest.raises(ts.InputError, match="not a sum"):
        load_study(function)


def test_a_nan_far_in_the_tail_fails_the_cell(function, tmp_path, client):
    (tmp_path / "model.py").write_text("def loss(x):\n    return 12 - (12 - x[:, 2]) ** 0.5\n")
    function["measures"] = {"tail_probability": [11.9]}
    with pytest.warns(UserWarning, match=r"loss \(.*model.py, line 1\) returned NaN"):
        assert not ts.run(function, client=client).complete


def test_only_run_and_check_execute_a_function(function, tmp_path, client):
    mark = tmp_path / "executed"
    (tmp_path / "model.py").write_text(
        "open('exe' + 'cuted', 'w').close()\nprint('hello')\nloss = lambda x: x[:, 0]\n"
    )
    path = write_study(tmp_path / "study.toml", function)
    ts.run(path, client=client)
    mark.unlink()
    for command in ("prune", "status", "show"):
        assert tailsweep(command, path).returncode == 0
    assert not mark.exists()
    assert "hello" not in tailsweep("check", path).stdout
    assert mark.exists()


@pytest.mark.parametrize(
    "source",
    [
        "import glob\nK = int(open(glob.glob('lib/*.txt')[0]).read())",
        "import sys\nsys.path.insert(0, 'lib')\nfrom deep import K",
    ],
)
def test_what_is_read_on_import_must_be_in_the_key(function, tmp_path, source):
    (tmp_path / "lib").mkdir()
    (tmp_path / "model.py").write_text(f"{source}\nloss = lambda x: K * x[:, 0]\n")
    keys = set()
    for k in (2, 3):
        (tmp_path / "lib/k.txt").write_text(f"{k}")
        (tmp_path / "lib/deep.py").write_text(f"K = {k}")
        with pytest.raises(ts.InputError, match=r'reads "lib/.* in depends'):
            load_study(function)
        model = function["model"] | {"depends": str(tmp_path / "lib")}
        (cell,) = load_study(function | {"model": model}).cells
        assert cell.recipe.build(cell.inputs).function(np.ones((1, 3))) == k
        keys.add(cell.pilot_key)
    assert len(keys) == 2


def test_a_file_that_a_parameter_names_is_in_the_key(function, tmp_path):
    function["model"]["parameters"] = {"table": "rates.csv"}
    (tmp_path / "model.py").write_text("def loss(x, table):\n    return x[:, 0]\n")
    (tmp_path / "rates.csv").write_text("1")
    before = key_of(function)
    (tmp_path / "rates.csv").write_text("2")
    assert key_of(function) != before


def test_a_cached_helper_travels(function, tmp_path):
    (tmp_path / "model.py").write_text(
        "import functools\n@functools.cache\ndef twos(k):\n    return 2 * twos(k - 1) if k else 1\n"
        "loss = lambda x: twos(3) * x[:, 0]\n"
    )
    (cell,) = load_study(function).cells
    assert cell.recipe.build(cell.inputs).function(np.ones((1, 3))) == 8


def test_an_error_in_a_helper_points_there(function, tmp_path):
    (tmp_path / "cover.py").write_text("def capped(x, limit):\n\n    return x.reshape(7, 7)\n")
    with pytest.raises(ts.InputError, match=r"at line 3 of .*cover.py"):
        load_study(function)


def test_a_swept_tau_is_never_overruled(aggregate):
    aggregate["model"]["copula"] = {"theta": 2}
    aggregate["sweep"] = {"model.copula.family": ["joe"], "model.copula.tau": [0.2, 0.5]}
    with pytest.raises(ts.InputError, match="either tau or theta"):
        load_study(aggregate)


def test_a_swept_key_does_not_take_the_name_of_a_result(aggregate):
    aggregate["model"]["margins"] = [{"distribution": "randint", "low": 0}]
    aggregate["sweep"] = {"model.margins.0.high": [10, 20]}
    assert load_study(aggregate).axes[0].dimension == "model_margins_0_high"


def test_a_case_may_change_a_margin_that_others_lack(aggregate):
    more = {"model.margins": [*GAMMAS, {"distribution": "norm"}], "model.margins.2.scale": 2}
    assert len(load_study(aggregate | {"sweep": {"cases": [{}, more]}}).cells) == 2


def test_a_matrix_file_may_label_risks_by_number(aggregate, tmp_path):
    (path := tmp_path / "matrix.csv").write_text(",3,1,2\n3,1,.1,.2\n1,.1,1,.3\n2,.2,.3,1\n")
    aggregate["model"] |= {"margins": [{"distribution": "norm", "count": 3}]}
    aggregate["model"] |= {"copula": {"correlation": str(path)}}
    assert load_study(aggregate).cells[0].inputs.bulk["correlation"][0].tolist() == [1, 0.3, 0.1]
