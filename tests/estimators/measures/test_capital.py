"""The capital measures, against closed forms, quadrature and convolution."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import tailsweep as ts
from oracle import Exact, assert_close, book_of
from tailsweep.estimators.measures import Estimate, Flag
from tailsweep.estimators.measures.estimate import difference
from tailsweep.estimators.numerics.error_bar import variance_interval

NORMAL = stats.norm()
CORRELATION = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
WEIGHTS, MEANS = np.array([1, 2, -0.5]), np.array([1.0, 0, 4])
SD = math.sqrt(WEIGHTS @ CORRELATION @ WEIGHTS)
ALL = {"standard_deviation": True, "economic_capital": 0.999, "var_contributions": 0.999}
GROUPS = [(60, 1, 0.02, 0.5), (20, 3, 0.01, 0.6), (1, 15, 0.004, 0.3)]


def portfolio(as_function):
    margins, copula = [stats.norm(mean) for mean in MEANS], ts.GaussianCopula(CORRELATION)
    if as_function:
        return ts.LossFunction(lambda x: x * WEIGHTS, margins, copula, components=["a", "b", "c"])
    return ts.Aggregate(margins, copula, weights=WEIGHTS, groups=["a", "b", "c"])


def layer_of(survival, attachment, limit):
    return integrate.quad(survival, attachment, attachment + limit, epsabs=0, epsrel=1e-10)[0]


@pytest.mark.parametrize("per_target", [False, True])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_normal_portfolio(as_function, per_target):
    layers = [[5, 2], [-4, 3], [13, math.inf]]
    found = ts.simulate(
        portfolio(as_function), layers=layers, standalone=0.999, per_target=per_target, **ALL
    )
    z, total = NORMAL.isf(1e-3), stats.norm(WEIGHTS @ MEANS, SD)
    assert_close(found.standard_deviation(), SD, 1e-3)
    assert_close(found.economic_capital(0.999), SD * z, 2e-3)
    for attachment, limit in layers:
        assert_close(found.layer(attachment, limit), layer_of(total.sf, attachment, limit), 5e-3)
    parts, alone = found.value_at_risk_contribution(0.999), found.standalone_value_at_risk(0.999)
    assert parts.value.sum() == pytest.approx(found.value_at_risk(0.999).value, rel=1e-12)
    exact = WEIGHTS * (MEANS + CORRELATION @ WEIGHTS / SD * z)
    assert (abs(parts.value - exact) < 4 * parts.stderr).all()
    assert parts.stderr.max() < 0.005 * SD * z
    own = WEIGHTS * MEANS + abs(WEIGHTS) * z
    assert (abs(alone.value - own) < 4 * alone.stderr + 1e-8).all()
    assert alone.stderr.max() <= (0.002 if as_function else 0)
    assert_close(found.diversification(0.999), (abs(WEIGHTS).sum() - SD) * z, 5e-3)


def test_contributions_to_var_that_are_not_linear_in_the_loss():
    """A light risk stops growing with the total, and a heavy one takes the rest."""
    light, heavy = stats.gamma(4), stats.lognorm(1.2)
    found = ts.simulate(ts.Aggregate([light, heavy]), var_contributions=[0.9, 0.99])
    for level in 0.9, 0.99:
        var = found.value_at_risk(level).value
        mass, moment = (
            integrate.quad(lambda x, k=k, v=var: x**k * light.pdf(x) * heavy.pdf(v - x), 0, var)[0]
            for k in (0, 1)
        )
        assert_close(found.value_at_risk_contribution(level)[0], moment / mass, 0.01)


def book_law(groups):
    """P(L = l), and E(X_j; L = l) for each group, by quadrature over the one factor."""
    z = np.linspace(-9, 9, 601)
    table = 0
    for factor, weight in zip(z, NORMAL.pdf(z) * (z[1] - z[0]), strict=True):
        rows = np.ones((1, 1))
        for count, exposure, pd, a in groups:
            p, k = (
                NORMAL.cdf((NORMAL.ppf(pd) + a * factor) / math.sqrt(1 - a * a)),
                np.arange(count + 1),
            )
            pmf = np.bincount(k * exposure, stats.binom.pmf(k, count, p))
            own = np.convolve(rows[0], pmf * np.arange(len(pmf)))
            rows = np.array([*(np.convolve(row, pmf) for row in rows), own])
        table = table + weight * rows
    return table


def var_of(pmf, chance):
    return int((np.cumsum(pmf[:0:-1]) > chance).sum())


@pytest.mark.parametrize("estimator", ["auto", "glasserman-li", "splitting"])
def test_a_book(estimator):
    counts, *columns = np.transpose(GROUPS)
    members = np.repeat(np.arange(3), counts.astype(int))
    book = ts.CreditBook(*(column[members] for column in columns), groups=members)
    found = ts.simulate(book, layers=[[20, 10]], standalone=0.999, estimator=estimator, **ALL)
    pmf, *moments = book_law(GROUPS)
    losses, var = np.arange(len(pmf)), var_of(pmf, 1e-3)
    mean = pmf @ losses
    assert_close(found.standard_deviation(), math.sqrt(pmf @ (losses - mean) ** 2), 0.01)
    assert_close(found.layer(20, 10), pmf @ np.clip(losses - 20, 0, 10), 0.02)
    capital = found.economic_capital(0.999)
    assert capital.low - 1e-9 <= var - mean <= capital.high + 1e-9 < capital.low + 3
    for part, moment in zip(found.value_at_risk_contribution(0.999), moments, strict=True):
        assert abs(part.value - moment[var] / pmf[var]) < 4 * part.stderr < 0.05 * var
    alone = [var_of(book_law([group])[0], 1e-3) for group in GROUPS]
    assert found.standalone_value_at_risk(0.999).value.tolist() == alone
    assert found.diversification(0.999).low <= sum(alone) - var <= found.diversification(0.999).high


@pytest.mark.parametrize("level", [0.9975, 0.9999, 0.999997])
def test_contributions_to_var_that_jump_with_the_parity_of_the_loss(level):
    sectors = [[(40, 2, 0.015, 0.75)], [(50, 2, 0.02, 0.5), (1, 33, 0.001, 0.3)]]
    exact = Exact(sectors, nodes=301)
    var = exact.value_at_risk(level)
    groups = [(0, 0), (1, 0), (1, 1)]
    parts = np.array([exact.weighted_pmf(*each)[var] for each in groups]) / exact.pmf[var]
    assert parts[2] == pytest.approx(33 * (var % 2))
    book = book_of(sectors, groups=np.repeat(list("abc"), [40, 50, 1]))
    found = ts.simulate(book, var_contributions=level).value_at_risk_contribution(level)
    assert (abs(found.value - parts) < 4 * found.stderr).all()


def test_the_standalone_var_of_single_obligors_is_exact():
    book = ts.CreditBook(
        exposure=[10, 4, 6, 100, 50, 7],
        pd=[0.02, 0.03, 0.03, 1e-4, 0.04, 1],
        loadings=0.3,
        lgd=0.5,
        lgd_sd=[0, 0, 0, 0, 0.25, 0],
        obligor=list("abbcde"),
    )
    alone = ts.simulate(book, standalone=0.99, n=256).standalone_value_at_risk(0.99)
    exact = [5, 5, 0, 50 * stats.beta(1.5, 1.5).isf(0.01 / 0.04), 3.5]
    assert alone.labels == tuple("abcde")
    assert alone.value == pytest.approx(exact, rel=1e-12)
    assert not alone.stderr.any()


def test_a_standalone_var_on_a_step_is_the_lower_loss():
    risks = [stats.bernoulli(0.01), stats.randint(0, 100), stats.randint(0, 100)]
    model = ts.Aggregate(risks, weights=[5, 1, -1])
    found = ts.simulate(model, standalone=0.99, n=256).standalone_value_at_risk(0.99)
    assert found.value.tolist() == [0, 98, -1]


def test_a_group_of_risks_runs_alone():
    model = ts.Aggregate([stats.expon()] * 5, groups=list("aabbb"))
    alone = ts.simulate(model, standalone=0.9999).standalone_value_at_risk(0.9999)
    for name, shape in ("a", 2), ("b", 3):
        assert_close(alone[name], stats.gamma(shape).isf(1e-4), 2e-3)


def test_layers_need_no_mean_and_diversification_can_be_negative():
    model, total = ts.Aggregate([stats.levy()] * 2), stats.levy(scale=4)
    found = ts.simulate(model, layers=[[1e4, 1e6], [-5, 10]], standalone=0.99, **ALL)
    assert_close(found.layer(1e4, 1e6), layer_of(total.sf, 1e4, 1e6), 2e-3)
    assert_close(found.layer(-5, 10), 5 + layer_of(total.sf, 0, 5), 2e-3)
    assert_close(found.diversification(0.99), -total.isf(0.01) / 2, 0.02)
    assert found.standard_deviation().value == math.inf
    assert found.economic_capital(0.999).value == -math.inf
    assert Flag.INFINITE in found.standard_deviation().flags & found.economic_capital(0.999).flags


@pytest.mark.parametrize("weight", [1, -1])
def test_a_variance_that_lies_far_out(weight):
    law = stats.lognorm(2)
    found = ts.simulate(ts.Aggregate([law, NORMAL], weights=weight), standard_deviation=True)
    assert_close(found.standard_deviation(), math.sqrt(law.var() + 1), 0.01)


@pytest.mark.parametrize("weight", [1, -1])
def test_an_infinite_variance_is_known_or_flagged(weight):
    law = stats.pareto(1.8)
    known = ts.simulate(ts.Aggregate([law], weights=weight), standard_deviation=True, n=256)
    assert known.standard_deviation().value == math.inf
    hidden = ts.LossFunction(lambda x: weight * x[:, 0], [law])
    for estimator in "auto", "plain":
        found = ts.simulate(hidden, standard_deviation=True, estimator=estimator)
        assert found.standard_deviation().flags


def test_options_and_constants():
    option = ts.BasketOption(100, 0, 0.3)
    found = ts.simulate(option, standard_deviation=True, economic_capital=0.99)
    law = stats.lognorm(0.3, scale=100 * math.exp(-0.045))
    assert_close(found.standard_deviation(), law.std(), 1e-3)
    assert_close(found.economic_capital(0.99), law.isf(0.01) - 100, 1e-3)
    certain = ts.Aggregate([stats.randint(3, 4)] * 2)
    found = ts.simulate(certain, layers=[[1, 2]], standalone=0.999, **ALL)
    assert (found.standard_deviation().high, found.economic_capital(0.999).high) == (0, 0)
    assert (found.layer(1, 2).value, found.layer(5, 3).value) == (2, 1)
    assert found.value_at_risk_contribution(0.999).value.tolist() == [3, 3]


def test_what_the_tails_do_not_reach_is_outside():
    book = ts.CreditBook(np.ones(200), 0.01, 0.5, groups=np.arange(200) % 2)
    found = ts.simulate(book, contributions=0.9999, n=512)
    far = found.value_at_risk_contribution(0.9)[0]
    for estimate in found.standard_deviation(), found.layer(1, 5), far:
        assert math.isnan(estimate.value)
        assert Flag.OUTSIDE in estimate.flags


def test_too_many_runs_are_refused_before_any():
    book = ts.CreditBook(np.ones(600), 0.02, 0.3, groups=np.arange(600) // 2)
    with pytest.raises(ValueError, match="300 components would each take a run"):
        ts.simulate(book, standalone=0.999)


def test_a_difference_adds_errors_and_lets_none_cancel():
    each = np.array([1.0, -1, 1, -1])
    one, like, unlike = (Estimate(5.0, 1.0, 3.0, 9.0, 5 + k * each) for k in (1, 1, -1))
    found = difference([one], like)
    assert (found.value, found.stderr) == (0, pytest.approx(math.sqrt(2)))
    assert (found.low, found.high) == pytest.approx((-math.hypot(2, 4), math.hypot(2, 4)))
    assert difference([one], unlike).stderr == pytest.approx(2)
    assert difference([one], Estimate.exact(1.0, 4)).high == pytest.approx(8)


@pytest.mark.parametrize(("law", "least"), [(NORMAL, 0.94), (stats.laplace(), 0.9)])
def test_the_interval_of_a_variance_covers(law, least):
    samples = law.rvs((4000, 32), random_state=1)
    ends = np.array([np.multiply(variance_interval(x), x.var(ddof=1)) for x in samples])
    assert np.mean((ends[:, 0] < law.var()) & (law.var() < ends[:, 1])) > least
    assert np.median(ends[:, 1] / ends[:, 0]) < 5


def test_a_mean_or_a_variance_that_no_pilot_aimed_at_is_flagged():
    model = ts.LossFunction(lambda x: x[:, 0] - 1e4 * (x[:, 1] < -3.7), [NORMAL] * 2)
    found = ts.simulate(model, levels=0.99, n=512, replications=16)
    assert Flag.PILOT in found.economic_capital(0.99).flags & found.standard_deviation().flags
    aimed = ts.simulate(model, economic_capital=0.99).economic_capital(0.99)
    assert abs(aimed.value - NORMAL.isf(0.01) - 1e4 * NORMAL.cdf(-3.7)) < 4 * aimed.stderr


@pytest.mark.parametrize("shift", [0, 1e4])
def test_the_error_of_a_contribution_to_var_is_small_whatever_its_mean(shift):
    model = ts.Aggregate([stats.norm(shift), NORMAL])
    found = ts.simulate(model, var_contributions=0.99, n=512, replications=16)
    first = found.value_at_risk_contribution(0.99)[0]
    assert abs(first.value - shift - NORMAL.isf(0.01) / 2**0.5) < 4 * first.stderr < 0.1


def test_a_model_cannot_be_changed_under_what_it_has_cached():
    for model, name in (portfolio(False), "weights"), (ts.AsianOption(100, 110, 0.3), "strike"):
        with pytest.raises(AttributeError, match="Make a new model"):
            setattr(model, name, 3)
