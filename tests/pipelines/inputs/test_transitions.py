import io

import numpy as np
import pandas as pd
import pytest

from tailsweep.pipelines.inputs.given import GivenFrame
from tailsweep.pipelines.inputs.transitions import read_transitions

CLEAN = """\
from,AAA,AA,A,BBB,BB,D
AAA,91,8,0.75,0.25,0,0
AA,1,90.5,8,0.25,0.25,0
A,0.25,2.5,91,5.5,0.5,0.25
BBB,0,0.5,6,87,6.3,0.2
BB,0,0,0.75,8,86.25,5
D,0,0,0,0,0,100
"""
FRAME = pd.read_csv(io.StringIO(CLEAN), index_col=0)
RATINGS = tuple(FRAME.columns)
OWN = dict(zip(RATINGS, ["Prime", "Strong", "Good", "Fair", "Weak", "Lost"], strict=True))
LONG = FRAME.rename_axis(columns="to").stack().rename("probability").reset_index()
NO_DEFAULT_ROW = CLEAN.rpartition("D,0")[0]


@pytest.fixture
def read(write):
    def read(content):
        text = content if isinstance(content, str) else content.to_csv()
        return read_transitions(write(text, "matrix.csv"))

    return read


def renamed(frame, names=OWN):
    return frame.rename(index=names, columns=names)


def ordered(order):
    return FRAME.iloc[order, order]


def assert_clean(found, ratings=RATINGS):
    assert found.ratings == tuple(ratings)
    np.testing.assert_allclose(found.rows, FRAME / 100, rtol=1e-14)
    assert found.pds == tuple(row[-1] for row in found.rows)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        NO_DEFAULT_ROW,
        NO_DEFAULT_ROW + "D,-,-,-,-,-,-\n",
        NO_DEFAULT_ROW + "Default,,,,,,100\n",
        (FRAME / 100).to_csv(),
        (FRAME.astype(str) + "%").to_csv(),
        FRAME.to_csv(sep=";", decimal=","),
        FRAME.replace(0, np.nan).to_csv(),
        FRAME.replace(0, np.nan).to_csv(na_rep="\u2013", sep="\t"),
        FRAME.add_suffix(" (%)").to_csv(),
        FRAME.assign(Total=100).to_csv(),
        FRAME.assign(Issuers=250).iloc[:, [6, *range(6)]].to_csv(),
        FRAME.reset_index().to_csv(),
        FRAME.assign(rating=RATINGS).to_csv(index=False),
        FRAME.to_csv(index_label=False),
        FRAME.to_csv(sep=" ", index_label="Rating today").replace('"', ""),
        f"Table 21\nOne-year rates, 1981, 2020 (%)\n\n,To\n{CLEAN}\nSource: own data, 2021\n",
        LONG.to_csv(index=False),
        LONG.query("probability > 0 and `from` != 'D'").sample(frac=1, random_state=1).to_csv(),
        "Rates\n\n" + LONG.iloc[:, ::-1].to_csv(header=["Share", "To", "From"], index=False),
    ],
)
def test_as_agencies_publish_it(read, text):
    assert_clean(read(text))


def test_percent_and_fractions_give_the_same_bits(read):
    assert read(CLEAN).rows == read((FRAME / 100).round(6)).rows


@pytest.mark.parametrize("frame", [FRAME, FRAME.reset_index(), LONG, LONG.query("probability > 0")])
def test_a_data_frame(frame):
    assert_clean(read_transitions(GivenFrame(frame, "model.transitions")))


def test_a_workbook_with_percent_formats(workbook):
    rows = [[name, *((x / 100, "0.00%") for x in row)] for name, row in FRAME.iterrows()]
    assert_clean(read_transitions(workbook(Notes=[["none"]], Rates=[[None, *RATINGS], *rows])))


@pytest.mark.parametrize("names", [OWN, dict(zip(RATINGS, "123456", strict=True))])
def test_a_scale_of_ones_own(read, names):
    assert_clean(read(renamed(FRAME, names)), names.values())
    assert_clean(read(renamed(FRAME, names).iloc[:-1]), names.values())


