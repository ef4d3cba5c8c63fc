"""The exact laws of a pair, against simulation and against a search over orthants."""

from functools import partial
from itertools import product

import numpy as np
import pytest

from tailsweep.estimators.diagnostics import PairDependence
from tailsweep.estimators.points import BakerLattice, Lattice, NestedSobol, Sobol, UnscrambledSobol


def by_counting(kind, n, u, v, compare):
    each = np.array([kind(u.shape[1], seed).points(n) for seed in range(2000)])
    first, second = (compare(each[:, :, None], corner).all(axis=3) for corner in (u, v))
    shares = np.einsum("rik,ij,rjk->rk", first, 1 - np.eye(n), second, optimize=True) / (
        n * (n - 1)
    )
    return shares.mean(axis=0), shares.std(axis=0) / np.sqrt(len(shares))


@pytest.mark.parametrize(
    ("kind", "n"), [(Sobol, 8), (Sobol, 11), (NestedSobol, 5), (Lattice, 8), (Lattice, 6)]
)
def test_exact_h_and_t_match_counted_pairs(kind, n):
    law = PairDependence(kind, n, 3)
    u, v = np.random.default_rng(1).uniform(0.45, 1, (2, 6, 3))
    v[0] = u[0]
    for exact, (mean, stderr) in (
        (law.below(u, v), by_counting(kind, n, u, v, np.less_equal)),
        (law.above(1 - u, 1 - v), by_counting(kind, n, 1 - u, 1 - v, np.greater_equal)),
    ):
        assert not exact.stderr.any()
        assert (np.abs(exact.value - mean) < 4 * stderr).all()
        assert (stderr < 0.03 * mean).all()


def test_a_latin_hypercube_is_simulated():
    """In each coordinate, the two points take different strata out of eight."""
    law = PairDependence("latin-hypercube", 8, 2, replications=1024, rng=1)
    found = law.below([3 / 8, 6 / 8], [5 / 8, 4 / 8])
    assert abs(found.value - (3 * 4 / 56) * (4 * 5 / 56)) < 4 * found.stderr < 0.01
    check = law.check()
    assert (check.holds, check.exact) == (True, False)


@pytest.mark.parametrize("points", ["sobol", "sobol-nested"])
@pytest.mark.parametrize("m", [1, 4, 12])
def test_a_scrambled_0_m_2_net_passes(points, m):
    law = PairDependence(points, 2**m, 2)
    for side in ("lower", "upper"):
        check = law.check(side)
        assert (check.holds, check.exact) == (True, True)
    u, v = np.random.default_rng(1).random((2, 200, 2)) ** 3
    assert (law.below(u, v).value <= (u * v).prod(axis=1) * (1 + 1e-12)).all()
    assert (law.above(u, v).value <= ((1 - u) * (1 - v)).prod(axis=1) * (1 + 1e-12)).all()


@pytest.mark.parametrize(("n", "dim"), [(16, 3), (16, 4), (24, 4), (32, 5), (64, 3)])
def test_the_check_of_a_net_finds_its_most_crowded_cell(n, dim):
    points, ratios = Sobol(dim, rng=1).points(n), []
    for depths in product(range(5), repeat=dim):
        cells = (points * 2.0 ** np.array(depths)).astype(int) @ 16 ** np.arange(dim)
        counts = np.unique(cells, return_counts=True)[1]
        ratios.append(2 ** sum(depths) * counts @ (counts - 1) / (n * (n - 1)))
    law = PairDependence(Sobol, n, dim)
    check = law.check("lower")
    assert check.exact
    assert check.holds == (max(ratios) == 1)
    assert check.ratio == pytest.approx(max(ratios))
    assert law.below(check.u, check.v).value == pytest.approx(check.ratio * check.u.prod() ** 2)
    u, v = np.random.default_rng(1).random((2, 200, dim))
    assert (law.below(u, v).value <= check.ratio * (u * v).prod(axis=1) * (1 + 1e-12)).all()


def test_a_net_in_many_dimensions_fails():
    check = PairDependence(Sobol, 256, 50).check()
    assert (check.holds, check.exact) == (False, True)


@pytest.mark.parametrize(("n", "dim"), [(64, 2), (1000, 2), (1024, 5), (256, 200)])
def test_a_shifted_lattice_fails(n, dim):
    law = PairDependence(Lattice, n, dim, rng=1)
    check = law.check()
    assert (check.holds, check.exact) == (False, True)
    chance = np.prod((1 - check.u) * (1 - check.v))
    assert law.above(check.u, check.v).value == pytest.approx(check.ratio * chance, abs=0, rel=1e-6)


def test_a_lattice_on_the_diagonal():
    """Of four points on the diagonal, two are in [0, 1/2]^2 only if both shifts are alike."""
    law = PairDependence(partial(Lattice, vector=[1, 1]), 4, 2)
    assert law.below([0.5, 0.5], [0.5, 0.5]).value == pytest.approx(2 / 3 * 0.25**2)
    assert law.below([0.01, 0.01], [0.26, 0.26]).value == pytest.approx(0.01**2 / 3)


def test_a_lattice_fails_even_in_one_dimension():
    """A point near 0 has the next just beyond 1/16, and that is one of 15 others, not of 16."""
    check = PairDependence(Lattice, 16, 1, rng=1).check("lower")
    assert (check.holds, check.exact) == (False, True)
    assert 1 < check.ratio <= 16 / 15


def test_simulation_catches_a_bad_set_and_clears_a_good_one():
    bad = PairDependence(partial(BakerLattice, vector=[1, 1]), 32, 2, rng=1).check()
    assert (bad.holds, bad.exact) == (False, False)
    assert PairDependence("antithetic", 32, 2, rng=1).check().holds


def test_independent_points_are_the_yardstick():
    law = PairDependence("random", 10, 2)
    assert law.above([0.5, 0.25], [0.5, 0]).value == pytest.approx(0.5 * 0.75 * 0.5)
    assert (law.check().holds, law.check().ratio) == (True, 1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: PairDependence(Sobol, 1, 2), "at least 2"),
        (lambda: PairDependence(UnscrambledSobol, 8, 2), "not random"),
        (lambda: PairDependence(Sobol, 8, 2).below([0.5], [0.5, 0.5]), "must end in 2"),
        (lambda: PairDependence(Sobol, 8, 2).above([0.5, 0.5], [0.5, 2]), "v must lie"),
        (lambda: PairDependence(Sobol, 8, 2).check("both"), "side must"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
