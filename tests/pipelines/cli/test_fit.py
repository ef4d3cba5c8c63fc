import csv
import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tailsweep as ts
from studies import tailsweep
from tailsweep.pipelines.cli.commands import app
from tailsweep.pipelines.inputs.observations import read_observations
from tailsweep.pipelines.study.copula import CopulaSettings, build_copula

U = ts.Gumbel(2, 3).sample(300, rng=1, points=ts.PseudoRandom)
DATES = pd.date_range("2020-01-01", periods=300, name="Date")
LOSSES = pd.DataFrame(-np.log1p(-U), DATES, ["Fire", "Flood", "Storm"])
PRICES = 100 * np.exp(-(LOSSES - 1).cumsum() / 100)
HOURLY = PRICES.set_axis(pd.date_range("2020-01-01", periods=300, freq="h", name="Date"))


@pytest.fixture
def path(tmp_path):
    LOSSES.to_csv(tmp_path / "data.csv")
    return tmp_path / "data.csv"


def fit(path, *options):
    return CliRunner().invoke(app, ["fit", str(path), *options], catch_exceptions=False)


def test_the_table_ranks_the_families_and_says_what_was_left_out(path):
    LOSSES.assign(Total=LOSSES.sum(axis=1)).to_csv(path)
    done = fit(path, "--families", "amh, t,gumbel")
    lines = done.stdout.splitlines()
    assert [(line.split()[0], line.split()[-1]) for line in lines[1:4]] == [
        ("gumbel", "yes"),
        ("t", "yes"),
        ("amh", "NO"),
    ]
    assert "amh: the data have a Kendall's tau of" in done.stdout
    assert tomllib.loads(lines[-1])["copula"]["theta"] == pytest.approx(2, abs=0.25)
    assert 'left out: "Date"' in done.stderr
    assert '"Total", which is the sum of the others' in done.stderr


def test_every_study_line_builds_the_copula_that_was_fitted(path):
    rows = json.loads(fit(path, "--groups", "a,a,b", "--format", "json").stdout)
    assert len(rows) == 14
    ranks = LOSSES.rank().to_numpy() / 301
    for row in rows:
        settings = CopulaSettings.model_validate(tomllib.loads(row["study"])["copula"])
        height = build_copula(3, **settings.arguments).logpdf(ranks).sum()
        assert height == pytest.approx(row["log_likelihood"], abs=0.1), row["family"]


def test_names_stay_text(path):
    LOSSES.set_axis(["=1+1", "b\x1b[2J", "c"], axis=1).to_csv(path)
    (row,) = csv.DictReader(fit(path, "--families", "joe", "--format", "csv").stdout.splitlines())
    assert row["columns"] == "'=1+1; b\\x1b[2J; c"
    assert float(row["aic"]) == pytest.approx(ts.fit_copula(U, "joe").aic)
    assert "b\\x1b[2J" in fit(path, "--families", "joe").stdout


def test_prices_are_refused_with_status_2_until_the_user_chooses(path):
    PRICES.to_csv(path)
    done = tailsweep("fit", path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "--returns" in done.stderr
    assert "Traceback" not in done.stderr
    assert fit(path, "--families", "frank", "--no-returns").exit_code == 0


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d %H:%M", "%Y%m%d", "%d.%m.%Y", "%m/%d/%y", "%b %d, %Y"]
)
def test_returns_are_losses_whichever_way_the_dates_run(path, order, spelling):
    PRICES[::order].to_csv(path, date_format=spelling)
    values = read_observations(path, returns=True).values
    assert values == pytest.approx((LOSSES[1:].to_numpy() - 1) / 100)


def test_columns_decimal_and_sheet(path):
    LOSSES.reset_index().to_csv(path, sep=";", decimal=",")
    assert read_observations(path, decimal=",").columns == list(LOSSES)
    with pd.ExcelWriter(book := path.with_suffix(".xlsx")) as writer:
        PRICES[:20].to_excel(writer, sheet_name="Prices")
        LOSSES[:20].to_excel(writer, sheet_name="Losses")
    chosen = read_observations(book, columns=["storm", "Fire"], sheet="Losses")
    assert chosen.values == pytest.approx(LOSSES[["Storm", "Fire"]][:20].to_numpy())


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LOSSES.mask(LOSSES.iloc[3, 1] == LOSSES), [], 'line 5, column "Flood": the cell is empty'),
        (LOSSES.assign(Hail=1), [], '"Hail" is constant'),
        (LOSSES[:5], [], "Too few rows"),
        (LOSSES[["Fire"]], [], "two or more columns"),
        (LOSSES, ["--columns", "Fire,Flod"], 'Did you mean "Flood"'),
        (LOSSES, ["--families", "gumble"], 'no family "gumble"'),
        (LOSSES, ["--groups", "a,b"], "each of 3 columns"),
        (LOSSES - 1, ["--returns"], "not positive.*drop --returns"),
        (HOURLY.iloc[np.r_[30, 0:30, 31:300]], ["--returns"], "line 3.*out of order"),
    ],
)
def test_bad_input(path, frame, options, message):
    frame.to_csv(path)
    with pytest.raises(ts.InputError, match=message):
        fit(path, *options)


