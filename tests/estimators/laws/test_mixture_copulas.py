"""The grouped t and mixture copulas, beyond the contract, and the joint shortfall probability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tailsweep.estimators.laws.copulas import (
    Clayton,
    GaussianCopula,
    GroupedTCopula,
    Independence,
    MixtureCopula,
    TCopula,
)
from tailsweep.estimators.numerics.logits import logit
from tailsweep.estimators.points import Sobol

MATRIX = [[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]]
POINTS = np.array([[0, 1, -1], [0.3, -2, 0], [-30, -30, -25], [69, -3, 4], [8, 9, 20]])


@pytest.mark.parametrize(
    ("copula", "same"),
    [
        (GroupedTCopula([4, 4 + 1e-12, 4], MATRIX), TCopula(4, MATRIX)),
        (GroupedTCopula(np.inf, MATRIX), GaussianCopula(MATRIX)),
        (MixtureCopula("inverse-gamma", MATRIX, df=3), TCopula(3, MATRIX)),
    ],
)
def test_special_cases_agree_far_into_the_tails(copula, same):
    for name in ("log_density_at", "to_conditionals"):
        assert_allclose(getattr(copula, name)(POINTS), getattr(same, name)(POINTS), atol=1e-7)
    assert_allclose(
        copula.from_conditionals(POINTS[:3]), same.from_conditionals(POINTS[:3]), atol=1e-7
    )
    assert_allclose(copula.log_cdf_at(POINTS), same.log_cdf_at(POINTS), rtol=2e-3)
    assert_allclose(copula.tau, same.tau, atol=1e-12)
    assert_allclose(copula.tail_dependence, same.tail_dependence, atol=1e-9)

    inputs, columns = logit(Sobol(4, 1).points(30)), np.arange(30) % 3
    values = np.linspace(-69, 69, 30)
    expected = same.given_one(columns, values, inputs[:, -same.inputs :])
    assert_allclose(copula.given_one(columns, values, inputs), expected, atol=1e-6)


def test_a_laplace_margin_is_exact_in_the_tail():
    # With an exponential W of mean 2, P(X > x) is exp(-x) / 2.
    mixing, normal = np.array([-1.0, 3, 30, 200]), np.array([0.5, 2, 8, 20])
    x = np.sqrt(2 * np.logaddexp(0, mixing)) * normal
    inputs = np.column_stack([mixing, special.log_ndtr(normal) - special.log_ndtr(-normal)])
    found = MixtureCopula(stats.expon(scale=2), 0, dim=1).from_inputs(inputs)[:, 0]
    assert_allclose(found, x + np.log(2 - np.exp(-x)), atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    "copula", [GroupedTCopula([2, 8], 0.7), MixtureCopula("pareto", 0.5, alpha=2.5)], ids=repr
)
def test_three_ways_to_the_tail_dependence_agree(copula):
    tail, n = 1e-30, 2**12
    limit = np.broadcast_to(copula.tail_dependence.upper, (2, 2))[0, 1]
    assert limit > 0.1
    assert copula.joint_shortfall(tail) / tail == pytest.approx(limit, rel=2e-3)
    points = Sobol(copula.inputs + 1, 1).points(n)
    for column in (0, 1):
        values = -np.log(tail * points[:, 0])
        sample = copula.given_one(np.full(n, column), values, logit(points[:, 1:]))
        assert abs((sample[:, 1 - column] > -np.log(tail)).mean() - limit) < 0.01


def test_tau_of_unlike_groups_matches_simulation():
    copula = GroupedTCopula([0.5, np.inf], 0.9)
    simulated = stats.kendalltau(*copula.sample(2**14, rng=1).T).statistic
    assert abs(copula.tau[0, 1] - simulated) < 0.003 < 0.03 < GaussianCopula(0.9).tau - simulated
    assert copula.tail_dependence.upper[0, 1] == 0


def test_the_density_is_smooth_in_df():
    u = GroupedTCopula([3, 7], 0.5).sample(64, rng=1)
    totals = [GroupedTCopula([3 + 1e-4 * k, 7], 0.5).logpdf(u).sum() for k in range(5)]
    assert np.abs(np.diff(totals, 3)).max() < 1e-8


def test_a_bare_quantile_function_says_where_it_stops():
    copula = MixtureCopula(lambda u: (1 - u) ** -0.5, 0.5)
    with pytest.warns(RuntimeWarning, match="out of reach"):
        copula.given_one(np.zeros(1, int), np.array([69.0]), np.zeros((1, copula.inputs)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GroupedTCopula([3, 4], MATRIX), "one for each of 3 risks"),
        (lambda: GroupedTCopula([3, np.nan], 0.5), "at least 0.1"),
        (lambda: GroupedTCopula([3, 4], 1).logpdf([0.3, 0.4]), "singular"),
        (lambda: MixtureCopula(lambda u: 1.0 * (u > 0.2), 0.5), "must not be 0"),
        (lambda: MixtureCopula(stats.poisson(3, loc=1), 0.5), "over 32 atoms"),
        (lambda: Independence(2).joint_shortfall(1.5), r"tail must lie in \[0, 1\]"),
    ],
)
def test_mistakes(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_joint_shortfall_is_exact_for_small_tails():
    tails = np.array([0, 1e-40, 1e-3, 1])
    assert_allclose(Independence(3).joint_shortfall(tails), tails**3, rtol=1e-10)
    exact = tails / np.sqrt(3 - 2 * tails**2)
    assert_allclose(Clayton(2, 3).flipped().joint_shortfall(tails), exact, rtol=1e-10)
    found = TCopula(4, 0.5, 10).joint_shortfall(stats.t.sf(100, 4))
    assert found == pytest.approx(4.191308e-10, rel=1e-6, abs=0)


def test_a_density_that_needs_w_beyond_all_reach_warns():
    copula, exact = GroupedTCopula([1000, 1000], 0.999), TCopula(1000, 0.999, 2)
    assert copula.logpdf([0.1, 0.9]) == pytest.approx(exact.logpdf([0.1, 0.9]), abs=1e-7)
    with pytest.warns(RuntimeWarning, match="1 of 2 log-densities may be off"):
        copula.logpdf([[0.1, 0.9], [0.01, 0.99]])
