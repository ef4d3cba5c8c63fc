"""Studies that fit their model to prices or to claims."""

import csv
import json
from datetime import date

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import tailsweep as ts
from markets import price_lines
from studies import assert_same_numbers
from tailsweep import simulate
from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.graph.fits import fit_dependence
from tailsweep.pipelines.report.rows import as_csv, as_json
from tailsweep.pipelines.report.status import store_status
from tailsweep.pipelines.report.summary import study_summary
from tailsweep.pipelines.report.table import as_table
from tailsweep.pipelines.running import manifest_of
from tailsweep.pipelines.store import Store, pruning
from tailsweep.pipelines.store.backtests import backtests
from tailsweep.pipelines.study import load_study
from tailsweep.pipelines.study.fit_specs import CopulaSpec
from tailsweep.pipelines.study.market import build_market

LINES, DATES, PRICES = price_lines()
QUICK = {"estimator": "plain", "n": 2048, "replications": 8}
POSITIONS = np.array([700, 500, -200])


def market(folder, lines=LINES, **keys):
    (folder / "prices.csv").write_text("\n".join(lines))
    model = {"kind": "market", "prices": str(folder / "prices.csv"), "copula": "gaussian"}
    return {"model": model | keys, "measures": {"value_at_risk": 0.95}, "simulation": QUICK}


def claims(folder, values, **keys):
    header = ",".join("xyz"[: values.shape[1]])
    np.savetxt(folder / "claims.csv", values, delimiter=",", header=header, comments="")
    model = {"kind": "aggregate", "data": str(folder / "claims.csv")} | keys
    measures = {"value_at_risk": 0.95, "expected_shortfall": 0.95}
    return {"model": model, "measures": measures, "simulation": QUICK}


def fit_files(store):
    return {path.name: path.stat().st_mtime_ns for path in (store / "fits").iterdir()}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("market")
    copula = {"candidates": ["gumbel", "gaussian", "t"]}
    weights = {"A": 0.7, "B": 0.5, "C": -0.2}
    study = market(folder, copula=copula, weights=weights, value=1000, end=DATES[-2])
    study["measures"] = {"expected_shortfall": 0.99, "shortfall_contribution": 0.99}
    study["simulation"] = QUICK | {"estimator": "index"}
    return ts.run(study, folder / "out.zarr", client=client), ts.open(folder / "out.zarr")


def test_the_loss_is_that_of_the_stored_fits(fitted):
    results, stored = fitted
    fits = stored.fit()
    assert [fit.name for fit in fits.copulas] == ["t", "gaussian", "gumbel"]
    assert results.copula_used == "t"
    df, matrix = (fits.copulas[0].parameters[key] for key in ("df", "correlation"))
    assert np.array(matrix)[np.triu_indices(3, 1)] == pytest.approx([0.5] * 3, abs=0.12)

    uniforms = special.stdtr(df, stats.multivariate_t(shape=matrix, df=df).rvs(400_000, 1))
    returns = [
        fit.garch.next_mean - fit.garch.next_volatility * fit.margin.law.quantile(special.logit(u))
        for fit, u in zip(fits.columns.values(), uniforms.T, strict=True)
    ]
    parts = -np.expm1(np.transpose(returns)) * POSITIONS
    worst = parts[np.argsort(parts.sum(axis=1))[-4000:]]
    found = results.squeeze()
    assert found.expected_shortfall == pytest.approx(worst.sum(axis=1).mean(), rel=0.02)
    assert found.expected_shortfall_stderr < 0.002 * found.expected_shortfall
    assert found.component.values.tolist() == ["A", "B", "C"]
    assert found.shortfall_contribution.values == pytest.approx(worst.mean(axis=0), rel=0.05)
    assert found.realised_date == DATES[-1]
    assert found.realised_loss == pytest.approx((1 - PRICES[-1] / PRICES[-2]) @ POSITIONS)


