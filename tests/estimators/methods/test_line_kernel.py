"""The compiled loop of `line` against the same steps in double-precision NumPy."""

import numpy as np
import pytest
from scipy import special, stats

from books import reference_loadings
from tailsweep.estimators.methods.credit.kernel import Book, Nodes, trace
from tailsweep.estimators.models.credit.obligors import fill_noise

F = np.float32


@pytest.mark.parametrize("twisted", [False, True])
def test_trace_matches_numpy(twisted):
    rng, rows, anchor, twist = np.random.default_rng(1), 200, 2.0, 3.0
    slope = (reference_loadings(10)[:, 0] * 2 * rng.choice([1, 1, 1, -1, 0], 1000)).astype(F)
    units, barrier = rng.integers(1, 26, 1000).astype(float), rng.uniform(2, 3, 1000)
    own, stake = np.full(1000, 0.7, F), (units / 1000).astype(F)
    jump = np.where(slope < 0, -units, units)
    book = Book(
        barrier, own, 1 / own, slope, jump, stake, units[slope < 0].sum(), 10.0, np.empty(0)
    )
    nodes = Nodes(128, 2.5, 0.5, 0.3)
    systematic, shocks = rng.normal(0, 0.3, (rows, 1000)).astype(F), rng.uniform(0.5, 1.5, rows)
    keys = rng.integers(2**64, size=rows, dtype=np.uint64)
    saddles = np.tile([anchor, twist], (rows, 1))
    losses, log_ratios, _ = trace(
        book, nodes, systematic.copy(), shocks, keys, np.full(rows, twisted), saddles, 0
    )

    u = np.empty((rows, 1000), F)
    for key, row in zip(keys, u, strict=True):
        fill_noise(key, row)
    margin = systematic - np.outer(shocks, barrier)
    z = (margin + slope * anchor) / own
    far = np.abs(z)
    tail = np.exp(-(far**2) / 2) * np.polyval([0.18811662, 0.4993408], far)
    tail /= np.polyval([0.47733263, 1.15255314, 1], far)
    chance, factor = np.where(z < 0, tail, 1 - tail), np.exp(twist * stake.astype(float))
    moment = 1 + chance * (factor - 1)
    if twisted:
        u = np.maximum(u * moment / factor, u * moment - chance * (factor - 1))
    expected_ratios = np.log(np.where(u < chance, factor, 1) / moment).sum(axis=1)
    np.testing.assert_allclose(log_ratios, expected_ratios, atol=2e-6)

    latent = margin - own * special.ndtri(np.minimum(u, 1 - 2.0**-24).astype(float))
    expected = np.array([(latent + slope * t > 0) @ units / 10 for t in nodes.rule()[0]]).T
    assert np.mean(losses != expected) < 1e-3  # a critical value within rounding of a node


def test_the_nodes_integrate_without_bias():
    rules = [Nodes(128, 3.0, 0.4, offset).rule() for offset in (np.arange(4000) + 0.5) / 4000]
    for t in (-1.0, 2.9, 3.1, 5.0):
        mean = np.mean([weights[index > t].sum() for index, weights in rules])
        assert mean == pytest.approx(stats.norm.sf(t), rel=2e-4)
