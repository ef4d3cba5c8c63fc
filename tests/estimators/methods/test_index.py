import numpy as np
import pytest
from scipy import integrate, stats

import problems
import tailsweep as ts
from books import KNOWN, reference_book
from oracle import assert_close
from tailsweep.estimators.methods.index.density import IndexLaw
from tailsweep.estimators.methods.index.frame import Frame
from tailsweep.estimators.methods.index.mixture import propose
from tailsweep.estimators.numerics.logits import logit, normal_of

SMALL = {"n": 1024, "replications": 16}
TWO_REGIONS = problems.two_regions()


def linear(share):
    """Hintz's model (5.3.1): the first risk explains this share of a standard normal loss."""
    return ts.Aggregate([stats.norm()] * 2, weights=np.sqrt([share, 1 - share]))


def run(model, estimator, settings=SMALL, **options):
    def simulate(**targets):
        return ts.simulate(model, estimator=estimator, options=options, **settings, **targets)

    return simulate


@pytest.mark.parametrize(("share", "error"), [(0.7, 0.15), (0.99, 0.01)])
@pytest.mark.parametrize("level", range(3, 8))
def test_the_linear_model_along_its_given_index(share, level, error):
    found = run(linear(share), "index", {}, direction=[1, 0])(thresholds=[level])
    assert_close(found.tail_probability(level), stats.norm.sf(level), error)
    assert found.pilot["r_squared"] == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("points", ["sobol", "random"])
@pytest.mark.parametrize("stratified", [True, False])
@pytest.mark.parametrize(
    "proposal", ["optimal", "shift", "location-scale", "extreme-value", "uniform"]
)
def test_every_proposal(proposal, stratified, points):
    options = {"direction": [1, 0], "proposal": proposal, "stratified": stratified}
    found = run(linear(0.95), "index", SMALL | {"points": points, "n": 2048}, **options)(
        thresholds=[5]
    )
    assert_close(found.tail_probability(5), stats.norm.sf(5), 0.03)
    assert not found.pilot["guarded"]
    assert (0 < found.pilot.get("bias_bound", 0) < 0.01) == (proposal == "uniform")


@pytest.mark.parametrize("direction", ["average-derivative", "sliced", "drift"])
def test_the_direction_is_found_where_a_plain_pilot_sees_no_event(direction):
    weights = np.random.default_rng(1).normal(size=20)
    model = problems.of_normals(lambda z: np.exp(z @ weights / np.linalg.norm(weights)), 20)
    found = run(model, "index", direction=direction)(thresholds=[np.exp(6.5)])
    assert_close(found.tail_probability(np.exp(6.5)), stats.norm.sf(6.5), 0.01)
    assert found.pilot["r_squared"] > 0.95


def test_a_given_direction_is_one_of_the_risks():
    model = ts.Aggregate([stats.norm()] * 3, ts.GaussianCopula(0.4, 3), weights=[1, -2, 3])
    found = run(model, "index", direction=[1, -2, 3])(thresholds=[15])
    assert found.pilot["r_squared"] > 0.999
    assert_close(found.tail_probability(15), stats.norm.sf(15 / np.sqrt(14 - 4)), 0.001)


def test_one_run_serves_many_thresholds_at_even_errors():
    thresholds = np.linspace(2, 7, 11)
    settings = {"n": 4096, "replications": 128, "points": "random"}
    found = run(linear(0.97), "index", settings, direction=[1, 0])(thresholds=thresholds)
    estimates = [found.tail_probability(x) for x in thresholds]
    for x, estimate in zip(thresholds, estimates, strict=True):
        assert_close(estimate, stats.norm.sf(x), 0.01)
    errors = [estimate.stderr / estimate.value for estimate in estimates]
    assert max(errors) < 1.7 * min(errors)


def test_the_index_of_a_t_vector_explains_all_of_a_t_portfolio():
    model, survival = problems.t_portfolio()
    x = problems.threshold_of(survival, 1e-8)
    by_form = {form: run(model, "index", form=form)(thresholds=[x]) for form in ("t", "normal")}
    assert_close(by_form["t"].tail_probability(x), 1e-8, 0.001)
    assert_close(by_form["normal"].tail_probability(x), 1e-8, 0.03)


@pytest.mark.parametrize(("df", "skew"), [(np.inf, 0), (3, 0), (5, 0.7), (5, -0.7)])
def test_scores_given_an_ordinary_index_are_standard_normal(df, skew):
    frame = Frame.along(np.array([[0.5, 1, -2, 0.3]]).T, np.empty((4, 0)), df, skew)
    normals = normal_of(logit(ts.Sobol(4, 1).points(2**13)))
    scores = frame.scores(normals)
    np.testing.assert_allclose(frame.index_of(scores), normals[:, 0], atol=1e-5)
    np.testing.assert_allclose(scores.T @ scores / len(scores), np.eye(4), atol=0.01)
    assert min(stats.kstest(column, "norm").pvalue for column in scores.T) > 0.01


@pytest.mark.parametrize(("form", "error"), [("skew-t", 0.002), ("t", 0.03)])
def test_one_risk_of_a_skew_t_copula(form, error):
    model = ts.Aggregate(
        [stats.expon()] * 3, ts.SkewTCopula(6, 0.4, [0.2, -0.3, 0.5], 3), weights=[0, 0, 1]
    )
    assert_close(
        run(model, "index", form=form)(thresholds=[16]).tail_probability(16), np.exp(-16), error
    )


