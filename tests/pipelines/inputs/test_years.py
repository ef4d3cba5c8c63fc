import pytest

from tailsweep.pipelines.inputs.years import read_years

BY_EVENT = "Year,Event,Loss\n1,50,2.5\n1,61,4\n4,50,3\n"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("loss\n6.5\n3\n0\n0\n0\n", {}),
        ("trial,amount\n1,6.5\n2,3\n3,0\n4,0\n5,0\n", {}),
        ("a,b\n9,6.5\n8,3\n9,0\n9,0\n9,0\n", {"column": "b"}),
        (BY_EVENT, {"years": 5, "column": "loss"}),
        (BY_EVENT, {"years": 5}),
        (BY_EVENT.replace("Year", "Jahr"), {"years": 5, "year": "Jahr"}),
    ],
)
def test_each_layout_gives_the_years_totals(write, text, keys):
    assert read_years(write(text), **keys).totals.tolist() == [6.5, 3, 0, 0, 0]


def test_many_years_that_all_have_events_need_no_count(write):
    rows = "".join(f"{year},1.5\n{year},{year}\n" for year in range(1, 201))
    totals = read_years(write("year,loss\n" + rows)).totals
    assert totals.tolist() == [year + 1.5 for year in range(1, 201)]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (BY_EVENT, {}, "Say how many were simulated"),
        (BY_EVENT, {"years": 3}, "runs from 1 to 4, which is more than years = 3"),
        ("event id,loss\n5,1.5\n8,2.5\n", {}, "the rows are events"),
        ("Jahr,loss\n1,1.5\n1,2.5\n2,4\n", {"column": "loss"}, 'set year = "Jahr"'),
        ("period,sidx,loss\n1,1,1.5\n1,2,2.5\n", {}, "could both number the years"),
        ("gross,net\n5.5,1.5\n8.5,2.5\n", {}, 'Set column = "its header"'),
        ("return period,loss\n10,1.5\n100,2.5\n", {"column": "loss"}, "not equally likely"),
        ("weight,loss\n0.9,1.5\n0.1,2.5\n", {"column": "loss"}, "not equally likely"),
        ("loss\n1.5\n\n2.5\n", {}, "without a loss, set years = 3"),
        ("P&L\n1.5\n-2.5\n", {}, "sounds like gains"),
        ("1.5\n2.5\n3.5\n", {}, "Add a header"),
        ("year,loss\n1,1.5\n2,\n3,1\n", {}, 'line 3, column "loss": the loss is missing'),
    ],
)
def test_what_is_wrong_or_in_doubt_is_refused(write, refusal, text, keys, message):
    assert message in refusal(read_years, write(text), **keys)
