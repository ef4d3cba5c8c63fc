import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from books import AWKWARD, KNOWN, reference_book
from oracle import Exact, assert_close, book_of
from tailsweep.estimators.measures import Flag


@pytest.mark.parametrize("book", KNOWN, ids=str)
def test_reference_probabilities_at_default_settings(book):
    known_to, known = KNOWN[book]
    found = ts.simulate(reference_book(*book), thresholds=known)
    for x, probability in known.items():
        assert_close(found.tail_probability(x), probability, 0.01, known_to)


def test_reference_var_and_es():
    known = {0.99: (891, 1262.521), 0.999: (1765, 2205.595), 0.9999: (2791, 3257.324)}
    found = ts.simulate(reference_book(1), levels=known)
    for level, (var, es) in known.items():
        assert_close(found.value_at_risk(level), var, 0.001)
        assert_close(found.expected_shortfall(level), es, 0.001)


def test_the_pilot_finds_a_target_at_1e_12_by_itself():
    found = ts.simulate(reference_book(1), levels=[1 - 2.913742e-12])
    assert_close(found.value_at_risk(1 - 2.913742e-12), 9000, 0.001, known_to=1 / 9000)
    found = ts.simulate(reference_book(1), thresholds=[9000])
    assert_close(found.tail_probability(9000), 2.913742e-12, 0.002)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_books_against_the_exact_distribution(name):
    sectors, df = AWKWARD[name]
    exact, book = Exact(sectors, df, nodes=401 if df < 10 else 2001), book_of(sectors, df)
    levels = [0.99, 0.99999, 0.999999999]
    thresholds = [min(exact.value_at_risk(level), book.support.high - 1) for level in levels]
    # Ten names exceed 16 with the probability 0.010034. A default run puts that two errors from
    # 0.01, and so cannot tell which atom is the VaR.
    n = 2**15 if name == "ten names" else 4096
    found = ts.simulate(book, thresholds=thresholds, levels=levels, n=n)
    for x, level in zip(thresholds, levels, strict=True):
        assert_close(found.tail_probability(x), exact.tail_probability(x), 0.02)
        assert_close(found.value_at_risk(level), exact.value_at_risk(level), 0.02)
        assert_close(found.expected_shortfall(level), exact.expected_shortfall(level), 0.01, 1e-9)


@pytest.mark.parametrize(
    ("sectors", "df", "x"),
    [
        # Risky obligors reach the loss under a mild shock, and safe ones under an extreme one.
        ([[(30, 1, 0.3, 0.3), (5, 20, 1e-6, -0.8)]], 4, 27),
        ([[(30, 1, 0.3, 0), (25, 1, 1e-9, 0.97), (5, 1, 0.9, 0.1)]], 4, 31),
        ([[(40, 1, 0.2, 0.3)], [(20, 10, 1e-6, 0.7)]], 4, 34),
        # A step far out, which the mode of the independent names gives no hint of.
        ([[(100, 1, 0.01, 0), (50, 1, 1e-7, 0.99)]], np.inf, 12),
        ([[(100, 1, 0.01, 0.1)], [(8, 1, 1e-4, 0.97)], [(8, 1, 1e-4, 0.97)]], np.inf, 15),
        # The twist makes a name all but certain to default, at one point of the line only.
        ([[(1, 20, 0.7, 0.4), (100, 1, 0.02, 0)]], np.inf, 29),
        ([[(1, 10, 0.5, 0.2), (25, 1, 0.05, 0)]], np.inf, 20),
        ([[(1, 10, 0.01, 0.3), (25, 1, 1e-4, 0)]], 4, 30),
    ],
)
def test_events_with_a_part_that_is_easily_missed(sectors, df, x):
    exact = Exact(sectors, df, nodes=601)
    found = ts.simulate(book_of(sectors, df), thresholds=[x], deductibles=[x])
    assert_close(found.tail_probability(x), exact.tail_probability(x), 0.03)
    assert_close(found.stop_loss(x), exact.stop_loss(x), 0.03)


def test_a_level_that_overshoots_a_var_does_not_lose_it():
    sectors, level = [[(30, 5, 0.3, 0.5), (5, 1, 0.9, -0.8)]], 0.99999994110132
    exact = Exact(sectors, 15, nodes=401).expected_shortfall(level)
    for seed in range(6):
        found = ts.simulate(book_of(sectors, 15), levels=[level], seed=seed, n=1024)
        assert_close(found.expected_shortfall(level), exact, 0.01)


