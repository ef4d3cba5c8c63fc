"""CreditRisk+, against Panjer's recursion, and against quadrature where that does not apply."""

import numpy as np
import pytest
from scipy import special, stats

import tailsweep as ts
from oracle import assert_close
from rating_laws import Sectors, Tabled, gamma_levels, normal_grid

VARIANCE = [0.5, 1.5]
GROUPS = [(60, 1, 0.02, [0.7, 0.1]), (25, 3, 0.01, [0.0, 1.0]), (1, 25, 0.002, [0.5, 0.3])]
SECTORS, TOP, RUN = Sectors(VARIANCE, GROUPS), 400, {"n": 2048, "replications": 16}


def assert_shortfall(book, exact, level=0.999):
    found = ts.simulate(book, levels=[level], contributions=[level], **RUN)
    assert found.expected_loss().value == pytest.approx(exact.mean, rel=1e-5)
    assert_close(found.expected_shortfall(level), exact.expected_shortfall(level), 0.003)
    parts = zip(
        found.shortfall_contribution(level), exact.shortfall_contribution(level), strict=True
    )
    for part, value in parts:
        assert_close(part, value, 0.04)


@pytest.mark.parametrize("book", [SECTORS.book(), SECTORS.written_out()], ids=["pools", "singles"])
def test_the_shortfall_and_probabilities_down_to_1e_12(book):
    assert_shortfall(book, exact := Tabled(*SECTORS.table(TOP)))
    losses = [exact.quantile(p) for p in (1e-2, 1e-7, 1e-12)]
    found = ts.simulate(book, thresholds=losses, **RUN)
    for x in losses:
        assert_close(found.tail_probability(x), exact.tail_probability(x), 0.04)


@pytest.mark.parametrize("estimator", ["plain", "glasserman-li", "twist", "cross-entropy"])
def test_other_estimators(estimator):
    found = ts.simulate(SECTORS.book(), thresholds=[7], estimator=estimator, replications=16)
    assert_close(found.tail_probability(7), Tabled(*SECTORS.table(TOP)).tail_probability(7), 0.04)


@pytest.mark.parametrize("defaults", ["poisson", "bernoulli"])
@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_a_gaussian_copula_between_the_sectors(defaults, rho):
    weights, scores = normal_grid(2, 0.25)
    levels = gamma_levels(VARIANCE, scores @ np.linalg.cholesky([[1, rho], [rho, 1]]).T)
    exact = Tabled(*SECTORS.table_given(weights, levels, 200, defaults == "bernoulli"))
    copula = ts.GaussianCopula(rho, 2) if rho else None
    assert_shortfall(SECTORS.written_out(defaults=defaults, copula=copula), exact)


def test_a_gumbel_copula_between_the_sectors():
    weights, scores = normal_grid(2, 0.125)
    logs = -special.log_ndtr(scores)
    x, y = logs.T
    root = np.hypot(x, y)
    density = np.exp(x + y - root) * x * y * (root + 1) / root**3
    levels = gamma_levels(VARIANCE, scores)
    kept = weights * density > 1e-13
    exact = Tabled(*SECTORS.table_given((weights * density)[kept], levels[kept], 150))
    found = ts.simulate(SECTORS.book(copula=ts.Gumbel(2, 2)), thresholds=[40], **RUN)
    assert_close(found.tail_probability(40), exact.tail_probability(40), 0.02)


def test_a_fixed_sector():
    weights, scores = normal_grid(1, 0.1)
    levels = gamma_levels(VARIANCE, np.column_stack([scores, 2.5 + 0 * scores]))
    exact = Tabled(*SECTORS.table_given(weights, levels, 200))
    assert_shortfall(SECTORS.written_out(fixed_factors=[(1, -2.5)]), exact)


def test_candidates():
    """The second is a third of the VaR, and so needs losses that the twist seldom gives."""
    deals = [(1, 2, 0.01, [1.0, 0.0]), (1, 8, 0.03, [0.0, 0.8]), (1, 1, 0.6, [0.2, 0.2])]
    book = Sectors(VARIANCE, GROUPS + deals).written_out(candidate=np.arange(89) >= 86)
    found = ts.simulate(book, incremental_shortfall=[0.999], replications=16)
    base, *shortfalls = (
        Tabled(*Sectors(VARIANCE, GROUPS + deal).table(TOP)).expected_shortfall(0.999)
        for deal in [[], *([deal] for deal in deals)]
    )
    each = zip(found.incremental_shortfall(0.999), shortfalls, [0.03, 0.08, 0.03], strict=True)
    for estimate, shortfall, error in each:
        assert_close(estimate, shortfall - base, error)


@pytest.mark.parametrize(("rows", "count"), [(40, 1), (1, 40)])
def test_each_default_draws_its_own_lgd(rows, count):
    """The number of defaults is negative binomial, and a sum of uniforms is Irwin-Hall."""
    book = ts.CreditRiskPlus([1.0] * rows, 0.05, 1.0, 0.5, lgd=0.5, lgd_sd=12**-0.5, count=count)
    counts = np.arange(1, 80)
    exact = stats.nbinom.pmf(counts, 2, 0.5) @ [stats.irwinhall.sf(12, int(k)) for k in counts]
    assert_close(ts.simulate(book, thresholds=[12], **RUN).tail_probability(12), exact, 0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": [[0.7, 0.7]]}, "above 1"),
        ({"variance": [0.5, -1]}, "variance"),
        ({"defaults": "binomial"}, "poisson"),
        ({"copula": ts.Gumbel(2, 3)}, "3 dimensions"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ts.CreditRiskPlus([1.0], 0.1, **{"weights": [[0.5, 0.5]], "variance": VARIANCE} | changes)
