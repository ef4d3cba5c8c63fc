"""Rectangle probabilities as a study."""

import numpy as np
import pytest
from scipy import integrate, stats

import tailsweep as ts
from oracle import assert_close
from tailsweep.estimators.measures import Flag
from tailsweep.pipelines.study import load_study


def study(**keys):
    return {"model": {"kind": "rectangle", **keys}, "measures": {"expected_loss": True}}


def model(**keys):
    (cell,) = load_study(study(**keys)).cells
    return cell.recipe.build(cell.inputs)


def test_a_sweep_is_stored_and_resumed(tmp_path, client):
    document = study(dim=10, correlation=0.5, df=4) | {"sweep": {"model.upper": [2, -100]}}
    first = ts.run(document, tmp_path / "s.zarr", client=client)
    exact = np.array([0.76942621, 4.191308e-10])
    assert (abs(first.expected_loss - exact) < 4 * first.expected_loss_stderr).all()
    assert (first.expected_loss_stderr < 3e-4 * exact).all()
    assert list(first.estimator_used.values) == ["separation"] * 2
    assert list(first.expected_loss_flags.values) == [""] * 2
    document["sweep"]["model.upper"].append(-3)
    again = ts.run(document, tmp_path / "s.zarr", client=client).sel(upper=[2, -100])
    assert (again.cpu_seconds == first.cpu_seconds).all()


def grouped_corner(dfs, limit):
    """Independent normals, under comonotone shocks."""

    def given(log_u):
        shocks = np.sqrt(stats.chi2.ppf(np.exp(log_u), dfs) / dfs)
        return np.exp(log_u) * stats.norm.cdf(limit * shocks).prod()

    return integrate.quad(given, -60, 0, epsabs=0, limit=200)[0]


@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ({"upper": [-9, -9]}, 1.2737118e-38),
        ({"upper": 2, "dim": 100, "correlation": 0.5, "df": 4}, 0.53444353),
        ({"upper": 1, "scale": [[1] * 3] * 3, "df": 4}, 0.8130495),
        ({"lower": [7], "upper": 9, "loc": 1, "scale": [[4]]}, stats.norm.sf(3) - stats.norm.sf(4)),
        (
            {"lower": 0, "dim": 3, "correlation": 0.5, "mixing": {"name": "pareto", "alpha": 2}},
            0.25,
        ),
        ({"upper": -30, "df": [3, 8]}, grouped_corner(np.array([3, 8]), -30)),
    ],
)
def test_probabilities(keys, exact):
    found = ts.simulate(model(**keys), n=1024)
    assert_close(found.expected_loss(), exact, 1e-3, known_to=1e-7)
    assert found.tail_probability(0).value == found.expected_loss().value


@pytest.mark.parametrize("estimator", ["plain", "cross-entropy"])
def test_the_general_estimators_agree(estimator):
    found = ts.simulate(model(upper=-1, df=[3, 8]), thresholds=[0], estimator=estimator, n=1024)
    assert_close(found.tail_probability(0), grouped_corner(np.array([3, 8]), -1), 0.02)


@pytest.mark.parametrize("estimator", ["auto", "separation"])
@pytest.mark.parametrize(("keys", "exact"), [({"lower": 1, "upper": 1}, 0), ({"upper": np.inf}, 1)])
def test_limits_that_decide_the_answer(keys, exact, estimator):
    found = ts.simulate(model(dim=2, **keys), estimator=estimator, n=16).expected_loss()
    assert (found.value, found.stderr, found.flags) == (exact, 0, set())


def test_a_probability_that_underflows_is_not_an_exact_zero():
    found = ts.simulate(model(dim=2, upper=-40), n=16).expected_loss()
    assert (found.value, found.flags) == (0, {Flag.UNSEEN})
    assert 0 < found.high < 1e-290


def test_a_correlation_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.csv").write_text("1,-0.5\n-0.5,1\n")
    found = ts.simulate(model(upper=[0, 0], correlation="c.csv"), n=256)
    assert_close(found.expected_loss(), 1 / 6, 1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dim": 2}, "needs upper or lower"),
        ({"upper": 1}, "needs dim"),
        ({"upper": [1], "dim": 2}, "upper has 1 entries, but must have 2"),
        ({"upper": [1, np.nan]}, r"upper\[1\] is nan"),
        ({"upper": 1, "scale": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"upper": 1, "scale": [[1, 0], [0]]}, "a row and a column"),
        ({"upper": [1], "df": 3, "mixing": {"name": "constant"}}, "either df or mixing"),
        ({"upper": [1], "scale": [[1]], "correlation": 0}, "either correlation or scale"),
        ({"upper": 1, "dim": 1001}, "over the limit"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(ts.InputError, match=message):
        load_study(study(**keys))
