"""Nested copulas and vines in studies."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from vines import clayton_vine, pair, vine_of

import tailsweep as ts
from studies import assert_same_numbers, tailsweep, write_book, write_study
from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.study import checks, load_study

EXPON = {"distribution": "expon"}
MARGINS = [
    EXPON | {"name": "motor", "count": 2},
    EXPON | {"name": "fire", "group": "property"},
    EXPON | {"name": "market"},
    EXPON | {"name": "wind", "group": "property"},
]
THREE = [EXPON | {"name": name} for name in "abc"]
EFFORT = {"n": 1024, "replications": 16, "estimator": "cross-entropy"}


@pytest.fixture(autouse=True)
def _tried_here(monkeypatch, tmp_path):
    monkeypatch.setattr(checks, "isolated", lambda function, *arguments: function(*arguments))
    monkeypatch.chdir(tmp_path)


def study_of(copula, threshold=20.0, **model):
    model = {"kind": "aggregate", "copula": copula} | (model or {"margins": MARGINS})
    return {"model": model, "measures": {"tail_probability": threshold}, "simulation": EFFORT}


def gumbel(*risks, theta=4, **keys):
    return {
        "family": "gumbel",
        "theta": 2,
        "children": [{"theta": theta, "risks": [*risks]}],
    } | keys


def copulas_of(study):
    return [cell.recipe.build(cell.inputs).copula for cell in load_study(study).cells]


def key_of(study):
    return load_study(study).cells[0].recipe.key


def claims(rows=300):
    u = ts.Vine(vine_of([[pair("gumbel", 3), pair("gaussian", -0.5)]])).sample(rows, rng=1)
    return pd.DataFrame(-np.log1p(-u), columns=list("abc"))


def test_nodes_name_risks_groups_and_counted_margins():
    inner = {"tau": 0.8, "risks": ["motor"]}
    children = [{"theta": 4, "risks": "property", "children": [inner]}]
    (copula,) = copulas_of(study_of(gumbel(children=children, flipped=True)))
    assert copula.tau[0] == pytest.approx([1, 0.8, 0.75, 0.5, 0.75])
    assert copula.tail_dependence.upper[0, 1] == 0 < copula.tail_dependence.lower[0, 1]


def test_every_kind_takes_children(tmp_path):
    book = pd.DataFrame({"exposure": 1, "pd": 0.01, "lgd": 1, "sector": list("abc")})
    book.to_csv("book.csv", index=False)
    basket = {"payoff": "basket", "assets": 3, "spot": 1, "strike": 1, "volatility": 0.2}
    sectors = {
        "portfolio": "book.csv",
        "sector_variance": dict.fromkeys("abc", 1.0),
        "sector": "sector",
    }
    for risks, model in [
        ([1, 3], {"margins": EXPON | {"count": 3}}),
        ("ac", {"kind": "python", "loss": lambda x: x.max(axis=1), "margins": THREE}),
        (["1", "3"], {"kind": "option", **basket}),
        ("ac", {"kind": "credit", **sectors}),
    ]:
        (copula,) = copulas_of(study_of(gumbel(*risks), **model))
        assert copula.tau[0].tolist() == [1, 0.5, 0.75]
    (cell,) = load_study(study_of(gumbel("a", "c"), data=claims())).cells
    assert not cell.inputs.fit_specs.copulas
    assert cell.settings.model.placeholder(cell.inputs, cell.recipe).copula.tau[0, 2] == 0.75


def test_thetas_are_swept_by_position_or_by_name():
    children = [{"name": "weather", "theta": 4, "risks": ["fire", "wind"]}]
    study = study_of(gumbel(children=children))
    for child in ("0", "weather"):
        sweep = {"model.copula.theta": [1, 2], f"model.copula.children.{child}.theta": [2, 5]}
        taus = [(c.tau[0, 1], c.tau[2, 4]) for c in copulas_of(study | {"sweep": sweep})]
        assert taus == [(0, 0.5), (0, 0.8), (0.5, 0.5), (0.5, 0.8)]
    families = {"model.copula.family": ["independence", "clayton"]}
    plain, tree = copulas_of(study | {"sweep": families})
    assert (plain, tree.family) == (ts.Independence(5), "clayton")


def test_a_table_an_object_and_a_scenario_have_the_exact_probability(client):
    def tree(theta):
        children = [{"theta": theta, "risks": ["c", "a"]}]
        return ts.NestedArchimedean("gumbel", 2, children=children, labels="cab")

    model = {"kind": "python", "loss": lambda x: x.min(axis=1), "margins": THREE}
    scenarios = {"scenarios": {"closer": {"model.copula.children.0.theta": 8}}}
    for study, thetas in [
        (study_of(gumbel("a", "c"), **model) | scenarios, [4, 8]),
        (study_of(tree(4), **model), [4]),
    ]:
        results = ts.run(study, client=client)
        exact = np.array([tree(theta).joint_shortfall(np.exp(-20)) for theta in thetas])
        values, errors = (results[f"tail_probability{x}"].values.ravel() for x in ("", "_stderr"))
        assert (np.abs(values - exact) < 4 * errors).all()
        assert (errors < 0.02 * exact).all()


def test_a_vine_file_is_keyed_by_its_model(tmp_path):
    study, path = study_of({"family": "vine", "file": "v.json"}, margins=THREE), tmp_path / "v.json"
    path.write_text(text := clayton_vine(2, 3).to_json())
    key = key_of(study)
    assert copulas_of(study) == copulas_of(study_of(clayton_vine(2, 3), margins=THREE))
    path.with_name("w.json").write_text(json.dumps(json.loads(text), indent=2), encoding="utf-16")
    assert key_of(study_of({"family": "vine", "file": "w.json"}, margins=THREE)) == key
    flipped = study_of({"family": "vine", "file": "v.json", "flipped": True}, margins=THREE)
    assert copulas_of(flipped) == [ts.Vine(text).flipped()]
    path.write_text(clayton_vine(3, 3).to_json())
    assert key_of(study) != key


def test_a_fitted_vine_is_stored_and_shown(store, client, submitted, tmp_path):
    claims().to_csv("claims.csv", index=False)
    study = study_of({"candidates": ["vine", "gumbel"]}, 12.0, data="claims.csv")
    results = ts.run(study, store, client=client)
    (best, _) = ts.open(store).fit().copulas
    assert best.name == "vine"
    assert any("gumbel(" in text for text in best.parameters["pairs"])
    submitted.clear()
    assert_same_numbers(ts.run(study, store, client=client), results)
    assert submitted.pilots == 0
    assert tailsweep("report", store, "-o", "page.html").returncode == 0
    assert "gaussian(-0." in (tmp_path / "page.html").read_text()
    assert "gumbel(" in tailsweep("fit", "claims.csv", "--families", "vine,gumbel").stdout


@pytest.mark.parametrize(
    ("copula", "message"),
    [
        (gumbel("fire", "wind", theta=1.5), r"children\[0\] \(fire, wind\) has theta = 1.5, below"),
        (gumbel("fire", "wnid"), 'unknown risk "wnid". Did you mean "wind"'),
        (gumbel("fire", "property"), "'fire' is twice"),
        (gumbel("fire", "wind", family="t", df=3), "children needs an Archimedean family"),
        ({"family": "gumbel", "children": gumbel("fire", "wind")["children"]}, "at its root too"),
        ("vine", "needs file"),
        ({"family": "gumbel", "theta": 2, "file": "v.json"}, 'Set family = "vine"'),
        ({"family": "vine", "file": "v.json"}, "v.json: the vine has 3 variables, for 5 risks"),
        ({"family": "vine", "file": "study.toml"}, "study.toml: A vine's text must be JSON"),
        ({"family": "vine", "file": "absent.json"}, "absent.json"),
    ],
)
def test_mistakes_are_named(copula, message, tmp_path):
    (tmp_path / "v.json").write_text(clayton_vine(2, 3).to_json())
    with pytest.raises(InputError, match=message):
        load_study(write_study(tmp_path / "study.toml", study_of(copula)))


def test_a_book_refuses_trees(tmp_path):
    write_book(tmp_path / "book.csv")
    for copula in (gumbel(1, 2), {"family": "vine", "file": "v.json"}):
        with pytest.raises(InputError, match="a book"):
            load_study(study_of(copula, kind="credit", portfolio="book.csv"))


@pytest.mark.parametrize("copula", ["vine", {"candidates": ["t", "vine"]}])
def test_without_the_package_the_extra_is_named(copula, monkeypatch):
    study = study_of(copula, data=claims())
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    with pytest.raises(InputError, match=r"tailsweep\[vines\]"):
        load_study(study)
