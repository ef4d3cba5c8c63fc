import numpy as np
import pandas as pd
import pytest

from tailsweep.pipelines.inputs.curves import read_curves
from tailsweep.pipelines.inputs.given import GivenFrame
from tailsweep.pipelines.inputs.transitions import read_transitions

MATRIX = ",A,BB+,BB,D\nA,90,8,1.9,0.1\nBB+,5,85,9,1\nBB,1,9,87,3\n"
RATES = pd.DataFrame(
    [[3.6, 4.2, 4.7], [5.5, 6, 6.8], [15, 14.5, 14]],
    pd.Index(["A", "BB+", "BB"], name="rating"),
    pd.Index([1, 2, 3], name="year"),
)
LONG = RATES.stack().rename("rate").reset_index()


@pytest.fixture
def read(write):
    def read(content, matrix=MATRIX):
        if not isinstance(content, GivenFrame):
            content = write(content if isinstance(content, str) else content.to_csv(), "curves.csv")
        return read_curves(content, read_transitions(write(matrix, "matrix.csv")))

    return read


@pytest.mark.parametrize(
    "content",
    [
        RATES,
        RATES.T,
        RATES / 100,
        RATES.iloc[::-1, ::-1],
        RATES.astype(str) + "%",
        RATES.add_prefix("Year "),
        RATES.set_axis(["12M", "2Y", "3 years"], axis=1).T,
        RATES.reindex(["AAA", *RATES.index, "D"]).fillna({1: 2}),
        "Forward zero curves (%)\n\n" + RATES.to_csv(sep=";", decimal=","),
        LONG.to_csv(index=False),
        LONG.sample(frac=1, random_state=1).rename(columns={"year": "Tenor", "rate": "Yield (%)"}),
        *(GivenFrame(frame, "model.curves") for frame in (RATES, RATES.T, LONG)),
    ],
)
def test_wide_or_long_in_percent_or_fractions(read, content):
    found = read(content)
    assert found.years.tolist() == [1, 2, 3]
    np.testing.assert_allclose(found.rates, RATES / 100, rtol=1e-15)


def test_percent_without_a_sign_has_a_note(read):
    assert (
        "forward zero rates: from 3.6% to 15%, taken as percent by their size" in read(RATES).notes
    )
    assert "forward zero rates: from 3.6% to 15%" in read(RATES / 100).notes


def test_low_rates_need_their_unit(read, refusal):
    low = RATES / 16
    assert "could be in percent or fractions" in refusal(read, low)
    np.testing.assert_allclose(read(low.rename_axis("rating (%)")).rates, low / 100)


def test_a_missing_rate_is_interpolated(read):
    found = read("rating,1,2,4\nA,3,,6\nBB+,5,6,-\nBB,7,8,9\n")
    np.testing.assert_allclose(found.rates[:2], [[0.03, 0.04, 0.06], [0.05, 0.06, 0.06]])
    assert found.ends.tolist() == [4, 2, 4]


def test_ratings_that_are_numbers_go_by_the_corner(read, refusal):
    matrix = MATRIX.replace("BB+", "2").replace("BB", "3").replace("A", "1")
    rates = RATES.set_axis(RATES.columns.rename("rating"))
    for frame in rates, rates.T:
        np.testing.assert_allclose(read(frame, matrix).rates, RATES / 100)
    assert "either the rows or the columns" in refusal(read, rates.rename_axis(None), matrix)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RATES.drop("BB+"), 'the rating "BB+" has no curve'),
        (RATES.drop("BB").T, 'the rating "BB" has no curve'),
        ("rating,1,2\nA,3,4\nBB+,,\nBB,7,8\n", 'line 3: the curve of "BB+" has no rate'),
        (RATES.add_prefix("202"), '"2021" is not a number of years'),
        (RATES.set_axis(["1Y", "12M", "2Y"], axis=1), "the same year"),
        ((RATES / 100).rename_axis("rating (%)"), "the header says percent"),
        (RATES * 100, "not basis points"),
        (RATES.replace(6, "six"), 'line 3, column "2": "six" is not a number'),
    ],
)
def test_mistakes_are_named(read, refusal, content, message):
    assert message in refusal(read, content)