def test_exported_rows_have_the_realised_loss(fitted):
    loss = (1 - PRICES[-1] / PRICES[-2]) @ POSITIONS
    for rows in json.loads(as_json(fitted[0])), csv.DictReader(as_csv(fitted[0]).splitlines()):
        found = [(row["realised_date"], float(row["realised_loss"])) for row in rows]
        assert found == [(DATES[-1], pytest.approx(loss))] * 4


def test_the_upper_tail_holds_the_falls(fitted):
    fit = fitted[1].fit().columns["B"]
    falls = np.sort(-fit.garch.residuals)[-len(fit.margin.upper.excesses) :]
    assert fit.margin.upper.law.threshold + fit.margin.upper.excesses == pytest.approx(falls)
    assert np.corrcoef(fit.garch.residuals, np.diff(np.log(PRICES[:-1, 1])))[0, 1] > 0.9
    table = fitted[1].fits
    assert table.garch_df.sel(component="B") == fit.garch.parameters["df"]
    assert table.copula_aic.idxmin("candidate") == "t"


def test_the_estimators_agree(fitted):
    model = build_market(fitted[1].fit(), [40, 30, 30], correlation=0.5)
    first, *others = (
        simulate(model, levels=[0.999], estimator=name, n=512, replications=16).expected_shortfall(
            0.999
        )
        for name in ("index", "multi-index", "cross-entropy", "threshold-is", "splitting")
    )
    for other in others:
        assert abs(other.value - first.value) < 4 * np.hypot(other.stderr, first.stderr)
        assert other.stderr < 0.03 * first.value


def test_rolling_forecasts_share_fits_and_never_look_ahead(
    tmp_path, store, client, submitted, monkeypatch
):
    monkeypatch.setattr("tailsweep.pipelines.graph.fits._BATCH", 2)
    sweep = {"model.end": {"from": DATES[203], "to": DATES[205]}, "model.value": [1, 100]}
    short = ts.run(
        market(tmp_path, LINES[:207], window=200) | {"sweep": sweep}, store, client=client
    )
    files = fit_files(store)
    assert short.end.values.tolist() == DATES[203:206]
    assert len(files) == 3 * 4
    assert np.isnan(short.realised_loss[-1]).all()

    submitted.clear()
    study = market(tmp_path, window=200) | {"sweep": sweep}
    longer = ts.run(study, store, client=client)
    assert (fit_files(store), submitted.pilots, submitted.spans) == (files, 0, [])
    xr.testing.assert_equal(longer.value_at_risk, short.value_at_risk)
    losses = (1 - PRICES[204:207] / PRICES[203:206]).mean(axis=1)
    assert longer.realised_loss.values == pytest.approx(np.outer(losses, [1, 100]))
    assert ts.open(store).backtest([0.95, 0.99]).days.values.tolist() == [[3, 3], [3, 3]]
    assert ts.open(store).fit(end=date.fromisoformat(DATES[204]), model_value=1).columns
    assert "Kupiec" in as_table(longer)
    assert "fits: 12" in study_summary(load_study(study))

    (damaged := store / "fits" / min(files) / "c.0").write_bytes(damaged.read_bytes()[:99])
    assert "11 of 12 stored" in store_status(Store.open(store))[0]
    assert_same_numbers(ts.run(study, store, client=client), longer)
    assert [name for name, when in fit_files(store).items() if when != files[name]] == [min(files)]

    opened, last = Store.open(store), market(tmp_path, window=200, end=DATES[205])
    pruning.prune(opened, pruning.find_surplus(opened, manifest_of(load_study(last))))
    files = fit_files(store)
    assert len(files) == 4
    assert ts.run(last, store, client=client).complete
    assert (fit_files(store), submitted.pilots) == (files, 0)


