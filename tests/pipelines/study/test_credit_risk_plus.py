"""The keys and columns of CreditRisk+, and whole studies with them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailsweep as ts
from tailsweep.pipelines.study import load_study

BOOK = pd.DataFrame(
    [
        ["L1", "Acme", "Retail", 10, 0.01, 0.5, 0.25],
        ["L2", "Bolt", "Energy", 4, 0.02, 0, 1],
        ["L3", "Acme", "Retail", 6, 0.01, 0.5, 0.25],
    ],
    columns=["id", "obligor", "Industry", "exposure", "pd", "A", "B"],
)
DEAL = BOOK.iloc[[1]].assign(id="D1", obligor="Cask")
WEIGHTS = BOOK[["A", "B"]].to_numpy().tolist()
MODEL = {"kind": "credit", "portfolio": BOOK, "sector_variance": {"A": 0.2, "B": 0.3}}


def cells(scenario=None, sweep=None, **model):
    study = {"model": MODEL | model, "measures": {"expected_shortfall": [0.99]}, "sweep": sweep}
    scenarios = [{"name": "it"} | scenario] if scenario else None
    return load_study(study | {"scenarios": scenarios}, build=False).cells


def inputs(scenario=None, **model):
    return cells(scenario, **model)[-1].inputs


@pytest.mark.parametrize(
    ("model", "names", "variance", "weights"),
    [
        ({}, ("A", "B"), [0.2, 0.3], WEIGHTS),
        ({"sector_variance": pd.Series({"A": 1, "B": 2})}, ("A", "B"), [1, 2], WEIGHTS),
        (
            {"sector_variance": pd.DataFrame({"Sector": ["A", "B"], "Variance": [1, 2]})},
            ("A", "B"),
            [1, 2],
            WEIGHTS,
        ),
        ({"sector_variance": 1}, ("factor",), [1], [[1]] * 3),
        (
            {"sector_variance": 0.5, "sector": "Industry"},
            ("Energy", "Retail"),
            [0.5, 0.5],
            [[0, 1], [1, 0], [0, 1]],
        ),
        (
            {"sector_variance": {"retail": 1, "Energy": 2}, "sector": "Industry"},
            ("retail", "Energy"),
            [1, 2],
            [[1, 0], [0, 1], [1, 0]],
        ),
    ],
)
def test_the_forms_of_sector_variance(model, names, variance, weights):
    found = inputs(**model)
    assert found.drivers.names == names
    assert found.bulk["variance"].tolist() == variance
    assert found.bulk["weights"].tolist() == weights


def test_rounded_weights_are_rescaled():
    found = inputs(portfolio=BOOK.assign(A=0.3334, B=0.6667))
    assert found.bulk["weights"].sum(axis=1) == pytest.approx(1, abs=1e-15)


def test_one_variance_can_be_swept_or_changed():
    swept = cells(sweep={"model.sector_variance.A": [1, 2]})
    assert [cell.inputs.bulk["variance"].tolist() for cell in swept] == [[1, 0.3], [2, 0.3]]
    assert inputs({"model.sector_variance.B": 4}).bulk["variance"].tolist() == [0.2, 4]
    assert inputs({"model.sector_variance": {"B": 4}}).bulk["variance"].tolist() == [4]


def test_scenarios_and_deals():
    scenario = {"add": DEAL, "scale": {"pd": 2}, "where": {"Industry": "Energy"}}
    cell = cells(scenario | {"factors": {"B": -2}}, candidates=DEAL.assign(obligor="Dune"))[-1]
    assert cell.inputs.bulk["weights"].tolist() == [*WEIGHTS, [0, 1], [0, 1]]
    assert cell.inputs.bulk["pd"].tolist() == [0.01, 0.04, 0.01, 0.04, 0.04]
    assert cell.recipe.settings["fixed_factors"] == ((1, -2),)


def test_only_poisson_defaults_have_the_plain_mean():
    assert "expected loss: 0.24" in inputs().notes
    assert not any("expected loss" in note for note in inputs(defaults="bernoulli").notes)


MATRIX = pd.DataFrame([[1, 0.5], [0.5, 1]], ["B", "A"], ["B", "A"])


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ({}, None),
        ({"copula": "independence"}, None),
        ({"factor_correlation": 0.5}, ts.GaussianCopula(0.5, 2)),
        ({"copula": {"family": "gaussian", "correlation": MATRIX}}, ts.GaussianCopula(0.5, 2)),
        ({"copula": {"family": "gaussian", "tau": 0.5}}, ts.GaussianCopula(np.sin(np.pi / 4), 2)),
        ({"copula": {"family": "t", "df": 4}, "factor_correlation": MATRIX}, ts.TCopula(4, 0.5, 2)),
        ({"copula": {"family": "gumbel", "tau": 0.5}}, ts.Gumbel(2, 2)),
        ({"copula": ts.Clayton(2, 2).flipped()}, ts.Clayton(2, 2).flipped()),
        ({"copula": ts.TCopula(4, 0.5, 2)}, ts.TCopula(4, 0.5, 2)),
    ],
)
def test_a_copula_joins_the_sectors(model, expected):
    (cell,) = cells(**model)
    assert repr(cell.recipe.build(cell.inputs).copula) == repr(expected)


GUMBEL = {"family": "gumbel", "theta": 2}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"sector_variance": {"A": -1}}, 'variance of "A" should be a number from 0 to 100'),
        ({"sector_variance": [0.2, 0.3]}, "one for each sector"),
        ({"sector_variance": {"A": 1, "Z": 1}}, 'no column "Z".* set sector ='),
        ({"sector_variance": {"pd": 1}}, "has another use"),
        ({"sector": "Industry"}, 'row 0, column "Industry": "Retail" is not among the sectors'),
        (
            {"portfolio": BOOK.assign(A=0.8)},
            'row 0, column "A": the weights of this row sum to 1.05',
        ),
        ({"portfolio": BOOK.assign(A=-0.1)}, "-0.1 is not a weight"),
        ({"portfolio": BOOK.assign(A=[0, None, 0])}, 'row 1, column "A": the weight is missing'),
        ({"portfolio": BOOK.assign(A=[0.5, 0, 0])}, '"Acme" has another dependence'),
        ({"portfolio": BOOK.assign(Default="Bernoulli")}, 'contradicts defaults = "poisson"'),
        ({"portfolio": BOOK.assign(Default=["Poisson", "Bernoulli", "Poisson"])}, "one law"),
        ({"candidates": DEAL.drop(columns="B")}, 'no column "B".* need it too'),
        ({"asset_correlation": 0.2}, r"model.asset_correlation: CreditRisk\+ has no such key"),
        ({"horizon": 2}, "it has one period"),
        ({"transitions": "matrix.csv"}, "it counts defaults alone"),
        ({"lgd_correlation": 0.2}, "independent of the sectors"),
        ({"copula": {"family": "t", "df": 4}}, "needs their correlation"),
        ({"copula": GUMBEL, "factor_correlation": 0.2}, "takes no factor_correlation"),
        ({"copula": {"correlation": 0.1}, "factor_correlation": 0.2}, "Keep one of the two"),
        ({"sector_variance": 1, "copula": GUMBEL}, "there is one sector"),
        ({"scenario": {"factors": {"A": -2}}, "copula": GUMBEL}, "factors needs independent"),
        ({"scenario": {"scale": {"asset_correlation": 2}}}, "no meaning in CreditRisk"),
        ({"scenario": {"model.sector_variance.a": 1}}, '"A" and "a" are one sector'),
        ({"scenario": {"model.sector_variance.A": 1}, "sector_variance": 1}, "lists them all"),
        (
            {
                "scenario": {"model.sector_variance.Enrgy": 2},
                "sector_variance": {"Energy": 1, "Retail": 1},
                "sector": "Industry",
            },
            'no effect. Did you mean "Energy"',
        ),
    ],
)
def test_mistakes_are_named(model, message):
    with pytest.raises(ts.InputError, match=message):
        cells(**model)


def test_unit_exposures_give_a_sum_of_negative_binomials(client):
    book = pd.DataFrame({"exposure": 1, "pd": [0.02, 0.01], "count": [200, 300]})
    study = {
        "model": MODEL | {"portfolio": book.assign(A=[1, 0], B=[0, 0.5])},
        "measures": {"tail_probability": [25, 50]},
        "scenarios": [{"name": "wider", "model.sector_variance.A": 0.4}],
    }
    results = ts.run(study, client=client).transpose("scenario", ...)
    counts = np.arange(200)
    rest = np.convolve(stats.nbinom.pmf(counts, 1 / 0.3, 1 / 1.45), stats.poisson.pmf(counts, 1.5))
    laws = [np.convolve(stats.nbinom.pmf(counts, 1 / v, 1 / (1 + 4 * v)), rest) for v in (0.2, 0.4)]
    exact = np.array([[law[x + 1 :].sum() for x in (25, 50)] for law in laws])
    errors = results.tail_probability_stderr.values
    assert (abs(results.tail_probability.values - exact) < 4 * errors).all()
    assert (errors < 0.05 * exact).all()
