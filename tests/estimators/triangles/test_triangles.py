"""Points on triangles, and integrals over them."""

import math

import numpy as np
import pytest
from scipy import integrate, spatial

from tailsweep.estimators.points import PseudoRandom
from tailsweep.estimators.triangles import Triangle, lattices
from tailsweep.estimators.triangles.construction import METHODS

UNIT = Triangle((0, 0), (1, 0), (0, 1))
SLANTED = Triangle((1, -1), (3, 0), (0.5, 2))
EACH = pytest.mark.parametrize("method", METHODS)


def counts_in_parts(points, k):
    """In each of the 4^k equal triangles of the unit one, found from the coordinates alone."""
    cell, within = np.divmod(points * 2**k, 1)
    parts = (cell @ [2**k, 1]) * 2 + (within.sum(axis=1) > 1)
    counts = np.unique(parts, return_counts=True)[1]
    return np.pad(counts, (0, 4**k - len(counts)))


def same_points(a, b):
    return len(a) == len(b) and all(
        spatial.KDTree(x).query(y)[0].max() < 1e-9 for x, y in ((a, b), (b, a))
    )


@EACH
@pytest.mark.parametrize("n", [0, 1, 2, 7, 1000])
def test_there_are_n_different_points_inside(method, n):
    points = UNIT.sample(n, rng=n, method=method)
    assert points.shape == np.unique(points, axis=0).shape == (n, 2)
    assert ((points > 0).all(axis=1) & (points.sum(axis=1) < 1)).all()
    assert np.array_equal(points, UNIT.sample(n, rng=n, method=method))


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"lattice", "stratified"}))
def test_more_points_begin_with_the_same_ones(method):
    few, many = (UNIT.sample(n, rng=1, method=method) for n in (100, 20_000))
    np.testing.assert_allclose(few, many[:100], atol=1e-14)


