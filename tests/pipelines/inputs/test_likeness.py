"""Columns that nobody has named are read if they are alike, and only then."""

import numpy as np
import pandas as pd
import pytest

from tailsweep.pipelines.inputs.claims import read_claims
from tailsweep.pipelines.inputs.prices import read_prices

N = 300
RNG = np.random.default_rng(3)
PAID = RNG.lognormal(8, 1, N).round(2)
DAYS = pd.bdate_range("2020-01-01", periods=N, name="Date")
EXACT = 50 * np.exp(RNG.normal(0, 0.012, N).cumsum())
CLOSE, OTHER = EXACT.round(2), (900 * np.exp(RNG.normal(0, 0.02, N).cumsum())).round(2)


def near(low, high):
    return (CLOSE * RNG.uniform(low, high, N)).round(2)


@pytest.fixture
def claims(write):
    return lambda columns, *lines: read_claims(
        write(pd.DataFrame(columns).to_csv(index=False)), lines or None
    )


@pytest.fixture
def prices(write, tmp_path):
    def prices(columns, **options):
        write(pd.DataFrame(columns, DAYS).to_csv(), "p.csv")
        return read_prices("p.csv", tmp_path, **options)

    return prices


NO_LOSSES = {
    "age": RNG.integers(18, 80, N),
    "flag": RNG.integers(0, 2, N),
    "rare flag": (np.arange(N) % 70 == 0) * 1,
    "limit": RNG.choice([5e4, 1e5, 2.5e5], N),
    "sum insured": RNG.integers(100, 900, N) * 1000,
    "limit that is reached": np.maximum(RNG.lognormal(9, 0.3, N).round(2), PAID),
    "postcode": RNG.integers(10_000, 99_999, N),
    "year": RNG.integers(1950, 2020, N),
    "serial number": 5 + RNG.integers(1, 9, N).cumsum(),
    "share": RNG.uniform(0, 1, N).round(3),
}


@pytest.mark.parametrize("kind", NO_LOSSES)
def test_values_show_what_is_no_loss_whatever_the_language(claims, refusal, kind):
    columns = {"Brandskade": PAID, "Andet": NO_LOSSES[kind]}
    message = refusal(claims, columns)
    assert '"Brandskade", "Andet" are not plainly losses' in message
    assert 'lines = ["Brandskade"]' in message
    assert claims(columns, "Brandskade").values.ravel().tolist() == PAID.tolist()


@pytest.mark.parametrize(
    "header", ["Policy limit", "SumInsured", "annual_premium", "Prämie", "Share (%)", "veh_value"]
)
def test_a_header_shows_what_is_no_loss(claims, refusal, header):
    assert f'"{header}" is ' in refusal(claims, {"Fire": PAID, header: PAID[::-1]})


@pytest.mark.parametrize("header", ["Total Paid", "Total", "claim_amount", "Paid to date", "Loss"])
def test_the_one_loss_is_never_dropped(claims, refusal, header):
    others = {"x": RNG.gamma(9, 3, N).round(1), "y": RNG.gamma(9, 300, N).round(1)}
    assert f'lines = ["{header}"]' in refusal(claims, others | {header: PAID})
    assert claims({"Claim No": np.arange(N) + 5001, header: PAID}).names == [header]


def test_paid_and_incurred_are_not_added_up(claims, refusal):
    assert "whole loss" in refusal(claims, {"Paid": PAID, "Incurred": PAID * 1.1})


@pytest.mark.parametrize(
    "names",
    [
        ("Loss", "ALAE"),
        ("Paid", "Outstanding"),
        ("Premium risk", "Interest rate"),
        ("Excess liability", "Term life"),
        ("Building", "Loss of profits"),
        ("loss_1", "loss_2"),
        ("Motor loss ratio", "Fire loss ratio"),
        ("2019", "2020"),
    ],
)
def test_like_lines_need_no_key(claims, names):
    assert claims(dict(zip(names, (PAID, PAID[::-1]), strict=True))).names == list(names)


def test_subtotals_and_a_total_of_more_lines_are_left_out(claims):
    a, b, c, unlisted = RNG.lognormal(3, 1, (4, N)).round(2)
    columns = {"A": a, "B": b, "Subtotal": a + b, "C": c, "Total": a + b + c + unlisted / 3}
    assert claims(columns).names == ["A", "B", "C"]


@pytest.mark.parametrize("seed", range(30))
def test_lines_of_any_size_and_dependence_need_no_key(claims, seed):
    rng = np.random.default_rng(seed)
    rows, places, weight = rng.choice([25, 100, 1000]), rng.choice([0, 2]), rng.uniform(0, 0.97)
    scores = weight * rng.normal(size=(rows, 1)) + (1 - weight**2) ** 0.5 * rng.normal(
        size=(rows, 3)
    )
    losses = np.exp(rng.uniform(6, 14, 3) + rng.uniform(0.3, 2, 3) * scores).round(places)
    losses *= rng.uniform(size=losses.shape) < rng.choice([0.3, 1, 1], 3)
    assert claims(dict(zip("ABC", losses.T, strict=True))).names == ["A", "B", "C"]