@pytest.mark.parametrize(
    ("book", "x", "options", "error"),
    [
        ((10, np.inf), 4000, {}, 0.01),
        ((21, 3), 9000, {}, 0.01),
        ((21, 3), 9000, {"conditional": True}, 0.003),
    ],
    ids=str,
)
def test_credit_books(book, x, options, error):
    known_to, known = KNOWN[book]
    found = run(reference_book(*book), "index", **options)(thresholds=[x])
    assert_close(found.tail_probability(x), known[x], error, known_to)


def test_an_index_that_misses_a_region_is_guarded():
    model, survival = problems.two_regions()
    found = run(model, "index")(thresholds=[5])
    assert_close(found.tail_probability(5), survival(5), 0.03)
    assert found.pilot["guarded"]


@pytest.mark.parametrize("estimator", ["index", "multi-index"])
@pytest.mark.parametrize("family", ["joe", "gumbel"])
def test_rare_heavy_samples_do_not_skew_the_replications(family, estimator):
    """Mostly all risks are large together, but now and then one is, at a low index."""
    model, survival = problems.maximum(problems.FAMILIES[family])
    x = problems.threshold_of(survival, 1e-3)
    found = run(model, estimator, {"n": 512, "replications": 256})(deductibles=[x])
    premium = found.stop_loss(x)
    assert_close(premium, integrate.quad(survival, x, x + 30)[0], 0.01)
    assert stats.skew(premium.replications) < 1


@pytest.mark.parametrize(
    "options",
    [{}, {"proposal": "normal"}, {"proposal": "kernel"}, {"resample": True}, {"indices": 3},
     {"directions": np.kron(np.eye(2), np.ones(25)).tolist()}],
    ids=["mixture", "normal", "kernel", "resampled", "three", "given"],
)  # fmt: skip
def test_several_indices_for_two_regions(options):
    found = run(TWO_REGIONS[0], "multi-index", **options)(thresholds=[5])
    assert_close(
        found.tail_probability(5), TWO_REGIONS[1](5), 0.03 if "proposal" in options else 0.01
    )
    assert found.pilot["indices"] == options.get("indices", 2)
    assert found.pilot["gradient_share"] > 0.99


@pytest.mark.parametrize(
    "problem",
    [
        problems.two_regions,
        lambda: problems.two_regions(steep=True),
        lambda: problems.curved_region(0.15),
        lambda: problems.curved_region(-0.3, bent=5),
        lambda: problems.curved_region(0.02, bent=49),
    ],
    ids=["two regions", "a hidden region", "concave", "convex", "bent every way"],
)
def test_auto_on_a_function_of_50_risks_at_1e_7(problem):
    model, survival = problem()
    x = problems.threshold_of(survival, 1e-7)
    assert_close(ts.simulate(model, thresholds=[x]).tail_probability(x), 1e-7, 0.03)


def test_auto_falls_back_to_plain_sampling():
    model = ts.LossFunction(lambda u: np.sin(6 * u).sum(axis=1), [stats.uniform()] * 8)
    found = ts.simulate(model, **SMALL)
    assert found.estimator == "plain"
    assert (
        abs(found.expected_loss().value - 8 * (1 - np.cos(6)) / 6)
        < 4 * found.expected_loss().stderr
        < 1e-3
    )


def test_the_error_of_a_single_stratified_run():
    rng, means, errors = np.random.default_rng(1), [], []
    for _ in range(400):
        index = 1 + stats.norm.ppf((rng.permutation(500) + rng.random(500)) / 500)
        values, weights = np.maximum(index + 0.2 * rng.normal(size=500) - 1, 0), np.exp(0.5 - index)
        means.append(np.mean(values * weights))
        errors.append(ts.single_run_stderr(index, values, weights))
    assert np.mean(errors) == pytest.approx(np.std(means), rel=0.12)
    assert np.std(values * weights) / 500**0.5 > 1.5 * np.std(means)


def test_a_tabulated_law_has_the_quantiles_of_its_density():
    knots = np.linspace(-3, 6, 40)
    law = IndexLaw.through(knots, 0.01 + stats.gumbel_r.pdf(knots))
    for u in (1e-6, 0.3, 0.99):
        end = law.quantile(np.array([u]))[0]
        mass = integrate.quad(
            lambda t: stats.norm.pdf(t) / law.weights(np.array([t]))[0],
            -3,
            end,
            points=knots[knots < end],
            limit=200,
        )
        assert mass[0] == pytest.approx(u, rel=1e-7)


@pytest.mark.parametrize("shape", ["normal", "mixture", "kernel"])
def test_a_proposal_for_several_indices_weighs_by_its_own_density(shape):
    rng = np.random.default_rng(1)
    points = rng.normal(size=(2000, 2)) * [0.3, 1] + rng.choice([-2, 2], (2000, 1))
    law = propose(points, np.ones(2000), shape, rng)
    drawn = law.draw(ts.Sobol(2, 1).points(2**15))
    moments = law.weights(drawn) @ np.column_stack([drawn**0, drawn, drawn**2]) / 2**15
    assert moments == pytest.approx([1, 1, 0, 0, 1, 1], abs=0.01)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        ("index", {"direction": [1, 2, 3]}, "needs 2 numbers here: one for each risk"),
        ("index", {"direction": [0, 0]}, "must not be zero"),
        ("index", {"direction": "steepest"}, '"sliced" or "drift" or a list'),
        ("index", {"form": "t"}, "needs a t or skew-t copula"),
        ("index", {"conditional": True}, "is for a t book"),
        ("multi-index", {"indices": 3}, "at most 2"),
        ("multi-index", {"directions": [[1, 1], [2, 2]]}, "combinations of each other"),
    ],
)
def test_options_that_do_not_fit(estimator, options, message):
    with pytest.raises(ValueError, match=message):
        run(linear(0.5), estimator, **options)(thresholds=[1])
