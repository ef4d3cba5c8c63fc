"""Studies of the kind `option`, and the examples that ship."""

import math

import pytest
from typer.testing import CliRunner

import tailsweep as ts
from tailsweep import simulate
from tailsweep.estimators.laws.copulas import TCopula
from tailsweep.estimators.models import AsianOption, BasketOption, RainbowOption
from tailsweep.pipelines.cli.commands import app
from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.examples import EXAMPLES, copy_example
from tailsweep.pipelines.report.summary import study_summary
from tailsweep.pipelines.report.table import as_table
from tailsweep.pipelines.study import load_study

EFFORT = {"estimator": "plain", "n": 4096, "replications": 8}
MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]]


def study_of(payoff="asian", **keys):
    terms = {"spot": 100, "strike": 120, "volatility": 0.3, "rate": 0.05}
    return {
        "model": {"kind": "option", "payoff": payoff} | terms | keys,
        "measures": {"expected_loss": True},
        "simulation": dict(EFFORT),
    }


def model_of(study):
    (cell,) = load_study(study).cells
    return cell.recipe.build(cell.inputs)


def price(model):
    return simulate(model, **EFFORT).expected_loss().value


def test_a_sweep_over_payoffs_gives_each_its_keys(client, store):
    copula = {"family": "t", "df": 4, "correlation": 0.5}
    study = study_of(steps=16, assets=2, correlation=0.5, copula=copula)
    study["sweep"] = {"model.payoff": ["asian", "rainbow", "basket"]}
    results = ts.run(study, store, client=client)
    models = [
        AsianOption(100, 120, 0.3, rate=0.05, steps=16),
        RainbowOption(100, 120, 0.3, 0.5, rate=0.05, steps=16),
        BasketOption(100, 120, 0.3, TCopula(4, 0.5, 2), rate=0.05),
    ]
    assert results.expected_loss.values.tolist() == list(map(price, models))
    errors = results.expected_loss_stderr.values[:2]
    assert (abs(results.expected_loss.values[:2] - [2.16, 3.69]) < 0.005 + 4 * errors).all()
    assert (errors < 0.005).all()
    assert as_table(results).count(" price ") == 3


def test_every_key_reaches_the_model():
    shared = {"maturity": 2, "put": True, "weights": [3, -1, 2]}
    several = shared | {"dividend": [0, 0.01, 0.02]}
    asian = shared | {"dividend": 0.01, "path": "bridge", "control_variate": True}
    rainbow = several | {"correlation": MATRIX, "worst": True, "average": "geometric"}
    for option, payoff, keys in [
        (AsianOption, "asian", asian),
        (RainbowOption, "rainbow", rainbow),
        (BasketOption, "basket", several | {"weights": [1, -1, 1]}),
    ]:
        direct = option(100, 120, 0.3, rate=0.05, **keys)
        assert price(model_of(study_of(payoff, **keys))) == price(direct) > 0


def test_correlations_may_be_in_a_file(tmp_path):
    path = tmp_path / "matrix.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in MATRIX))
    for payoff, keys in [
        ("rainbow", lambda matrix: {"correlation": matrix}),
        ("basket", lambda matrix: {"copula": {"correlation": matrix}}),
    ]:
        read, written = (study_of(payoff, assets=3, **keys(each)) for each in (str(path), MATRIX))
        assert price(model_of(read)) == pytest.approx(price(model_of(written)), rel=1e-12)


def test_spelling_does_not_change_a_cell():
    short = study_of("rainbow", assets=2, correlation=0.5)
    long = study_of("rainbow", spot=[100.0, 100], correlation=0.5, steps=12, put=False)
    assert len({load_study(study).cells[0].pilot_key for study in (short, long)}) == 1


def test_check_says_what_the_option_is():
    study = study_of("rainbow", spot=[100, 90, 80], correlation=0.5, worst=True, put=True)
    shown = study_summary(load_study(study))
    for part in ("rainbow put on the lowest arithmetic average", "assets: 3", "dates: 12"):
        assert part in shown


@pytest.mark.parametrize(
    ("payoff", "keys", "message"),
    [
        ("asain", {}, 'Did you mean "asian"'),
        ("asian", {"worst": False}, 'worst has no meaning for payoff = "asian"'),
        ("asian", {"spot": [100, 90]}, "spot has 2 entries, but must have 1"),
        ("asian", {"strike": [100, 110]}, r"under \[sweep\]"),
        ("asian", {"volatility": 30}, "write 0.3"),
        ("asian", {"weights": [1, 2], "steps": 3}, "weights has shape"),
        ("basket", {"assets": 2, "steps": 4}, 'only for "asian" and "rainbow"'),
        ("basket", {}, "needs assets"),
        ("basket", {"assets": 3, "weights": [1, 2]}, "weights has 2 entries, but must have 3"),
        ("basket", {"assets": 1001}, "over the limit of 1,000"),
        ("rainbow", {"assets": 2}, "needs correlation"),
        ("rainbow", {"correlation": [[1, 0], [0]]}, "a row and a column for each asset"),
        ("rainbow", {"correlation": MATRIX, "steps": 334}, "334 x 3, over the limit of 1,000"),
    ],
)
def test_mistakes_are_named(payoff, keys, message):
    with pytest.raises(InputError, match=message):
        load_study(study_of(payoff, **keys))


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_is_offered_and_valid(name, tmp_path):
    assert name in CliRunner().invoke(app, ["init", "--help"]).output
    copy_example(name, tmp_path)
    assert load_study(tmp_path / "study.toml").cells


def test_without_volatility_the_price_is_exact(client, store):
    study = study_of(volatility=0, strike=90, steps=1, assets=2, correlation=0.5)
    study["model"]["copula"] = {"family": "independence"}
    study["sweep"] = {"model.payoff": ["asian", "rainbow", "basket"]}
    study["simulation"]["rtol"] = 0.01
    results = ts.run(study, store, client=client)
    assert results.expected_loss.values == pytest.approx(100 - 90 * math.exp(-0.05), rel=1e-13)
    assert not results.expected_loss_stderr.values.any()
    assert not any(results.expected_loss_flags.values)
    assert as_table(results).count("exact") == 3
