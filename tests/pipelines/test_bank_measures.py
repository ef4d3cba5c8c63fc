"""A book's groupings, capital, candidates and tail scenario, from a study to its store and page."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailsweep as ts
from oracle import Exact
from studies import tailsweep

LEVEL = 0.995
GROUPS = [(30, 1, 0.02, 0.5), (10, 3, 0.01, 0.6), (20, 2, 0.03, 0.4)]
DEALS = {"small": (1, 1, 0.01, 0.5), "large": (1, 12, 0.02, 0.6)}
ADDED = ["shortfall_contribution", "value_at_risk_contribution", "capital_contribution"]
MEASURES = dict.fromkeys([*ADDED, "economic_capital", "tail_scenario"], LEVEL)


def book():
    names = zip(GROUPS, ["north", "north", "south"], ["B", "A", "B"], strict=True)
    rows = [(*group[1:], desk, grade) for group, desk, grade in names for _ in range(group[0])]
    frame = pd.DataFrame(rows, columns=["exposure", "pd", "loading_1", "desk", "grade"])
    return frame.assign(obligor=[f"o{k}" for k in range(len(frame))])


def study(measures=MEASURES, portfolio=None, **model):
    model = {"group_by": ["obligor", "desk", "grade"]} | model
    model |= {"kind": "credit", "portfolio": book() if portfolio is None else portfolio}
    return {"model": model, "measures": measures, "simulation": {"n": 2048}}


def assert_right(results, name, exact, relative_error):
    values, errors = results[name].values.squeeze(), results[f"{name}_stderr"].values.squeeze()
    assert (abs(values - exact) <= 4 * errors).all()
    assert (errors < relative_error * np.abs(exact)).all()
    assert not results[f"{name}_flags"].values.any()


@pytest.fixture(scope="module")
def bank(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("bank") / "bank.zarr"
    return store, ts.run(study(), store, client=client)


def test_each_grouping_has_its_contributions(bank):
    _, results = bank
    exact = Exact([GROUPS])
    var = exact.value_at_risk(LEVEL)
    at_var = np.array([exact.weighted_pmf(0, k)[var] for k in range(3)]) / exact.pmf[var]
    means = np.array([count * exposure * pd for count, exposure, pd, _ in GROUPS])
    for by, sums in {"desk": [[1, 1, 0], [0, 0, 1]], "grade": [[1, 0, 1], [0, 1, 0]]}.items():
        shortfalls = sums @ exact.shortfall_contribution(LEVEL)
        assert_right(results, f"shortfall_contribution_by_{by}", shortfalls, 0.01)
        assert_right(results, f"value_at_risk_contribution_by_{by}", sums @ at_var, 0.04)
        assert_right(results, f"capital_contribution_by_{by}", sums @ (at_var - means), 0.04)
        assert results[f"expected_loss_by_{by}"].values == pytest.approx(sums @ means)
    assert results.exposure_by_desk.to_series().to_dict() == {"north": 60, "south": 40}
    assert results.capital_contribution_by_obligor.dims == ("level", "obligor")
    xr.testing.assert_allclose(
        results.capital_contribution_by_obligor.sum("obligor"), results.economic_capital
    )
    assert "component" not in results.dims
    assert "shortfall_contribution" not in results


def test_the_formulas_come_with_the_capital(bank):
    _, results = bank
    add_on = results.economic_capital - results.one_factor_capital
    xr.testing.assert_allclose(results.concentration_add_on, add_on)
    assert 0 < add_on.item() < results.one_factor_capital.item()
    assert results.basel_capital.dims == ()


def test_the_stored_tails_give_the_same(bank):
    store, results = bank
    again = ts.open(store).measures(**MEASURES)
    xr.testing.assert_equal(again, results)
    xr.testing.assert_equal(results, xr.open_zarr(store / "results").load())
    assert np.isnan(ts.open(store).economic_capital(0.999).one_factor_capital.item())
    with pytest.raises(ts.InputError, match="do not give incremental_shortfall"):
        ts.open(store).incremental_shortfall(LEVEL)


def test_they_are_shown(bank, tmp_path):
    store, results = bank
    table = tailsweep("show", store).stdout
    order = ["economic capital", "one-factor", "add-on", "Basel IRB", "ES 0.995 from desk north"]
    assert sorted(order, key=table.index) == order
    assert "beyond VaR 0.995" in table
    rows = pd.read_csv(io.StringIO(tailsweep("show", store, "--format", "csv").stdout))
    row = rows.set_index(["measure", "component"]).loc["capital_contribution_by_grade", "A"]
    assert row.value == pytest.approx(results.capital_contribution_by_grade.sel(grade="A").item())
    assert (row.exposure, row.expected_loss) == pytest.approx((30, 0.3))
    assert len(json.loads(tailsweep("show", store, "--format", "json").stdout)) == len(rows)
    assert tailsweep("report", store, "--output", tmp_path / "page.html").returncode == 0
    page = (tmp_path / "page.html").read_text()
    assert all(text in page for text in ["by desk", "Basel IRB", "expected loss", "beyond VaR"])


def test_other_labels_on_the_same_store_are_summed_anew(client, tmp_path):
    asked, regraded = {"shortfall_contribution": LEVEL}, book().assign(grade="B")
    ts.run(study(asked), tmp_path / "s.zarr", client=client)
    results = ts.run(study(asked, regraded), tmp_path / "s.zarr", client=client)
    total = results.shortfall_contribution_by_desk.sum().item()
    assert results.shortfall_contribution_by_grade.item() == pytest.approx(total)


def test_a_scenario_changes_each_group(client):
    scenarios = [{"name": "less", "remove": [f"o{k}" for k in range(40, 60)]}]
    asked = {"shortfall_contribution": LEVEL, "economic_capital": LEVEL}
    results = ts.run(study(asked) | {"scenarios": scenarios}, client=client).sel(scenario="less")
    before = Exact([GROUPS]).shortfall_contribution(LEVEL)
    change = [Exact([GROUPS[:2]]).expected_shortfall(LEVEL) - before[:2].sum(), -before[2]]
    found, errors = (results[f"shortfall_contribution_by_desk_change{x}"] for x in ("", "_stderr"))
    assert (abs(found - change) < 4 * errors).all()
    assert (errors < 0.15).all()
    assert results.basel_capital_change < 0


def test_a_sweep_may_mix_one_grouping_with_several(client):
    cases = [
        {"name": "one", "model.group_by": "desk"},
        {"name": "list", "model.group_by": ["desk"]},
    ]
    results = ts.run(study({ADDED[0]: LEVEL}) | {"sweep": {"cases": cases}}, client=client)
    one, listed = results[ADDED[0]].values, results[f"{ADDED[0]}_by_desk"].values
    assert one[0] == pytest.approx(listed[1])
    assert np.isnan([one[1], listed[0]]).all()
    assert results.exposure_by_component.values[0].tolist() == [60, 40]


def deals():
    rows = [(name, *deal[1:], "north", "A") for name, deal in DEALS.items()]
    return pd.DataFrame(
        rows, columns=["id", "exposure", "pd", "loading_1", "desk", "grade"]
    ).assign(obligor=list(DEALS))


@pytest.mark.parametrize("estimator", ["auto", "glasserman-li"])
def test_candidates_are_priced_one_by_one(client, estimator):
    own = study({"incremental_shortfall": LEVEL}, candidates=deals())
    own["simulation"]["estimator"] = estimator
    results, base = ts.run(own, client=client), Exact([GROUPS]).expected_shortfall(LEVEL)
    exact = [Exact([[*GROUPS, deal]]).expected_shortfall(LEVEL) - base for deal in DEALS.values()]
    assert results["candidate"].values.tolist() == list(DEALS)
    assert_right(results, "incremental_shortfall", exact, 0.015)


def test_what_cannot_be_done_is_refused_before_any_work():
    plain = study({"incremental_shortfall": LEVEL}, candidates=deals())
    plain["simulation"]["estimator"] = "plain"
    renamed = book().rename(columns={"desk": "level"})
    for message, own in {
        "one of the estimators auto, line, glasserman-li, twist": plain,
        "takes one grouping": study({"standalone_value_at_risk": LEVEL}),
        '"level"': study(portfolio=renamed, group_by=["level", "grade"]),
    }.items():
        with pytest.raises(ts.InputError, match=message):
            ts.run(own)


def test_a_deal_is_the_same_change_wherever_it_stands_and_as_a_candidate(client):
    """With a large name, so that the plan's strata have to find it in another row."""
    frame = book().assign(lgd=0.5, lgd_sd=0.25, id=lambda rows: rows.obligor + "-1")
    frame.loc[0, "exposure"] = 20
    deal = frame.iloc[[-1]].assign(obligor="new", id="new-1")
    own = study({"expected_shortfall": LEVEL}, frame, group_by=None) | {"simulation": {}}
    own["scenarios"] = {
        "last": {"add": deal},
        "first": {"model.portfolio": pd.concat([deal, frame])},
    }
    results = ts.run(own, client=client).squeeze("level")
    _, last, first = results.expected_shortfall_change.values
    assert results.own_pilot.values.tolist() == [True, False, False]
    assert first == pytest.approx(last, rel=1e-3)
    priced = study({"incremental_shortfall": LEVEL}, frame, group_by=None, candidates=deal)
    alone = ts.run(priced, client=client).squeeze()
    error = np.hypot(
        results.expected_shortfall_change_stderr[1], alone.incremental_shortfall_stderr
    )
    assert abs(alone.incremental_shortfall - last) < 4 * error < 4 * 0.03 * last
