"""Studies with [uncertainty]: their numbers, their store and their reports."""

import csv
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import tailsweep as ts
from markets import garch_returns
from studies import assert_same_numbers, contents, on_sending, tailsweep, write_study
from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.graph import draws, refits
from tailsweep.pipelines.graph.fits import copula_data, fit_column, fit_dependence
from tailsweep.pipelines.graph.refits import Resampling, refit
from tailsweep.pipelines.report.table import as_table
from tailsweep.pipelines.store.fits import Fits
from tailsweep.pipelines.study import load_study

QUICK = {"estimator": "plain", "n": 1024, "replications": 8}
CLAIMS = np.random.default_rng(0).gamma(3, size=(400, 3)) @ [[1, 0], [0, 1], [1, 1]]


def study_of(data, count=None, **more):
    model = {"kind": "aggregate", "data": data, "copula": "gaussian"}
    measures = {"value_at_risk": 0.9, "shortfall_contribution": 0.9, "expected_loss": True}
    measures["layer"] = [[15, 5]]
    study = {"model": model, "measures": measures, "simulation": QUICK} | more
    return study | ({"uncertainty": {"bootstrap": count}} if count else {})


def fits_of(study):
    specs = load_study(study).cells[0].inputs.fit_specs
    columns = {name: fit_column(spec) for name, spec in specs.columns.items()}
    pairs = [(specs.columns[name].values, fit) for name, fit in columns.items()]
    return specs, Fits(columns, tuple(fit_dependence(copula_data(pairs), x) for x in specs.copulas))


def assert_same_draws(one, other):
    assert_same_numbers(one.drop_vars("draw_cpu_seconds"), other.drop_vars("draw_cpu_seconds"))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    pd.DataFrame(CLAIMS, columns=["x", "y"]).to_csv(
        path := tmp_path_factory.mktemp("uncertainty") / "claims.csv", index=False
    )
    return path


@pytest.fixture(scope="module")
def finished(data, client):
    study = study_of(str(data), 39, scenarios=[{"name": "more", "model.weights": [2, 2]}])
    path = write_study(data.with_name("study.toml"), study)
    return ts.run(path, client=client), path.with_suffix(".zarr")


@pytest.fixture
def sent(monkeypatch):
    names = []
    on_sending(monkeypatch, lambda call: names.append(call.name))
    return names


def test_the_interval_of_a_mean_is_that_of_the_joint_rows(finished):
    base, totals = finished[0].sel(scenario="base"), CLAIMS.sum(axis=1)
    means, stderr = base.expected_loss_draws, stats.sem(totals)
    assert abs(means.mean() - totals.mean()) < 4 * stderr / 39**0.5
    assert means.std(ddof=1) == pytest.approx(stderr, rel=4 / 76**0.5)
    assert (base.expected_loss_fit_low, base.expected_loss_fit_high) == (means.min(), means.max())


def test_a_draw_is_the_model_of_its_refit(finished, data):
    fits = refit(*fits_of(study_of(data)), Resampling(0, 7, True))
    correlation = fits.copulas[0].parameters["correlation"]
    normals = np.random.default_rng(1).multivariate_normal([0, 0], correlation, 400_000).T
    laws = (fit.margin.law for fit in fits.columns.values())
    losses = sum(
        law.quantile(special.logit(special.ndtr(z))) for law, z in zip(laws, normals, strict=True)
    )
    found = finished[0].sel(scenario="base", draw=7).value_at_risk_draws.item()
    assert found == pytest.approx(np.quantile(losses, 0.9), rel=0.005)


def test_every_measure_and_change_has_an_interval(finished):
    results = finished[0]
    for name in ("value_at_risk", "shortfall_contribution", "layer", "value_at_risk_change"):
        low, value, high = (results.variables[name + end] for end in ("_fit_low", "", "_fit_high"))
        assert low.dims == high.dims == value.dims
        assert results[f"{name}_draws"].dims == (*value.dims, "draw")
        assert ((low <= value) & (value <= high)).all()
    doubled, base = results.sel(scenario="more"), results.sel(scenario="base")
    assert doubled.value_at_risk_change_draws.values == pytest.approx(
        base.value_at_risk_draws.values, rel=0.002
    )
    assert base.value_at_risk_change_fit_high == 0
    assert (results.value_at_risk_fit_flags == "").all()


