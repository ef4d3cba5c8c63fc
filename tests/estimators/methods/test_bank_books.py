"""What banks' books have, against quadrature: ranks of losses, fixed factors, deals, identities."""

import numpy as np
import pytest
from scipy import special, stats

import tailsweep as ts
from books import bank_book
from oracle import Exact, assert_close, book_of
from tailsweep.estimators.models.credit.quantiles import BetaQuantiles, quantile

ESTIMATORS = ["line", "glasserman-li", "plain"]
Y = np.linspace(-8, 8, 161)
STEP = 0.02


def shapes(lgd, k):
    return (k - 1) * lgd, (k - 1) * (1 - lgd)


def exact_law(groups, rho=0.0, k=4, df=np.inf, factor=None):
    """Losses and masses on a grid. A group has a count, an exposure, a pd, a loading and a mean
    lgd, with one draw to an obligor. A loss's two neighbours on the grid share its mass."""
    size = 2 ** int(np.log2(sum(count * exposure for count, exposure, *_ in groups) / STEP) + 1)
    noise, total = np.linspace(-7, 7, 2801), 0
    factors = zip(Y, stats.norm.pdf(Y) / 10, strict=True) if factor is None else [(-factor, 1.0)]
    logits = np.linspace(-20, 16, 49) if np.isfinite(df) else np.zeros(1)
    shocks = (
        np.sqrt(stats.chi2.ppf(special.expit(logits), df) / df) if np.isfinite(df) else np.ones(1)
    )
    by_shock = stats.logistic.pdf(logits) / stats.logistic.pdf(logits).sum()
    for y, weight in factors:
        transform = 1
        for count, exposure, pd, loading, lgd in groups:
            ranks = special.ndtr(np.sqrt(rho) * y + np.sqrt(1 - rho) * noise)
            below, rest = np.divmod(exposure * special.betaincinv(*shapes(lgd, k), ranks) / STEP, 1)
            masses, below = stats.norm.pdf(noise) / 200, below.astype(int)
            severity = np.bincount(below, masses * (1 - rest), size) + np.bincount(
                below + 1, masses * rest, size
            )
            chance = special.ndtr(
                (loading * y - stats.t.isf(pd, df) * shocks) / np.sqrt(1 - loading**2)
            )
            transform = transform * (1 + np.outer(chance, np.fft.rfft(severity) - 1)) ** count
        total = total + weight * by_shock @ transform
    return STEP * np.arange(size), np.fft.irfft(total, size)


def book_with(groups, split=1, k=4, **options):
    """Each obligor's exposure is split into so many loans."""
    counts = [count for count, *_ in groups]
    _, exposure, pd, loading, lgd = np.repeat(groups, np.multiply(counts, split), axis=0).T
    options |= {
        "lgd": lgd,
        "lgd_sd": np.sqrt(lgd * (1 - lgd) / k),
        "obligor": np.arange(len(pd)) // split,
    }
    return ts.CreditBook(exposure / split, pd, loading, **options)


def assert_law(found, law, x, relative_error):
    losses, masses = law
    assert_close(found.stop_loss(x), masses @ np.maximum(losses - x, 0), relative_error, 1e-4)


GROUPS = [(40, 1, 0.02, 0.45, 0.45), (2, 12, 0.003, 0.6, 0.25)]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("rho", "df"), [(0, np.inf), (0.3, np.inf), (0.3, 5)])
def test_one_rank_for_an_obligor_that_may_follow_its_factor(estimator, rho, df):
    book = book_with(GROUPS, split=3, df=df, lgd_draw="obligor", lgd_correlation=rho)
    losses, masses = law = exact_law(GROUPS, rho, df=df)
    x, n = (4, 2**15) if estimator == "plain" else (14, 4096)
    found = ts.simulate(book, deductibles=[x], estimator=estimator, n=n, replications=16)
    assert_law(found, law, x, {"line": 0.01, "glasserman-li": 0.02, "plain": 0.06}[estimator])
    assert found.expected_loss().value == pytest.approx(masses @ losses, rel=2e-5)
    assert (book.moments.mean > 1.1 * (book.exposure * book.lgd) @ book.pd) == (rho > 0)


