import numpy as np
import pytest
from scipy import stats

import problems
import tailsweep as ts
from oracle import Exact, assert_close, book_of
from tailsweep.estimators.measures import Flag, Targets
from tailsweep.estimators.methods import METHODS, run_pilot
from tailsweep.estimators.methods.splitting.branch import (
    SplittingPlan,
    SplittingTimes,
    increments,
    inputs_of,
    parents_of,
)
from tailsweep.estimators.methods.splitting.pilot import find_times
from tailsweep.estimators.points import Draws

SCHEMES = ["fixed-effort", "fixed-factor"]


def split(model, scheme="fixed-effort", **settings):
    return ts.simulate(model, estimator="splitting", options={"scheme": scheme}, **settings)


def run(model, plan, n, replications):
    streams = (Draws.replication(ts.PseudoRandom, 1, k, n) for k in range(replications))
    tails = [METHODS["splitting"].simulate(model, plan, draws) for draws in streams]
    return plan.estimates(tails, model)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_is_unbiased_at_an_effort_so_small_that_most_branches_die(scheme):
    model, survival = problems.gamma_sum(2, 1)
    plan = run_pilot("splitting", model, Targets((6,)), 1, {"scheme": scheme}).plan
    plan = SplittingPlan(edges=np.array([6.0]), timings=plan.timings, factor=plan.factor)
    estimate = run(model, plan, 3, 4000).tail_probability(6)
    assert np.mean(estimate.replications == 0) > 0.5
    assert abs(estimate.value - survival(6)) < 4 * estimate.stderr < 0.2 * survival(6)
    assert Flag.EXTINCT in estimate.flags


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "problem", [lambda: problems.levy_sum(5), lambda: problems.gamma_sum(3, 1)]
)
def test_it_reaches_1e_10_on_a_sum(problem, scheme):
    model, survival = problem()
    x = problems.threshold_of(survival, 1e-10)
    assert_close(split(model, scheme, thresholds=[x]).tail_probability(x), 1e-10, 0.08)


def test_an_explosion_is_thinned_without_bias():
    model, survival = problems.gamma_sum(2, 1)
    timings = (SplittingTimes(3.0, np.linspace(0.1, 1, 10)),)
    plan = SplittingPlan(edges=np.array([3.0]), timings=timings, factor=10)
    estimate = run(model, plan, 64, 64).tail_probability(3)
    assert abs(estimate.value - survival(3)) < 4 * estimate.stderr < 0.1 * survival(3)
    assert estimate.flags == {Flag.THINNED}


def test_var_es_and_contributions_of_a_t_portfolio():
    model = ts.Aggregate([stats.t(5)] * 2, ts.TCopula(5, 0.5, 2), weights=[1, 2])
    found, quantile = split(model, contributions=[0.9999]), stats.t.ppf(0.9999, 5)
    shortfall = stats.t.pdf(quantile, 5) * (5 + quantile**2) / 4 / 1e-4
    assert_close(found.value_at_risk(0.9999), 7**0.5 * quantile, 0.01)
    for part, covariance in zip(found.shortfall_contribution(0.9999), [2, 5], strict=True):
        assert_close(part, covariance / 7**0.5 * shortfall, 0.02)


def test_a_function_that_rises_in_one_risk_and_falls_in_another():
    model = ts.LossFunction(lambda x: x[:, 0] / x[:, 1], [stats.expon()] * 2, monotone=[1, -1])
    found = split(model, thresholds=[1e6], n=1024)
    assert_close(found.tail_probability(1e6), 1 / (1 + 1e6), 0.05)


def test_a_gaussian_copula_with_a_matrix():
    correlation = 0.6 ** np.abs(np.subtract.outer(range(3), range(3)))
    model = ts.Aggregate([stats.norm()] * 3, ts.GaussianCopula(correlation))
    x = 4 * np.sqrt(correlation.sum())
    assert_close(split(model, thresholds=[x], n=1024).tail_probability(x), stats.norm.sf(4), 0.05)


def test_pools_and_random_losses():
    pool = ts.CreditBook([1], 0.01, -0.4, count=2100)
    z = np.linspace(-9, 9, 4001)
    chances = stats.norm.cdf((0.4 * z + stats.norm.ppf(0.01)) / 0.84**0.5)
    exact = stats.norm.pdf(z) @ stats.binom.sf(400, 2100, chances) * (z[1] - z[0])
    assert_close(split(pool, thresholds=[400], n=256).tail_probability(400), exact, 0.1)
    loan = ts.CreditBook([10], 0.01, 0.3, lgd=0.5, lgd_sd=12**-0.5)
    assert_close(split(loan, thresholds=[9], n=1024).tail_probability(9), 1e-3, 0.05)


