"""Books beyond fixed losses under a factor copula, and the allocation of their shortfall."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import tailsweep as ts
from books import AWKWARD, CLAYTON, CLAYTON_KNOWN
from oracle import Exact, assert_close, book_of
from tailsweep.estimators.measures import Flag

TWISTING = ("line", "glasserman-li")
Z, SPACING = np.linspace(-9, 9, 1801, retstep=True)
WEIGHTS = stats.norm.pdf(Z) * SPACING


def chances(pd, loading):
    return special.ndtr((loading * Z + special.ndtri(pd)) / np.sqrt(1 - loading**2))


def test_the_clayton_probabilities():
    known_to, known = CLAYTON_KNOWN
    found = ts.simulate(CLAYTON, thresholds=known)
    for x, probability in known.items():
        assert_close(found.tail_probability(x), probability, 0.01, known_to)


def test_the_clayton_var_and_es():
    known = {0.95: (55, 94.089), 0.99: (118, 158.386), 0.995: (146, 186.428)}
    found = ts.simulate(CLAYTON, levels=known, n=1024)
    for level, (var, es) in known.items():
        assert_close(found.value_at_risk(level), var, 0.02)
        assert_close(found.expected_shortfall(level), es, 0.005)


@pytest.mark.parametrize(
    "copula",
    [
        *(ts.Gumbel(1.5, 3), ts.Frank(5, 3), ts.Joe(2, 3), ts.AMH(0.8, 3), ts.Gumbel(1, 3)),
        *(ts.Clayton(2, 3).flipped(), ts.Gumbel(2, 3).flipped(), ts.Clayton(200, 3)),
    ],
    ids=repr,
)
def test_three_obligors_default_as_the_copula_has_it(copula):
    pd = np.array([0.02, 1e-3, 1e-4])
    found = ts.simulate(ts.CreditBook([1, 2, 4], pd, copula=copula), thresholds=[0, 6], n=1024)
    assert_close(found.tail_probability(0), 1 - copula.cdf(1 - pd), 0.02)
    assert_close(found.tail_probability(6), copula.flipped().cdf(pd), 0.02)


@pytest.mark.parametrize("estimator", ["line", "glasserman-li", "cross-entropy", "plain"])
@pytest.mark.parametrize("level", [0.5, 0.9999])
def test_contributions_of_a_few_names_by_enumeration(estimator, level):
    exposure, pd = np.array([1, 2, 2, 3.5, 7, 4, 9]), np.array([0.1, 0.05, 0.02, 0.03, 0.01, 1, 0])
    loadings = np.array([0.5, 0.6, -0.4, 0.7, 0.5, 0.1, 0.1])
    patterns = np.array(list(itertools.product([0, 1], repeat=7)))
    given = np.array([chances(*each) for each in zip(pd, loadings, strict=True)])
    masses = np.where(patterns[:, :, None], given, 1 - given).prod(axis=1) @ WEIGHTS
    losses = patterns @ exposure
    var = min(x for x in losses if masses[losses > x].sum() <= 1 - level)
    atom = (1 - level - masses[losses > var].sum()) / masses[losses == var].sum()
    exact = (masses * np.select([losses > var, losses == var], [1, atom])) @ patterns * exposure

    book = ts.CreditBook(exposure, pd, loadings)
    found = ts.simulate(book, contributions=[level], estimator=estimator)
    parts = found.shortfall_contribution(level)
    assert sum(p.value for p in parts) == pytest.approx(found.expected_shortfall(level).value)
    assert [(part.value, part.stderr) for part in parts[5:]] == [(4, 0), (0, 0)]
    if (
        estimator not in TWISTING and level > 0.999
    ):  # the noise makes the loss, and they leave it be
        assert all(part.flags for part in parts[:5])
        return
    for part, value in zip(parts[:5], exact / (1 - level), strict=False):
        assert abs(part.value - value) < 4 * part.stderr < (0.1 if estimator in TWISTING else 1)


def test_contributions_of_groups_in_a_granular_book():
    # A group's part of the ES is the slope of the ES in its exposure; here, by its exact law.
    groups, level = [(150, 1, 0.01, 0.5), (60, 3, 0.02, 0.3)], 0.999
    first, second = (
        stats.binom.pmf(np.arange(n + 1)[:, None], n, chances(pd, a)) for n, _, pd, a in groups
    )
    joint = (first * WEIGHTS) @ second.T
    own = np.meshgrid(np.arange(151), 3 * np.arange(61), indexing="ij")
    losses, var = sum(own), Exact([groups]).value_at_risk(level)
    atom = (1 - level - joint[losses > var].sum()) / joint[losses == var].sum()
    tail = joint * np.select([losses > var, losses == var], [1, atom]) / (1 - level)
    exact = [np.sum(tail * part) for part in own]

    grouped = ts.simulate(book_of([groups], groups=["b"] * 150 + ["a"] * 60), contributions=[level])
    for part, value in zip(grouped.shortfall_contribution(level), exact, strict=True):
        assert_close(part, value, 0.003)
    # The obligors of one run share most of their error, so coverage is counted over several.
    truth, book = np.repeat(np.divide(exact, [150, 60]), [150, 60]), book_of([groups])
    runs = (ts.simulate(book, contributions=[level], seed=seed) for seed in range(8))
    each = [run.shortfall_contribution(level) for run in runs]
    assert np.mean([(parts.low < truth) & (truth < parts.high) for parts in each]) > 0.9
    assert max((parts.stderr / parts.value).max() for parts in each) < 0.02


def test_a_contribution_that_was_never_seen_is_flagged_and_bounded():
    book = ts.CreditBook([1] * 50 + [0.5], [0.05] * 50 + [1e-12], 0.3)
    rare = ts.simulate(book, contributions=[0.99], estimator="plain").shortfall_contribution(0.99)[
        -1
    ]
    assert (rare.value, rare.flags) == (0, {Flag.UNSEEN})
    assert 0 < rare.high < 0.01


def test_a_contribution_allows_for_a_kind_of_sample_that_no_replication_has():
    # The VaR is below 500, so every default of the largest name counts: 500 x 1e-4 / 1e-3. Its line
    # has so few samples here that a run often has none in which the other name defaults too.
    book = book_of(AWKWARD["huge names"][0], groups=[0] * 500 + [1, 2])
    asked = {"thresholds": [303, 852], "contributions": [0.999], "n": 512, "replications": 16}
    runs = (ts.simulate(book, seed=seed, **asked) for seed in range(12))
    parts = [run.shortfall_contribution(0.999)[2] for run in runs]
    assert sum(part.low > 50 for part in parts) <= 1  # that end has the usual chance of a miss
    for part in parts:
        assert part.high > 50
        assert_close(part, 50, 0.01)


def test_a_contribution_allows_for_a_var_at_the_next_atom():
    # P(L > 2) = 0.1 is within an error of 0.105. A run that puts the VaR at 3 has the first name in
    # all of its tail, in every replication.
    book, covered = ts.CreditBook([3, 2], [0.1, 0.2], 0), []
    asked = {"estimator": "plain", "points": "random", "n": 256, "replications": 16}
    for seed in range(200):
        found = ts.simulate(book, contributions=[0.895], seed=seed, **asked)
        part = found.shortfall_contribution(0.895)[0]
        covered.append(part.low < 3 * 0.1 / 0.105 < part.high)
    assert np.mean(covered) >= 0.92


def test_a_tiny_contribution_keeps_its_own_accuracy():
    sectors = AWKWARD["loadings near 1"][0]
    book = book_of(sectors, groups=[0] * 200 + [1] * 50 + [2] * 20)
    part = ts.simulate(book, contributions=[0.999]).shortfall_contribution(0.999)[2]
    assert_close(part, 20 * 7 * 1e-9 / 1e-3, 0.01)


@pytest.mark.parametrize(("exposure", "pd"), [(3000, 1e-7), (150, 1e-6)])
@pytest.mark.parametrize("estimator", ["line", "cross-entropy", "index"])
def test_a_shortfall_has_a_large_safe_name_or_is_flagged(estimator, exposure, pd):
    # The name has no part in the VaR, which is near 25, but it is 0.5 to 1 % of the ES.
    sectors = [[(500, 1, 0.01, 0.2), (1, exposure, pd, 0.1)]]
    found = ts.simulate(book_of(sectors), levels=[0.999], estimator=estimator)
    shortfall, exact = found.expected_shortfall(0.999), Exact(sectors).expected_shortfall(0.999)
    assert not found.value_at_risk(0.999).flags
    if estimator == "line":
        assert_close(shortfall, exact, 0.001)
    else:
        assert shortfall.flags == {Flag.MEAN}
        assert shortfall.low < exact < shortfall.high


def test_the_least_premiums_are_those_of_each_default_alone():
    keys = {"obligor": list("aabcd"), "lgd": [1, 0.5, 1, 1, 1], "count": [1, 1, 3, 1, 1]}
    book = ts.CreditBook([40, 20, 8, 7, 900], [0.01, 0.01, 0.02, 1, 0], 0.3, **keys)
    exact = Exact([[(1, 50, 0.01, 0.3), (3, 8, 0.02, 0.3)]])
    assert len(book.moments.stop_loss_bounds) == 16
    for x, least in book.moments.stop_loss_bounds:
        assert least == pytest.approx(0.01 * (57 - x) + 0.06 * max(15 - x, 0))
        assert least < exact.stop_loss(x - 7)


def test_a_proposal_answers_for_no_far_part_of_another_sectors_event():
    # The first sector cannot pass 100 alone, so its line would see the event once in a run or so.
    sectors = AWKWARD["two sectors with loadings near 1"][0]
    book, exact = book_of(sectors), Exact(sectors, nodes=2001).tail_probability(100)
    asked = {"thresholds": [100, 219], "levels": [0.999], "n": 512, "replications": 16}
    for seed in range(12):
        found = ts.simulate(book, estimator="line", seed=seed, **asked)
        assert_close(found.tail_probability(100), exact, 0.005)


def test_loans_of_one_obligor_default_together():
    split = ts.CreditBook(
        [1, 5, 2, 3], [0.1, 0.2, 0.1, 0.2], 0.5, obligor=list("abab"), groups=[0, 0, 1, 2]
    )
    whole = ts.CreditBook([3, 8], [0.1, 0.2], 0.5)
    found = [ts.simulate(book, contributions=[0.85], n=256) for book in (split, whole)]
    assert found[0].tail_probability(8).value == pytest.approx(found[1].tail_probability(8).value)
    a, b = (part.value for part in found[1].shortfall_contribution(0.85))
    loans = [part.value for part in found[0].shortfall_contribution(0.85)]
    assert loans == pytest.approx([a / 3 + b * 5 / 8, a * 2 / 3, b * 3 / 8], rel=1e-6)


@pytest.mark.parametrize("estimator", ["auto", "glasserman-li"])
@pytest.mark.parametrize(
    ("count", "loading", "x"), [(10**6, 0.3, 150_000), (10**7, 0, 101_900), (3000, 0.1, 100)]
)
def test_a_pool_against_the_binomial_mixture(count, loading, x, estimator):
    z, spacing = np.linspace(-9, 9, 100_001, retstep=True)
    chance = special.ndtr((loading * z + special.ndtri(0.01)) / np.sqrt(1 - loading**2))
    exact = stats.norm.pdf(z) @ stats.binom.sf(x, count, chance) * spacing
    book = ts.CreditBook([1], 0.01, loading, count=count)
    found = ts.simulate(book, thresholds=[x], estimator=estimator)
    assert_close(found.tail_probability(x), exact, 0.01)


def test_a_pool_beside_a_huge_name():
    exact = Exact([[(900, 1, 0.01, 0.3), (1, 400, 1e-4, 0.4)]])
    book = ts.CreditBook([1, 400, 1e-9], [0.01, 1e-4, 1e-300], [0.3, 0.4, 0], count=[900, 1, 5000])
    assert len(book.obligors) == 3
    found = ts.simulate(book, thresholds=[150.5, 500.5])
    for x in (150.5, 500.5):
        assert_close(found.tail_probability(x), exact.tail_probability(x), 0.01)


def beta_of(mean, sd):
    size = mean * (1 - mean) / sd**2 - 1
    return stats.beta(size * mean, size * (1 - mean))


@pytest.mark.parametrize(("mean", "sd"), [(0.45, 0.25), (0.1, 0.2), (0.5, 0.45), (0.4, 0.05)])
def test_one_loan_has_its_beta_law(mean, sd):
    law = beta_of(mean, sd)
    thresholds = 100 * law.isf([0.9, 0.3, 1e-2 if sd > 0.1 else 1e-9])
    found = ts.simulate(ts.CreditBook([100], 1e-3, 0.4, lgd=mean, lgd_sd=sd), thresholds=thresholds)
    for x in thresholds:
        # A loss is above x once it rounds to the next double, and x may be 20 of those below 100.
        exact = 1e-3 * beta_of(1 - mean, sd).cdf((100 - x - np.spacing(x) / 2) / 100)
        assert_close(found.tail_probability(x), exact, 0.02)


def compound_tail(masses, law, x):
    """P(a sum of N betas > x), from the masses of N, on a lattice that keeps the beta's mean."""
    cells, size = 200, 2**18
    knots = np.arange(-1, cells + 2) / cells
    excess = law.mean() * stats.beta(law.args[0] + 1, law.args[1]).sf(knots) - knots * law.sf(knots)
    transform = np.fft.rfft(np.diff(excess, 2) * cells, size)
    near = np.abs(transform) ** np.argmax(masses > 1e-20) > 1e-20
    transform[near] = np.polynomial.polynomial.polyval(transform[near], masses)
    return np.fft.irfft(transform * near, size)[int(x * cells) + 1 :].sum()


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(("loading", "x"), [(0.4, 120.0025), (0.0, 22.0025)])
def test_random_losses_against_a_convolution(pooled, loading, x):
    count, pd = (2500, 0.008) if pooled else (400, 0.05)
    masses = stats.binom.pmf(np.arange(1301)[:, None], count, chances(pd, loading)) @ WEIGHTS
    exact = compound_tail(masses, beta_of(0.45, 0.25), x)
    rows, counts = (1, count) if pooled else (count, 1)
    book = ts.CreditBook(np.ones(rows), pd, loading, lgd=0.45, lgd_sd=0.25, count=counts)
    found = ts.simulate(book, thresholds=[x], contributions=[0.999], n=(512 if loading else 2048))
    assert_close(found.tail_probability(x), exact, 0.03, known_to=1e-4)
    parts = found.shortfall_contribution(0.999)
    assert sum(p.value for p in parts) == pytest.approx(found.expected_shortfall(0.999).value)


def test_a_large_pool_of_skewed_losses_keeps_its_far_tail():
    masses = stats.binom.pmf(np.arange(4001), 4000, 0.9)
    exact = compound_tail(masses, beta_of(0.1, 0.2), 420.0025)
    book = ts.CreditBook([1], 0.9, 0, lgd=0.1, lgd_sd=0.2, count=4000)
    estimate = ts.simulate(book, thresholds=[420.0025]).tail_probability(420.0025)
    assert_close(estimate, exact, 0.02)
