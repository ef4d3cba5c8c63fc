"""[[model.reinsurance]]: its keys, and treaties in sweeps and scenarios."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailsweep as ts
from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.report.summary import study_summary
from tailsweep.pipelines.study import load_study

MARGINS = [
    {"name": "fire", "frequency": 3, "severity": {"distribution": "expon", "mean": 10}},
    {"name": "motor", "distribution": "gamma", "mean": 20, "cv": 0.5, "group": "retail"},
    {"name": "home", "distribution": "expon", "count": 2, "group": "retail"},
]
LAYER = {"name": "xl 1.5", "on": "fire", "per": "claim", "attachment": 10, "limit": 20}
QUOTA = {"on": "retail", "share": 0.25}


def study_of(*treaties, margins=MARGINS, **more):
    model = {"kind": "aggregate", "margins": margins, "reinsurance": list(treaties) or None}
    simulation = {"n": 2048, "replications": 8, "estimator": "plain"}
    return {"model": model, "measures": {"expected_loss": True}, "simulation": simulation} | more


def treaties_of(study):
    return [cell.recipe.settings["treaties"] for cell in load_study(study, build=False).cells]


@pytest.mark.parametrize(
    ("on", "positions"),
    [("retail", (1, 2, 3)), ("home", (2, 3)), (["home_2", "fire"], (0, 3)), (1, (1,))],
)
def test_a_treaty_is_on_lines_and_groups(on, positions):
    assert treaties_of(study_of(QUOTA | {"on": on}))[0][0]["on"] == positions


def test_objects_have_the_keys_of_their_tables_and_can_be_swept():
    sweep = {"model.reinsurance.xl 1.5.limit": [5, 6], "model.reinsurance.treaty 2.share": [0.5]}
    objects = ts.Treaty(**LAYER | {"on": 0}), ts.Treaty(**QUOTA)
    found = treaties_of(study_of(*objects, sweep=sweep))
    assert found == treaties_of(study_of(LAYER, QUOTA, sweep=sweep))
    assert [(layer["limit"], quota["share"]) for layer, quota in found] == [(5, 0.5), (6, 0.5)]


def test_positions_reach_a_single_treaty_and_margins_by_name():
    sweep = {"model.reinsurance.0.share": [0.5], "model.margins.1.scale": [3]}
    study = study_of(margins={"a": stats.expon(), "b": stats.expon()}, sweep=sweep)
    study["model"]["reinsurance"] = ts.Treaty(share=0.1)
    settings = load_study(study, build=False).cells[0].recipe.settings
    assert settings["treaties"][0]["share"] == 0.5
    assert [keywords for _, keywords, _ in settings["laws"]] == [{}, {"scale": 3}]


def test_check_gives_each_treaty_in_words_and_points_out_a_tower():
    upper = LAYER | {"name": "top", "attachment": 30, "reinstatements": 2}
    shown = study_summary(load_study(study_of(LAYER, upper, QUOTA), build=False))
    assert "top: 20 xs 30 each claim on fire, 2 reinstatements" in shown
    assert "treaty 3: 25 % quota share on motor + home_1 + home_2" in shown
    assert 'attaches to what "xl 1.5" leaves' in shown
    assert "caution" not in study_summary(load_study(study_of(upper, LAYER), build=False))


def test_scenarios_change_treaties_and_remove_them(client):
    scenarios = {
        "higher": {"model.reinsurance.0.attachment": 15},
        "bare": {"model.reinsurance": []},
    }
    study = study_of(LAYER, QUOTA, scenarios=scenarios)
    study["measures"]["shortfall_contribution"] = [0.9]
    results = ts.run(study, client=client)
    ceded = results.sel(output="ceded")
    exact = [30 * np.exp(-a / 10) * (1 - np.exp(-2)) + 0.25 * 22 for a in (10, 15)] + [0]
    assert (abs(ceded["expected_loss"] - exact) <= 4 * ceded["expected_loss_stderr"]).all()
    assert (ceded["expected_loss_stderr"] < 0.1).all()
    assert list(results["component"].values) == ["fire", "retail", "xl 1.5", "treaty 2"]
    layer = results.sel(output="net", component="xl 1.5").squeeze()
    parts = layer["shortfall_contribution"].values
    assert parts[0] < 0
    assert np.isnan(parts[2])
    assert layer["shortfall_contribution_change"].values[2] == pytest.approx(-parts[0])


def test_a_base_without_cover_has_the_outputs_of_a_scenario_with_it():
    cells = load_study(study_of(scenarios={"cover": {"model.reinsurance": [QUOTA]}})).cells
    assert [cell.findings.outputs for cell in cells] == [("gross", "ceded", "net")] * 2


def test_lines_fitted_together_take_treaties_on_their_totals(client):
    data = pd.DataFrame(np.random.default_rng(0).gamma(3, size=(200, 2)), columns=["a", "b"])
    study = study_of({"on": "b", "share": 0.5}, margins=None)
    study["model"] |= {"data": data, "copula": "independence"}
    ceded = ts.run(study, client=client)["expected_loss"].sel(output="ceded").item()
    assert ceded == pytest.approx(data["b"].mean() / 2, rel=0.02)
    study["model"]["reinsurance"] = [LAYER | {"on": "a"}]
    with pytest.raises(InputError, match="only the year's total is known"):
        load_study(study)


@pytest.mark.parametrize(
    ("treaties", "more", "message"),
    [
        ([LAYER | {"on": "fier"}], {}, 'Did you mean "fire"? The lines are "fire", "motor"'),
        ([LAYER | {"on": "motor"}], {}, 'of "motor" only the year\'s total is known'),
        ([LAYER | {"on": None}], {}, "Name the lines that it covers"),
        ([LAYER | {"per": None}], {}, 'in the treaty "xl 1.5", say what the layer applies to'),
        ([QUOTA | {"retention": 5}], {}, 'Did you mean "attachment"'),
        ([QUOTA | {"share": 25}], {}, "write 0.25"),
        ([{"on": "fire"}], {}, "in treaty 1, there are no terms"),
        ([LAYER, LAYER], {}, "two treaties are named"),
        ([QUOTA | {"name": "fire"}], {}, "has the name of a line"),
        ([QUOTA | {"on": 1}], {"margins": [stats.expon()] * 2}, "name in quotes"),
        ([LAYER], {"sweep": {"model.reinsurance.xl.limit": [1]}}, 'The names are "xl 1.5"'),
    ],
)
def test_mistakes_are_named(treaties, more, message):
    with pytest.raises(InputError) as caught:
        load_study(study_of(*treaties, **more))
    assert message in str(caught.value)