def test_the_commands_show_it(finished, tmp_path):
    results, store = finished
    assert_same_numbers(xr.open_zarr(store / "results").load(), results)
    assert_same_numbers(ts.open(store).results, results)
    assert "95 % interval  95 % fit interval" in tailsweep("show", store).stdout
    rows = csv.DictReader(tailsweep("show", store, "--format", "csv").stdout.splitlines())
    row = next(row for row in rows if row["measure"] == "value_at_risk")
    assert float(row["fit_high"]) == results.value_at_risk_fit_high[0, 0]
    assert "fit interval" not in tailsweep("show", store, "--level", 0.95).stdout
    assert "78 draws, 78 done, 0 missing" in tailsweep("status", store).stdout
    assert "39 draws of each of 2 cells" in tailsweep("check", store.with_suffix(".toml")).stdout
    assert tailsweep("report", store, "-o", tmp_path / "out.html").returncode == 0
    assert "<small>fit: " in (tmp_path / "out.html").read_text()


def test_a_copy_that_lacks_a_draw_runs_only_that(finished, store, client, sent):
    shutil.copytree(finished[1], store)
    assert tailsweep("prune", store).stdout.startswith("Removed 0 B")
    shutil.rmtree(next((store / "cells").glob("*-5")))
    status = tailsweep("status", store)
    assert "77 done, 1 missing" in status.stdout
    assert status.returncode == 0
    assert ts.open(store).results.value_at_risk_fit_low.isnull().sum() == 1
    assert_same_draws(ts.run(finished[1].with_suffix(".toml"), store, client=client), finished[0])
    assert sent == ["run_draw"]


@pytest.mark.parametrize("keep", ["tails", "results"])
def test_draws_build_on_what_is_stored(data, store, client, sent, finished, keep):
    more = {"simulation": QUICK | {"keep": keep}}
    plain, before = ts.run(study_of(data, **more), store, client=client), contents(store / "cells")
    assert not [name for name in plain.variables if "draw" in name or "_fit_" in name]
    ts.run(study_of(data, 2, **more), store, client=client)
    sent.clear()
    results = ts.run(study_of(data, 5, **more), store, client=client)
    assert sent == ["run_draw"] * 3
    assert before.items() <= contents(store / "cells").items()
    xr.testing.assert_equal(results[list(plain.variables)], plain)
    expected = finished[0].sel(scenario="base", drop=True).value_at_risk_draws[:, :5]
    xr.testing.assert_equal(results.value_at_risk_draws, expected)
    assert results.value_at_risk_fit_flags == "few"
    path = write_study(store.with_suffix(".toml"), study_of(str(data), 2, **more))
    assert tailsweep("prune", path).returncode == 0
    assert len(list((store / "cells").iterdir())) == 3
    assert ts.open(store).results.draw_complete.all()


@pytest.fixture
def in_process():
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as own:
        yield own


def test_a_refit_that_fails_is_a_result_and_other_failures_run_again(
    data, store, in_process, monkeypatch
):
    def failing(specs, fits, draw):
        if draw.number in errors:
            raise errors[draw.number]
        return refits.refit(specs, fits, draw)

    errors = {0: ValueError("too few values."), 1: MemoryError("no room")}
    monkeypatch.setattr(draws, "refit", failing)
    with pytest.warns(UserWarning, match="2 of 3 draws failed. The first: too few values"):
        results = ts.run(study_of(data, 3), store, client=in_process)
    assert results.draw_complete.values.tolist() == [True, False, True]
    assert results.value_at_risk_fit_low.isnull()
    assert tailsweep("status", store).returncode == 1
    errors.clear()
    with pytest.warns(UserWarning, match="1 of 3 draws failed"):
        results = ts.run(study_of(data, 3), store, client=in_process)
    assert (results.value_at_risk_fit_low, results.value_at_risk_fit_high) == (-np.inf, np.inf)
    assert results.value_at_risk_fit_flags == "failed few"
    assert "1 draw failed: too few values." in as_table(results)
    assert tailsweep("status", store).returncode == 0


def test_a_draw_without_a_mean_makes_the_upper_end_infinite(client):
    claims = pd.DataFrame({"x": stats.genpareto(0.9).ppf((np.arange(300) + 0.5) / 300)})
    measures = {"value_at_risk": 0.9, "expected_shortfall": 0.9}
    results = ts.run(study_of(claims, 12, measures=measures), client=client).squeeze()
    assert results.expected_shortfall_fit_low < np.inf == results.expected_shortfall_fit_high
    assert "infinite" in results.expected_shortfall_fit_flags.item()
    assert results.value_at_risk_fit_high < np.inf


