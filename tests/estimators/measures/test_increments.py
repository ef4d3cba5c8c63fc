"""The incremental shortfall, from tails that plain NumPy fills, against exact values."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from oracle import Exact
from tailsweep.estimators.measures import Curve, Flag, Sections, TailEstimates, Targets
from tailsweep.estimators.measures.edges import design_cuts, design_edges, edges_among
from tailsweep.estimators.measures.tail import Tally
from tailsweep.estimators.models import Components, Support

LEVEL = 0.99
TARGETS = Targets(increments=(LEVEL,))


def increments_of(draw, support, seed=0, n=2048, replications=16):
    """`draw` gives losses, weights, and by sample and candidate the default chances and amounts."""
    rng = np.random.default_rng(seed)

    def tail(tally):
        losses, weights, chances, amounts = draw(rng, n)
        tally.add(losses[:, None], weights[:, None])
        for row, cut in enumerate(tally.sections.cuts if tally.sections else ()):
            excess = losses[:, None] - cut
            grown = np.maximum(excess + amounts, 0) - np.maximum(excess, 0)
            tally.increments[row] = weights @ (chances * grown)
        return tally.tail(n)

    losses, _, chances, _ = draw(rng, n)
    pilot = Curve([tail(Tally(edges_among(losses, support, TARGETS)))], support)
    edges = design_edges(pilot, TARGETS)
    cuts = design_cuts(pilot, edges, TARGETS, 10_000)  # the fewest
    sections = Sections(cuts, Components(np.empty(0), np.empty(0)), 0, chances.shape[1])
    tails = [tail(Tally(edges, sections)) for _ in range(replications)]
    return TailEstimates(tails, support, sections=sections).incremental_shortfall(LEVEL)


def exponential(chances, amounts):
    """An exponential loss and deals that default independently of it, with exact increments."""
    chances, amounts = np.array(chances), np.array(amounts)

    def draw(rng, n):
        losses = rng.exponential(4, n)
        return losses, 4 * np.exp(-0.75 * losses), np.tile(chances, (n, 1)), amounts

    def shortfall(chance, amount):
        def objective(x):
            shifted = np.exp(min(amount - x, 0)) + max(amount - x, 0)
            return x + ((1 - chance) * np.exp(-x) + chance * shifted) / (1 - LEVEL)

        return optimize.minimize_scalar(objective, bounds=(0, 99), options={"xatol": 1e-9}).fun

    return draw, np.array(list(map(shortfall, chances, amounts))) - 1 + np.log(1 - LEVEL)


def test_small_and_large_deals():
    draw, exact = exponential([1e-3, 0.01, 0.3, 0.02, 1], [1e-3, 0.5, 1, 6, 2.8])
    found = increments_of(draw, Support(0, np.inf), n=8192)
    assert exact[-1] == pytest.approx((1 - np.log(1 - LEVEL)) / 2, rel=0.01)
    for estimate, value in zip(found, exact, strict=True):
        assert abs(estimate.value - value) < 4 * estimate.stderr < 0.04 * value
        assert not estimate.flags


def test_gains_lower_the_shortfall():
    draw, exact = exponential([1e-3, 0.01, 0.3, 1], [-1e-3, -0.5, -1, -0.3])
    found = increments_of(draw, Support(0, np.inf), n=8192)
    assert exact[-1] == pytest.approx(-0.3)
    for estimate, value in zip(found, exact, strict=True):
        assert abs(estimate.value - value) < 4 * estimate.stderr < -0.04 * value
        assert not estimate.flags


def test_the_intervals_cover():
    draw, exact = exponential([1e-3, 0.01, 0.3, 0.02, 0.01, 0.3], [1e-3, 0.5, 1, 6, -0.5, -1])
    runs = [increments_of(draw, Support(0, np.inf), seed, n=512) for seed in range(40)]
    covered = [[e.low <= x <= e.high for e, x in zip(run, exact, strict=True)] for run in runs]
    assert (np.mean(covered, axis=0) >= 0.85).all()


def test_a_deal_beyond_the_cuts_is_flagged_and_still_in_its_interval():
    draw, exact = exponential([0.5, 0], [20, 1])
    large, never = increments_of(draw, Support(0, np.inf))
    assert large.flags == {Flag.OUTSIDE}
    assert large.low < exact[0] < large.high
    assert (never.value, never.flags) == (0, {Flag.UNSEEN})


def test_a_loss_with_atoms():
    group, deals = (40, 1, 0.02, 0.5), [(1, 1, 0.01, 0.5), (1, 3, 0.03, 0.3), (1, 9, 0.02, 0.6)]
    _, amounts, pds, loadings = np.array(deals).T

    def draw(rng, n):
        z = 2 + rng.standard_normal((n, 1))

        def given(pd, loading):
            return special.ndtr((special.ndtri(pd) + loading * z) / np.sqrt(1 - loading**2))

        losses = rng.binomial(40, given(0.02, 0.5)[:, 0]).astype(float)
        weights = stats.norm.pdf(z[:, 0]) / stats.norm.pdf(z[:, 0] - 2)
        return losses, weights, given(pds, loadings), amounts

    base = Exact([[group]]).expected_shortfall(LEVEL)
    for estimate, deal in zip(increments_of(draw, Support(0, 40, 1), n=8192), deals, strict=True):
        exact = Exact([[group, deal]]).expected_shortfall(LEVEL) - base
        assert estimate.low <= exact <= estimate.high
        assert estimate.stderr < 0.025 * exact