NO_PRICES = {
    "volume": {"b": RNG.lognormal(12, 0.3, N).round()},
    "market value": {"b": (EXACT * 1234.5).round(1)},
    "market value after a buy-back": {"b": CLOSE * np.where(np.arange(N) < 200, 700, 650)},
    "market value with a life of its own": {"b": OTHER * 1e7},
    "shares": {"b": np.where(np.arange(N) < 200, 700, 650)},
    "change": {"b": np.diff(CLOSE, prepend=50).round(2)},
    "open": {"b": near(0.99, 1.01)},
    "high and low": {"b": near(1, 1.03), "c": near(0.97, 1)},
}


@pytest.mark.parametrize("kind", NO_PRICES)
def test_values_show_what_is_no_price_whatever_the_language(prices, refusal, kind):
    columns = {"Hinta": CLOSE} | NO_PRICES[kind]
    assert 'assets = ["Hinta"]' in refusal(prices, columns)
    assert prices(columns, assets=["Hinta"]).names == ["Hinta"]
    assert prices(columns, column="Hinta").names == ["p"]


@pytest.mark.parametrize("header", ["AAA Volume", "Market Value", "MktCap", "Umsatz", "Bid"])
def test_a_header_shows_what_is_no_price(prices, refusal, header):
    assert f'"{header}" is named like' in refusal(prices, {"AAA": CLOSE, header: OTHER})


def test_a_volume_beside_returns_is_named(prices, refusal):
    columns = {"A": np.diff(np.log(CLOSE), prepend=np.log(50)), "b": NO_PRICES["volume"]["b"]}
    assert 'assets = ["A"]' in refusal(prices, columns, returns="log")


@pytest.mark.parametrize(
    "names",
    [("Small Cap", "Large Cap"), ("Value", "Growth"), ("VO", "DY"), ("High Yield", "iShares Gold")],
)
def test_like_assets_need_no_key(prices, names):
    assert prices(dict(zip(names, (CLOSE, OTHER), strict=True))).names == list(names)


@pytest.mark.parametrize("seed", range(30))
def test_assets_of_any_size_and_dependence_need_no_key(prices, seed):
    rng = np.random.default_rng(seed)
    weight = rng.choice([0, 0.9, 0.999])
    moves = weight * rng.standard_t(4, (N, 1)) + (1 - weight**2) ** 0.5 * rng.standard_t(4, (N, 4))
    sizes = rng.choice([0.002, 0.01, 0.01, 0.04], 4)
    logs = np.log(rng.choice([3, 100, 100, 60_000], 4)) + (sizes * moves).cumsum(axis=0)
    assert prices(dict(zip("ABCD", np.exp(logs).round(4).T, strict=True))).names == list("ABCD")


def test_a_vendors_other_columns_are_noted(prices):
    read = prices({"收盘价": CLOSE, "开盘价": near(0.99, 1.01)})
    assert read.names == ["p"]
    assert 'ignored columns: "开盘价"' in read.notes


@pytest.mark.parametrize("names", [("Incurred", "Outstanding"), ("Gross loss", "Recoveries")])
def test_what_a_loss_holds_already_is_not_added_to_it(claims, refusal, names):
    columns = dict(zip(names, (PAID + PAID[::-1], PAID[::-1]), strict=True))
    assert f'lines = ["{names[0]}"]' in refusal(claims, columns)


def test_subtotals_under_any_name_are_left_out(claims):
    a, b, c, d = RNG.lognormal(3, 1, (4, N)).round(2)
    columns = {"A": a, "B": b, "Property": a + b, "Casualty": c + d, "C": c, "D": d}
    assert claims(columns).names == ["A", "B", "C", "D"]


@pytest.mark.parametrize("unit", [100, 1000])
def test_lines_that_are_all_rounded_need_no_key(claims, unit):
    rare = np.where(np.arange(N) < 12, np.roll(PAID, 50), 0)
    columns = {"A": PAID, "B": 3 * PAID[::-1], "C": rare}
    whole = {
        name: (values / unit).round() * (1 if unit > 100 else unit)
        for name, values in columns.items()
    }
    assert claims(whole).names == ["A", "B", "C"]


@pytest.mark.parametrize("names", [("NAV", "TNA"), ("Kurs", "KGV"), ("BP(P)", "BP(MV)")])
def test_the_price_is_offered_from_among_its_fields(prices, refusal, names):
    columns = dict(zip(names, (CLOSE, OTHER), strict=True))
    assert f'assets = ["{names[0]}"]' in refusal(prices, columns)


def test_two_funds_on_one_index_are_two_assets(prices):
    tracker = (OTHER * RNG.normal(1.004, 2e-4, N)).round(2)
    assert prices({"SPY": OTHER, "IVV": tracker}).names == ["SPY", "IVV"]
