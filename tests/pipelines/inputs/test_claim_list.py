from datetime import date

import numpy as np
import pytest

from tailsweep.pipelines.inputs.claim_list import read_claim_list
from tailsweep.pipelines.inputs.periods import Period, period_of


def days_between(first, end, count, rng):
    first, end = np.datetime64(first), np.datetime64(end)
    return np.sort(first + rng.integers((end - first).astype(int), size=count))


def table(days, header="date,paid"):
    return header + "\n" + "".join(f"{day},{k % 4 * 1.5}\n" for k, day in enumerate(days))


@pytest.mark.parametrize(
    ("first", "end", "years"),
    [
        ("2015-01-01", "2020-01-01", 5),
        ("2015-07-01", "2020-07-01", 5),
        ("2015-01-01", "2017-07-02", 2.5),
        ("2015-10-17", "2017-01-16", 1.25),
    ],
)
def test_the_rate_is_unbiased_whatever_the_period(first, end, years):
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        days = days_between(first, end, 300, rng)
        counts, exposures = period_of(days).yearly(days)
        assert counts.sum() == 300
        found.append(exposures.sum())
    assert np.mean(found) == pytest.approx(years, rel=0.01)


def test_claims_that_come_in_a_season_count_for_whole_years():
    rng = np.random.default_rng(0)
    days = np.concatenate([days_between(f"{y}-08", f"{y}-11", 9, rng) for y in range(2001, 2007)])
    days = days.astype("datetime64[D]")
    counts, exposures = period_of(days).yearly(days)
    assert (counts.tolist(), exposures.tolist()) == ([9] * 6, [1] * 6)


def test_zeros_are_no_claims_and_a_year_without_any_counts(write):
    path = write("Accident year,paid\n2018,0\n2019,2.5\n2019,4\n2021,1\n")
    claims = read_claim_list(path, counted=True)
    assert claims.sizes.tolist() == [2.5, 4, 1]
    assert [each.tolist() for each in claims.yearly] == [[0, 2, 0, 1], [1] * 4]


def test_a_stray_date_is_refused_until_a_period_leaves_it_out(write, refusal):
    days = days_between("2015-01-01", "2018-01-01", 80, np.random.default_rng(0))
    path = write(table([*days, "2016-01-01", "1900-01-01"]))
    assert "no claim between 1900-01-01 and 2015" in refusal(read_claim_list, path, counted=True)
    period = Period(date(2015, 1, 1), date(2018, 12, 31))
    claims = read_claim_list(path, counted=True, period=period)
    assert (len(claims.sizes), claims.yearly[0].sum(), claims.yearly[0][-1]) == (60, 60, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("paid\n1.5\n2.5\n", "Give the line a frequency"),
        ("occurred,reported,paid\n2015-01-01,2015-03-01,1.5\n", 'date = "occurred"'),
        ("date,paid\n2015-01-01,1.5\n2015-02-01,-2\n", 'line 3, column "paid": -2 is negative'),
        ("date,paid,incurred\n2015-01-01,1.5,2.5\n", 'Set column = "its header"'),
    ],
)
def test_what_is_wrong_or_in_doubt_is_refused(write, refusal, text, message):
    assert message in refusal(read_claim_list, write(text), counted=True)
