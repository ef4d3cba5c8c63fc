"""Outputs and the capital measures, from a study to its store, its table and its page."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import integrate, stats

import tailsweep as ts
from oracle import Exact
from studies import SECTORS, assert_same_numbers, tailsweep
from tailsweep.pipelines.study import load_study

TOTAL = stats.gamma(2)
LEVELS = ["economic_capital", "value_at_risk_contribution", "standalone_value_at_risk"]
MEASURES = dict.fromkeys(LEVELS, 0.999) | {"layer": [[8, 4], [1, 2]], "standard_deviation": True}


def treaty(x, output=5.0):
    return {"gross": x, "ceded": np.maximum(x - output, 0), "net": np.minimum(x, output)}


def assert_right(results, name, exact, relative_error=0.01):
    values, errors = results[name].values.squeeze(), results[f"{name}_stderr"].values.squeeze()
    assert (abs(values - exact) <= 4 * errors + 1e-8).all()
    assert (errors < relative_error * np.abs(exact)).all()
    assert not results[f"{name}_flags"].values.any()


@pytest.fixture(scope="module")
def insurer(tmp_path_factory, client):
    model = {"kind": "python", "loss": treaty, "margins": [stats.expon()] * 2}
    study = {"model": model | {"components": ["fire", "wind"]}, "measures": MEASURES}
    study |= {"sweep": {"model.parameters.output": [5.0, 6.0]}, "simulation": {"n": 2048}}
    store = tmp_path_factory.mktemp("insurer") / "insurer.zarr"
    return study, store, ts.run(study, store, client=client)


def test_every_measure_goes_along_the_outputs(insurer):
    _, store, results = insurer
    swept = "model_parameters_output"
    assert results.value_at_risk_contribution.dims == (swept, "output", "level", "component")
    assert results["layer"].dims == results.layer_stderr.dims == (swept, "output", "layer")
    assert results["output"].values.tolist() == ["gross", "ceded", "net"]
    assert results.pilot_seconds.dims == (swept,)
    assert ((results.pilot_seconds > 0) & (results.pilot_seconds < results.cpu_seconds)).all()

    gross, var = results.sel(output="gross"), TOTAL.isf(1e-3)
    assert_right(gross, "economic_capital", var - 2)
    assert_right(gross, "standard_deviation", 2**0.5)
    assert_right(gross, "value_at_risk_contribution", var / 2)
    assert_right(gross, "standalone_value_at_risk", np.log(1e3))
    assert_right(gross, "diversification", 2 * np.log(1e3) - var)
    assert gross["attachment"].values.tolist() == [1, 8]
    assert_right(gross, "layer", [integrate.quad(TOTAL.sf, *ends)[0] for ends in [(1, 3), (8, 12)]])
    assert_right(results.sel(output="ceded"), "standalone_value_at_risk", np.log(1e3) - [[5], [6]])
    low, own, high = (gross[f"layer_variance_reduction{end}"] for end in ("_low", "", "_high"))
    assert ((own / 10 < low) & (low < own) & (own < high) & (high < 10 * own)).all()

    xr.testing.assert_equal(results, xr.open_zarr(store / "results").load())
    each = xr.open_zarr(store / "replications")["layer"]
    assert each.mean("replication").values == pytest.approx(results["layer"].values)


def test_they_are_resumed_and_read_again(insurer, submitted):
    study, store, results = insurer
    assert_same_numbers(ts.run(study, store), results)
    assert (submitted.pilots, submitted.samples) == (0, 0)
    assert tailsweep("status", store).returncode == 0
    stored = ts.open(store)
    assert_right(
        stored.economic_capital(0.99).sel(output="gross"), "economic_capital", TOTAL.isf(0.01) - 2
    )
    assert_right(
        stored.layer(9, 1).sel(output="gross"), "layer", integrate.quad(TOTAL.sf, 9, 10)[0]
    )
    assert stored.diversification(0.999).diversification.equals(results.diversification)
    again = stored.measures(**MEASURES)
    assert_same_numbers(again, results)


def test_a_capital_from_tails_that_did_not_aim_at_the_mean_is_flagged(client, store):
    model = ts.LossFunction(lambda x: x[:, 0] - 1e4 * (x[:, 1] < -3.7), [stats.norm()] * 2)
    ts.run({"model": model, "measures": {"value_at_risk": 0.99}}, store, client=client)
    assert "pilot" in ts.open(store).economic_capital(0.99).economic_capital_flags.item()


def test_they_are_shown(insurer, tmp_path):
    _, store, results = insurer
    table = tailsweep("show", store).stdout
    for text in "layer 4 xs 8", "economic capital 0.999", "VaR 0.999 of wind alone", "smoothed":
        assert text in table
    rows = pd.read_csv(io.StringIO(tailsweep("show", store, "--format", "csv").stdout))
    assert len(rows) == 2 * 3 * 9
    row = rows.query("output == 'net' and at == '2 xs 1'").iloc[0]
    assert row["value"] == pytest.approx(results["layer"].values[0, 2, 0], rel=1e-15)
    asked = tailsweep(
        "show", store, "--measure", "economic_capital", "--level", 0.99, "--layer", "9,1"
    )
    assert ("economic capital 0.99 " in asked.stdout, "layer 1 xs 9" in asked.stdout) == (
        True,
        True,
    )

    page = ts.write_report(store, tmp_path / "page.html").read_text()
    for text in "2 cells", "ceded", "Contributions to VaR", "Standalone VaR", "smoothed", "4 xs 8":
        assert text in page
    ax = ts.plot_tail(store, ax=Figure().subplots(), output="gross", model_parameters_output=5.0)
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(TOTAL.sf(x), rel=0.2)
    assert "ceded" in repr(ts.open(store))
    assert "<td>layer 4 xs 8</td>" in ts.open(store)._repr_html_()


def test_models_with_and_without_outputs_share_a_sweep(client, store, tmp_path):
    margins = [stats.expon()]
    two = ts.LossFunction(lambda x: {"a": x[:, 0], "b": 2 * x[:, 0]}, margins)
    study = {"sweep": {"model": {"one": ts.Aggregate(margins), "two": two}}}
    results = ts.run(study | {"measures": {"value_at_risk": 0.99}}, store, client=client)
    assert results["output"].values.tolist() == ["loss", "a", "b"]
    values = results.value_at_risk.squeeze().values / np.log(100)
    assert values == pytest.approx(
        np.array([[1, np.nan, np.nan], [np.nan, 1, 2]]), 1e-3, nan_ok=True
    )
    assert tailsweep("show", store).stdout.count("VaR 0.99") == 3
    assert "not in this cell" in ts.write_report(store, tmp_path / "page.html").read_text()


@pytest.mark.parametrize("per_target", [False, True])
def test_a_book_to_a_tolerance(study, store, client, per_target):
    study["model"] |= {"copula": "gaussian", "group_by": "exposure"}
    study["measures"] = MEASURES | {"layer": [40, 10], "value_at_risk_contribution": []}
    study["simulation"] |= {"per_target": per_target, "rtol": 0.03, "replications": 16}
    results, exact = ts.run(study, store, client=client), Exact(SECTORS)
    mean = exact.pmf @ exact.losses
    assert_right(
        results, "standard_deviation", np.sqrt(exact.pmf @ (exact.losses - mean) ** 2), 0.02
    )
    assert_right(results, "layer", exact.pmf @ np.clip(exact.losses - 40, 0, 10), 0.02)
    alone = [Exact([[group]]) for group in SECTORS[0]]
    assert_right(
        results, "standalone_value_at_risk", [(np.cumsum(e.pmf) < 0.999).sum() for e in alone], 0.03
    )
    assert_same_numbers(ts.open(store).measures(**study["measures"]), results)
    assert len(ts.plot_tail(store, ax=Figure().subplots()).lines[0].get_xdata()) > 20


def test_a_store_of_the_first_release_gives_what_its_tails_can(tmp_path):
    stored = ts.open(
        shutil.copytree(Path(__file__).parent / "store/format-1.zarr", tmp_path / "old")
    )
    (level,) = stored.manifest.measures["shortfall_contribution"]
    found = stored.measures(
        economic_capital=level, value_at_risk=level, value_at_risk_contribution=level
    )
    assert ((found.value_at_risk > found.economic_capital) & (found.economic_capital > 0)).all()
    total = found.value_at_risk_contribution.sum("component", skipna=False)
    xr.testing.assert_allclose(total, found.value_at_risk)
    premiums = stored.stop_loss([8, 11]).stop_loss.values
    assert stored.layer(8, 3)["layer"].values[:, 0] == pytest.approx(
        premiums[:, 0] - premiums[:, 1]
    )
    assert (stored.standard_deviation().standard_deviation_flags == "outside").all()
    assert (stored.results.pilot_seconds > 0).all()
    with pytest.raises(ts.InputError, match="its tails do not give standalone_value_at_risk"):
        stored.standalone_value_at_risk(level)


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"layer": [1, 2, 3]}, r"measures.layer: A layer is a pair \[attachment, limit\]"),
        ({"layer": [[1, 0]]}, "measures.layer: .* a limit above 0"),
        ({"layer": [["a", 1]]}, "measures.layer: A layer is a pair"),
        ({"economic_capital": 99.9}, "measures.economic_capital: .* write 0.999"),
        ({"standalone_value_at_risk": 0.9}, "not a sum of components"),
    ],
)
def test_mistakes(measures, message):
    model = {"kind": "option", "payoff": "asian", "spot": 1, "strike": 1, "volatility": 0.2}
    with pytest.raises(ts.InputError, match=message):
        load_study({"model": model, "measures": measures})


def test_a_swept_key_gives_way_only_to_a_measure_that_is_asked_for(tmp_path):
    (tmp_path / "model.py").write_text("def loss(x, limit): return x[:, 0].clip(max=limit)")
    model = {"kind": "python", "loss": f"{tmp_path}/model.py:loss", "margins": stats.norm()}
    study = {"model": model, "sweep": {"model.parameters.limit": [1, 2]}}
    for measures, name in (
        ({"stop_loss": 0}, "limit"),
        ({"layer": [0, 1]}, "model_parameters_limit"),
    ):
        assert load_study(study | {"measures": measures}, build=False).axes[0].dimension == name


def test_the_convergence_of_two_point_sets(client, store):
    study = {
        "model": {"kind": "aggregate", "margins": [stats.uniform()] * 2},
        "measures": {"stop_loss": 1},
        "simulation": {"estimator": "plain"},
        "sweep": {"simulation.n": [64, 256, 1024, 4096], "simulation.points": ["random", ts.Sobol]},
    }
    ts.run(study, store, client=client)
    ax = ts.plot_convergence(store, ax=Figure().subplots())
    slopes = sorted(float(text.get_text().split()[-1]) for text in ax.get_legend().get_texts())
    assert slopes[0] < -0.9
    assert slopes[1] == pytest.approx(-0.5, abs=0.12)
    assert ax.lines[0].get_xdata().tolist() == [32 * n for n in study["sweep"]["simulation.n"]]


def test_convergence_needs_a_sweep_over_n(insurer):
    with pytest.raises(ts.InputError, match="no sweep over n"):
        ts.plot_convergence(insurer[1])
