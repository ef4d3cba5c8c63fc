"""The grouped t and mixture copulas in a study."""

import pytest

import tailsweep as ts
from tailsweep.estimators.laws.copulas import GroupedTCopula, MixtureCopula, TCopula
from tailsweep.pipelines.study import load_study

GROUPED = {"family": "grouped-t", "df": [3, 8], "correlation": 0.4}
PARETO = {"family": "mixture", "mixing": {"name": "pareto", "alpha": 2.5}, "correlation": 0.4}


def aggregate(copula, sweep=None):
    margins = [{"distribution": "expon", "count": 2}, {"distribution": "norm"}]
    return {
        "model": {"kind": "aggregate", "margins": margins, "copula": copula},
        "measures": {"tail_probability": [10]},
        "sweep": sweep or {},
    }


def copulas_of(study):
    return [cell.recipe.build(cell.inputs).copula for cell in load_study(study).cells]


@pytest.mark.parametrize(("df", "dfs"), [([3, 8], [3, 3, 8]), ([3, 4, 5], [3, 4, 5]), (4, [4] * 3)])
def test_df_goes_by_risk_or_by_margin(df, dfs):
    assert copulas_of(aggregate(GROUPED | {"df": df})) == [GroupedTCopula(dfs, 0.4)]


@pytest.mark.parametrize(
    "mixing", [{"name": "pareto", "alpha": 2.5}, {"distribution": "pareto", "b": 2.5}]
)
def test_mixing_is_a_name_or_a_distribution(mixing):
    (copula,) = copulas_of(aggregate(PARETO | {"mixing": mixing}))
    same = MixtureCopula("pareto", 0.4, 3, alpha=2.5)
    assert copula.tail_dependence.upper == pytest.approx(same.tail_dependence.upper)


def test_the_family_and_a_mixing_parameter_can_be_swept():
    sweep = {"model.copula.family": ["t", "mixture"], "model.copula.mixing.alpha": [1, 2]}
    student, _, *mixed = copulas_of(aggregate(PARETO | {"df": 4}, sweep))
    assert student == TCopula(4, 0.4, 3)
    for df, copula in zip((2, 4), mixed, strict=True):
        assert copula.tail_dependence == pytest.approx(TCopula(df, 0.4).tail_dependence)


@pytest.mark.parametrize(
    ("copula", "message"),
    [
        (GROUPED | {"df": [3, 4, 5, 6]}, "each of 3 risks"),
        (GROUPED | {"df": [3, 0]}, "df"),
        (GROUPED | {"family": "t"}, 'A list needs family = "grouped-t"'),
        ({"family": "grouped-t", "df": [3, 8], "tau": 0.3}, "correlation, not tau"),
        ({"family": "mixture", "correlation": 0.4}, "needs mixing"),
        (PARETO | {"family": "gaussian"}, 'Set family = "mixture"'),
        (PARETO | {"mixing": {"alpha": 2}}, "either a name"),
        (PARETO | {"mixing": {"name": "pareto", "alpha": "2"}}, "alpha should be a number"),
        (PARETO | {"mixing": {"name": "pareto", "b": 2}}, "takes alpha"),
        (PARETO | {"mixing": {"distribution": "norm"}}, "must not be negative"),
    ],
)
def test_mistakes(copula, message):
    with pytest.raises(ts.InputError, match=message):
        load_study(aggregate(copula))


@pytest.mark.parametrize("copula", [GROUPED, PARETO])
def test_a_book_refuses_them(study, copula):
    study["model"]["copula"] = copula
    with pytest.raises(ts.InputError, match=f"a book cannot have a {copula['family']} copula"):
        load_study(study)
