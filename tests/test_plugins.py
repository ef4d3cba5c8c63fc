"""A user's own classes, and the contracts that `tailsweep.testing` holds them and ours to."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from oracle import assert_close
from plugins import MarshallOlkin, Queue, Shift
from tailsweep import testing
from tailsweep.estimators.measures import Flag

NORMAL = stats.norm()


@pytest.mark.parametrize(
    "model",
    [
        Queue(),
        ts.Aggregate([stats.lognorm(1), stats.poisson(3)], ts.Clayton(2)),
        ts.CreditBook(np.arange(1, 31), 0.02, 0.4, df=5),
        ts.AsianOption(100, 110, 0.3, steps=4),
        ts.LossFunction(lambda x: {"sum": x.sum(axis=1), "max": x.max(axis=1)}, [NORMAL] * 2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_models_keep_the_contract(model):
    testing.check_model(model)


@pytest.mark.parametrize(
    "copula", [MarshallOlkin(3), MarshallOlkin().flipped(), ts.Gumbel(2), ts.TCopula(4, 0.3, 3)]
)
def test_copulas_keep_the_contract(copula):
    testing.check_copula(copula)


@pytest.mark.parametrize("estimator", [Shift(), "auto", "cross-entropy", "index", "splitting"])
def test_estimators_keep_the_contract(estimator):
    testing.check_estimator(estimator)


class Undefined(Queue):
    def loss(self, z):
        return np.sqrt(5 - z)


class Truncated(MarshallOlkin):
    def transform(self, u):
        return super().transform(u).clip(max=0.9995)


class Stretched(MarshallOlkin):
    """Uniform to the eye, with a far tail that is twice as likely as it should be."""

    def transform(self, u):
        return np.where(u[:, 1:] > 0.999, 1 - (1 - u[:, 1:]) / 2, u[:, 1:])


class Idle(Shift):
    def fit(self, pilot):
        return {"mean": np.zeros(pilot.dimension)}


class Unseeded(Shift):
    def sample(self, plan, u):
        return plan["mean"] + np.random.default_rng(len(u) + id(u)).normal(size=u.shape)


@pytest.mark.parametrize(
    ("check", "broken", "message"),
    [
        (testing.check_model, Undefined(), "returned NaN"),
        (testing.check_copula, Stretched(), "A far tail of column 0"),
        (testing.check_copula, Truncated(), "A far tail of column 0"),
        (testing.check_estimator, Idle(), "does not reach 1e-6"),
        (testing.check_estimator, Unseeded(), "more than the plan and its own uniforms"),
    ],
)
def test_the_contracts_find_faults(check, broken, message):
    with pytest.raises(AssertionError, match=message):
        check(broken)


def test_a_model_with_a_dimension_or_with_margins():
    @dataclass(frozen=True)
    class Largest(ts.Model):
        margins: tuple
        copula: ts.Copula

        def loss(self, x):
            return x.max(axis=1)

    assert_close(
        ts.simulate(Queue(), thresholds=30).tail_probability(30), stats.gamma(3).sf(30), 0.01
    )
    model = Largest((stats.expon(),) * 3, MarshallOlkin(3))
    found = ts.simulate(model, thresholds=20).tail_probability(20)
    assert_close(found, model.copula.beyond(np.exp(-20)), 0.01)
    assert isinstance(ts.Aggregate([NORMAL]), ts.Model)


@pytest.mark.parametrize("estimator", ["cross-entropy", "index", "multi-index", Shift(2.0)])
def test_a_copula_gets_the_methods_that_need_only_its_transform(estimator):
    own = MarshallOlkin(2)
    copula = ts.Copula.from_transform(own.transform, 2, 3)
    model = ts.LossFunction(lambda x: x.max(axis=1), [stats.expon()] * 2, copula)
    found = ts.simulate(model, thresholds=12, estimator=estimator).tail_probability(12)
    assert_close(found, own.beyond(np.exp(-12)), 0.03)


def test_a_transform_says_what_it_lacks():
    model = ts.Aggregate([stats.expon()] * 2, MarshallOlkin())
    with pytest.raises(ValueError, match=r'"threshold-is" does not fit.*These do: cross-entropy'):
        ts.simulate(model, levels=0.99, estimator="threshold-is")
    with pytest.raises(ValueError, match="nothing is known of how this copula's transform"):
        ts.simulate(model, levels=0.99, estimator="splitting")
    with pytest.raises(NotImplementedError, match="has no cdf"):
        model.copula.cdf([0.5, 0.5])
    assert Flag.ROUNDING in ts.simulate(model, thresholds=68, n=512).tail_probability(68).flags


def subclass(base, **members):
    return type("Mine", (base,), members)


@pytest.mark.parametrize(
    ("copula", "message"),
    [
        (subclass(ts.Gumbel, sample=lambda *_: 0)(2), "Mine overrides sample, which the"),
        (subclass(ts.Gumbel, transform=lambda _, u: u)(2), "Mine overrides transform"),
        (subclass(MarshallOlkin, sample=lambda *_: 0)().flipped(), "Mine overrides sample"),
        (subclass(ts.Copula, dim=2)(), r"Mine must define transform\(self, u\)"),
        (subclass(ts.Copula, transform=lambda _, u: u)(), "Mine needs dim, a whole number"),
        (ts.Copula.from_transform(lambda u: u**2, 2), "its column 0 is not uniform"),
        (ts.Copula.from_transform(lambda u: u[:, :1], 2), "must give an array of 4096 x 2"),
        (ts.Copula.from_transform(NORMAL.ppf, 2), "which is no uniform"),
        (ts.Copula.from_transform(lambda u: np.sort(u, axis=0), 2), "two different samples"),
        (ts.Copula.from_transform(lambda u: u[:, 5], 2), "raised IndexError"),
        ("gumbel", "copula must be one such as"),
    ],
)
def test_a_copula_that_would_be_misread_is_refused(copula, message):
    with pytest.raises(ValueError, match=message):
        ts.Aggregate([NORMAL] * 2, copula)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (subclass(ts.Model, dimension=2)(), r"Mine must define loss\(self, x\)"),
        (subclass(ts.Model, loss=lambda _, x: x[:, 0])(), "Mine needs dimension"),
        (subclass(Queue, sample=lambda *_: 0)(), "Mine defines sample, which the"),
        (subclass(ts.Aggregate, loss=lambda *_: 0)([NORMAL]), "Mine overrides loss"),
        (subclass(ts.CreditBook, losses=lambda *_: 0)([1], 0.1, 0), "Mine overrides losses"),
        (Queue, "Call it, to make one"),
        (np.sum, "A function goes into ts.LossFunction"),
    ],
)
def test_a_model_that_would_be_misread_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        ts.simulate(model, levels=0.9)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"replicate": lambda *_: 0}, "Mine defines replicate, which would be ignored"),
        ({"fit": lambda self, _: vars(self).update(mean=1)}, "set self.mean, which workers never"),
        ({"fit": lambda *_: [1.0]}, "must return a dict of numbers"),
        ({"fit": lambda *_: {"mean": NORMAL}}, 'returned "mean", which is no number'),
        ({"sample": lambda _, plan, u: u[:, 0]}, "Mine.sample must give an array"),
        ({"log_density": lambda s, p, z: Shift.log_density(s, p, z) + 0.2}, "about 1.2"),
        ({"log_density": lambda s, p, z: NORMAL.logpdf(z).sum(axis=1)}, "is not the density"),
        ({"extra_inputs": -1}, "extra_inputs must be a whole number"),
    ],
)
def test_an_estimator_that_would_be_wrong_is_refused(members, message):
    with pytest.raises(ValueError, match=message):
        ts.simulate(Queue(), levels=0.9999, estimator=subclass(Shift, **members)())


def test_a_class_of_estimator_takes_the_options():
    made, named = (
        ts.simulate(Queue(), thresholds=15, **keys).tail_probability(15).value
        for keys in ({"estimator": Shift(1.5)}, {"estimator": Shift, "options": {"scale": 1.5}})
    )
    assert made == named


def test_an_estimator_needs_its_density():
    with pytest.raises(ValueError, match=r"must define log_density\(self, plan, z\)"):
        ts.simulate(Queue(), estimator=subclass(ts.Estimator, sample=Shift.sample)())


def test_a_mixture_with_an_extra_input_on_a_book():
    class Mixture(ts.Estimator):
        extra_inputs = 1

        def sample(self, plan, u):
            return NORMAL.ppf(u[:, :1]) + np.where(u[:, 1:] < 0.5, 2, 4)

        def log_density(self, plan, z):
            return np.log((NORMAL.pdf(z[:, 0] - 2) + NORMAL.pdf(z[:, 0] - 4)) / 2)

    book, z = ts.CreditBook(np.ones(100), 0.01, 0.6), np.linspace(-9, 9, 2001)
    chances = NORMAL.cdf((NORMAL.ppf(0.01) + 0.6 * z) / 0.8)
    exact = np.trapezoid(stats.binom.sf(50, 100, chances) * NORMAL.pdf(z), z)
    assert_close(
        ts.simulate(book, thresholds=50, estimator=Mixture()).tail_probability(50), exact, 0.01
    )
