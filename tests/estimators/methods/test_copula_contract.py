"""What every estimator for a copula model promises."""

import numpy as np
import pytest
from scipy import integrate, stats

import problems
import tailsweep as ts
from oracle import assert_close
from tailsweep.estimators.measures import Flag, Targets
from tailsweep.estimators.measures.tail import merge
from tailsweep.estimators.methods import METHODS, run_pilot
from tailsweep.estimators.methods.threshold.frailty import _excesses
from tailsweep.estimators.points import Draws

FAR_SIGHTED = ["threshold-is", "threshold-strata", "cross-entropy", "auto"]
SMALL = {"n": 2048, "replications": 16}
PROBLEMS = {
    "comonotone sum": problems.comonotone_sum,
    "three gammas": problems.gamma_sum,
    "ten gammas": lambda: problems.gamma_sum(10, 2),
    "twenty Levy risks": problems.levy_sum,
    "t portfolio": problems.t_portfolio,
    **{name: lambda c=c: problems.maximum(c) for name, c in problems.FAMILIES.items()},
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_probabilities_down_to_1e_8(name):
    model, survival = PROBLEMS[name]()
    thresholds = {problems.threshold_of(survival, p): p for p in (1e-2, 1e-8)}
    for estimator in FAR_SIGHTED:
        found = ts.simulate(model, thresholds=thresholds, estimator=estimator, **SMALL)
        for x, probability in thresholds.items():
            assert_close(found.tail_probability(x), probability, 0.05)
    x = min(thresholds)
    found = ts.simulate(model, thresholds=[x], estimator="plain", **SMALL)
    assert_close(found.tail_probability(x), 1e-2, 0.08)


@pytest.mark.parametrize("level", [0.99, 0.99999999])
def test_a_t_portfolio_with_its_contributions(level):
    model, _ = problems.t_portfolio(df := 4)
    covariances = problems.T_WEIGHTS * (problems.T_CORRELATION @ problems.T_WEIGHTS)
    scale, p = np.sqrt(covariances.sum()), round(1 - level, 12)
    quantile = stats.t.isf(p, df)
    shortfall = stats.t.pdf(quantile, df) * (df + quantile**2) / (df - 1) / p
    for estimator in FAR_SIGHTED:
        found = ts.simulate(model, contributions=[level], estimator=estimator, **SMALL)
        assert_close(found.value_at_risk(level), scale * quantile, 0.01)
        assert_close(total := found.expected_shortfall(level), scale * shortfall, 0.01)
        parts = found.shortfall_contribution(level)
        for part, covariance in zip(parts, covariances, strict=True):
            assert_close(part, covariance / scale * shortfall, 0.02)
        assert sum(part.value for part in parts) == pytest.approx(total.value, rel=1e-12)


@pytest.mark.parametrize("estimator", [*FAR_SIGHTED, "plain"])
def test_contributions_with_atoms(estimator):
    # Given their sum, independent Poisson counts divide it in proportion to their means.
    means, level = np.array([0.5, 1.0, 2.5]), 0.995
    model = ts.Aggregate(map(stats.poisson, means), weights=0.1)
    total, counts = stats.poisson(means.sum()), np.arange(60)
    var = total.ppf(level)
    shortfall = (var + total.pmf(counts) @ np.maximum(counts - var, 0) / (1 - level)) / 10
    found = ts.simulate(model, thresholds=[0.3], contributions=[level], estimator=estimator)
    assert_close(found.tail_probability(0.3), total.sf(3), 0.02)
    assert found.value_at_risk(level).value == var / 10
    parts = found.shortfall_contribution(level)
    for part, mean in zip(parts, means, strict=True):
        assert_close(part, shortfall * mean / means.sum(), 0.05)
    assert sum(part.value for part in parts) == pytest.approx(found.expected_shortfall(level).value)


@pytest.mark.parametrize(
    "copula",
    [
        ts.Clayton(2, 3).flipped(),
        ts.Gumbel(3000, 3),
        ts.Joe(40, 3).flipped(),
        ts.Frank(-3),
        ts.Clayton(-0.3, 3),
        ts.GaussianCopula(0.7, 3),
        ts.Independence(1),
    ],
    ids=repr,
)
@pytest.mark.parametrize("estimator", ["threshold-is", "threshold-strata"])
def test_one_risk_keeps_its_margin_under_any_copula(copula, estimator):
    weights = np.eye(copula.dim)[-1]
    model = ts.Aggregate([stats.expon()] * copula.dim, copula, weights=weights)
    found = ts.simulate(model, thresholds=[15], estimator=estimator, n=1024, replications=16)
    assert_close(found.tail_probability(15), np.exp(-15), 0.03)


@pytest.mark.parametrize("weights", [[-1, -1], [1, -1]])
def test_short_positions_are_followed_into_the_lower_tail(weights):
    # Clayton's lower corner, and Cauchy risks, of which one alone makes a large loss.
    model = ts.Aggregate([stats.cauchy()] * 2, ts.Clayton(1e-9), weights=weights)
    found = ts.simulate(model, thresholds=[1e7], estimator="threshold-is", **SMALL)
    assert_close(found.tail_probability(1e7), stats.cauchy(scale=2).sf(1e7), 0.01)


@pytest.mark.parametrize("points", ["sobol", "random"])
def test_stratified_thresholds_beat_random_ones(points):
    model, survival = problems.maximum(problems.FAMILIES["gumbel"])
    errors = []
    for thresholds in ("stratified", "random"):
        options = {"estimator": "threshold-is", "options": {"thresholds": thresholds}}
        found = ts.simulate(model, thresholds=[3, 12], points=points, replications=64, **options)
        assert_close(found.tail_probability(12), survival(12), 0.01)
        errors.append(found.tail_probability(12).stderr)
    assert errors[0] < errors[1]


def test_proposition_2_gives_exponentials_less_their_least():
    excesses = _excesses(ts.PseudoRandom(4, 1).points(50_000))
    direct = np.random.default_rng(1).exponential(size=(50_000, 4))
    direct -= direct.min(axis=1, keepdims=True)
    for mix in (*np.eye(4), [1, 1, 1, 1], [1, -1, 2, 0]):
        assert stats.ks_2samp(excesses @ mix, direct @ mix).pvalue > 1e-4


def test_auto_reduces_the_variance_of_the_shortfall_2000_fold():
    model = ts.Aggregate([stats.lognorm(1)] * 5, ts.Gumbel(1.6, 5))
    found = ts.simulate(model, levels=[0.99], n=2**15, replications=64).expected_shortfall(0.99)
    # Plain Monte Carlo's variance, from samples that owe nothing to the estimator.
    losses = np.exp(stats.norm.ppf(model.copula.sample(2**19, 1, points=ts.PseudoRandom))).sum(1)
    terms = np.maximum(losses - np.quantile(losses, 0.99), 0) / 0.01
    assert terms.var() / 2**15 / found.replications.var(ddof=1) > 2000
    plain = np.quantile(losses, 0.99) + terms.mean()
    assert abs(found.value - plain) < 4 * terms.std() / 2**9.5


@pytest.mark.parametrize(
    "name", [n for n, m in METHODS.items() if m.fits(ts.Aggregate([stats.lognorm(1)]))]
)
def test_cutting_a_replication_changes_no_digit(name):
    model = ts.Aggregate([stats.lognorm(1)] * 3, ts.Joe(2, 3))
    plan = run_pilot(name, model, Targets(contributions=(0.99,)), 1, {}).plan
    draws = Draws.replication(ts.Sobol, 1, 0, 10_000)
    whole = METHODS[name].simulate(model, plan, draws)
    cuts = [draws.between(k, min(k + 4096, 10_000)) for k in range(0, 10_000, 4096)]
    pieces = merge([METHODS[name].simulate(model, plan, cut) for cut in cuts])
    assert np.array_equal(pieces.table, whole.table)
    assert np.array_equal(pieces.parts, whole.parts)


def test_a_premium_that_lies_far_beyond_its_deductible():
    found = ts.simulate(ts.Aggregate([stats.pareto(1.3)]), deductibles=[10], levels=[0.99], **SMALL)
    assert_close(found.stop_loss(10), 10**-0.3 / 0.3, 0.002)
    assert_close(found.expected_shortfall(0.99), 100 ** (1 / 1.3) * 1.3 / 0.3, 0.002)


def test_plain_sampling_of_an_infinite_variance_is_flagged():
    found = ts.simulate(ts.Aggregate([stats.pareto(1.3)] * 2), deductibles=[10], estimator="plain")
    assert Flag.HEAVY in found.stop_loss(10).flags


def test_an_infinite_mean_is_infinite_and_flagged():
    found = ts.simulate(ts.Aggregate([stats.pareto(0.8), stats.norm()]), contributions=[0.99])
    for estimate in found.expected_shortfall(0.99), found.stop_loss(5), found.expected_loss():
        assert (estimate.value, estimate.flags) == (np.inf, {Flag.INFINITE})
    assert all(Flag.INFINITE in part.flags for part in found.shortfall_contribution(0.99))
    assert_close(found.value_at_risk(0.99), 100**1.25, 0.01, known_to=1e-4)


def test_an_infinite_mean_behind_a_function_is_flagged():
    model = ts.LossFunction(lambda x: x[:, 0], [stats.pareto(0.9)])
    found = ts.simulate(model, levels=[0.99], **SMALL)
    assert Flag.HEAVY in found.expected_shortfall(0.99).flags
    assert Flag.HEAVY in found.expected_loss().flags


@pytest.mark.parametrize("levels", [[], [0.9999]])
def test_the_expected_loss_of_a_function(levels):
    model = ts.LossFunction(lambda x: 1000 + np.maximum(x.sum(axis=1) - 8, 0), [stats.expon()] * 3)
    exact = 1000 + integrate.quad(stats.gamma(3).sf, 8, np.inf)[0]
    found = ts.simulate(model, levels=levels, expected_loss=True, **SMALL)
    assert_close(found.expected_loss(), exact, 1e-6)


def test_a_rare_catastrophe_beside_light_risks_is_found():
    catastrophe = stats.rv_discrete(values=([0, 1000], [1 - 1e-7, 1e-7]))
    model = ts.Aggregate([*[stats.norm()] * 9, catastrophe])
    found = ts.simulate(model, thresholds=[15], deductibles=[15], **SMALL)
    assert_close(found.tail_probability(15), stats.norm.sf(5) + 1e-7, 0.02)
    premium = 3 * (stats.norm.pdf(5) - 5 * stats.norm.sf(5)) + 985e-7
    assert_close(found.stop_loss(15), premium, 0.02)


def test_a_constant_loss():
    found = ts.simulate(ts.Aggregate([stats.norm()] * 2, weights=0), contributions=[0.9], n=64)
    assert [part.value for part in found.shortfall_contribution(0.9)] == [0, 0]
    found = ts.simulate(ts.LossFunction(lambda x: 0 * x[:, 0] + 3, [stats.norm()]), levels=[0.9])
    assert found.expected_shortfall(0.9).value == 3
    assert found.tail_probability(4).flags == {Flag.UNSEEN}


@pytest.mark.parametrize("index", [0.3, 0.6])
def test_an_infinite_mean_is_flagged_when_the_samples_reach_the_largest_loss(index):
    model = ts.LossFunction(lambda x: x[:, 0], [stats.pareto(index)])
    found = ts.simulate(model, levels=[0.99], estimator="threshold-strata", **SMALL)
    assert Flag.HEAVY in found.expected_shortfall(0.99).flags
