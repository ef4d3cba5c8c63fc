"""What is refused before any model is fitted to data."""

import pytest

import tailsweep as ts
from markets import price_lines
from tailsweep.pipelines.study import load_study


def study_of(folder, weights, copula):
    (folder / "prices.csv").write_text("\n".join(price_lines()[0]))
    model = {"kind": "market", "prices": str(folder / "prices.csv")}
    return {
        "model": model | {"weights": weights, "copula": copula},
        "measures": {"value_at_risk": 0.99},
        "simulation": {"estimator": "splitting"},
    }


@pytest.mark.parametrize("copula", ["best", "gaussian", "t", "gumbel"])
def test_splitting_refuses_a_hedge_in_the_data(tmp_path, copula):
    with pytest.raises(ts.InputError, match="monotone"):
        load_study(study_of(tmp_path, [0.7, 0.5, -0.2], copula))
    for weights in ([0.7, 0.5, 0], [-0.7, -0.5, -0.2]):
        assert load_study(study_of(tmp_path, weights, copula)).cells


def test_a_given_correlation_overrules_the_data(tmp_path):
    copula = {"family": "t", "correlation": 0.0}
    assert load_study(study_of(tmp_path, [0.7, 0.5, -0.2], copula)).cells
