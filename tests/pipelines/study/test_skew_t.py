"""The skew-t copula in a study."""

import pytest

import tailsweep as ts
from tailsweep.estimators.laws.copulas import SkewTCopula, TCopula
from tailsweep.pipelines.study import load_study

COPULA = {"family": "skew-t", "df": 5, "correlation": 0.4, "gamma": 0.3}


def aggregate(sweep=None, **changes):
    copula = {key: value for key, value in (COPULA | changes).items() if value is not None}
    margins = [{"distribution": "expon", "count": 3}]
    return {
        "model": {"kind": "aggregate", "margins": margins, "copula": copula},
        "measures": {"tail_probability": [10]},
        "sweep": sweep or {},
    }


def copulas_of(study):
    return [cell.recipe.build(cell.inputs).copula for cell in load_study(study).cells]


@pytest.mark.parametrize(
    ("changes", "gamma"),
    [({}, 0.3), ({"gamma": [1, 0, -0.5]}, [1, 0, -0.5]), ({"flipped": True}, -0.3)],
)
def test_keys_reach_the_copula(changes, gamma):
    assert copulas_of(aggregate(**changes)) == [SkewTCopula(5, 0.4, gamma, 3)]


def test_gamma_and_the_family_can_be_swept():
    study = aggregate({"model.copula.family": ["t", "skew-t"], "model.copula.gamma": [0.1, 0.2]})
    skewed = [SkewTCopula(5, 0.4, gamma, 3) for gamma in (0.1, 0.2)]
    assert copulas_of(study) == [TCopula(5, 0.4, 3)] * 2 + skewed
    assert len({cell.pilot_key for cell in load_study(study).cells}) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"df": None}, "needs df"),
        ({"gamma": None}, "needs gamma"),
        ({"correlation": None}, "needs correlation"),
        ({"correlation": None, "tau": 0.3}, "correlation, not tau"),
        ({"gamma": [1, 2]}, "each of 3 risks"),
        ({"gamma": float("nan")}, "gamma"),
        ({"df": 0.2}, "df"),
        ({"family": "t"}, 'gamma has no meaning for a t copula. Set family = "skew-t"'),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(ts.InputError, match=message):
        load_study(aggregate(**changes))


def test_a_book_refuses_it(study):
    study["model"]["copula"] = {"family": "skew-t", "df": 5, "gamma": 0.3}
    with pytest.raises(ts.InputError, match="a book cannot have a skew-t copula"):
        load_study(study)
