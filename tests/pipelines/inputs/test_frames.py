"""A DataFrame gives what its file would, and is read by its types."""

import numpy as np
import pandas as pd
import pyarrow
import pytest

import tailsweep as ts
from markets import price_lines
from tailsweep.pipelines.study import load_study

BOOK = pd.DataFrame(
    {
        "id": ["007", "7", "#3", "id"],
        "exposure": [1234, 2500, 10**12 + 1, 40],
        "pd": [0.1 + 0.2, 1e-17, 0.012, 0.5],
        "sector": ["B", "A", "B", "A"],
    }
)
SECTORS = pd.DataFrame([[1, 0.2, 0.4], [0.2, 1, 0], [0.4, 0, 1]], list("CAB"), list("CAB"))


def cell_of(model):
    return load_study({"model": model, "measures": {"value_at_risk": 0.9}}).cells[0]


def book(frame, **keys):
    return cell_of({"kind": "credit", "portfolio": frame, "asset_correlation": 0.2} | keys).inputs


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("id"),
        lambda frame: frame.set_index("id", drop=False),
        lambda frame: frame.set_index("id").rename_axis(None),
        lambda frame: frame.set_index(["id", "sector"]),
        lambda frame: frame.set_axis([9, 3, 5, 4]),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"exposure": np.longdouble, "pd": pd.SparseDtype(float, 0)}),
        lambda frame: frame.astype({"sector": "category", "pd": "category"}),
        lambda frame: frame.assign(since=pd.Timestamp("2020-01-01"), active=True, tags=[[1]] * 4),
        pyarrow.Table.from_pandas,
    ],
)
def test_a_book_in_any_form(form):
    inputs = book(form(BOOK), sector="sector", factor_correlation=SECTORS)
    assert inputs.labels == tuple(BOOK["id"])
    assert inputs.bulk["exposure"].tolist() == BOOK["exposure"].tolist()
    assert inputs.bulk["pd"].tolist() == BOOK["pd"].tolist()
    loadings = inputs.bulk["loadings"]
    assert loadings[0] @ loadings.T == pytest.approx([0.2, 0, 0.2, 0], abs=1e-12)


def test_a_frame_has_the_key_of_its_file(tmp_path):
    frame = BOOK.drop(columns="id").assign(lgd=np.float32(0.45))
    frame.to_csv(tmp_path / "book.csv", index=False)
    assert book(frame).key == book(tmp_path / "book.csv").key
    assert book(frame).key != book(frame.assign(lgd=0.46)).key


def test_a_number_has_no_decimal_comma_and_a_header_may_say_percent():
    frame = pd.DataFrame({"exposure": [1.234, 2.5], "pd (%)": [1.1, 2.0], "note": ["1,5", "2,5"]})
    bulk = book(frame, decimal=",").bulk
    assert (bulk["exposure"].tolist(), bulk["pd"].tolist()) == ([1.234, 2.5], [0.011, 0.02])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pd": [0.1, 0.1, 1.7, 0.1]}, 'in model.portfolio, row 5, column "pd": 1.7 is not a prob'),
        ({"pd": [0.1, np.nan, 0.1, 0.1]}, 'row 3, column "pd": the cell is empty'),
        ({"pd": pd.array([0, 0, None, 1], "Int64")}, 'row 5, column "pd": the cell is empty'),
        ({"exposure": [1, np.inf, 1, 1]}, '"inf" is not a number'),
        ({"exposure": True}, '"True" is not a number'),
        ({"id": ["a", None, "b", "c"]}, 'row 3, column "id": the cell is empty'),
    ],
)
def test_mistakes_name_the_row_by_its_index(change, message):
    with pytest.raises(ts.InputError, match=message):
        book(BOOK.set_axis([9, 3, 5, 4]).assign(**change))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (BOOK[:0], "the DataFrame in model.portfolio is empty"),
        (BOOK.drop(columns="pd"), 'the DataFrame in model.portfolio: there is no column "pd"'),
        (pd.concat([BOOK, BOOK[["pd"]]], axis=1), 'both stand for "pd"'),
        (BOOK.to_dict("list"), "model.portfolio: .* should be the path of a table, or a DataFrame"),
        (BOOK.to_numpy(), "model.portfolio: .* should be the path of a table, or a DataFrame"),
        (len, "model.portfolio: len should be the path of a table, or a DataFrame"),
    ],
)
def test_what_is_no_book(frame, message):
    with pytest.raises(ts.InputError, match=message):
        book(frame)


def prices():
    _, dates, values = price_lines()
    return pd.DataFrame(values, pd.DatetimeIndex(dates), list("ABC"))


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame[::-1],
        lambda frame: frame.rename_axis("Date").reset_index(),
        lambda frame: frame.tz_localize("Asia/Tokyo"),
        lambda frame: frame.set_axis(frame.index + pd.Timedelta(hours=16)),
        lambda frame: frame.to_period("D"),
        lambda frame: frame.set_axis(frame.index.date),
        lambda frame: dict(frame.items()),
        lambda frame: [frame[["A"]], frame[["B", "C"]]],
        lambda frame: frame.stack().rename_axis(["date", "ticker"]).rename("close").reset_index(),
        lambda frame: pd.concat(
            {"Close": frame, "Open": frame + 1}, axis=1, names=["Price", "Ticker"]
        ),
        lambda frame: frame.rename_axis("date").rename_axis(columns="asset").stack().to_xarray(),
    ],
)
def test_prices_in_any_form(form, tmp_path):
    (tmp_path / "prices.csv").write_text("\n".join(price_lines()[0]))
    model = {"kind": "market", "copula": "gaussian", "end": "2021-03-01"}
    given = cell_of(model | {"prices": form(prices())}).inputs
    filed = cell_of(model | {"prices": tmp_path / "prices.csv"}).inputs
    assert (given.labels, given.key, given.realised) == (filed.labels, filed.key, filed.realised)


def test_one_series_of_prices_and_a_frame_of_claims():
    assert cell_of({"kind": "market", "prices": prices()["B"]}).inputs.labels == ("B",)
    claims = pd.DataFrame(np.random.default_rng(1).lognormal(size=(300, 2)), columns=["a", "b"])
    specs = cell_of({"kind": "aggregate", "data": claims[claims["a"] > 0.2]}).inputs.fit_specs
    assert specs.columns["b"].values.tolist() == claims["b"][claims["a"] > 0.2].tolist()


@pytest.mark.parametrize("labelled", [True, False])
def test_a_correlation_matrix(labelled):
    matrix = SECTORS if labelled else pd.DataFrame(SECTORS.loc[list("ABC"), list("ABC")].to_numpy())
    margins = [{"name": name, "distribution": "norm"} for name in "ABC"]
    copula = {"family": "gaussian", "correlation": matrix}
    cell = cell_of({"kind": "aggregate", "margins": margins, "copula": copula})
    assert cell.inputs.bulk["correlation"].tolist() == [[1, 0, 0.2], [0, 1, 0.4], [0.2, 0.4, 1]]
