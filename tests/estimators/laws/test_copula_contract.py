"""What every copula must do. A new family adds its cases to the list."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tailsweep.estimators.laws.copulas import (
    AMH,
    Clayton,
    Frank,
    GaussianCopula,
    GroupedTCopula,
    Gumbel,
    Independence,
    Joe,
    MixtureCopula,
    SkewTCopula,
    TCopula,
)
from tailsweep.estimators.laws.skew_t import SkewT
from tailsweep.estimators.numerics.logits import expit, logit
from tailsweep.estimators.points import PseudoRandom, Sobol

CASES = [
    Independence(3),
    Clayton(2, 3),
    Clayton(2, 3).flipped(),
    Clayton(-0.3, 3),
    Clayton(-0.3).flipped(),
    Gumbel(1.6, 4),
    Gumbel(1.6, 3).flipped(),
    Frank(5, 3),
    Frank(5, 3).flipped(),
    Frank(-4),
    Frank(-0.6, 3).flipped(),
    Joe(2.5, 3),
    Joe(2.5, 3).flipped(),
    AMH(0.8, 3),
    AMH(0.8).flipped(),
    AMH(-1),
    AMH(-0.25, 3).flipped(),
    GaussianCopula(0.5, 3),
    GaussianCopula(-0.4, 2),
    GaussianCopula(0, 3),
    GaussianCopula(-0.3, 3),
    TCopula(4, 0.5, 3),
    TCopula(0.5, -0.6),
    TCopula(2.5, -0.3, 3),
    SkewTCopula(5, 0.5, 0.4, 3),
    SkewTCopula(3, -0.3, -0.8),
    GroupedTCopula([2.5, 6], 0.5),
    MixtureCopula("pareto", -0.3, alpha=2.5),
]
N = 2**12
NOISE = 2 / np.sqrt(N)  # at least four standard errors of a frequency, even of a pseudo-random one

pytestmark = pytest.mark.parametrize("copula", CASES, ids=repr)


def inputs_of(copula, n=N):
    return logit(Sobol(copula.inputs, 1).points(n))


def inner_points(copula, n=8):
    return 0.3 + 0.6 * Sobol(copula.dim, 2).points(n)


def frequencies(sample, corners):
    return (sample[:, None] <= corners).all(axis=2).mean(axis=0)


def test_is_an_immutable_value(copula):
    copula.sample(4, rng=1)  # whatever this caches must not get in the way
    twin = pickle.loads(pickle.dumps(copula))
    assert twin == copula == eval(repr(copula))
    assert hash(twin) == hash(copula)
    assert_array_equal(twin.sample(4, rng=1), copula.sample(4, rng=1))
    with pytest.raises(AttributeError):
        copula.dim = 7


@pytest.mark.parametrize("conditional", [False, True])
def test_samples_follow_the_cdf_and_tau(copula, conditional):
    sample = copula.sample(N, rng=1, conditional=conditional)
    assert sample.shape == (N, copula.dim)
    assert ((sample > 0) & (sample < 1)).all()
    assert np.abs(np.sort(sample, axis=0).T - np.linspace(0, 1, N)).max() < NOISE
    corners = inner_points(copula, 4)
    assert_allclose(frequencies(sample, corners), copula.cdf(corners), atol=NOISE / 2)
    tau = np.broadcast_to(copula.tau, (copula.dim, copula.dim))[0, -1]
    assert abs(stats.kendalltau(sample[:, 0], sample[:, -1]).statistic - tau) < NOISE


@pytest.mark.parametrize("kind", [Sobol, PseudoRandom])
def test_sampling_is_the_map_of_the_inputs(copula, kind):
    points = kind(copula.inputs, 3)
    expected = expit(copula.from_inputs(logit(points.points(100))))
    assert_allclose(copula.sample(100, points=points), expected, rtol=1e-10)
    assert copula.sample(0, rng=1).shape == (0, copula.dim)


def test_rosenblatt_is_inverted_in_both_tails(copula):
    independent = np.r_[logit(Sobol(copula.dim, 1).points(64)), [[-9] * copula.dim]]
    independent[:8, -1] = np.linspace(-12, 12, 8)
    back = copula.to_conditionals(copula.from_conditionals(independent))
    assert_allclose(back, independent, atol=1e-7)


def test_density_is_the_jacobian_of_rosenblatt(copula):
    u, step = inner_points(copula), 1e-6 * np.eye(copula.dim)
    rise = copula.rosenblatt(u[:, None] + step) - copula.rosenblatt(u[:, None] - step)
    assert_allclose(np.exp(copula.logpdf(u)), np.linalg.det(rise / 2e-6), rtol=1e-6)


def test_given_one_averages_to_the_copula(copula):
    points = Sobol(copula.inputs + 1, 1).points(N)
    columns, values = np.random.default_rng(1).integers(copula.dim, size=N), logit(points[:, 0])
    sample = copula.given_one(columns, values, logit(points[:, 1:]))
    assert_array_equal(sample[np.arange(N), columns], values)
    corners = inner_points(copula, 4)
    assert_allclose(frequencies(expit(sample), corners), copula.cdf(corners), atol=NOISE)


def test_flipping_gives_the_law_of_the_complement(copula):
    flipped, u = copula.flipped(), inner_points(copula, 4)
    assert flipped.flipped() == copula
    assert flipped.dim == copula.dim
    assert_array_equal(flipped.tau, copula.tau)
    assert_array_equal(flipped.tail_dependence, copula.tail_dependence[::-1])
    assert_allclose(flipped.logpdf(u), copula.logpdf(1 - u), atol=1e-10)
    assert_allclose(frequencies(1 - copula.sample(N, rng=1), u), flipped.cdf(u), atol=NOISE / 2)


def test_tail_dependence_is_the_limit_of_the_conditional_law(copula):
    if isinstance(copula, SkewTCopula):
        pytest.skip("Rounding hides its conditional law this far out. See test_skew_t_copula.py.")
    if isinstance(copula, GroupedTCopula):
        pytest.skip("It is not exchangeable. See test_mixture_copulas.py.")
    # The diagonal's slope is the sum of two conditional cdfs, which exchangeability makes equal.
    far = np.array([[-600.0], [600.0]]) * np.ones(copula.dim)
    lower, upper = copula.to_conditionals(far)[:, 1]
    assert_allclose(2 * expit(np.array([lower, -upper])), copula.tail_dependence, atol=1e-9)


def test_faces_of_the_cube(copula):
    grid = np.stack(np.meshgrid(*[[0, 0.4, 1]] * copula.dim), axis=-1).reshape(-1, copula.dim)
    for transform in (copula.rosenblatt, copula.inverse_rosenblatt):
        assert (np.abs(transform(grid) - 0.5) <= 0.5).all()
    assert not np.isnan(copula.logpdf(grid)).any()
    known = (grid == 0).any(axis=1) | ((grid < 1).sum(axis=1) <= 1)
    assert_allclose(copula.cdf(grid[known]), grid[known].min(axis=1), rtol=1e-12)


def test_shapes_and_bad_points(copula):
    u = inner_points(copula, 6).reshape(2, 3, copula.dim)
    assert copula.logpdf(u).shape == (2, 3)
    assert copula.rosenblatt(u).shape == u.shape
    assert isinstance(copula.cdf(u[0, 0]), float)
    for method in (copula.cdf, copula.logpdf, copula.rosenblatt, copula.inverse_rosenblatt):
        assert len(method(np.empty((0, copula.dim)))) == 0
    with pytest.raises(ValueError, match="last axis"):
        copula.cdf(np.full(copula.dim + 1, 0.5))
    for bad in (-0.1, 1.1, np.nan):
        with pytest.raises(ValueError, match=r"\[0, 1\]"):
            copula.logpdf(np.full(copula.dim, bad))


def test_a_frailty_makes_the_components_monotone_and_independent(copula):
    if (frailty := copula.frailty) is None:
        return
    inputs = 5 * inputs_of(copula, 256)
    sample = copula.from_inputs(inputs)
    for step in np.eye(copula.inputs):
        assert (copula.from_inputs(inputs + step) >= sample).all()
    hazards = frailty.log_hazards(frailty.states(inputs[:, :1]), sample)
    assert_allclose(np.exp(hazards), np.logaddexp(0, -inputs[:, -copula.dim :]), rtol=1e-9)


def test_the_declared_mixing_variable_is_input_0(copula):
    """With the normal part at 0, a component is gamma W, or else at its median."""
    assert np.isfinite(copula.mixing_df) == isinstance(copula, TCopula | SkewTCopula)
    assert copula.skewed == isinstance(copula, SkewTCopula)
    if copula.skewed:
        inputs = np.zeros((3, copula.inputs))
        inputs[:, 0] = logit(u := np.array([0.1, 0.5, 0.9]))
        half = copula.mixing_df / 2
        values = copula.gamma * stats.invgamma(half, scale=half).ppf(u)
        margin = SkewT(copula.mixing_df, copula.gamma)
        assert_allclose(margin.quantile(copula.from_inputs(inputs)[:, 0]), values, rtol=1e-6)


def test_the_declared_maps_are_monotone(copula):
    maps = copula.monotone_maps
    assert bool(maps) != isinstance(copula, SkewTCopula | GroupedTCopula | MixtureCopula)
    for count, sample in maps:
        base = logit(Sobol(count, 0).points(64))
        for k in range(int(np.isfinite(copula.mixing_df)), count):
            changes = sample(base + (np.arange(count) == k)) - sample(base)
            assert ((changes > -1e-7).all(axis=0) | (changes < 1e-7).all(axis=0)).all()
