"""Studies in which a user's sampler or density gives a margin or a mixing variable."""

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from studies import assert_same_numbers
from tailsweep.estimators.laws.samplers import Sampler
from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.report.table import as_table
from tailsweep.pipelines.study import load_study

LAWS = """import numpy as np

def claims(n, rng, parts=2):
    return rng.exponential(size=(parts, n)).sum(axis=0)

def pdf(x, shape):
    return x ** (shape - 1) * np.exp(-x)

def shock(n, rng):
    return 4 / rng.chisquare(4, n)

def shock_pdf(w):
    return np.exp(-3 * np.log(w) - 2 / w)

def unseeded(n, rng):
    return np.random.random(n)

def broken(n, rng):
    return 1 / 0

def total(x):
    return x.sum(axis=1)
"""
EFFORT = {"n": 1024, "replications": 8, "estimator": "index", "options": {"pilot_samples": 256}}


@pytest.fixture(autouse=True)
def laws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "laws.py").write_text(LAWS)
    return tmp_path / "laws.py"


def study_of(margins, thresholds=(5,), **model):
    return {
        "model": {"kind": "aggregate", "margins": margins, **model},
        "measures": {"tail_probability": list(thresholds)},
        "simulation": dict(EFFORT),
    }


def assert_near(results, exact, rtol, measure="tail_probability"):
    value, stderr = (results[measure + end].values.flat[0] for end in ("", "_stderr"))
    assert abs(value - exact) < 4 * stderr < 4 * rtol * exact
    assert not results[f"{measure}_flags"].values.flat[0]


def test_a_density_reaches_the_far_tail(store, client):
    margin = {"density": "laws.py:pdf", "shape": 1.5, "support": [0, np.inf], "count": 2}
    study = study_of([margin], [30])
    study["simulation"]["n"] = 16_384  # one index suits this curved region badly
    results = ts.run(study, store, client=client)
    assert_near(results, stats.gamma(3).sf(30), 0.02)


def test_a_sampler_is_right_where_it_has_draws_and_flagged_beyond(tmp_path, client):
    margins = [{"sampler": "laws.py:claims", "parts": 3}, {"distribution": "expon"}]
    study = study_of(margins, [12, 25])
    study["measures"]["expected_loss"] = True
    results = ts.run(study, tmp_path / "a.zarr", client=client)
    assert_near(results, stats.gamma(4).sf(12), 0.03)
    assert_near(results, 4, 0.01, "expected_loss")
    assert {"draws", "rounding"} <= set(results.tail_probability_flags.values[1].split())
    assert "draws: a sampler has too few draws this far out; raise its draws" in as_table(results)
    assert_same_numbers(results, ts.run(study, tmp_path / "b.zarr", client=client))


@pytest.mark.parametrize(
    ("mixing", "rtol"),
    [
        ({"sampler": "laws.py:shock", "draws": 2**18}, 0.02),
        ({"density": "laws.py:shock_pdf"}, 0.02),
        ({"name": "gig", "lam": -2, "chi": 4, "psi": 0}, 0.02),
    ],
)
def test_a_mixing_variable_of_one_s_own_gives_the_t_copula(mixing, rtol, store, client):
    study = study_of(
        [{"distribution": "t", "df": 4, "count": 3}],
        [12],
        kind="python",
        loss="laws.py:total",
        copula={"family": "mixture", "correlation": 0.0, "mixing": mixing},
    )
    study["simulation"]["replications"] = 16  # with fewer, the standard error is itself too rough
    assert_near(ts.run(study, store, client=client), stats.t(4).sf(12 / np.sqrt(3)), rtol)


@pytest.mark.parametrize("key", ["sampler", "density"])
def test_a_rectangle_takes_them_too(key, store, client):
    mixing = {key: "laws.py:shock" + "_pdf" * (key == "density")}
    study = {
        "model": {"kind": "rectangle", "upper": [-3], "mixing": mixing},
        "measures": {"tail_probability": [0.5]},
        "simulation": {"n": 1024, "replications": 8},
    }
    assert_near(ts.run(study, store, client=client), stats.t(4).cdf(-3), 0.002)


def test_the_error_of_the_tables_is_in_the_error_bar():
    """With one risk, the points are nearly exact and the tables make all the error."""
    model = ts.Aggregate([Sampler(lambda n, rng: rng.exponential(size=n), draws=4096)])
    settings = {"thresholds": [2], "estimator": "plain", "replications": 8}
    found = [ts.simulate(model, seed=k, **settings).tail_probability(2) for k in range(100)]
    exact = np.exp(-2)
    assert np.mean([each.low < exact < each.high for each in found]) > 0.88
    assert np.mean([each.stderr**2 for each in found]) == pytest.approx(
        exact * (1 - exact) / (8 * 4096), rel=0.2
    )


@pytest.mark.parametrize("estimator", ["threshold-is", "splitting"])
def test_a_study_draws_the_tables_that_a_simulation_does(estimator, store, client):
    study = study_of([{"sampler": "laws.py:claims", "draws": 2**15, "count": 2}], [9])
    study["simulation"] = effort = EFFORT | {"estimator": estimator}
    results = ts.run(study | {"seed": 1}, store, client=client)
    assert_near(results, stats.gamma(4).sf(9), 0.05)
    law = Sampler(lambda n, rng: rng.exponential(size=(2, n)).sum(axis=0), draws=2**15)
    found = ts.simulate(ts.Aggregate([law] * 2), thresholds=[9], seed=1, **effort)
    assert found.tail_probability(9).value == results.tail_probability.item()


def test_work_is_keyed_by_the_code_and_its_parameters(laws):
    def keys(file="laws.py", **more):
        mixture = {"family": "mixture", "tau": 0.3, "mixing": {"sampler": f"{file}:shock", **more}}
        studies = [
            study_of([{"sampler": f"{file}:claims", **more}]),
            study_of([{"distribution": "norm", "count": 2}], copula=mixture),
        ]
        return np.array([load_study(each, build=False).cells[0].pilot_key for each in studies])

    before = keys()
    assert keys("./laws.py")[0] == before[0]
    assert (keys(parts=5) != before).all()
    laws.write_text(LAWS.replace("4 / ", "5 / "))
    assert (keys() != before).all()


@pytest.mark.parametrize(
    ("margin", "words"),
    [
        ({"sampler": "laws.py"}, "should name a file and a function"),
        ({"sampler": "laws.py:claim"}, 'no function "claim".*claims'),
        ({"sampler": "laws.py:unseeded"}, "randomness from rng"),
        ({"sampler": "laws.py:broken"}, "ZeroDivisionError.*line 19"),
        ({"sampler": "laws.py:claims", "prts": 2}, "prts"),
        ({"sampler": "laws.py:claims", "draws": 10}, "draws must be"),
        ({"sampler": "laws.py:claims", "distribution": "norm"}, "not both"),
        ({"density": "laws.py:pdf", "shape": 1.5}, "within its support"),
        ({"density": "laws.py:pdf", "support": 0}, "support must be"),
    ],
)
def test_mistakes_show_before_any_work(margin, words):
    with pytest.raises(InputError, match=words):
        load_study(study_of([margin]))
