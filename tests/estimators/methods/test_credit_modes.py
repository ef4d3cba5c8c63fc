"""The search for modes, and books on which one is easily missed, against their exact laws."""

import numpy as np
import pytest

import tailsweep as ts
from oracle import Exact, assert_close, book_of
from tailsweep.estimators.measures import Flag, Targets
from tailsweep.estimators.methods import METHODS
from tailsweep.estimators.methods.credit.proposal import sample
from tailsweep.estimators.points import Draws

BOOKS = {
    # A full step up from the second sector's axis lands on the first's, which is a sixth of it.
    "a mode that a long step skips": ([[(49, 2, 0.012, 0.35)], [(40, 1, 0.0015, 0.87)]], 50),
    "a likely curve without a second mode": (
        [[(40, 1, 0.01, 0.7), (1, 25, 4e-4, 0.4)], [(20, 2, 0.008, 0.75)]],
        64,
    ),
    "a second sector behind a name": (
        [[(48, 1, 0.01, 0.48), (1, 48, 3e-4, 0.67)], [(38, 1, 0.003, 0.75), (1, 41, 2e-4, 0.28)]],
        81,
    ),
}


@pytest.mark.parametrize("estimator", ["line", "glasserman-li"])
@pytest.mark.parametrize("name", BOOKS)
def test_every_mode_is_sampled(name, estimator):
    sectors, x = BOOKS[name]
    book, exact = book_of(sectors), Exact(sectors).tail_probability(x)
    found = ts.simulate(book, thresholds=[x], estimator=estimator, n=2048)
    assert_close(found.tail_probability(x), exact, 0.02)

    # A mode that is missed shows as a rare sample with a huge weight.
    draws = Draws.replication(ts.Sobol, 1, 0, 2**16)
    points, keys = draws.points(1 + book.dimension), draws.noise_keys()
    for proposal in METHODS[estimator].calibrate(book, Targets((x,)), 0).proposals:
        for block, weights, _ in sample(
            book.conditional_loss(proposal.stratum), proposal, points, keys
        ):
            assert np.where(block.losses > x, weights, 0).sum(axis=1).max() < 500 * exact


@pytest.mark.parametrize("estimator", ["cross-entropy", "index", "multi-index"])
def test_a_method_that_leaves_the_noise_alone_is_flagged_for_a_large_safe_name(estimator):
    """The name makes 2 % of the event, which is more than the error."""
    small, settings = (25, 2, 1e-3, 0.82), {"thresholds": [27], "estimator": estimator, "n": 2048}
    found = ts.simulate(book_of([[small, (1, 27, 4e-5, 0.3)]]), **settings)
    assert Flag.PILOT in found.tail_probability(27).flags
    found = ts.simulate(book_of([[small]]), **settings)
    assert_close(found.tail_probability(27), Exact([[small]]).tail_probability(27), 0.03)


def test_a_contribution_that_comes_from_a_minor_mode():
    """The first sector matters only when it tops up the large name."""
    named = [(38, 2, 0.016, 0.24), (1, 41, 1.1e-3, 0.14)]
    sectors, level = [[(55, 1, 0.0026, 0.67)], named, [(29, 3, 0.0019, 0.68)]], 0.9999
    book = book_of(sectors, groups=np.repeat(np.arange(4), [55, 38, 1, 29]))
    exact = Exact(sectors, nodes=401).shortfall_contribution(level)
    for seed in range(3):
        found = ts.simulate(book, contributions=[level], estimator="line", n=1024, seed=seed)
        for estimate, value in zip(found.shortfall_contribution(level), exact, strict=True):
            assert_close(estimate, value, 0.03)