def test_splitting_a_loan_leaves_its_var_alone_if_the_rank_is_the_obligors():
    exact = 100 * stats.beta(*shapes(0.45, 4)).isf(0.1)
    for estimator in "line", "splitting":
        book = book_with([(1, 100, 0.01, 0.4, 0.45)], split=10, lgd_draw="obligor")
        found = ts.simulate(book, levels=[0.999], estimator=estimator, replications=16)
        assert_close(found.value_at_risk(0.999), exact, 0.01)


def test_a_pool_whose_losses_follow_the_factor():
    groups = [(3000, 0.1, 0.01, 0.4, 0.45)]
    book = ts.CreditBook(
        [0.1],
        0.01,
        0.4,
        lgd=0.45,
        lgd_sd=0.45**0.5 * 0.55**0.5 / 2,
        count=3000,
        lgd_correlation=0.2,
    )
    found = ts.simulate(book, deductibles=[15], n=1024, replications=16)
    assert_law(found, exact_law(groups, 0.2), 15, 0.02)


def test_loadings_of_both_signs_with_random_losses():
    """Turned over, the second group's losses rise as the factor falls."""
    groups = [GROUPS[0], (10, 1, 0.05, -0.3, 0.7)]
    found = ts.simulate(book_with(groups), deductibles=[8], estimator="line", replications=16)
    assert_law(found, exact_law(groups), 8, 0.01)


@pytest.mark.parametrize(("rho", "df"), [(0, np.inf), (0.3, 5)])
def test_a_fixed_factor(rho, df):
    book = book_with(GROUPS, df=df, lgd_correlation=rho, fixed_factors=[(0, -2.5)])
    losses, masses = law = exact_law(GROUPS, rho, df=df, factor=-2.5)
    found = ts.simulate(book, deductibles=[15], replications=16)
    assert_law(found, law, 15, 0.02)
    assert found.expected_loss().value == pytest.approx(masses @ losses, rel=2e-5)


def test_the_other_sectors_follow_their_conditional_law():
    """Given a sector at -2, one that has the correlation 0.6 with it is N(-1.2, 0.8^2)."""
    root, loading = np.array([[1, 0], [0.6, 0.8]]), 0.5
    book = ts.CreditBook(
        np.ones(50),
        0.01,
        np.tile(loading * root[1], (50, 1)),
        factor_root=root,
        fixed_factors=[(0, -2)],
    )
    deviation = np.sqrt(1 - (0.6 * loading) ** 2)
    pd = special.ndtr((special.ndtri(0.01) + 1.2 * loading) / deviation)
    exact = Exact([[(50, 1, pd, 0.8 * loading / deviation)]])
    found = ts.simulate(book, thresholds=[20], replications=16)
    assert_close(found.tail_probability(20), exact.tail_probability(20), 0.01)
    assert book.moments.mean == pytest.approx(50 * pd)
    shown = book.drivers(np.random.default_rng(1).logistic(size=(4000, 2)))
    assert [*shown.mean(axis=0), *shown.std(axis=0)] == pytest.approx([-2, -1.2, 0, 0.8], abs=0.04)


@pytest.mark.parametrize("count", [3, 3000])
def test_the_tables_keep_each_laws_mean_and_variance(count):
    rng = np.random.default_rng(1)
    lgd, k = rng.uniform(0.3, 0.6, count), rng.uniform(2, 5, count)
    tables = BetaQuantiles.of(np.column_stack(shapes(lgd, k)))
    scores = np.linspace(-7, 7, 1401, dtype=np.float32)
    for loan in range(3):
        values = np.array([quantile(*tables.arrays, loan, z) for z in scores])
        mean, square = np.array([values, values**2]) @ stats.norm.pdf(scores) / 100
        assert mean == pytest.approx(lgd[loan], rel=2e-6)
        variance = lgd[loan] * (1 - lgd[loan]) / k[loan]
        assert square - mean**2 == pytest.approx(variance, rel=1e-5 if count == 3 else 5e-3)


