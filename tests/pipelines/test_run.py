"""A study from its settings to the store, through Dask."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import tailsweep as ts
from oracle import Exact, book_of
from studies import SECTORS, assert_same_numbers, write_study


def test_a_sweep_matches_the_exact_distribution(study, store, client):
    study["measures"] |= {"stop_loss": [30], "value_at_risk": [0.99], "expected_loss": True}
    study["simulation"] = {}
    study["sweep"] = {"model.copula.df": [4, np.inf], "simulation.estimator": ["auto", "line"]}
    results = ts.run(study, store, client=client)

    assert results.tail_probability.dims == ("df", "estimator", "threshold")
    assert results.complete.all()
    assert (results.samples == 32 * 4096).all()
    assert (results.cpu_seconds > 0).all()
    assert (results.estimator_used == "line").all()
    for df in (4, np.inf):
        exact, cell = Exact(SECTORS, df, nodes=301), results.sel(df=df, estimator="auto")
        for name in ("tail_probability", "stop_loss", "value_at_risk", "expected_shortfall"):
            values = [getattr(exact, name)(at) for at in cell[cell[name].dims[0]].values]
            assert (abs(cell[name] - values) <= 4 * cell[f"{name}_stderr"]).all()
            assert (cell[f"{name}_stderr"] < 0.03 * cell[name]).all()
            assert (cell[f"{name}_low"] <= cell[name]).all()
            assert (cell[name] <= cell[f"{name}_high"]).all()
        assert cell.expected_loss == pytest.approx(1.8)


@pytest.mark.parametrize("swept", [False, True])
def test_the_store_opens_with_plain_xarray(study, store, client, swept):
    if swept:
        study["sweep"] = {"model.copula.family": ["gaussian", "t"]}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = ts.run(study, store, client=client)
        xr.testing.assert_identical(xr.open_zarr(store / "results").load(), results)
        xr.testing.assert_identical(xr.open_zarr(store, group="results").load(), results)
        replications = xr.open_zarr(store / "replications").load()
        assert set(xr.open_datatree(store, engine="zarr").children) == {"results", "replications"}
    assert json.loads(results.attrs["study"]) == study
    assert json.loads(results.attrs["versions"])["tailsweep"] == ts.__version__
    assert results.attrs["tailsweep_format"] == 2
    assert not any(hasattr(xr.Dataset, str(name)) for name in results.variables)
    for name in ("tail_probability", "expected_shortfall"):
        xr.testing.assert_allclose(replications[name].mean("replication"), results[name])
    spread = replications.tail_probability.std("replication", ddof=1) / np.sqrt(8)
    np.testing.assert_allclose(spread, results.tail_probability_stderr, rtol=1e-3)


def test_a_study_gives_the_numbers_of_a_direct_simulation(study, client):
    results = ts.run(study, client=client)
    direct = ts.simulate(
        book_of(SECTORS, 4), thresholds=[20, 60], levels=[0.999], n=512, replications=8, seed=3
    )
    assert results.tail_probability.sel(threshold=60) == direct.tail_probability(60).value
    assert results.expected_shortfall.item() == direct.expected_shortfall(0.999).value


def test_a_cell_does_not_depend_on_its_place_in_the_sweep(study, client):
    alone = ts.run(study, client=client)
    swept = ts.run(study | {"sweep": {"model.copula.df": [9, 4]}}, client=client)
    assert_same_numbers(swept.sel(df=4, drop=True), alone)


def test_one_worker_from_an_unguarded_script_gives_the_numbers_of_two(study, tmp_path, client):
    study["sweep"] = {"simulation.estimator": ["plain", "line"]}
    write_study(tmp_path / "study.toml", study)
    (tmp_path / "cluster.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "script.py").write_text("import tailsweep as ts\nts.run('study.toml', workers=1)")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert_same_numbers(ts.open(tmp_path / "study.zarr").results, ts.run(study, client=client))


def test_cells_with_fewer_replications_are_padded(study, store, client):
    ts.run(study | {"sweep": {"simulation.replications": [6, 3]}}, store, client=client)
    values = ts.open(store).replications.tail_probability.sel(threshold=20)
    assert values.count("replication").values.tolist() == [6, 3]
    assert np.array_equal(values[0, :3], values[1, :3])


def test_cells_share_streams_so_that_differences_are_sharp(study, store, client):
    study["simulation"] = {"estimator": "plain", "points": "random", "n": 2048}
    ts.run(study | {"sweep": {"model.copula.df": [4, 4.1]}}, store, client=client)
    each = ts.open(store).replications.tail_probability.sel(threshold=20)
    assert each.diff("df").std() < 0.4 * each.sel(df=4).std()


def test_a_run_stops_at_its_tolerance(study, store, client, submitted):
    study["simulation"] |= {"rtol": 0.003}
    results = ts.run(study, store, client=client)
    for name in ("tail_probability", "expected_shortfall"):
        assert (results[f"{name}_high"] - results[f"{name}_low"] <= 0.006 * results[name]).all()
        assert (results[f"{name}_flags"] == "").all()
    assert submitted.samples == results.samples > 8 * 512  # and none of them twice

    submitted.clear()
    study["simulation"] |= {"rtol": 0.0015}
    tighter = ts.run(study, store, client=client)
    assert submitted.samples == tighter.samples - results.samples > 0
    assert_same_numbers(tighter, ts.run(study, client=client))


def test_a_missed_tolerance_is_flagged(study, client):
    study["simulation"] |= {"rtol": 1e-6, "max_n": 3000}
    results = ts.run(study, client=client)
    assert results.samples == 8 * 2048
    assert results.complete
    assert (results.tail_probability_flags == "tolerance").all()


def test_bad_input_stops_before_any_work(study, store, client, tmp_path, submitted):
    (tmp_path / "bad.csv").write_text("exposure,pd,loading_1\n1,0.1,0.5\n1,1.7,0.5\n")
    study["sweep"] = {"model.portfolio": [study["model"]["portfolio"], str(tmp_path / "bad.csv")]}
    with pytest.raises(ts.InputError, match='line 3, column "pd"'):
        ts.run(study, store, client=client)
    assert not store.exists()
    assert submitted.pilots == 0


def test_a_name_with_a_tilde_need_not_be_a_user_s(study, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ts.run(study, "~draft.zarr", client=client)
    assert ts.write_report("~draft.zarr", "~draft.html").samefile(tmp_path / "~draft.html")
