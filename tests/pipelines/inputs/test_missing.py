import numpy as np
import pandas as pd
import pytest

from tailsweep.pipelines.inputs.book import read_book
from tailsweep.pipelines.inputs.claims import read_claims
from tailsweep.pipelines.inputs.prices import read_prices

RNG = np.random.default_rng(4)
DAYS = pd.bdate_range("2020-01-01", periods=200, name="Date")
PERCENT = pd.DataFrame(RNG.normal(0, 1, (200, 2)).round(2), DAYS, ["A", "B"])
PRICES = (50 * np.exp(PERCENT.cumsum() / 100)).round(2)
CLAIMS = pd.DataFrame(RNG.lognormal(7, 1.5, (200, 2)).round(2), columns=["A", "B"])


def coded(frame, code, rows=(3, 4, 90)):
    return frame.assign(B=frame.B.mask(np.isin(np.arange(len(frame)), rows), code))


@pytest.fixture
def returns(write, tmp_path):
    def returns(frame, start=None, form=None, **options):
        write(frame.to_csv(**form or {}), "p.csv")
        return read_prices("p.csv", tmp_path, **options).window(start, None).values

    return returns


@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize(
    ("frame", "code", "options"),
    [
        (PERCENT, -99.99, {"returns": "simple", "percent": True}),
        (PERCENT, -999, {"returns": "log", "percent": True}),
        (PERCENT / 100, -0.9999, {"returns": "simple"}),
        (PRICES, 9999, {}),
        (PRICES, -999.25, {}),
    ],
)
def test_a_code_among_prices_stops_until_it_is_declared(
    returns, refusal, frame, code, options, form
):
    options |= {"form": form}
    assert f"missing = [{code}]" in refusal(returns, coded(frame, code), **options)
    expected = returns(coded(frame, np.nan), **options)
    assert returns(coded(frame, code), missing=[code], **options).tolist() == expected.tolist()


def test_a_code_outside_the_window_stops_nothing(returns):
    options = {"start": DAYS.date[100], "returns": "log", "percent": True}
    np.testing.assert_allclose(returns(coded(PERCENT, -99.99), **options), PERCENT[100:] / 100)


def test_one_declared_code_does_not_excuse_another(returns, refusal):
    frame = coded(coded(PRICES, 9999), 99999, [7])
    assert "missing = [99999]" in refusal(returns, frame, missing=[9999])


def test_true_values_that_resemble_codes(returns):
    bond = PRICES.assign(B=(PRICES.B / 10 + 95).round(2))
    assert len(returns(coded(bond, 99.99))) == 199
    limit_down = coded(PERCENT, -9.99)
    assert returns(limit_down, returns="simple", percent=True).min() == np.log1p(-0.0999)


@pytest.mark.parametrize("code", [-999, -1, -9999.9, 9999, 99_999_999, "n.v."])
def test_claims_with_a_declared_code_are_left_out(write, refusal, code):
    path = write(coded(CLAIMS.astype(object), code).to_csv(index=False))
    assert 'line 5, column "B"' in refusal(read_claims, path)
    claims = read_claims(path, missing=[code])
    assert claims.values.tolist() == CLAIMS.drop([3, 4, 90]).to_numpy().tolist()
    assert "left out: 3 of 200 rows, which have a missing value: line 5, 6, 92" in claims.notes


def test_no_codes_can_be_declared(write):
    path = write(coded(CLAIMS, -999).to_csv(index=False))
    assert read_claims(path, missing=[]).values.min() == -999


def test_whole_claims_may_be_999_by_chance(write):
    claims = np.random.default_rng(1).lognormal(7, 0.5, 20_000).round()
    assert np.count_nonzero(claims == 999) > 5
    assert len(read_claims(write(pd.Series(claims, name="A").to_csv())).values) == 20_000


def test_a_book_has_no_missing_exposure(write, refusal):
    path = write(coded(CLAIMS, 999_999_999).assign(A=0.01).to_csv(header=["pd", "exposure"]))
    assert "looks like a code" in refusal(read_book, path, independent=True)
    assert "Fill it in" in refusal(read_book, path, independent=True, missing=[999_999_999])
    assert read_book(path, independent=True, missing=[]).exposure.max() == 999_999_999


def test_a_code_within_the_range_of_the_data(returns, write, refusal):
    rising = PRICES.assign(B=(PRICES.B * np.linspace(10, 30, 200)).round(2))
    assert "missing = [999.99]" in refusal(returns, coded(rising, 999.99, [3, 4]))
    with_refund = coded(coded(CLAIMS, -99), -250, [7])
    assert "missing = [-99]" in refusal(read_claims, write(with_refund.to_csv()))
    assert "code" in refusal(read_claims, write(coded(CLAIMS, 99_999_999, [7]).to_csv()))
