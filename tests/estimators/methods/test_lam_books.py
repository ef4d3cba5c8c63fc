"""The estimators of Lam (2021) on his three books. benchmarks/accuracy.py has every other pair."""

import numpy as np
import pytest

import tailsweep as ts
from books import CLAYTON, CLAYTON_KNOWN, KNOWN, reference_book
from oracle import Exact, assert_close, book_of
from tailsweep.estimators.measures import Flag

BOOKS = {
    "gaussian": (reference_book(21), KNOWN[21, np.inf]),
    "t": (reference_book(21, 3), KNOWN[21, 3]),
    "clayton": (CLAYTON, CLAYTON_KNOWN),
}


@pytest.mark.parametrize(
    ("estimator", "options", "book", "x", "error"),
    [
        ("twist", {}, "gaussian", 548, 0.04),
        ("twist", {}, "t", 352, 0.04),
        ("twist", {}, "clayton", 55, 0.02),
        ("glasserman-li", {}, "gaussian", 9000, 0.03),
        ("glasserman-li", {"approximation": "constant"}, "gaussian", 9000, 0.03),
        ("glasserman-li", {"approximation": "constant"}, "t", 9000, 0.03),
        ("glasserman-li", {}, "clayton", 500, 0.03),
        ("chan-kroese", {}, "t", 9000, 0.02),
        ("cross-entropy", {}, "gaussian", 9000, 0.03),
        ("cross-entropy", {}, "t", 9000, 0.03),
        ("cross-entropy", {}, "clayton", 500, 0.04),
        ("splitting", {"pilot_samples": 256}, "gaussian", 2361, 0.07),
        ("splitting", {"pilot_samples": 256}, "t", 3072, 0.07),
        ("splitting", {"pilot_samples": 256}, "clayton", 119, 0.07),
    ],
    ids=str,
)
def test_against_the_known_probabilities(estimator, options, book, x, error):
    model, (known_to, known) = BOOKS[book]
    settings = {"estimator": estimator, "options": options, "n": 512, "replications": 24}
    found = ts.simulate(model, thresholds=[x], **settings)
    assert_close(found.tail_probability(x), known[x], error, known_to)


def test_the_twist_alone_does_the_work_where_dependence_is_weak():
    sectors = [[(300, 1, 0.01, 0.03), (100, 3, 0.02, 0.05)]]
    found = ts.simulate(book_of(sectors), thresholds=[38], estimator="twist")
    assert_close(found.tail_probability(38), Exact(sectors).tail_probability(38), 0.02)


def test_the_twist_flags_factors_that_it_cannot_reach():
    # The small names reach the loss by chance, and the others far more often by their factor.
    book = book_of([[(100, 1, 0.01, 0), (50, 1, 1e-7, 0.99)]])
    found = ts.simulate(book, thresholds=[12], estimator="twist", n=256)
    assert Flag.PILOT in found.tail_probability(12).flags


def test_chan_kroese_with_two_sectors_and_likely_defaults():
    sectors = [[(60, 1, 0.01, 0.7), (10, 1, 0.8, 0.3)], [(30, 2, 0.01, -0.7)]]
    exact, book = Exact(sectors, 10, nodes=401), book_of(sectors, 10)
    found = ts.simulate(
        book, thresholds=[65], contributions=[0.999], estimator="chan-kroese", n=1024
    )
    assert_close(found.tail_probability(65), exact.tail_probability(65), 0.03)
    assert_close(found.expected_shortfall(0.999), exact.expected_shortfall(0.999), 0.01)
    by_line = ts.simulate(book, contributions=[0.999], estimator="line", n=1024)
    for k in (0, 65, 99):
        one, other = (each.shortfall_contribution(0.999)[k] for each in (found, by_line))
        assert (
            abs(one.value - other.value) < 4 * np.hypot(one.stderr, other.stderr) < 0.2 * one.value
        )


def test_many_thresholds_on_weak_loadings_share_their_samples():
    sectors = [[(300, 1, 0.01, 0.02), (100, 3, 0.02, 0.05)]]
    exact = Exact(sectors)
    thresholds = [exact.value_at_risk(1 - 10.0**-k) for k in range(2, 10)]
    found = ts.simulate(book_of(sectors), thresholds=thresholds)
    for x in thresholds:
        assert_close(found.tail_probability(x), exact.tail_probability(x), 0.016)