def test_certain_and_impossible_events():
    model = ts.LossFunction(lambda x: x.sum(axis=1), [stats.uniform(1, 1)] * 2, monotone=1)
    found = split(model, thresholds=[1, 5], n=64, replications=4)
    assert found.tail_probability(1).value == 1
    never = found.tail_probability(5)
    assert (never.value, never.flags) == (0, {Flag.UNSEEN, Flag.EXTINCT})
    found = split(ts.Aggregate([stats.expon()]), thresholds=[-1], n=64)
    assert (found.tail_probability(-1).value, found.tail_probability(-1).stderr) == (1, 0)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (ts.CreditBook([1, 1], 0.1, [0.5, -0.5]), "factor 1 has loadings of both signs"),
        (ts.CreditBook([1, 1], [0.1, 0.9], 0.5, df=4), "a t shock"),
        (ts.Aggregate([stats.norm()] * 2, ts.Gumbel(2), weights=[1, -1]), "makes another better"),
        (ts.Aggregate([stats.norm()] * 2, ts.Frank(-2)), "makes another better"),
        (ts.Aggregate([stats.norm()] * 2, ts.SkewTCopula(5, 0.3, 1)), "mixing variable"),
        (problems.of_normals(lambda x: x[:, 0], 2), "is not declared so"),
        (
            ts.LossFunction(lambda x: x[:, 0] + x[:, 1] ** 2, [stats.norm()] * 2, monotone=1),
            "risk 2",
        ),
        (
            ts.LossFunction(
                lambda x: np.where(x[:, 0] < 40, x[:, 0], 0), [stats.expon()], monotone=1
            ),
            "far in the tail",
        ),
    ],
)
def test_a_loss_that_is_not_monotone_is_refused(model, reason):
    with pytest.raises(ValueError, match=f"monotone in its inputs, but .*{reason}"):
        split(model, levels=[1 - 1e-9], n=256)


def test_survivors_are_a_sample_given_the_event():
    found = ts.survivors(problems.gamma_sum(3, 1)[0], 20, n=4096, replications=16)
    assert found.losses.min() > 20
    np.testing.assert_allclose(found.values.sum(axis=1), found.losses)
    assert found.probability == pytest.approx(stats.gamma(3).sf(20), rel=0.15)
    # Given their sum, three exponentials are uniform on the simplex.
    assert found.weights @ (found.values.max(axis=1) / found.losses) == pytest.approx(11 / 18, 0.02)
    excess = 3 * stats.gamma(4).sf(20) / stats.gamma(3).sf(20) - 20
    assert found.weights @ (found.losses - 20) == pytest.approx(excess, rel=0.05)


def test_survivors_of_a_book_show_who_defaulted():
    sectors = [[(20, 1, 0.01, 0.5)]]
    found = ts.survivors(book_of(sectors), 10)
    assert set(found.values.ravel()) == {0, 1}
    assert found.probability == pytest.approx(Exact(sectors).tail_probability(10), rel=0.3)


def walk(states, rng):
    return states + np.where(rng.random(len(states)) < 0.3, 1, -1)


@pytest.mark.parametrize("settings", [{}, {"factor": 5}, {"levels": range(3, 25, 2)}], ids=str)
def test_a_chain_against_the_gamblers_ruin(settings):
    estimate = ts.split_chain(walk, 1, 25, n=512, replications=16, **settings)
    assert_close(estimate, (7 / 3 - 1) / ((7 / 3) ** 25 - 1), 0.12)


def test_a_chain_with_vector_states_that_starts_on_its_floor():
    def step(states, rng):
        return np.column_stack([walk(states[:, 0], rng), states[:, 1] + 1])

    estimate = ts.split_chain(step, [0, 0], 8, score=lambda states: states[:, 0], replications=16)
    assert_close(estimate, 0.3 * (7 / 3 - 1) / ((7 / 3) ** 8 - 1), 0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step": lambda states, rng: states, "max_steps": 10}, "reached neither"),
        ({"step": lambda states, rng: states[:1]}, "step returned shape"),
        ({"score": lambda states: states * np.nan}, "is NaN"),
        ({"levels": [5, 3]}, "levels must rise"),
        ({"target": 0}, "above floor"),
    ],
)
def test_mistakes_in_a_chain(change, message):
    with pytest.raises(ValueError, match=message):
        ts.split_chain(**{"step": walk, "start": 1, "target": 9} | change)


def test_a_t_copula_with_a_matrix():
    matrix = np.array([[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]])
    model = ts.Aggregate([stats.t(4)] * 3, ts.TCopula(4, matrix))
    found = ts.simulate(model, thresholds=[50], estimator="splitting", n=512, replications=16)
    assert_close(found.tail_probability(50), stats.t(4).sf(50 / matrix.sum() ** 0.5), 0.06)


def test_a_chain_that_has_ended_is_not_revived():
    def step(states, rng):
        return states + np.where(rng.random(len(states)) < 0.3, 1, -1)

    assert ts.split_chain(step, start=-5, target=3, n=64, replications=4).value == 0


def test_every_survivor_has_as_many_children_as_any_other_to_within_one():
    rng = np.random.default_rng(1)
    counts = np.array([np.bincount(parents_of(7, 30, rng), minlength=7) for _ in range(2000)])
    assert set(counts.ravel()) == {4, 5}
    np.testing.assert_allclose(counts.mean(axis=0), 30 / 7, atol=0.04)


def test_the_gamma_process_ends_in_uniform_inputs():
    points = ts.Sobol(3, 1).points(4096)
    gammas = sum(increments(time, points[:, [k]]) for k, time in enumerate([0.05, 0.25, 0.7]))
    assert stats.kstest(inputs_of(gammas)[:, 0], stats.logistic.cdf).statistic < 0.01


def test_about_one_path_in_five_survives_each_time():
    # One exponential risk is -log(1 - exp(-G)), so it is above x at the time t while G(t) is small.
    form = ts.Aggregate([stats.expon()]).monotone_form
    level = find_times(form, 12.0, 5, Draws.pilot(ts.Sobol, 1, 0, 4096))
    alive = stats.gamma.cdf(-np.log1p(-np.exp(-12.0)), level.timing.times)
    np.testing.assert_allclose((alive / np.append(1, alive[:-1]))[:-1], 0.2, rtol=0.3)
    assert level.probability == pytest.approx(np.exp(-12), rel=0.3)