def test_a_long_table_of_ones_own_scale_is_put_in_order(read):
    long = LONG.replace(OWN).sort_values(["from", "to"])
    assert_clean(read(long.to_csv(index=False)), OWN.values())


def test_rounded_rows_are_rescaled(read):
    found = read(CLEAN.replace("86.25", "86.24"))
    assert found.pds[4] == pytest.approx(5 / 99.99, rel=1e-14)
    assert 'the farthest being "BB" with 99.99%' in found.notes[-1]


@pytest.mark.parametrize("name", ["NR", "WR", "Withdrawn", "N.R."])
@pytest.mark.parametrize("place", [5, 6])
def test_withdrawn_ratings_are_spread_in_proportion(read, name, place):
    frame = FRAME.iloc[:-1] * 0.9
    frame.insert(place, name, 10)
    assert_clean(found := read(frame))
    assert "spread over the rest of each row in proportion: up to 10%" in found.notes[-1]


def test_labels_are_matched_however_they_are_spelled(read):
    names = dict(zip(RATINGS, ["BB+", "BB", "BB\u2212", "B", "CCC/C", "D"], strict=True))
    found = read(renamed(FRAME, names))
    assert found.grades(["bb-", "BB +", "BB", "CCC", "Default", "A"]).tolist() == [
        2,
        0,
        1,
        4,
        5,
        -1,
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FRAME.T, "transposed"),
        (FRAME.iloc[:-1].T / 100, "transposed"),
        (",A,B,D\nA,0.9,0.1,0\nB,0.099,0.9,0\nD,0.001,0.002,1\n", "transposed"),
        (ordered([5, 4, 3, 2, 1, 0]), 'default, "D", is not the last column'),
        (ordered([4, 3, 2, 1, 0, 5]), '"BB" stands before "BBB", which is better'),
        (ordered([1, 0, 2, 3, 4, 5]), '"AA" stands before "AAA"'),
        (renamed(ordered([4, 3, 2, 1, 0, 5])), '"Weak", with a pd of 5%, stands before "Prime"'),
        (renamed(ordered([1, 0, 2, 3, 4, 5])), "out of order"),
        (renamed(ordered([0, 1, 2, 4, 3, 5])), "out of order"),
        (renamed(ordered([0, 3, 2, 1, 4, 5])), "out of order"),
        (renamed(ordered([5, 0, 1, 2, 3, 4])), 'default, "Lost", is not the last column'),
        (FRAME.iloc[[1, 0, 2, 3, 4]], "the rows are out of order"),
        (FRAME.iloc[[5, 0, 1, 2, 3, 4]], "the rows are out of order"),
        (CLEAN.replace("86.25", "76.25"), 'line 6: the row of "BB" sums to 90%, not 100%'),
        (FRAME * 0.9, "If a column is missing"),
        (FRAME * 7, "not counts"),
        (NO_DEFAULT_ROW + "D,0,0,0,0,10,90\n", "line 7: default must be absorbing, but 10%"),
        (FRAME.drop("BBB"), 'the rating "BBB" has no row'),
        (renamed(FRAME.drop("BBB")), 'the rating "Fair" has no row'),
        (FRAME.rename(index={"BBB": "Baa"}), 'line 5: the rating "Baa" has a row, but no column'),
        (",A,B\nA,90,10\nB,20,80\n", 'none of the columns "A", "B" is default'),
        (CLEAN.replace("6.3", "6.3x"), 'line 5, column "BB": "6.3x" is not a number'),
        (CLEAN.replace("91,8", "107,-8"), 'line 2, column "AA": -8 is negative'),
        (CLEAN.replace("\nAA,", "\nA,"), 'two rows have the label "A"'),
        (LONG.iloc[[*range(36), 3]], '"AAA" and "BBB" are on line 5 too'),
        (FRAME.to_csv(index=False), "Label the rows"),
        (FRAME.to_csv(header=False), "header"),
        ("nothing here\n", "no table of numbers"),
    ],
)
def test_mistakes_are_named(read, refusal, content, message):
    assert message in refusal(read, content)
