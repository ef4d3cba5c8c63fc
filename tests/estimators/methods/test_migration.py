"""Books whose ratings move, against quadrature over the factor's paths."""

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from oracle import assert_close
from rating_laws import Rated, Tabled

MATRIX = np.array(
    [[0.92, 0.07, 0.009, 0.001], [0.04, 0.88, 0.07, 0.01], [0, 0.1, 0.83, 0.07], [0, 0, 0, 1]]
)
GROUPS = [(12, 0, 0.5, [0, 1, 2, 9]), (14, 1, 0.4, [-1, 0, 1, 5]), (1, 0, 0.6, [0, 3, 8, 30])]
BOOKS = {
    "one period": Rated(MATRIX, GROUPS),
    "t copula": Rated(MATRIX, GROUPS, df=6),
    "fixed factor": Rated(MATRIX, GROUPS, fixed=-2.0),
    "two periods": Rated(MATRIX, GROUPS, 2, 0.5),
    "three periods of one factor": Rated(MATRIX, GROUPS, 3, 1.0),
    "two periods after a stress": Rated(MATRIX, GROUPS, 2, 0.5, fixed=-2.0),
}
RUN = {"n": 2048, "replications": 16}


def by_output(found, rated):
    for period in range(1, rated.horizon + 1):
        yield period, found[str(period)] if rated.horizon > 1 else found


@pytest.mark.parametrize("name", BOOKS)
def test_the_shortfall_and_its_parts(name):
    rated, level = BOOKS[name], 0.999
    found = ts.simulate(rated.book(), levels=[level], contributions=[level], **RUN)
    for period, own in by_output(found, rated):
        exact, by_cause = Tabled(*rated.table(period)), Tabled(*rated.table(period, by_cause=True))
        assert own.expected_loss().value == pytest.approx(exact.mean, rel=1e-6)
        assert own.expected_default_loss().value == pytest.approx(by_cause.parts.sum(), rel=1e-6)
        var = own.value_at_risk(level)
        assert var.low <= exact.quantile(1 - level) <= var.high <= 1.03 * var.low
        assert_close(
            own.expected_shortfall(level), shortfall := exact.expected_shortfall(level), 3e-3
        )
        parts = zip(
            own.shortfall_contribution(level), exact.shortfall_contribution(level), strict=True
        )
        for part, value in parts:
            assert_close(part, value, 0.03)
        (by_default,) = by_cause.shortfall_contribution(level)
        assert_close(own.default_shortfall(level), by_default, 0.01)
        assert_close(own.migration_shortfall(level), shortfall - by_default, 0.03)


@pytest.mark.parametrize("name", ["one period", "two periods"])
def test_probabilities_down_to_1e_12(name):
    rated = BOOKS[name]
    exact = Tabled(*rated.table())
    losses = [exact.quantile(p) for p in (1e-3, 1e-8, 1e-12)]
    *_, (_, found) = by_output(ts.simulate(rated.book(), thresholds=losses, **RUN), rated)
    for x in losses:
        assert_close(found.tail_probability(x), exact.tail_probability(x), 0.05)


@pytest.mark.parametrize("estimator", ["plain", "glasserman-li"])
def test_other_estimators_give_every_period(estimator):
    rated = BOOKS["two periods"]
    found = ts.simulate(rated.book(), thresholds=[-1, 20], estimator=estimator, replications=16)
    for period, own in by_output(found, rated):
        for x in -1, 20:
            exact = Tabled(*rated.table(period)).tail_probability(x)
            assert_close(own.tail_probability(x), exact, 0.05)


def test_a_general_estimator_fits_one_period_only():
    rated = BOOKS["one period"]
    found = ts.simulate(rated.book(), thresholds=[40], estimator="cross-entropy")
    assert_close(found.tail_probability(40), Tabled(*rated.table()).tail_probability(40), 0.05)
    with pytest.raises(ValueError, match="cross-entropy"):
        ts.simulate(BOOKS["two periods"].book(), thresholds=[70], estimator="cross-entropy")