def test_thresholds_a_rounding_away_from_an_atom():
    book = ts.CreditBook([1, 0.3, 0.3, 0.3], [1e-4, 0.2, 0.2, 0.2], 0)
    for x, exact in [(0.9, 1e-4), (np.nextafter(0.9, 0), 1e-4 + (1 - 1e-4) * 0.2**3)]:
        assert_close(ts.simulate(book, thresholds=[x], n=512).tail_probability(x), exact, 0.01)


def test_amounts_too_small_beside_the_book_are_flagged():
    book = ts.CreditBook([1e-6] * 30 + [1e12] * 2, [0.05] * 30 + [1e-6] * 2, 0.4)
    found = ts.simulate(book, thresholds=[5.5e-6, 1e11], n=256)
    assert Flag.ROUNDING in found.tail_probability(5.5e-6).flags
    assert Flag.ROUNDING not in found.tail_probability(1e11).flags


@pytest.mark.parametrize("df", [np.inf, 4, 1e10, 1e300])
@pytest.mark.parametrize("loading", [0, 0.5, -0.9, 1])
@pytest.mark.parametrize("pd", [0.9, 0.02, 1e-12])
def test_a_single_obligor_defaults_with_its_pd(pd, loading, df):
    found = ts.simulate(ts.CreditBook([5], pd, loading, df=df), thresholds=[0], n=1024)
    assert_close(found.tail_probability(0), pd, 0.01)


def test_many_obligors_against_the_binomial_mixture():
    # More than the search's subsample holds, and enough for rounding in the weights to add up.
    count, z = 20_000, np.linspace(-9, 9, 20_001)
    chance = stats.norm.cdf((0.3 * z - stats.norm.isf(0.002)) / np.sqrt(0.91))
    exact = stats.norm.pdf(z) @ stats.binom.sf(1000, count, chance) * (z[1] - z[0])
    found = ts.simulate(ts.CreditBook(np.ones(count), 0.002, 0.3), thresholds=[1000], n=256)
    assert_close(found.tail_probability(1000), exact, 0.002)


def test_results_scale_with_the_currency_unit():
    book = reference_book(1)
    scaled = ts.CreditBook(book.exposure * np.pi * 1e7, book.pd, book.loadings)
    found = ts.simulate(scaled, levels=[0.999], n=1024)
    assert_close(found.value_at_risk(0.999), 1765 * np.pi * 1e7, 0.001)
    assert_close(found.expected_shortfall(0.999), 2205.595 * np.pi * 1e7, 0.001)


def test_too_many_modes_are_flagged():
    book = book_of([[(20, 1, 0.01, 0.8)]] * 12)
    found = ts.simulate(book, thresholds=[55], n=512, options={"pilot_samples": 128})
    assert Flag.PILOT in found.tail_probability(55).flags


def test_intervals_cover_over_many_seeds():
    sectors = [[(100, 1, 0.01, 0.5), (30, 4, 0.005, -0.6)]]
    exact, book = Exact(sectors), book_of(sectors)
    hits = []
    for seed in range(100):
        found = ts.simulate(
            book,
            thresholds=[60],
            levels=[0.9999],
            estimator="line",
            n=256,
            replications=16,
            seed=seed,
        )
        asked = ("tail_probability", 60), ("value_at_risk", 0.9999), ("expected_shortfall", 0.9999)
        pairs = [(getattr(found, name)(at), getattr(exact, name)(at)) for name, at in asked]
        hits.append([estimate.low <= value <= estimate.high for estimate, value in pairs])
    assert (np.mean(hits, axis=0) >= 0.88).all()  # three deviations below 95 % in 100 runs


def test_a_strong_twist_leaves_no_rare_part_of_the_event_with_large_weights():
    """All ten names default. A replication that stood out would be one that others had missed."""
    sectors = AWKWARD["ten names"][0]
    exact = Exact(sectors, nodes=4001).tail_probability(230)
    found = ts.simulate(book_of(sectors), thresholds=[230], estimator="line", replications=256)
    estimate = found.tail_probability(230)
    assert abs(estimate.value - exact) < 4 * estimate.stderr < 0.002 * exact
    assert np.ptp(estimate.replications) < 8 * np.std(estimate.replications)