@pytest.mark.parametrize(
    ("method", "randomize"),
    [("van-der-corput", False), ("van-der-corput", True), ("stratified", True)],
)
@pytest.mark.parametrize("n", [4, 37, 256, 1000, 4096])
def test_equal_triangles_get_equal_shares(method, randomize, n):
    for seed in range(3):
        points = UNIT.sample(n, seed, method=method, randomize=randomize)
        for k in range(8):
            assert set(counts_in_parts(points, k)) <= {n // 4**k, -(-n // 4**k)}


def test_every_aligned_run_of_the_scrambled_sequence_is_stratified():
    for run in UNIT.sample(1024, rng=1, method="van-der-corput").reshape(-1, 64, 2):
        assert (counts_in_parts(run, 3) == 1).all()


@pytest.mark.parametrize("method", ["root", "rosenblatt"])
def test_a_map_keeps_the_strata_of_a_net(method):
    s, t = UNIT.sample(256, rng=1, method=method).T
    along = s + t / 2
    margin = np.minimum(along, 1 - along)
    u, v = {
        "root": ((1 - s) ** 2, t / (1 - s)),
        "rosenblatt": (np.where(along < 0.5, 2 * margin**2, 1 - 2 * margin**2), t / margin / 2),
    }[method]
    for k in range(9):
        assert len(set(zip(u * 2**k // 1, v * 2 ** (8 - k) // 1, strict=True))) == 256


def test_the_mirror_gives_each_square_the_points_of_two():
    points = UNIT.sample(256, rng=1, method="mirror")
    counts = np.histogram2d(*points.T, bins=16, range=[(0, 1)] * 2)[0]
    assert (counts[np.add.outer(range(16), range(16)) < 15] == 2).all()


@pytest.mark.parametrize("method", ["lattice", "rank-1", "rank-2"])
def test_a_shifted_lattice_stays_even(method):
    """Independent points would be off by 50 or so."""
    for seed in range(5):
        points = UNIT.sample(4096, seed, method=method)
        assert np.abs(counts_in_parts(points, 2) - 256).max() < 16


def test_the_plain_sequence_follows_equation_6_3():
    def centre(i):
        a, b, c = SLANTED.corners
        while i:
            ab, ac, bc = (a + b) / 2, (a + c) / 2, (b + c) / 2
            a, b, c = [(bc, ac, ab), (a, ab, ac), (ab, b, bc), (ac, bc, c)][i % 4]
            i //= 4
        return (a + b + c) / 3

    points = SLANTED.sample(300, method="van-der-corput", randomize=False)
    np.testing.assert_allclose(points, [centre(i) for i in range(300)], atol=1e-14)


@pytest.mark.parametrize(("base", "k"), [(2, 3), (2, 6), (3, 2), (3, 4), (5, 2)])
@pytest.mark.parametrize("shift", [(0, 0), (0.318, 0.772)])
def test_proposition_6_2_3(base, k, shift):
    """The first base^(2k) candidates of the rank-2 lattice give Basu and Owen's points."""
    side, shift = base**k, np.array(shift, dtype=float)
    extensible = lattices.among(lattices.rank_two(base), shift, 0, side**2, base)
    assert same_points(extensible, lattices.grid(side**2 / 8, shift))

    # Algorithm 6.2.1, in complex numbers.
    x, y = (2 * (np.arange(side) + offset) / side - 1 for offset in side * shift % 1)
    z = np.add.outer(x, 1j * y).ravel() * np.exp(3j * np.pi / 8)
    z = z[(z.real >= 0) & (z.imag >= 0) & (z.real + z.imag <= 1)]
    assert same_points(extensible, np.column_stack([z.real, z.imag]))


def test_the_rank_one_lattice_is_the_one_of_remark_6_2_4():
    shift = np.array([0.25, 0.6])
    square = (np.outer(np.arange(1024), [1, 182667]) / 1024 + shift) % 1
    z = (2 * square - 1) @ [1, 1j] * np.exp(3j * np.pi / 8)
    z = z[(z.real >= 0) & (z.imag >= 0) & (z.real + z.imag <= 1)]
    pieces = [lattices.among(lattices.rank_one(), shift, *ends) for ends in ((0, 77), (77, 1024))]
    assert same_points(np.concatenate(pieces), np.column_stack([z.real, z.imag]))


@pytest.mark.parametrize("k", [3, 4, 5])
def test_proposition_6_3_2(k):
    """4^k plain points project onto two values a row, and scrambled ones onto 4^k.

    The thesis counts 2^(k + 1), but the row at the tip has no triangle that is upside down.
    """
    for randomize, expected in ((False, 2 ** (k + 1) - 1), (True, 4**k)):
        points = UNIT.sample(4**k, rng=1, method="van-der-corput", randomize=randomize)
        assert [len(np.unique(axis.round(12))) for axis in points.T] == [expected] * 2


@EACH
def test_an_integral_matches_quadrature(method):
    def function(x):
        return np.exp(x[..., 0]) * np.cos(x[..., 1]) - 9

    a, b, c = SLANTED.corners
    exact = 6.5 * integrate.dblquad(
        lambda t, s: function(a + s * (b - a) + t * (c - a)), 0, 1, 0, lambda s: 1 - s
    )[0]  # fmt: skip
    found = SLANTED.integrate(function, rtol=1e-3, rng=1, method=method)
    assert found.converged
    assert abs(found.value - exact) < 4 * found.stderr
    assert found.stderr < 1e-3 / 3.5 * abs(found.value)


@EACH
@pytest.mark.filterwarnings("ignore:n = 3 spoils")
def test_few_points_leave_no_bias(method):
    """The integral of s^2 t is 2! 1! / 5!."""
    each = UNIT.estimates(lambda x: x[:, 0] ** 2 * x[:, 1], 3, 1500, rng=1, method=method)
    stderr = each.std() / math.sqrt(len(each))
    assert abs(each.mean() - 1 / 60) < 4 * stderr
    assert stderr < 0.025 / 60


@EACH
def test_every_construction_beats_monte_carlo(method):
    def spread(**how):
        return UNIT.estimates(lambda x: np.exp(x @ [2, -1]), 1024, 32, rng=1, **how).std()

    assert spread(method=method) < spread(points=PseudoRandom) / 4


def test_the_error_bar_holds_at_a_singularity():
    """The density of s + t is 2r, so the integral of its power -0.9 is 1 / 1.1."""
    runs = [UNIT.integrate(lambda x: x.sum(axis=1) ** -0.9, rtol=0.02, rng=i) for i in range(40)]
    scores = np.array([(found.value - 1 / 1.1) / found.stderr for found in runs])
    assert np.abs(scores).max() < 4
    assert scores.std() > 0.3


def test_a_triangle_in_space():
    triangle = Triangle(*np.eye(3))
    assert triangle.area == pytest.approx(math.sqrt(3) / 2)
    np.testing.assert_allclose(triangle.sample(10, rng=1).sum(axis=1), 1)
    found = triangle.integrate(lambda x: x.prod(axis=1), rng=1)
    assert abs(found.value - math.sqrt(3) / 120) < 4 * found.stderr < 2e-5


def test_the_maps_of_the_thesis():
    assert UNIT.from_square([[0.25, 0.5]]).tolist() == [[0.5, 0.25]]
    assert UNIT.from_square([[0.75, 0.5]], "mirror").tolist() == [[0.25, 0.5]]
    equilateral = Triangle((0, 0), (1, 0), (0.5, math.sqrt(3) / 2))
    mapped = equilateral.from_square([[0.875, 0.5]], "rosenblatt")
    np.testing.assert_allclose(mapped, [[0.75, 0.5 * 0.25 * math.tan(math.pi / 3)]])


def test_a_feature_that_no_point_finds_is_not_taken_for_zero():
    with pytest.warns(RuntimeWarning, match="tolerance was missed"):
        found = UNIT.integrate(lambda x: x.sum(axis=1) < 1e-5, atol=1e-3, rng=1, budget=30_000)
    assert (found.converged, found.stderr) == (False, math.inf)
    assert found.evaluations <= 30_000


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Triangle((0, 0), (0.1, 0.3), (0.3, 0.9)), "one line"),
        (lambda: Triangle((1, 1), (1, 1), (0, 1)), "one line"),
        (lambda: Triangle((0, 0), (1, 0), (0, 1, 0)), "equally many"),
        (lambda: Triangle((0, 0), (1, 0), (0, np.nan)), "finite"),
        (lambda: UNIT.sample(-1), "n must"),
        (lambda: UNIT.sample(4, method="vdc"), "van-der-corput"),
        (lambda: UNIT.sample(4, randomize=False), "from_square"),
        (lambda: UNIT.from_square([[0.5, 1.5]]), r"\[0, 1\]"),
        (lambda: UNIT.estimates(np.sum, 4), "one value for each"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def test_estimates_warn_of_a_spoilt_net():
    with pytest.warns(UserWarning, match="spoils the balance"):
        UNIT.estimates(lambda x: x[:, 0], 100, rng=1)
