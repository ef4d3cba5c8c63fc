"""Choosing points for a simulation or a study."""

import warnings
from functools import partial

import pytest
from scipy import stats
from scipy.stats import qmc

import tailsweep as ts
from studies import assert_same_numbers
from tailsweep.estimators.points import (
    POINT_SETS,
    LatinHypercube,
    Lattice,
    Sobol,
    UnscrambledSobol,
    imbalance,
)
from tailsweep.estimators.points.lattice_vector import VECTOR
from tailsweep.pipelines.study import load_study

MODEL = ts.Aggregate([stats.norm()] * 3)
OTHERS = [qmc.Sobol(2, scramble=False), qmc.Halton, partial(Lattice, vector=VECTOR[:2])]


@pytest.mark.parametrize("points", [*POINT_SETS, *OTHERS])
@pytest.mark.parametrize(("estimator", "rare"), [("plain", 0.05), ("index", 1e-6)])
def test_estimates_are_right_with_any_points(points, estimator, rare):
    x = stats.norm(scale=3**0.5).isf(rare)
    found = ts.simulate(MODEL, thresholds=[x], estimator=estimator, points=points, n=512)
    estimate = found.tail_probability(x)
    assert abs(estimate.value - rare) < 4 * estimate.stderr < 0.2 * rare


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ("sobel", "Choose from sobol"),
        (7, "Choose from"),
        (UnscrambledSobol, "not random"),
        (lambda dim, rng: Sobol(dim, 1), "not random"),
        (Sobol(3, 1), "Pass the class"),
    ],
)
def test_points_that_cannot_give_an_error_bar_are_refused(points, cause):
    with pytest.raises(ValueError, match=cause):
        ts.simulate(MODEL, points=points)


def test_which_sizes_spoil_which_points():
    spoilt = {name for name, kind in POINT_SETS.items() if imbalance(kind, 1000)}
    assert spoilt == set(POINT_SETS) - {"halton", "antithetic", "random"}
    assert not any(imbalance(kind, 1024) for kind in POINT_SETS.values())
    assert imbalance(POINT_SETS["antithetic"], 1).endswith("n = 2.")
    hundreds = partial(LatinHypercube, size=100)
    assert not imbalance(hundreds, 800)
    assert imbalance(hundreds, 450).endswith("n = 400 or 800.")
    assert imbalance(hundreds, 50).endswith("n = 100.")


@pytest.mark.parametrize("points", ["sobol", qmc.Sobol(3)])
def test_simulate_warns_of_a_spoilt_balance(points):
    with pytest.warns(UserWarning, match="n = 100 spoils the balance.*64 or 128") as caught:
        ts.simulate(MODEL, estimator="plain", points=points, n=100, replications=2)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        ts.simulate(MODEL, estimator="plain", points=points, n=128, replications=2)


def test_a_sweep_warns_once(study):
    study["simulation"]["n"] = 1001
    study["model"] = {"kind": "aggregate", "margins": [{"distribution": "expon", "count": 2}]}
    study["sweep"] = {"model.margins.0.scale": [1, 2, 3]}
    with pytest.warns(UserWarning, match="n = 1001 spoils the balance") as caught:
        load_study(study)
    assert len(caught) == 1


def test_going_on_from_a_smaller_n_changes_no_digit(study, store, client, submitted):
    # An odd n cuts an antithetic pair in two.
    names = ["antithetic", "latin-hypercube", "sobol-nested"]
    study["sweep"] = {"simulation.points": names}
    study["simulation"] = {"estimator": "plain", "replications": 2, "n": 63}
    with pytest.warns(UserWarning, match="n = 63 spoils the balance"):
        ts.run(study, store, client=client)
    study["simulation"] |= {"rtol": 1e-6, "max_n": 126}
    submitted.clear()
    with warnings.catch_warnings(action="ignore"):
        resumed = ts.run(study, store, client=client)
        assert submitted.samples == len(names) * 2 * 63
        assert_same_numbers(resumed, ts.run(study, client=client))
