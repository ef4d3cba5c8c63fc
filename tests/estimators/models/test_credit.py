import numpy as np
import pytest
from scipy import special, stats

import tailsweep as ts
from books import EXPOSURE, PD, reference_book, reference_loadings
from tailsweep.estimators.models.amounts import in_whole_units
from tailsweep.estimators.models.credit.noise import hashed
from tailsweep.estimators.points import Draws


def noise_of(keys, count):
    return np.array([[hashed(key, k) for k in range(count)] for key in keys])


@pytest.mark.parametrize("df", [np.inf, 3, 0.3])
def test_losses_match_double_precision_numpy(df):
    at_risk = PD > 1e-9
    exposure, pd, loadings = EXPOSURE[at_risk], PD[at_risk], reference_loadings(21)[at_risk]
    loadings[::3] *= -1
    book = ts.CreditBook(exposure, pd, loadings, df=df)
    draws = Draws.replication(ts.Sobol, 1, 0, 2000)
    points, keys = draws.points(book.dimension), draws.noise_keys()

    latent = stats.norm.ppf(points[:, -21:]) @ loadings.T
    latent += 0.2 * stats.norm.isf(noise_of(keys, len(pd)))
    if np.isfinite(df):
        latent /= np.sqrt(stats.chi2.isf(points[:, :1], df) / df)
    expected = (latent > stats.t.isf(pd, df)) @ exposure
    assert expected.max() > 1000
    # Of two million defaults, rounding may decide one.
    assert np.count_nonzero(book.losses(special.logit(points), keys) != expected) <= 1


def test_noise_is_independent_and_uniform():
    noise = noise_of(Draws.replication(ts.Sobol, 1, 0, 4000).noise_keys(), 51)
    assert stats.kstest(noise.ravel(), "uniform").pvalue > 1e-4
    assert np.abs(np.corrcoef(noise.T) - np.eye(51)).max() < 5 / np.sqrt(4000)


def test_expected_loss_of_the_reference_books():
    assert reference_book(1).moments.mean == pytest.approx(104.024823, abs=1e-6)


def test_support_counts_only_what_can_happen():
    book = ts.CreditBook([10, 4, 0, 6, 100], [1, 0.5, 0.5, 0.1, 0], 0.3, lgd=0.5)
    support = book.support
    assert (support.low, support.high, support.step) == (5, 10, 1)


def test_decimal_amounts_add_up_as_they_are_written():
    units, scale = in_whole_units(np.array([0.1, 0.2, 1234.56 * 0.45]))
    assert (units[0] + units[1]) / scale == 0.3
    assert units.sum() / scale == 555.852


def test_amounts_without_a_lattice_lose_next_to_nothing():
    amounts = np.r_[np.random.default_rng(1).lognormal(10, 2, 1000), 1e-30]
    units, scale = in_whole_units(amounts)
    assert units.min() >= 1
    assert units.sum() < 2**53
    assert units.sum() / scale == pytest.approx(amounts.sum(), rel=1e-11)


def test_an_amount_never_comes_to_exceed_itself():
    for amounts in np.random.default_rng(1).lognormal(size=(300, 3)):
        units, scale = in_whole_units(amounts)
        assert (units / scale <= amounts).all()


def test_the_book_does_not_change_with_the_callers_array():
    pd = np.array([0.1, 0.2])
    book = ts.CreditBook([1, 2], pd, 0.3)
    pd[0] = 0.9
    assert book.pd[0] == 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pd": [0.1, 1.7]}, r"pd\[1\] is 1.7"),
        ({"pd": [0.1, np.nan]}, r"pd\[1\] is nan"),
        ({"pd": [0.1, 0.1, 0.1]}, "pd has shape"),
        ({"exposure": [1, -1]}, r"exposure\[1\] is -1"),
        ({"loadings": [[0.1, 0.1], [0.8, 0.8]]}, r"loadings\[1\] sum to 1.28"),
        ({"df": 0}, "df must be"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        ts.CreditBook(**{"exposure": [1, 2], "pd": 0.1, "loadings": 0.3} | change)


@pytest.mark.parametrize(
    ("pd", "loadings"),
    [
        (0.01, [0.3, 0.1 + 0.2]),
        (0.01, [[0.3, 0], [0.3, 1e-16]]),
        ([1e-6, 1 - (1 - 1e-6)], 0.3),
        ([1e-20, np.nextafter(1e-20, 1)], 0.3),
    ],
)
def test_loans_of_an_obligor_may_differ_by_rounding(pd, loadings):
    book = ts.CreditBook([1, 2], pd, loadings, obligor=["a", "a"])
    both = ts.simulate(book, thresholds=[2.5], estimator="line", n=512).tail_probability(2.5)
    assert abs(both.value - book.pd[0]) < 4 * both.stderr < 0.05 * book.pd[0]


@pytest.mark.parametrize(
    ("pd", "loadings", "name"),
    [
        ([1e-20, 2e-20], 0.3, "pd"),
        ([0, 1e-300], 0.3, "pd"),
        ([0.01, 0.010000001], 0.3, "pd"),
        (0.01, [0.3, 0.300000001], "loadings"),
    ],
)
def test_a_real_difference_within_an_obligor_is_refused(pd, loadings, name):
    with pytest.raises(ValueError, match=rf"{name}\[1\] differs from its obligor's first loan"):
        ts.CreditBook([1, 2], pd, loadings, obligor=["a", "a"])