@pytest.mark.parametrize("estimator", ["line", "glasserman-li"])
def test_small_safe_obligors_get_sharp_contributions(estimator):
    """Each of the safest defaults in one of a thousand of the tail's samples."""
    sectors = [[(200, 2, 0.02, 0.5), (100, 1, 1e-5, 0.3), (1, 60, 0.002, 0.5)]]
    book, effort = book_of(sectors), {"estimator": estimator, "replications": 16}
    exact = Exact(sectors, nodes=601).shortfall_contribution(0.999) / [200, 100, 1]
    truth = np.repeat(exact, [200, 100, 1])
    found = ts.simulate(book, contributions=[0.999], **effort).shortfall_contribution(0.999)
    for place in 7, 207, 300:
        assert_close(found[place], truth[place], 0.01)
    # The obligors of one run share most of their error, so coverage is counted over many.
    runs = (ts.simulate(book, contributions=[0.999], n=512, seed=k, **effort) for k in range(24))
    each = [run.shortfall_contribution(0.999) for run in runs]
    assert np.mean([(parts.low <= truth) & (truth <= parts.high) for parts in each]) > 0.9


@pytest.mark.parametrize("rho", [0, 0.3])
def test_contributions_with_random_losses(rho):
    """A contribution is the ES's derivative by its exposure."""

    def shortfall(size):
        losses, masses = exact_law([GROUPS[0], (2, size, *GROUPS[1][2:])], rho)
        premiums = np.cumsum(np.cumsum(masses[:0:-1]))[::-1] * STEP
        return (losses[:-1] + premiums / 0.001).min()

    found = ts.simulate(
        book_with(GROUPS, lgd_correlation=rho), contributions=[0.999], replications=16
    )
    large = 12 * (shortfall(12.1) - shortfall(11.9)) / 0.2 / 2
    parts = found.shortfall_contribution(0.999)
    assert_close(parts[41], large, 0.02, known_to=1e-3)
    assert_close(parts[3], (shortfall(12) - 2 * large) / 40, 0.02, known_to=1e-3)


def test_an_obligors_noise_goes_by_its_identity():
    book, rng = bank_book(1, borrowers=50), np.random.default_rng(1)
    order = rng.permutation(len(book.pd))
    arrays = "exposure", "pd", "loadings", "lgd", "lgd_sd", "obligor", "identity"
    shuffled = ts.CreditBook(**{name: getattr(book, name)[order] for name in arrays})
    given = rng.logistic(size=(500, 18)) + 1, rng.integers(2**63, size=500).astype(np.uint64)
    np.testing.assert_allclose(shuffled.losses(*given), book.losses(*given), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"huge": 20}, {"between": 0.08}])
def test_a_banks_book_keeps_its_variance_reduction(options):
    book = bank_book(1, borrowers=1000, **options)
    found = ts.simulate(book, levels=[0.99, 0.999], replications=12)
    shortfall = found.expected_shortfall(0.999)
    assert not shortfall.flags
    assert shortfall.variance_reduction > 100
    plain = ts.simulate(book, levels=[0.99], estimator="plain", replications=12).expected_shortfall(
        0.99
    )
    assert_close(found.expected_shortfall(0.99), plain.value, 0.003, plain.stderr / plain.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lgd_draw": "name"}, 'must be "loan" or "obligor"'),
        ({"lgd_correlation": 1}, r"in \[0, 1\)"),
        ({"fixed_factors": [(1, -2)]}, "a position from 0 to 0"),
        ({"fixed_factors": [(0, -2), (1, 2)], "factor_root": [[1], [1]]}, "perfectly correlated"),
        ({"candidate": [0, 1], "count": 2}, "that row is a candidate"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        ts.CreditBook([1, 2], 0.01, 0.3, **options)
