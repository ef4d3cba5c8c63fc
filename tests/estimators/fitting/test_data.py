from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest

from tailsweep.estimators.fitting import fit_copula, fit_mixture

DAYS = pd.date_range("2020-01-01", periods=40)
FRAME = pd.DataFrame(np.random.default_rng(1).normal(size=(40, 3)), DAYS, ["a", "b", "c"])
FITS = partial(fit_copula, family="gaussian"), lambda data: fit_mixture(data, "constant")


def with_cell(value, dtype=float):
    frame = FRAME.astype({"b": dtype})
    frame.iloc[7, 1] = value
    return frame


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_cell(np.nan), r'Row 7 \(2020-01-08.*column "b": nan is not a finite'),
        (with_cell(np.inf).to_numpy(), "Row 7, column 1: inf is not a finite"),
        (np.ma.masked_equal(with_cell(9).to_numpy(), 9), "Row 7, column 1: nan"),
        (with_cell(pd.NA, "Float64"), 'column "b": nan is not a finite'),
        (with_cell(None, object), 'column "b": nan is not a finite'),
        (FRAME.to_numpy().T, "transpose the data"),
        ("data.csv", "Give an array or a DataFrame"),
        (with_cell("n/a", object), "column \"b\": 'n/a' is not a number"),
        (FRAME.assign(day=DAYS), 'column "day": Timestamp.* is not a number'),
        (FRAME.assign(b=2), 'Column "b" is constant'),
        (FRAME.assign(d=FRAME.b), 'Column "d" is a linear function of "b",'),
        (FRAME.assign(d=(FRAME.a + FRAME.c).round(7)), '"d" is a linear function of "a", "c",'),
        (FRAME[:5], "Too few rows: 3 columns need 10 or more, but have 5"),
        (np.ones((20, 2, 2)), "shape"),
    ],
)
def test_bad_data_are_named(fit, data, message):
    with pytest.raises(ValueError, match=message):
        fit(data)


def test_a_copula_also_refuses_monotone_copies_and_false_uniforms():
    with pytest.raises(ValueError, match='"d" is perfectly dependent on "a",'):
        fit_copula(FRAME.assign(d=np.exp(-FRAME.a)), "gumbel")
    with pytest.raises(ValueError, match="not strictly between 0 and 1"):
        fit_copula(FRAME, "gumbel", uniform=True)


def test_one_huge_row_is_not_a_linear_relation():
    frame = FRAME.copy()
    frame.iloc[3] = 1e12
    assert fit_copula(frame, "gaussian").columns == ("a", "b", "c")


def test_decimals_are_numbers_and_a_series_keeps_its_labels():
    fit = fit_mixture(FRAME.b.map(Decimal), "constant")
    assert fit.columns == ("b",)
    assert fit.parameters["loc"] == pytest.approx([FRAME.b.mean()])