def test_noise_that_matters_is_flagged(data, client):
    study = study_of(data, simulation=QUICK | {"points": "random"})
    results = ts.run(study | {"uncertainty": {"bootstrap": 8, "max_n": 8}}, client=client)
    assert "noisy" in results.value_at_risk_fit_flags.item()


def test_every_draw_of_a_market_forecasts_the_day_after_the_observed_prices(client):
    shocks = np.random.default_rng(0).standard_t(6, (600, 2)) @ [[1, 0.6], [0, 0.8]]
    shocks[-3:] = -4
    returns = pd.DataFrame(
        garch_returns(shocks)[0], pd.bdate_range("2020", periods=600), ["a", "b"]
    )
    model = {"kind": "market", "prices": np.exp(returns.cumsum()), "copula": "gaussian"}
    study = study_of(None, 6, model=model, measures={"value_at_risk": 0.95})
    results = ts.run(study, client=client).squeeze()
    usual = np.quantile(-100 * returns.mean(axis=1), 0.95)
    assert results.value_at_risk > 1.5 * usual
    errors = np.log(results.value_at_risk_draws / results.value_at_risk).values
    assert abs(errors.mean()) < 4 * stats.sem(errors) < np.log(1.5)


def lines_of(table, other):
    named = {"x": (table, "x"), "y": (table, "y"), "z": (other, "x")}
    lines = [{"name": k, "severity": {"data": t, "column": c}} for k, (t, c) in named.items()]
    return {"kind": "aggregate", "margins": lines, "copula": "independence"}


@pytest.fixture(scope="module")
def dated():
    table = pd.DataFrame({"year": np.repeat(range(2016, 2021), 80), "x": CLAIMS[:, 0]})
    return table.assign(y=table.x.where(table.index % 4 > 0, 0))


def test_lines_from_one_table_are_resampled_together(dated):
    specs, fits = fits_of(study_of(None, model=lines_of(dated, dated[::-1])))
    each = [refit(specs, fits, Resampling(0, k, True)).columns.values() for k in range(120)]
    rates = np.array([[fit.frequency.mean for fit in own] for own in each]).T
    sizes = np.array([[fit.margin.law.margin().mean for fit in own] for own in each]).T
    spread = pytest.approx(1, rel=4 / 238**0.5)
    assert rates[0].std() / (80 / 5) ** 0.5 == spread
    assert sizes[0].std() / stats.sem(dated.x) == spread
    for values in rates, sizes:
        scores = np.arctanh(np.corrcoef(values)[0, 1:])
        assert scores == pytest.approx([np.arctanh(0.75**0.5), 0], abs=4 / 117**0.5)


def test_the_draws_of_a_line_go_through_its_treaties(dated, client):
    model = lines_of(dated, dated) | {"reinsurance": [{"per": "year", "attachment": 500}]}
    del model["margins"][1:]
    study = study_of(None, 3, model=model, measures={"expected_loss": True})
    drawn = ts.run(study, client=client).expected_loss_draws
    line = refit(*fits_of(study), Resampling(0, 2, True)).columns["x"]
    mean = line.frequency.mean * line.margin.law.margin().mean
    assert drawn.sel(output="gross", draw=2) == pytest.approx(mean, rel=1e-3)
    assert 0 < drawn.sel(output="ceded", draw=2) < mean


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"uncertainty": {"bootstrap": 0}}, "uncertainty.bootstrap: 0 should be greater"),
        ({"uncertainty": {"bootstraps": 9}}, 'Did you mean "bootstrap"'),
        ({"sweep": {"uncertainty.bootstrap": [4, 8]}}, "cannot be swept"),
        ({"sweep": {"seed": [1, 2]}, "uncertainty": {"bootstrap": 1e5}}, "over the limit"),
        (
            {
                "model": {
                    "kind": "aggregate",
                    "margins": [stats.expon()] * 2,
                    "copula": "independence",
                }
            },
            "nothing here is fitted",
        ),
    ],
)
def test_mistakes(data, change, message):
    with pytest.raises(InputError, match=message):
        load_study(study_of(data, 4) | change)