@pytest.mark.parametrize(("order", "gap"), [(1, ""), (-1, "NA"), (1, "#N/A")])
def test_returns_come_from_complete_rows_and_span_no_gap(path, order, gap):
    prices = PRICES.copy()
    prices.iloc[:240, 1] = prices.iloc[270, 2] = np.nan
    prices[::order].to_csv(path, na_rep=gap)
    read = read_observations(path, returns=True)
    assert read.values == pytest.approx(-np.log(prices).diff().dropna().to_numpy())
    notes = "\n".join(read.notes)
    assert '240 rows before the start of "Flood"' in notes
    assert '1 row with no value for "Storm" (1); so is any return that would span' in notes
    assert "skipped" not in notes
    with pytest.raises(ts.InputError, match="Add --returns"):
        read_observations(path)


def test_too_few_complete_rows(path):
    PRICES.assign(Fire=PRICES.Fire[:100], Storm=PRICES.Storm[100:]).to_csv(path)
    with pytest.raises(ts.InputError, match="no day in common"):
        read_observations(path, returns=True)


MONTHS = pd.period_range("1990-01", periods=300, freq="M")


@pytest.mark.parametrize(
    "dates",
    [
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("%Y%m"),
        pd.period_range("1940", periods=300, freq="Q"),
        pd.RangeIndex(43831, 44131),
        DATES.where(np.arange(300) != 7),
    ],
)
def test_other_dates_also_show_that_the_newest_row_is_first(path, dates):
    PRICES.set_axis(dates.rename("Date"))[::-1].to_csv(path)
    values = read_observations(path, returns=True).values
    assert values == pytest.approx((LOSSES[1:].to_numpy() - 1) / 100)


def test_tie_points_can_be_raised_as_the_remark_says(path):
    (tied := LOSSES.clip(lower=1.5)).to_csv(path)
    options = "--families", "gaussian", "--tie-points"
    assert "--tie-points 4" in fit(path, *options, "1").stdout
    (row,) = json.loads(fit(path, *options, "64", "--format", "json").stdout)
    assert row["converged"]
    assert row["aic"] == pytest.approx(ts.fit_copula(tied, "gaussian", tie_points=64).aic)


def quotes():
    fields = {"Open": PRICES + 1, "High": PRICES + 2, "Close": PRICES, "Volume": LOSSES * 1e5}
    return pd.concat(fields, axis=1, names=["Price", "Ticker"])


@pytest.mark.parametrize(
    "text",
    [
        quotes().to_csv(),
        quotes().stack().to_csv(),
        quotes().stack().sort_index(level="Ticker").to_csv(),
        PRICES.sample(frac=1, random_state=1).to_csv(),
        PRICES.to_csv(index=False),
        HOURLY[::-1].to_csv(),
    ],
    ids=["two header rows", "long by date", "long by ticker", "shuffled", "undated", "hourly"],
)
def test_prices_are_read_in_any_layout(path, text):
    path.write_text(text)
    read = read_observations(path, returns=True)
    assert read.columns == list(LOSSES)
    assert read.values == pytest.approx((LOSSES[1:].to_numpy() - 1) / 100)


@pytest.mark.parametrize(
    ("option", "message"),
    [("--returns", "two or more"), ("--no-returns", "not plainly"), ("--decimal=.", "--returns")],
)
def test_one_stocks_fields_are_no_risks(path, option, message):
    quotes().xs("Fire", axis=1, level="Ticker").to_csv(path)
    with pytest.raises(ts.InputError, match=message):
        fit(path, option)


def test_messages_give_options_in_place_of_keys(path):
    LOSSES.assign(Storm=LOSSES.Storm.mask(np.arange(300) < 5, -999)).to_csv(path)
    with pytest.raises(ts.InputError, match='--missing="-999"'):
        fit(path)
    assert "5 of 300 rows" in fit(path, "--families", "joe", "--missing=-999").stderr
    assert "rows used: 300" in fit(path, "--families", "joe", "--missing=[]").stderr


def test_columns_may_name_a_vendors_headers(path):
    PRICES.add_prefix("Close_").to_csv(path)
    assert read_observations(path, returns=True).columns == list(LOSSES)
    named = read_observations(path, returns=True, columns=["Close_Storm", "Close_Fire"])
    assert named.values == pytest.approx((LOSSES[["Storm", "Fire"]][1:].to_numpy() - 1) / 100)
