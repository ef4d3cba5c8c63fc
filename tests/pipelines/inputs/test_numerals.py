import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailsweep.pipelines.inputs.numerals import parse, parse_all


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234,567.5", ".", 1234567.5),
        ("1.234.567,5", ",", 1234567.5),
        ("1\u00a0234,5", ",", 1234.5),
        ("1\u2019234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("1,2 %", ",", 0.012),
        ("1,2E-02", ",", 0.012),
        ("\u22120.5", ".", -0.5),
        ("(0.5)", ".", -0.5),
        ("0.5-", ".", -0.5),
        ("-$1,200", ".", -1200),
        ("1.200,00 €", ",", 1200),
        ("CHF 1'200", ".", 1200),
        (".5", ".", 0.5),
    ],
)
def test_spellings(cell, mark, value):
    assert parse(cell, mark) == value


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "-",
        ".",
        "nan",
        "inf",
        "1e999",
        "1_000",
        "1,23",
        "0,123",
        "1 2",
        "5k",
        "--1",
        "1$2",
        "2²",
    ],
)
def test_not_numbers(cell):
    assert math.isnan(parse(cell, "."))
    assert np.isnan(parse_all(np.array([cell]), ".")).all()


@given(st.floats(0, 1))
def test_percent_is_exact(value):
    hundredths = f"{Decimal(repr(value)).scaleb(2):f}"
    assert parse(f"{hundredths}%", ".") == parse(hundredths, ".", percent=True) == value


@given(st.text("0123456789.,-+e_ ", max_size=7), st.sampled_from(".,"))
def test_the_fast_path_changes_nothing(cell, mark):
    np.testing.assert_equal(parse_all(np.array([cell]), mark)[0], parse(cell, mark))