def test_a_backtest_counts_each_known_day_once():
    results = xr.Dataset(
        {
            "value_at_risk": (("end", "level"), [[1], [1], [1], [np.nan], [1], [1]]),
            "realised_loss": ("end", [2, 2, 0, 5, 1, np.nan]),
            "realised_date": ("end", np.array(["d3", "d3", "d1", "d2", "d4", ""], object)),
        },
        {"end": list("abcdef"), "level": [0.9]},
    )
    found = backtests(results).squeeze()
    assert (found.days, found.missing, found.exceedances) == (3, 1, 1)
    assert found.kupiec == pytest.approx(1 - 0.9**3)
    with pytest.raises(InputError, match="needs value_at_risk, and a sweep"):
        backtests(results.drop_vars("realised_loss"))


def test_claims_keep_their_zeros_and_their_dependence(tmp_path, store, client):
    rng = np.random.default_rng(2)
    normals = (rng.normal(size=(200_000, 2)) + rng.normal(size=(200_000, 1))) / np.sqrt(2)
    values = np.maximum(normals - [0, 0.5], 0)
    study = claims(tmp_path, values[:1500], copula="gaussian", weights={"x": 1, "y": 2})
    study["measures"]["tail_probability"] = 0
    found, totals = ts.run(study, store, client=client).squeeze(), values @ [1, 2]
    assert found.tail_probability == pytest.approx((totals[:1500] > 0).mean(), abs=0.01)
    assert found.value_at_risk == pytest.approx(np.quantile(totals, 0.95), rel=0.08)
    assert ts.open(store).fit().copulas[0].parameters["correlation"][0][1] == pytest.approx(
        0.5, abs=0.08
    )


def test_failed_optimisers_and_infinite_means_are_flagged(tmp_path, client):
    ranks = np.linspace(0.002, 0.998, 500)
    values = np.column_stack([ranks**-1.5, np.random.default_rng(3).permutation(ranks) ** 0.5])
    results = ts.run(claims(tmp_path, values, copula="independence"), client=client)
    assert results.expected_shortfall == np.inf
    assert results.expected_shortfall_flags == "fit infinite"
    assert "Failed fit: y: its upper tail's likelihood has no maximum" in as_table(results)


def test_a_t_copula_that_is_gaussian_has_not_failed():
    values = np.random.default_rng(5).random((300, 2)) @ [[1, 1], [0, 1]]
    fit = fit_dependence(values, CopulaSpec((("x", ""), ("y", "")), "t", "likelihood", None, 16))
    assert (fit.failures, fit.cautions) == ((), ("df is at its upper bound, 200",))


def test_a_fit_that_fails_takes_only_its_own_cells(tmp_path, store, client):
    values = np.random.default_rng(4).lognormal(size=(300, 3))
    values[2:, 2] = 0
    study = claims(tmp_path, values, copula="gumbel")
    study["sweep"] = {"model.lines": [["x", "z"], ["x", "y"], ["x"]]}
    with pytest.warns(UserWarning, match='"z" could not be fitted: only 2 of its values'):
        assert ts.run(study, store, client=client).complete.values.tolist() == [False, True, True]
    assert np.isnan(ts.open(store).fits.upper_shape[0]).all()


@pytest.mark.parametrize(
    ("copula", "fitted"),
    [
        ("flipped-clayton", ["flipped-clayton"]),
        ({"family": "t", "df": 4}, ["t"]),
        ({"family": "t", "df": 4, "correlation": 0.3}, []),
        ({"family": "gumbel", "tau": 0.3}, []),
        ({"family": "grouped-t", "groups": {"A": 1, "B": 1, "C": 2}}, ["grouped-t"]),
        ({"family": "mixture", "mixing": {"name": "pareto", "alpha": 3}}, ["gaussian"]),
    ],
)
def test_only_what_is_not_given_is_fitted(tmp_path, copula, fitted):
    (cell,) = load_study(market(tmp_path, copula=copula), build=False).cells
    assert [spec.name for spec in cell.inputs.fit_specs.copulas] == fitted