def test_candidates_that_lose_and_that_gain():
    """The last one is upgraded in a downturn."""
    deals = [(1, 1, 0.5, [-1, 0, 2, 8]), (1, 2, 0.0, [-2, -1, 0, 3]), (1, 2, -0.6, [-9, -5, 0, 1])]
    book = Rated(MATRIX, GROUPS + deals).book(candidate=np.arange(30) >= 27)
    found = ts.simulate(book, incremental_shortfall=[0.999], replications=16)
    shortfalls = [
        Tabled(*Rated(MATRIX, GROUPS + deal).table()).expected_shortfall(0.999)
        for deal in [[], *([deal] for deal in deals)]
    ]
    assert shortfalls[-1] < shortfalls[0] - 2
    for estimate, shortfall in zip(found.incremental_shortfall(0.999), shortfalls[1:], strict=True):
        assert_close(estimate, shortfall - shortfalls[0], 0.1)


def test_a_pool_is_its_obligors():
    rated = BOOKS["two periods"]
    book, (counts, *_) = rated.book(), zip(*GROUPS, strict=True)
    firsts = np.cumsum(counts) - counts
    arguments = {"rating": book.rating[firsts], "values": book.values[firsts, 0], "lgd": 0.5}
    arguments |= {"transitions": MATRIX, "horizon": 2, "factor_persistence": 0.5, "count": counts}
    pools = ts.MigrationBook([200] * 3, book.loadings[firsts], **arguments)
    found = ts.simulate(pools, levels=[0.999], **RUN)["2"]
    exact = Tabled(*rated.table()).expected_shortfall(0.999)
    assert_close(found.expected_shortfall(0.999), exact, 3e-3)


def test_maturity_exposures_and_discounting():
    """One loan has three outcomes, and leaves before the last period."""
    book = ts.MigrationBook(
        [[110, 60.5, 999]], 0.4, pd=0.1, horizon=3, discount_rate=0.1, maturity=1.5, lgd=0.5
    )
    found = ts.simulate(book, thresholds=[24, 26, 50], **RUN)
    assert [found[t].expected_loss().value for t in "123"] == pytest.approx([5, 7.25, 7.25])
    assert found["3"].tail_probability(50).value == 0
    for t, x, exact in ("1", 24, 0.1), ("3", 24, 0.19), ("3", 26, 0.1):
        assert_close(found[t].tail_probability(x), exact, 0.02)


@pytest.mark.parametrize("rho", [0.0, 0.3])
def test_two_states_with_random_lgd_are_a_book_of_defaults(rho):
    given = {"lgd": 0.45, "lgd_sd": 0.25, "lgd_correlation": rho, "df": 8}
    exposure = [*[1.0] * 30, 12.0]
    books = (
        ts.CreditBook(exposure, 0.02, 0.5, **given),
        ts.MigrationBook(exposure, 0.5, transitions=[[0.98, 0.02], [0, 1]], rating=0, **given),
    )
    asked = {"levels": [0.9999], "contributions": [0.9999], "tail_scenario": [0.9999]}
    known, found = (ts.simulate(book, **asked, **RUN | {"n": 8192}) for book in books)
    assert found.expected_loss().value == pytest.approx(known.expected_loss().value, rel=1e-5)
    for read in (
        lambda run: run.expected_shortfall(0.9999),
        lambda run: run.shortfall_contribution(0.9999)[30],
        lambda run: run.tail_scenario(0.9999)[0],
    ):
        value = read(known)
        assert_close(read(found), value.value, 0.01, value.stderr / abs(value.value))


def test_a_groups_own_var():
    found = ts.simulate(BOOKS["two periods"].book(), standalone=[0.99], **RUN)["2"]
    exact = Tabled(*Rated(MATRIX, GROUPS[:1], 2, 0.5).table()).quantile(0.01)
    own = found.standalone_value_at_risk(0.99)[0]
    assert own.low <= exact <= own.high <= own.low + 1


def test_persistent_factors_have_their_correlation():
    book = BOOKS["two periods"].book()
    factors = book.drivers(stats.logistic.rvs(size=(20_000, book.dimension), random_state=1))
    assert np.cov(factors.T) == pytest.approx(np.array([[1, 0.5], [0.5, 1]]), abs=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": MATRIX.T}, "may be transposed"),
        ({"rating": 4}, "rating"),
        ({"pd": 0.1}, "gives the pd"),
        ({"horizon": 1.5}, "whole number"),
        ({"values": [1, 2]}, "values"),
        ({"count": 3_000_000}, "own path"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ts.MigrationBook([1.0], 0.3, **{"transitions": MATRIX, "rating": 1} | changes)
