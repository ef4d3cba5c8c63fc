"""Several losses from one sample, and targets that are calibrated one by one."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailsweep as ts
from oracle import assert_close
from plugins import Shift

NORMAL = stats.norm()
GENERAL = ["auto", "cross-entropy", "index", "multi-index", "threshold-is", "threshold-strata"]


def apart(x):
    """Their failure regions have nothing in common."""
    return {"up": x[:, 0], "down": -x[:, 0], "other": 100 * (x[:, 1] + x[:, 2]) / 2**0.5}


def treaty(x):
    return {"gross": x, "ceded": np.maximum(x - 5, 0), "net": np.minimum(x, 5)}


@pytest.mark.parametrize("estimator", GENERAL)
def test_the_pilot_aims_at_each_output(estimator):
    level = 1 - 1e-7
    found = ts.simulate(ts.LossFunction(apart, [NORMAL] * 4), levels=level, estimator=estimator)
    assert found.outputs == ("up", "down", "other")
    z = NORMAL.isf(1e-7)
    for name, scale in zip(found.outputs, (1, 1, 100), strict=True):
        assert_close(found[name].value_at_risk(level), scale * z, 2e-3)
        assert_close(found.expected_shortfall(level)[name], scale * NORMAL.pdf(z) / 1e-7, 2e-3)


def test_an_estimator_that_misses_an_output_is_flagged_there():
    model = ts.LossFunction(apart, [NORMAL] * 4)
    found = ts.simulate(model, thresholds=5.0, estimator=Shift()).tail_probability(5.0)
    for name in "up", "down":
        assert found[name].flags or abs(found[name].value - NORMAL.sf(5)) < 4 * found[name].stderr
    assert found["up"].flags


def test_outputs_share_their_samples_and_their_evaluations():
    rows = []

    def counted(x):
        rows.append(len(x))
        return treaty(x)

    model = ts.LossFunction(counted, [stats.expon()] * 2, components=["fire", "wind"])
    found = ts.simulate(model, contributions=0.999, expected_loss=True, n=2**15)
    assert 2**20 < sum(rows) < 1.25 * 2**20
    gross, ceded, net = found.expected_loss()
    assert gross.replications == pytest.approx(ceded.replications + net.replications, rel=1e-3)
    assert_close(ceded, 2 * np.exp(-5), 1e-3)
    shortfall = 2e3 * stats.gamma(3).sf(stats.gamma(2).isf(1e-3))
    assert_close(found["gross"].shortfall_contribution(0.999)["wind"], shortfall / 2, 2e-3)


Pair = namedtuple("Pair", ["a", "b"])


@pytest.mark.parametrize(
    "loss", [lambda x: Pair(*x.T), lambda x: pd.DataFrame(x, columns=["a", "b"])]
)
def test_names_make_outputs_unless_they_are_the_components(loss):
    margins = [NORMAL, stats.norm(3)]
    assert ts.LossFunction(loss, margins).outputs == ("a", "b")
    model = ts.LossFunction(loss, margins, components=["b", "a"])
    parts = ts.simulate(model, contributions=0.9).shortfall_contribution(0.9)
    assert (model.outputs, parts.labels) == ((), ("b", "a"))
    assert parts["b"].value - parts["a"].value == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize(
    ("loss", "keywords", "message"),
    [
        (lambda x: {}, {}, "must have different texts as names"),
        (lambda x: {1: x[:, 0]}, {}, "must have different texts as names"),
        (lambda x: {"a": x[:, 0], "b": 1.0}, {}, r'shape \(\) as "b"'),
        (lambda x: {"a": x[:, 0], "b": np.log(x[:, 0])}, {}, 'NaN as "b"'),
        (lambda x: {f"n{len(x)}": x[:, 0]}, {}, "returned the outputs"),
        (lambda x: x.sum(axis=1), {"components": ["a", "b"]}, "a column for each of the 2"),
        (lambda x: x.T, {"components": ["a", "b"]}, "a column for each of the 2"),
        (lambda x: x, {"components": ["a", "a"]}, "components must have different"),
    ],
)
def test_mistakes_in_what_a_function_returns(loss, keywords, message):
    with pytest.raises(ValueError, match=message):
        ts.LossFunction(loss, [NORMAL] * 2, **keywords)


def test_splitting_aims_at_one_loss():
    model = ts.LossFunction(lambda x: {"a": x[:, 0], "b": x[:, 1]}, [NORMAL] * 2, monotone=1)
    with pytest.raises(ValueError, match='"splitting" does not fit this model'):
        ts.simulate(model, levels=0.99, estimator="splitting")


def test_a_target_that_is_calibrated_alone_has_the_numbers_of_its_own_run():
    book, xs = ts.CreditBook(np.ones(100), 0.01, 0.5), [10, 30, 60]
    effort = {"estimator": "glasserman-li", "n": 512}
    found = ts.simulate(book, thresholds=xs, levels=0.99, per_target=True, **effort)
    for x in xs:
        alone = ts.simulate(book, thresholds=x, **effort).tail_probability(x)
        assert found.tail_probability(x).replications.tolist() == alone.replications.tolist()
    near = ts.simulate(book, thresholds=30, **effort).tail_probability(35)
    assert found.tail_probability(35).value == near.value
    assert not found.value_at_risk(0.9999).flags