def test_a_given_parameter_replaces_the_fitted_one(fitted):
    fits = fitted[1].fit()
    copula = build_market(fits, [1, 1, 1], family="t", df=3).copula
    assert copula.df == 3
    assert copula.correlation == pytest.approx(np.array(fits.copulas[0].parameters["correlation"]))
    assert build_market(fits, [1, 1, 1], tau=1 / 3).copula.correlation == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights": [1, 2]}, '2 weights for the 3 assets "A", "B", "C"'),
        ({"weights": {"D": 1}}, 'no asset "D"'),
        ({"assets": ["A", "B"], "weights": {"C": 1}}, 'in weights, "C" is not one of'),
        ({"weights": 0}, "all the weights are 0"),
        ({"end": DATES[50]}, "need 100 or more rows, but have 50"),
        ({"end": "01/04/2021"}, "is not a date such as"),
        ({"copula": {"df": 4}}, 'df has no meaning for family = "best"'),
        ({"copula": {"family": "skew-t", "groups": [1, 2]}}, "2 labels, not 3"),
        ({"copula": {"family": "gumbel", "theta": 0.5}}, "theta"),
        ({"prices": "arch:dax"}, '"arch:dax" is not one of'),
        ({"windw": 200}, 'Did you mean "window"'),
    ],
)
def test_mistakes_are_named_before_any_work(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load_study(market(tmp_path, **keys))


def test_an_estimator_that_cannot_fit_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="does not fit this model"):
        load_study(market(tmp_path) | {"simulation": {"estimator": "line"}})


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (np.ones(len(DATES)), '"D" has the same return every day'),
        (1.0001 ** np.arange(len(DATES)), '"D" has the same return every day'),
        (3 * PRICES[:, 1], '"B" and "D" move as one'),
        (1 / PRICES[:, 0], '"A" and "D" move as one'),
    ],
)
def test_cash_and_twins_are_refused_before_any_work(tmp_path, prices, message):
    lines = [f"{line},{price}" for line, price in zip(LINES, ["D", *prices], strict=True)]
    with pytest.raises(InputError, match=message):
        load_study(market(tmp_path, lines))


def test_weights_in_percent_are_remarked_on(tmp_path):
    for weights, remarked in ([50, 30, 20], True), ([0.5, 0.3, 0.2], False), ([1, -1, 0], False):
        (cell,) = load_study(market(tmp_path, weights=weights), build=False).cells
        assert any("are in percent" in note for note in cell.inputs.notes) == remarked


def test_the_warning_of_a_failed_cell_cannot_steer_the_terminal(tmp_path, client):
    (tmp_path / "rare.csv").write_text("a\x1b[2J\n" + "0\n" * 30 + "1\n2\n")
    study = claims(tmp_path, np.ones((1, 1)), data=str(tmp_path / "rare.csv"))
    with pytest.warns(UserWarning, match="could not be fitted") as caught:
        ts.run(study, client=client)
    assert "a\\x1b[2J" in str(caught[0].message)


def test_a_suspension_is_skipped_by_margin_and_copula(tmp_path, store, client):
    others_move = np.tile([[1, 1.01, 0.99], [1, 1, 1]], (20, 1))
    prices = np.insert(PRICES, [151] * 40, PRICES[150] * others_move, axis=0)
    days = np.busday_offset(DATES[0], np.arange(len(prices)))
    lines = [",".join(map(str, [day, *row])) for day, row in zip(days, prices, strict=True)]
    fits = []
    for each in LINES, [LINES[0], *lines]:
        results = ts.run(market(tmp_path, each), store, client=client)
        fits.append(ts.open(store).fit())
    assert "A: 40 days were skipped" in results.fit_cautions.item()
    clean, found = (each.columns["A"] for each in fits)
    assert found.garch.next_volatility == clean.garch.next_volatility
    assert found.margin.upper.law == clean.margin.upper.law
    assert fits[1].copulas[0].n_rows == len(PRICES) - 1
