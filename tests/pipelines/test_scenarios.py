"""Scenarios against exact changes, and what they share with their base."""

import csv
import io

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tailsweep as ts
from oracle import Exact
from studies import SECTORS, assert_same_numbers, tailsweep, write_book, write_study

LEVEL = 0.999


def normal_sum(correlation=0.4):
    return {
        "kind": "aggregate",
        "copula": {"family": "gaussian", "correlation": correlation},
        "margins": [{"distribution": "norm", "name": name} for name in "abc"],
    }


def normal_shortfall(correlation):
    return np.sqrt(3 + 6 * correlation) * stats.norm.pdf(stats.norm.ppf(LEVEL)) / (1 - LEVEL)


@pytest.fixture
def sums():
    return {
        "model": normal_sum(),
        "measures": {"expected_shortfall": [LEVEL], "tail_probability": [7]},
        "simulation": {"n": 1024, "replications": 16},
        "scenarios": [{"name": "up", "model.copula.correlation": 0.404}],
    }


def assert_change(results, scenario, measure, exact, relative_error):
    own = results.sel(scenario=scenario).squeeze()
    value, stderr = own[f"{measure}_change"], own[f"{measure}_change_stderr"]
    assert abs(value - exact) < 4 * stderr < 4 * relative_error * abs(exact)
    assert own[f"{measure}_change_low"] < value < own[f"{measure}_change_high"]
    assert own[f"{measure}_change_flags"] == ""


def test_one_percent_more_correlation_at_default_settings(sums, client):
    results = ts.run(sums | {"simulation": {}}, client=client)
    assert results.scenario.values.tolist() == ["base", "up"]
    assert results.own_pilot.values.tolist() == [True, False]
    exact = normal_shortfall(0.404) - normal_shortfall(0.4)
    assert_change(results, "up", "expected_shortfall", exact, 0.005)
    chances = stats.norm.sf(7 / np.sqrt(3 + 6 * np.array([0.4, 0.404])))
    assert_change(results, "up", "tail_probability", np.diff(chances).item(), 0.02)
    base = results.sel(scenario="base")
    assert base.expected_shortfall_change == base.expected_shortfall_change_stderr == 0


def test_changes_to_a_book_match_quadrature(study, client, tmp_path):
    riskier = [[(count, size, 1.01 * pd, a) for count, size, pd, a in SECTORS[0]]]
    study["simulation"] = {}
    study["measures"] = {"expected_shortfall": [LEVEL], "expected_loss": True}
    study["scenarios"] = {
        "df": {"model.copula.df": 4.04},
        "pd": {"model": {"portfolio": str(write_book(tmp_path / "riskier.csv", riskier))}},
        "gaussian": {"model.copula": "gaussian"},
    }
    results = ts.run(study, client=client)
    assert results.own_pilot.values.tolist() == [True, False, False, True]
    base = Exact(SECTORS, 4, nodes=301).expected_shortfall(LEVEL)
    others = Exact(SECTORS, 4.04, nodes=301), Exact(riskier, 4, nodes=301), Exact(SECTORS)
    for name, exact in zip(study["scenarios"], others, strict=True):
        change = exact.expected_shortfall(LEVEL) - base
        assert_change(results, name, "expected_shortfall", change, 0.02)
    assert results.expected_loss_change.values == pytest.approx([0, 0, 0.018, 0])
    assert not results.expected_loss_change_stderr.any()


def test_a_change_in_var_allows_for_an_atom_on_either_side(study, client, tmp_path):
    riskier = [[(count, size, 1.2 * pd, a) for count, size, pd, a in SECTORS[0]]]
    study |= {"measures": {"value_at_risk": LEVEL}, "simulation": {"n": 1024}}
    study["scenarios"] = {"pd": {"model.portfolio": write_book(tmp_path / "more.csv", riskier)}}
    results = ts.run(study | {"sweep": {"seed": range(8)}}, client=client).sel(scenario="pd")
    base, other = (Exact(each, 4, nodes=401).value_at_risk(LEVEL) for each in (SECTORS, riskier))
    low, high = results.value_at_risk_change_low, results.value_at_risk_change_high
    assert ((low <= other - base) & (other - base <= high) & (high - low <= 3)).all()


def test_a_failure_region_that_only_the_scenario_has_gets_its_own_pilot(client):
    def loss(x, reach):
        return np.maximum(x[:, 0], reach * x[:, 1])

    model = {"kind": "python", "loss": loss, "parameters": {"reach": 0.1}, "copula": "independence"}
    study = {
        "model": model | {"margins": [{"distribution": "norm", "count": 2}]},
        "measures": {"tail_probability": [5]},
        "scenarios": [{"name": "both", "model.parameters.reach": 1.0}],
    }
    results = ts.run(study, client=client)
    assert results.own_pilot.all()
    assert results.estimator_reason.values[1].startswith("the plan of the base would")
    assert_change(results, "both", "tail_probability", stats.norm.sf(5), 0.01)


