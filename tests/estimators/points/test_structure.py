"""What is special to each point set, and must outlast its randomization."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from tailsweep.estimators.points import (
    Antithetic,
    BakerLattice,
    EnginePoints,
    Halton,
    LatinHypercube,
    Lattice,
    NestedSobol,
    ShiftedSobol,
    Sobol,
    UnscrambledSobol,
)
from tailsweep.estimators.points.lattice_search import search
from tailsweep.estimators.points.lattice_vector import VECTOR
from tailsweep.estimators.points.nested import scramble_nested
from tailsweep.estimators.points.shuffle import shuffled
from tailsweep.estimators.points.sobol import MAX_DIM, SobolCopies

NETS = [Sobol, ShiftedSobol, NestedSobol]


def is_latin(points):
    return (np.arange(len(points)) == np.sort((points * len(points)).astype(int), axis=0).T).all()


def counts_in(points, boxes):
    return np.sort(np.unique((points * boxes).astype(int), axis=0, return_counts=True)[1])


def digits_of(points):
    return (points * 2**52).astype(np.int64)


@pytest.mark.parametrize(("dim", "start"), [(2000, 0), (30, 2**21 - 128)])
def test_unscrambled_points_are_scipys_but_for_the_origin(dim, start):
    theirs = qmc.Sobol(dim, scramble=False)
    if start:
        theirs.fast_forward(start)
    expected = np.maximum(theirs.random(256), 2.0**-53)
    assert np.array_equal(UnscrambledSobol(dim).points(256, start), expected)


@pytest.mark.parametrize("start", [0, 1024, 2**20, 2**40])
@pytest.mark.parametrize("kind", NETS)
def test_randomizing_keeps_the_net(kind, start):
    points, plain = kind(50, 7).points(1024, start), UnscrambledSobol(50).points(1024, start)
    assert is_latin(points)
    for bits in range(11):
        assert (counts_in(points[:, :2], [2**bits, 2 ** (10 - bits)]) == 1).all()
    for boxes in ([8, 8, 16], [2, 64, 4], [32, 32, 32]):
        assert np.array_equal(counts_in(points[:, -3:], boxes), counts_in(plain[:, -3:], boxes))


def test_a_digital_shift_flips_the_same_digits_of_every_point():
    flips = digits_of(ShiftedSobol(9, 1).points(100)) ^ digits_of(UnscrambledSobol(9).points(100))
    assert (flips == flips[0]).all()


def test_the_linear_scramble_is_more_than_a_shift():
    # A shift alone leaves the error of a smooth integrand at 1/n; a scramble brings it to n^-1.5.
    errors = [np.exp(Sobol(1, seed).points(4096)).mean() - (np.e - 1) for seed in range(50)]
    assert np.median(np.abs(errors)) < 4096**-1.5


@pytest.mark.parametrize("kind", [NestedSobol, LatinHypercube])
@pytest.mark.parametrize("n", [32, 2048])
def test_each_point_is_anywhere_in_its_interval_whatever_the_others_do(kind, n):
    # The mean of n independent uniforms, which a linear scramble is far from.
    errors = (kind(1000, 1).points(n).mean(axis=0) - 0.5) * np.sqrt(12 * n**3)
    assert stats.kstest(errors, "norm").pvalue > 1e-4


@pytest.mark.parametrize("shared", [0, 3, 4, 5, 9, 14, 15, 19, 20, 21, 22, 35])
def test_nested_points_share_as_many_digits_as_before_and_no_coin_after(shared):
    dim, parting = 2000, 1 << (51 - shared)
    first = np.random.default_rng(1).integers(2**52, size=dim) & -2 * parting
    points = (np.array([first, first | parting]) + 0.5) / 2**52
    slowly = points.copy()
    scramble_nested(points, np.uint64(1), shared + 1)
    scramble_nested(slowly, np.uint64(1), 52)
    assert np.array_equal(points, slowly)
    apart = np.bitwise_xor(*digits_of(points))
    assert (apart // parting == 1).all()
    ones = (apart[:, None] >> np.arange(51 - shared) & 1).mean(axis=0)
    assert np.abs(ones - 0.5).max() < 4.5 * 0.5 / np.sqrt(dim)


def test_copies_are_padded_too():
    points = SobolCopies(MAX_DIM + 3, 2, 64, 1).points(64, 0)
    assert is_latin(points[::2, :MAX_DIM])
    assert len(np.unique(points[:, MAX_DIM:])) == 128 * 3


@pytest.mark.parametrize("start", [0, 17, 10**12])
def test_halton_points_fill_the_boxes_of_their_bases(start):
    for boxes in ([8, 9, 5, 1], [2, 3, 5, 7], [1, 1, 25, 49], [1024, 1, 1, 1]):
        assert (counts_in(Halton(4, 1).points(np.prod(boxes), start), boxes) == 1).all()
    assert is_latin(Halton(100, 1).points(541, start)[:, 99:])


def test_permuted_halton_points_do_not_line_up_in_large_bases():
    assert np.abs(np.corrcoef(Halton(100, 1).points(200)[:, 90:].T) - np.eye(10)).max() < 0.3


@pytest.mark.parametrize("start", [0, 1024, 2**40])
def test_an_aligned_run_is_a_shifted_lattice(start):
    points = Lattice(len(VECTOR), 1).points(1024, start)
    steps = (digits_of(points) - digits_of(points[0])) % 2**52 / 2**42
    expected = np.outer(np.arange(1024), VECTOR) % 1024
    assert np.array_equal(steps[np.argsort(steps[:, 0])], expected[np.argsort(expected[:, 0])])
    assert is_latin(points)


def test_the_bakers_transform_folds_the_lattice():
    folded = BakerLattice(20, 1).points(1024)
    assert np.abs(folded - (1 - np.abs(2 * Lattice(20, 1).points(1024) - 1))).max() < 1e-15
    assert is_latin(folded)
    errors = [np.exp(BakerLattice(1, seed).points(1024)).mean() - (np.e - 1) for seed in range(20)]
    assert np.abs(errors).max() < 1024**-2


def test_a_vector_of_ones_own():
    points = Lattice(3, 1, vector=[1, 3]).points(4)
    assert np.allclose((points - points[0])[:, :2] % 1 * 4, [[0, 0], [2, 2], [1, 3], [3, 1]])
    for vector, cause in [([1, 4], "odd"), ([], "empty")]:
        with pytest.raises(ValueError, match=cause):
            Lattice(2, vector=vector)


def squared_error(vector, n):
    x = np.outer(np.arange(n), vector) % n / n
    return np.prod(1 + (x * x - x + 1 / 6) / np.arange(1, len(vector) + 1), axis=1).mean() - 1


def test_the_search_takes_what_brute_force_would():
    found, sizes = search(6, 4, 8), [16, 32, 64, 128, 256]
    for j in range(1, 6):
        added = np.array(
            [
                [squared_error([*found[:j], z], n) - squared_error(found[:j], n) for n in sizes]
                for z in range(1, 128, 2)
            ]
        )
        worst = (added / added.min(axis=0)).max(axis=1)
        assert worst[found[j] // 2] <= 1.001 * np.delete(worst, np.array(found[:j]) // 2).min()


def test_the_kept_vector_is_the_searchs_and_beats_random_ones():
    assert search(4) == list(VECTOR[:4])
    for n in (256, 4096):
        others = 2 * np.random.default_rng(1).integers(n, size=(20, 30)) + 1
        assert squared_error(VECTOR[:30], n) < min(squared_error(z, n) for z in others)


@pytest.mark.parametrize("size", [1, 3, 100])
def test_a_latin_hypercube_stays_one_as_it_doubles(size):
    points = LatinHypercube(20, 1, size=size).points(size * 64)
    assert all(is_latin(points[: size << k]) for k in range(7))


@pytest.mark.parametrize("kind", [LatinHypercube, partial(LatinHypercube, size=256)])
def test_the_coordinates_of_a_latin_hypercube_are_paired_at_random(kind):
    points = kind(2000, 1).points(256)
    for waves in (points - 0.5, np.cos(2 * np.pi * 64 * points)):
        products = (waves[:, ::2] * waves[:, 1::2]).mean(axis=0) / waves.var()
        assert stats.kstest(16 * products, "norm").pvalue > 1e-4


@pytest.mark.parametrize("size", [1, 2, 3, 7, 64, 541])
def test_a_shuffle_is_a_permutation(size):
    assert sorted(shuffled(i, size, np.uint64(5)) for i in range(size)) == list(range(size))


def test_antithetic_pairs_mirror_each_other_exactly():
    points = Antithetic(5, 1).points(100, start=2)
    assert (points[::2] + points[1::2] == 1).all()


@pytest.mark.parametrize("scramble", [False, True])
def test_an_engines_net_is_kept_and_the_engine_is_left_alone(scramble):
    engine = qmc.Sobol(4, scramble=scramble, rng=1)
    fresh = EnginePoints(4, 1, engine=engine).points(256)
    engine.random(8)
    points = EnginePoints(4, 1, engine=engine).points(256)
    assert np.array_equal(points, fresh)
    assert engine.num_generated == 8
    assert is_latin(points)
    assert (counts_in(points[:, :2], [16, 16]) == 1).all()


def test_any_other_engine_is_shifted():
    points = EnginePoints(3, 1, engine=qmc.LatinHypercube(3, rng=1), size=50).points(50)
    shifts = (points - qmc.LatinHypercube(3, rng=1).random(50)) % 1
    assert np.ptp(shifts, axis=0).max() < 1e-15


def test_engines_that_cannot_serve_are_refused():
    class Broken(qmc.QMCEngine):
        def __init__(self, value):
            super().__init__(2)
            self.value = value

        def _random(self, n=1, *, workers=1):
            return np.full((n, 2), self.value)

    full = qmc.PoissonDisk(2, radius=0.5, rng=1)
    for engine, cause in [(Broken(np.nan), "outside"), (Broken(2), "outside"), (full, "shape")]:
        with pytest.raises(ValueError, match=cause):
            EnginePoints(2, 1, engine=engine).points(4)
    with pytest.raises(ValueError, match="too many"):
        EnginePoints(2, 1, engine=qmc.Halton(2)).points(4, 2**40)
    with pytest.raises(TypeError, match="QMCEngine"):
        EnginePoints(2, 1, engine="sobol")
