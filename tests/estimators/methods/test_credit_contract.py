"""What every estimator for credit books promises."""

import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from oracle import Exact, book_of
from studies import SECTORS
from tailsweep.estimators.measures import Targets
from tailsweep.estimators.measures.tail import merge
from tailsweep.estimators.methods import METHODS, run_pilot, runs
from tailsweep.estimators.points import POINT_SETS, Draws


@pytest.fixture(params=[key for key, each in METHODS.items() if each.fits(book_of(SECTORS, 4))])
def name(request):
    return request.param


@cache
def exact_law(df):
    return Exact(SECTORS, df, nodes=301)


@cache
def pilot(name, df, targets):
    return run_pilot(name, book_of(SECTORS, df), targets, 0, {})


@pytest.mark.filterwarnings("ignore:n = (5000|1250)")  # so that the last block is a part of one
@pytest.mark.parametrize(
    ("points", "df"), [("sobol", np.inf), ("random", np.inf), *((key, 4) for key in POINT_SETS)]
)
def test_measures_match_the_exact_distribution(name, points, df, monkeypatch):
    if name == "chan-kroese" and df == np.inf:
        with pytest.raises(ValueError, match="needs a t copula"):
            ts.simulate(book_of(SECTORS), estimator=name)
        return
    # A pilot does not depend on the points of the replications, so one serves them all.
    monkeypatch.setattr(runs, "run_pilot", lambda name, _, targets, *__: pilot(name, df, targets))
    exact = exact_law(df)
    found = ts.simulate(
        book_of(SECTORS, df),
        thresholds=[0, 20],
        deductibles=[10],
        levels=[0.99],
        estimator=name,
        points=points,
        # Every estimator and every point set goes beyond one leaf, though not every pair of them.
        n=5000 if name == "plain" or points in ("sobol", "random") else 1250,
    )
    for measure, at in [
        ("tail_probability", 0),
        ("tail_probability", 20),
        ("stop_loss", 10),
        ("value_at_risk", 0.99),
        ("expected_shortfall", 0.99),
    ]:
        estimate, value = getattr(found, measure)(at), getattr(exact, measure)(at)
        assert abs(estimate.value - value) <= 4 * estimate.stderr < 0.2 * value
        assert not estimate.flags


@cache
def frailty_tail(theta, threshold):
    frailties = stats.gamma(1 / theta).ppf((np.arange(100_000) + 0.5) / 100_000)
    chances = -np.expm1(-frailties * (0.98**-theta - 1))
    return stats.binom.sf(threshold, 500, chances).mean()


@pytest.mark.parametrize(("theta", "threshold"), [(0.02, 18), (2.0, 35)])
def test_a_frailty_book_matches_quadrature(name, theta, threshold):
    book = ts.CreditBook(np.ones(500), 0.02, copula=ts.Clayton(theta))
    if name == "chan-kroese":
        with pytest.raises(ValueError, match="needs a t copula"):
            ts.simulate(book, estimator=name)
        return
    exact = frailty_tail(theta, threshold)
    found = ts.simulate(book, thresholds=[threshold], estimator=name, n=1024)
    estimate = found.tail_probability(threshold)
    assert abs(estimate.value - exact) < 4 * estimate.stderr < 0.3 * exact


def test_cutting_a_replication_changes_no_digit(name):
    method, book = METHODS[name], book_of(SECTORS, 4)
    plan = pilot(name, 4, Targets((10, 50))).plan
    draws = Draws.replication(ts.Sobol, 1, 0, 20_000)
    whole = method.simulate(book, plan, draws)
    for size in (4096, 8192):
        cuts = [draws.between(k, min(k + size, 20_000)) for k in range(0, 20_000, size)]
        parts = merge([method.simulate(book, plan, cut) for cut in cuts])
        assert np.array_equal(parts.table, whole.table)


def test_memory_does_not_grow_with_n(name):
    book, plan, held = book_of(SECTORS, 4), pilot(name, 4, Targets((10, 50))).plan, []
    # Arrays alone, since other tests' clusters allocate in threads of this process.
    arrays = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]

    def replicate(model, plan, draws):
        assert len(draws) <= 4096
        held.append(sum(t.size for t in tracemalloc.take_snapshot().filter_traces(arrays).traces))
        return METHODS[name].replicate(model, plan, draws)

    method = replace(METHODS[name], replicate=replicate)
    tracemalloc.start()
    try:
        tail = method.simulate(book, plan, Draws.replication(ts.Sobol, 1, 0, 2**16))
    finally:
        tracemalloc.stop()
    # Once the first leaf has filled the caches, each doubling holds one more tail and no samples.
    assert len(held) == 16
    assert max(held) - held[1] < 3 * tail.table.nbytes + 4096


def test_a_book_with_no_risk_is_exact(name):
    book = ts.CreditBook([5, 0, 7], [1, 0.5, 0], 0.5, df=4)
    found = ts.simulate(book, thresholds=[4, 5], levels=[0.99], estimator=name, n=16)
    results = [found.tail_probability(4), found.tail_probability(5), found.expected_shortfall(0.99)]
    assert [(e.value, e.stderr, e.flags) for e in results] == [(v, 0, set()) for v in (1, 0, 5)]


def test_targets_outside_the_range_of_the_loss_are_exact(name):
    found = ts.simulate(book_of(SECTORS, 4), thresholds=[-1, 1e9], estimator=name, n=16)
    results = found.tail_probability(-1), found.tail_probability(1e9)
    assert [(e.value, e.stderr, e.flags) for e in results] == [(1, 0, set()), (0, 0, set())]


def test_certain_defaults_shift_the_loss(name):
    book = ts.CreditBook([5, 0, 7, 2], [1, 0.5, 0, 0.1], [0.5, 0.5, 0.5, -0.5], df=4)
    found = ts.simulate(book, thresholds=[5, 6.9], levels=[0.5, 0.95], estimator=name)
    for estimate in found.tail_probability(5), found.tail_probability(6.9):
        assert abs(estimate.value - 0.1) < 4 * estimate.stderr < 0.005
    assert [found.value_at_risk(level).value for level in (0.5, 0.95)] == [5, 7]


def test_a_threshold_on_a_decimal_atom(name):
    book = ts.CreditBook([0.1, 0.2, 0.4], 0.5, np.empty((3, 0)), df=4)
    estimate = ts.simulate(book, thresholds=[0.3], estimator=name).tail_probability(0.3)
    assert abs(estimate.value - 0.5) < 4 * estimate.stderr + 1e-9 < 0.02


def test_auto_says_what_it_chose_and_why():
    book = book_of(SECTORS)
    choice = run_pilot("auto", book, Targets(thresholds=(60,)), 1, {})
    assert choice.estimator == "line"
    assert "glasserman-li would" in choice.reason
    assert "plain would" in choice.reason
    assert run_pilot("auto", book, Targets(thresholds=(-1, 1e9)), 1, {}).estimator == "plain"
    with pytest.raises(ValueError, match="These do: line, "):
        run_pilot("threshold-is", book, Targets(), 1, {})