def test_intervals_of_changes_cover(sums, client):
    sums["simulation"] = {"estimator": "plain", "n": 512, "replications": 16}
    sums["measures"] = {"tail_probability": [4]}
    results = ts.run(sums | {"sweep": {"seed": range(150)}}, client=client).sel(scenario="up")
    exact = np.diff(stats.norm.sf(4 / np.sqrt(3 + 6 * np.array([0.4, 0.404])))).item()
    low, high = results.tail_probability_change_low, results.tail_probability_change_high
    assert (results.tail_probability_change == 0).any()  # no sample differed, as may happen
    assert ((low <= exact) & (exact <= high)).mean() > 0.93
    assert (high - low).median() < (
        results.tail_probability_high - results.tail_probability_low
    ).median()


@pytest.mark.parametrize("keep", ["tails", "results"])
def test_adding_a_scenario_reuses_all_stored_work(sums, store, client, submitted, keep):
    sums["simulation"]["keep"] = keep
    plain = ts.run(
        {key: value for key, value in sums.items() if key != "scenarios"}, store, client=client
    )
    assert "scenario" not in plain.dims
    assert not [name for name in plain if "change" in name]
    submitted.clear()
    one = ts.run(sums, store, client=client)
    assert (submitted.pilots, submitted.samples) == (1 + (keep == "results"), 16 * 1024)
    assert one.expected_shortfall[0] == plain.expected_shortfall

    submitted.clear()
    sums["scenarios"].insert(0, {"name": "wide", "model.margins.b.scale": 1.01})
    two = ts.run(sums, store, client=client)
    assert (submitted.pilots, submitted.samples) == (1, 16 * 1024)
    assert_same_numbers(two.sel(scenario=["base", "up"]), one)
    assert_same_numbers(two, ts.run(sums, client=client))


def test_scenarios_of_a_sweep_with_a_tolerance_and_contributions(sums, store, client):
    sums["measures"] = {"shortfall_contribution": [LEVEL]}
    sums["simulation"] |= {"n": 256, "rtol": 0.002}
    sums["sweep"] = {
        "cases": [{"model.weights": [1, 1, 1]}, {"model.weights": [2, 2, 2], "seed": 1}]
    }
    sums["scenarios"].append({"name": "same", "model.copula.family": "gaussian"})
    results = ts.run(sums, store, client=client)
    assert results.complete.dims == ("case", "scenario")
    assert (results.samples >= results.samples.sel(scenario="base")).all()
    each = (normal_shortfall(0.404) - normal_shortfall(0.4)) / 3
    for case in 0, 1:
        own = results.sel(case=case, component="b")
        assert_change(own, "up", "shortfall_contribution", (case + 1) * each, 0.2)
    assert not results.shortfall_contribution_change_stderr.sel(scenario="same").any()
    later = ts.open(store).expected_shortfall(0.9995).sel(case=0, scenario="up")
    assert 0 < 20 * later.expected_shortfall_change_stderr < later.expected_shortfall_change
    xr.testing.assert_identical(xr.open_zarr(store / "results").load(), results)


def test_the_command_shows_the_changes(sums, store, client, tmp_path):
    change = ts.run(sums, store, client=client).expected_shortfall_change.values[1, 0]
    assert f"+{change:.3f}" in tailsweep("show", store).stdout
    rows = csv.DictReader(io.StringIO(tailsweep("show", store, "--format", "csv").stdout))
    assert change in [float(row["change"]) for row in rows if row["scenario"] == "up"]
    assert tailsweep("report", store, "-o", tmp_path / "page.html").returncode == 0
    assert (
        "cells: 2 (2 scenario)" in tailsweep("check", write_study(tmp_path / "s.toml", sums)).stdout
    )


def test_a_scenario_fails_with_its_base(client):
    def loss(x, fails):
        if fails and len(x) > 100:
            raise ArithmeticError("no solution")
        return x[:, 0]

    model = {"kind": "python", "loss": loss, "margins": [{"distribution": "norm"}]}
    study = {
        "model": model | {"parameters": {"fails": True}},
        "measures": {"tail_probability": [2]},
        "scenarios": [{"name": "sound", "model.parameters.fails": False}],
    }
    with pytest.warns(UserWarning, match="2 of 2 cells failed"):
        results = ts.run(study, client=client)
    assert "the base of this scenario has failed" in results.error.values[1]
    assert results.tail_probability_change.isnull().all()


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ([{"model.copula.correlation": 0.5}], "number 1 needs a name"),
        ([{"name": "base", "model.weights": 2}], 'without changes has the name "base"'),
        ([{"name": "a", "model.weights": 2}] * 2, "two scenarios have the name"),
        ([{"name": "a"}], '"a" changes nothing'),
        ([{"name": "a", "seed": 2}], "a scenario shares these with its base"),
        ([{"name": "a", "copula.df": 2}], 'as in "model.copula.df"'),
        ([{"name": "a", "model.copula.corelation": 0.5}], '"a".*Did you mean "correlation"'),
        ([{"name": "a", "model.margins.d.scale": 2}], '"a".*"d" is neither the name'),
        ([{"name": "a", "model.copula.correlation": -0.9}], 'In the scenario "a"'),
        ("crash", r"write each scenario as a \[\[scenarios\]\] table"),
    ],
)
def test_mistakes_name_their_scenario(sums, store, scenarios, message):
    with pytest.raises(ts.InputError, match=message):
        ts.run(sums | {"scenarios": scenarios}, store)
    assert not store.exists()
