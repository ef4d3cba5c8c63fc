"""The compiled loop of `line` against the same steps in double-precision NumPy."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from books import reference_loadings
from tailsweep.estimators.models.credit.kernel import (
    Nodes,
    ObligorArrays,
    node_rule,
    twisted_losses,
)
from tailsweep.estimators.models.credit.noise import NoiseLattice, radical_inverses
from tailsweep.estimators.numerics.single import rough_normal

F = np.float32


@numba.vectorize
def rough_chances(z):
    return rough_normal(z)[0]


@pytest.mark.parametrize(("twisted", "twist"), [(False, 3.0), (True, 3.0), (True, 2000.0)])
def test_twisted_losses_match_numpy(twisted, twist):
    """Under the strong twist, the product of the obligors' moments would overflow."""
    rng, rows, index = np.random.default_rng(1), 200, 2.0
    slope = (reference_loadings(10)[:, 0] * 2 * rng.choice([1, 1, 1, -1, 0], 1000)).astype(F)
    units, thresholds = rng.integers(1, 26, 1000).astype(float), rng.uniform(2, 3, 1000)
    idiosyncratic, amount = np.full(1000, 0.7, F), (units / 1000).astype(F)
    jump = np.where(slope < 0, -units, units).astype(np.int64)
    book = ObligorArrays(
        idiosyncratic,
        1 / idiosyncratic,
        slope,
        jump,
        amount,
        int(units[slope < 0].sum()),
        np.empty(0),
    )
    nodes = Nodes(128, 2.5, 0.5, 0.3)
    systematic, shocks = rng.normal(0, 0.3, (rows, 1000)).astype(F), rng.uniform(0.5, 1.5, rows)
    lattice, positions = NoiseLattice.of(np.uint64(5), np.arange(1000)), radical_inverses(rows)
    distances = systematic - np.outer(shocks, thresholds)
    saddlepoints = np.tile([index, twist], (rows, 1))
    losses, log_ratios, _ = twisted_losses(
        book,
        nodes,
        lattice,
        distances.astype(F),
        positions,
        np.full(rows, twisted),
        saddlepoints,
        0,
    )

    u = lattice.at(positions).astype(F)
    z = ((distances + slope * index) / idiosyncratic).astype(F)
    chance, factor = rough_chances(z).astype(float), np.exp(twist * amount.astype(float))
    chance = np.where(factor > np.e, np.minimum(chance * 1.001, 1), chance)
    moment = 1 + chance * (factor - 1)
    if twisted:
        u = np.maximum(u * moment / factor, u * moment - chance * (factor - 1))
    expected_ratios = np.log(np.where(u < chance, factor, 1) / moment).sum(axis=1)
    np.testing.assert_allclose(log_ratios, expected_ratios, atol=2e-6)

    latent = distances - idiosyncratic * special.ndtri(np.minimum(u, 1 - 2.0**-24).astype(float))
    expected = np.array([(latent + slope * t > 0) @ units for t in node_rule(nodes)[0]]).T
    assert np.mean(losses != expected) < 1e-3  # a critical value within rounding of a node


def test_the_nodes_integrate_without_bias():
    rules = [node_rule(Nodes(128, 3.0, 0.4, offset)) for offset in (np.arange(4000) + 0.5) / 4000]
    for t in (-1.0, 2.9, 3.1, 5.0):
        mean = np.mean([weights[index > t].sum() for index, weights in rules])
        assert mean == pytest.approx(stats.norm.sf(t), rel=2e-4)
