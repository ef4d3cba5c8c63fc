"""Labelled arguments in any order give what plain arrays give in one order."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tailsweep as ts
from tailsweep.estimators.models import InRectangle, Market

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["fire", "cat", "motor"]
TURNED, BACKWARDS = ["motor", "fire", "cat"], NAMES[::-1]
R = np.array([[1, 0.8, 0.1], [0.8, 1, -0.2], [0.1, -0.2, 1]])
FRAME = pd.DataFrame(R, NAMES, NAMES)
SHUFFLED = FRAME.loc[BACKWARDS, TURNED]
LAWS = [stats.norm(0, 1), stats.norm(0, 2), stats.norm(0, 5)]
MARGINS = dict(zip(NAMES, LAWS, strict=True))
WEIGHTS = [1.0, 2.0, -0.5]


def series(values, order=BACKWARDS):
    return pd.Series(values, NAMES)[order]


def assert_same(model, plain):
    inputs = np.random.default_rng(0).logistic(size=(64, plain.dimension))
    keys = np.arange(64, dtype=np.uint64)
    expected = plain.losses(inputs, keys)
    assert np.ptp(expected) > 0
    np.testing.assert_allclose(model.losses(inputs, keys), expected, rtol=1e-9)


def test_var_of_a_normal_sum_is_that_of_its_covariances():
    model = ts.Aggregate(LAWS, ts.GaussianCopula(SHUFFLED), weights=series(WEIGHTS), groups=NAMES)
    held = np.multiply(WEIGHTS, [1, 2, 5])
    exact = stats.norm.ppf(0.995) * np.sqrt(held @ R @ held)
    found = ts.simulate(model, contributions=[0.995], estimator="cross-entropy")
    var = found.value_at_risk(0.995)
    assert abs(var.value - exact) < 4 * var.stderr < 0.02 * exact
    shares = held * (R @ held) / np.sqrt(held @ R @ held) * stats.norm.pdf(stats.norm.ppf(0.995))
    for part, share in zip(found.shortfall_contribution(0.995), shares / 0.005, strict=True):
        assert abs(part.value - share) < 4 * part.stderr < 0.5


@pytest.mark.parametrize(
    "family",
    [
        lambda matrix, each: ts.GaussianCopula(matrix),
        lambda matrix, each: ts.TCopula(4, matrix).flipped(),
        lambda matrix, each: ts.TCopula(np.inf, matrix),
        lambda matrix, each: ts.TCopula.from_tau(np.arcsin(matrix) * 2 / np.pi, df=4),
        lambda matrix, each: ts.GroupedTCopula(each([3, 5, 9]), matrix),
        lambda matrix, each: ts.GroupedTCopula(each([3, 5, 9]), 0.3),
        lambda matrix, each: ts.SkewTCopula(6, matrix, each([0, 0.3, 0])).flipped(),
        lambda matrix, each: ts.SkewTCopula(np.inf, matrix, each([0, 0.3, 0])),
        lambda matrix, each: ts.MixtureCopula("pareto", matrix, alpha=3),
    ],
)
def test_a_copula_follows_named_margins(family):
    copula, plain = pickle.loads(pickle.dumps(family(SHUFFLED, series))), family(R, list)
    assert_same(ts.Aggregate(MARGINS, copula), ts.Aggregate(LAWS, plain))


@pytest.mark.parametrize(
    "arguments",
    [
        {"margins": LAWS, "groups": pd.Series(NAMES, [7, 3, 5])},
        {"margins": LAWS, "groups": [name.upper() for name in NAMES]},
        {"margins": pd.Series(MARGINS), "groups": series(["a", "a", "b"])},
        {"margins": MARGINS, "groups": {"motor": "other", "cat": "cat", "fire": "fire"}},
    ],
)
@pytest.mark.parametrize("convert", [pd.Series, dict, xr.DataArray])
def test_the_ways_to_name_an_aggregates_risks(arguments, convert):
    weights = convert(series(WEIGHTS))
    model = ts.Aggregate(copula=ts.GaussianCopula(SHUFFLED), weights=weights, **arguments)
    assert_same(model, ts.Aggregate(LAWS, ts.GaussianCopula(R), weights=WEIGHTS))


@pytest.mark.parametrize(
    ("matrix", "arguments"),
    [
        (pd.DataFrame(R), {"weights": pd.Series(WEIGHTS), "groups": TURNED}),
        (pd.DataFrame(R, columns=NAMES), {"groups": ["cat", "cat", "fire"]}),
        (pd.DataFrame(R, columns=[2, 0, 1]), {}),
        (pd.DataFrame(R).iloc[[2, 0, 1]], {}),
        (FRAME, {"groups": ["property", "nature", "vehicles"]}),
        (FRAME, {"groups": ["fire", "cat", "other"]}),
        (FRAME, {"weights": pd.Series(WEIGHTS, [4, 2, 9])}),
    ],
)
def test_what_are_not_the_risks_names_moves_nothing(matrix, arguments):
    model = ts.Aggregate(LAWS, ts.GaussianCopula(matrix), **{"weights": WEIGHTS} | arguments)
    assert_same(model, ts.Aggregate(LAWS, ts.GaussianCopula(R), weights=WEIGHTS))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": ["moter", "fire", "cat"]}, "only in copula: 'motor'"),
        ({"weights": pd.Series(1, ["fire", "cat", "wind"])}, "only in weights: 'wind'"),
        ({"weights": {"fire": 1, "cat": 1}}, "only in copula: 'motor'"),
        ({"weights": {"a": 1, "b": 1, "c": 1}}, "only in weights: 'a', 'b', 'c'"),
    ],
)
def test_names_that_are_meant_to_match_must(arguments, message):
    with pytest.raises(ValueError, match=message):
        ts.Aggregate(LAWS, ts.GaussianCopula(FRAME), **arguments)


def test_rows_and_columns_must_match():
    with pytest.raises(ValueError, match="only in the index of correlation: 'wind'"):
        ts.GaussianCopula(FRAME.rename(index={"cat": "wind"}))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (series(WEIGHTS), "margins has none, and is taken in the order of copula"),
        (pd.Series(WEIGHTS, ["a", "b", "c"]), "so they are read by position"),
    ],
)
def test_an_order_that_has_to_be_assumed_is_told(weights, message):
    with pytest.warns(UserWarning, match=message):
        model = ts.Aggregate(LAWS, ts.GaussianCopula(FRAME), weights=weights)
    assert_same(model, ts.Aggregate(LAWS, ts.GaussianCopula(R), weights=WEIGHTS))


@pytest.mark.parametrize("family", ["gaussian", "flipped-gumbel"])
def test_a_fitted_copula_knows_its_columns(family):
    data = pd.DataFrame(ts.GaussianCopula(np.abs(R)).sample(256, 1), columns=NAMES)
    fitted = ts.fit_copula(data[TURNED], family, method="tau").law.flipped()
    plain = ts.fit_copula(data.to_numpy(), family, method="tau").law.flipped()
    assert_same(ts.Aggregate(MARGINS, fitted), ts.Aggregate(LAWS, plain))
    np.testing.assert_allclose(fitted.logpdf(data[:5]), plain.logpdf(data.to_numpy()[:5]))
    with pytest.raises(ValueError, match="only in margins: 'wind'"):
        ts.Aggregate(dict(zip(["fire", "cat", "wind"], LAWS, strict=True)), fitted)


@pytest.mark.parametrize(
    "build",
    [
        lambda first, matrix, each: ts.LossFunction(
            lambda x: x @ WEIGHTS, first(LAWS), ts.TCopula(4, matrix), monotone=each([1, 1, -1])
        ),
        lambda first, matrix, each: Market(
            first(LAWS),
            ts.GaussianCopula(matrix),
            means=each([0, 0.01, 0.02]),
            volatilities=each([0.1, 0.02, 0.03]),
            positions=each(WEIGHTS),
        ),
        lambda first, matrix, each: ts.BasketOption(
            first([90, 100, 110]),
            200,
            each([0.1, 0.2, 0.3]),
            ts.GaussianCopula(matrix),
            weights=each(WEIGHTS),
            dividend=each([0, 0.01, 0.02]),
        ),
        lambda first, matrix, each: ts.RainbowOption(
            first([90, 100, 110]), 100, each([0.1, 0.2, 0.3]), matrix, dividend=each([0, 0, 0.1])
        ),
        lambda first, matrix, each: InRectangle(
            first([None] * 3), matrix, each([-1, -2, -3]), each([2, 1, 0]), each([0, 0.5, 0])
        ),
    ],
)
def test_every_model_matches_its_arguments(build):
    model, plain = build(lambda x: series(x, NAMES), SHUFFLED, series), build(list, R, list)
    assert_same(model, plain)
    assert np.array_equal(getattr(model, "directions", 0), getattr(plain, "directions", 0))


@pytest.mark.parametrize(
    "build",
    [
        lambda scale, each: ts.StudentT(4, scale, each([1, 2, 3])),
        lambda scale, each: ts.GroupedMixture(each([3, 5, 9]), scale, each([1, 2, 3])),
    ],
)
def test_a_mixture_matches_its_points_and_limits(build):
    law, plain = build(SHUFFLED, series), build(R, list)
    points = pd.DataFrame(plain.sample(4, 0), columns=NAMES)
    np.testing.assert_allclose(law.logpdf(points), plain.logpdf(points.to_numpy()), rtol=1e-7)
    found = law.probability(series([2, 2, 5]), dict(series([-1, 0, 2], TURNED)), rng=0)
    exact = plain.probability([2, 2, 5], [-1, 0, 2], rng=1)
    assert found.value == pytest.approx(exact.value, rel=2e-3)


def test_a_discrepancy_takes_each_column_for_its_own_component():
    points = pd.DataFrame(ts.GaussianCopula(R).sample(4, 0), columns=NAMES)
    found = ts.star_discrepancy(points[BACKWARDS], ts.GaussianCopula(FRAME))
    assert found == ts.star_discrepancy(points.to_numpy(), ts.GaussianCopula(R))


def test_a_single_runs_error_pairs_values_with_their_index():
    found = ts.single_run_stderr(series([1, 2, 3], NAMES), series([0, 1, 5], TURNED))
    assert found == pytest.approx(np.sqrt((1 + 16) / 2 / 2 / 3))


def test_a_mixtures_portfolio_goes_by_name():
    law = ts.StudentT(4, SHUFFLED, series([1, 2, 3]))
    exact = 3.5 + stats.t.ppf(0.99, 4) * np.sqrt(WEIGHTS @ R @ WEIGHTS)
    assert law.value_at_risk(0.99, series(WEIGHTS, NAMES)) == pytest.approx(exact)
    data = pd.DataFrame(ts.StudentT(4, R).sample(128, 0), columns=NAMES)
    fitted = ts.fit_mixture(data, "constant").law
    assert fitted.ppf(0.9, series(WEIGHTS)) == fitted.ppf(0.9, WEIGHTS)


LOANS = pd.DataFrame(
    {
        "exposure": [1.0, 20, 300, 4000],
        "pd": [0.1, 0.1, 0.3, 0.4],
        "lgd": [0.2, 0.4, 0.6, 0.8],
        "obligor": list("aabc"),
        "f": [0.1, 0.1, 0.3, 0.5],
        "g": [0.6, 0.6, 0.2, 0.0],
    }
)


def book_of(take):
    columns = {key: take(LOANS[key]) for key in ("pd", "lgd", "obligor")}
    return {"exposure": LOANS.exposure, "loadings": take(LOANS[["f", "g"]]), **columns}


@pytest.mark.parametrize("ids", [list("wxyz"), [12, 7, 30, 4]])
def test_a_books_columns_are_matched_by_index(ids):
    rng = np.random.default_rng(0)
    columns = book_of(lambda column: column.set_axis(ids).iloc[rng.permutation(4)])
    book = ts.CreditBook(**columns | {"exposure": LOANS.exposure.set_axis(ids)})
    assert book.moments.mean == pytest.approx(0.02 + 0.8 + 54 + 1280)
    assert_same(book, ts.CreditBook(**book_of(np.asarray)))


def test_a_column_that_was_looked_up_by_rating_is_read_by_position():
    looked_up = pd.Series({3: 0.1, 5: 0.3, 9: 0.4}).loc[[3, 3, 5, 9]]
    book = ts.CreditBook(LOANS.exposure.set_axis([9, 5, 3, 1]), looked_up, 0.3)
    assert book.pd.tolist() == [0.1, 0.1, 0.3, 0.4]


def test_a_default_index_beside_its_own_shuffle_is_read_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="pd has the index of exposure in another order"):
        book = ts.CreditBook(LOANS.exposure, LOANS.pd[::-1], 0.3)
    assert book.pd.tolist() == [0.4, 0.3, 0.1, 0.1]


def test_repeated_labels_in_another_order_are_refused():
    loans = LOANS.set_index("obligor")
    assert ts.CreditBook(loans.exposure, loans.pd, 0.3).pd.tolist() == LOANS.pd.tolist()
    with pytest.raises(ValueError, match="some are repeated"):
        ts.CreditBook(loans.exposure, loans.pd[::-1], 0.3)
