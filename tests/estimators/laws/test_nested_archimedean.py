"""Nested Archimedean copulas, against their cdf in hundreds of digits."""

import itertools
import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tailsweep as ts
from oracle import assert_close
from tailsweep import NestedArchimedean
from tailsweep.estimators.methods import METHODS
from tailsweep.estimators.numerics.logits import expit, logit

THETAS = {
    "clayton": (0.5, 1.2, 5),
    "gumbel": (1.2, 2.5, 4),
    "frank": (2, 5, 12),
    "joe": (1.3, 2.8, 6),
    "amh": (0.2, 0.6, 0.9),
}
HARD = [
    ("clayton", (0, 1e-3, 20)),
    ("clayton", (3, 3, 3.001)),
    ("gumbel", (1, 1.0001, 20)),
    ("gumbel", (3, 3, 3.001)),
    ("frank", (0, 0.01, 300)),
    ("frank", (40, 40, 41)),
    ("joe", (1, 1.0001, 20)),
    ("joe", (3, 3, 3.001)),
    ("amh", (0, 0, 0.999999)),
    ("amh", (0.99, 0.99, 0.991)),
]
GENERATORS = {
    "clayton": (lambda t, a: (1 + t) ** (-1 / a), lambda u, a: u**-a - 1),
    "gumbel": (lambda t, a: mp.exp(-(t ** (1 / a))), lambda u, a: (-mp.log(u)) ** a),
    "frank": (
        lambda t, a: -mp.log1p(mp.expm1(-a) * mp.exp(-t)) / a,
        lambda u, a: -mp.log(mp.expm1(-a * u) / mp.expm1(-a)),
    ),
    "joe": (lambda t, a: 1 - (-mp.expm1(-t)) ** (1 / a), lambda u, a: -mp.log1p(-((1 - u) ** a))),
    "amh": (lambda t, a: (1 - a) / (mp.exp(t) - a), lambda u, a: mp.log((1 - a) / u + a)),
}
N = 2**13

each_family = pytest.mark.parametrize("family", THETAS)


def nested(family, thetas=None):
    """Three levels, in which the risks are out of order."""
    root, middle, lowest = thetas or THETAS[family]
    inner = {"theta": lowest, "risks": [1, 4]}
    children = [{"theta": middle, "risks": [2], "children": [inner]}]
    return NestedArchimedean(family, root, 5, [*children, {"theta": lowest, "risks": [0, 3]}])


def exact_cdf(copula, u, node=None):
    node = node or copula.root
    members = [u[k] for k in node.risks] + [exact_cdf(copula, u, child) for child in node.children]
    if not node.theta:
        return mp.fprod(members)
    (psi, inverse), theta = GENERATORS[copula.family], mp.mpf(node.theta)
    return psi(mp.fsum(inverse(member, theta) for member in members if member < 1), theta)


def exact_uniforms(logits):
    return [1 / (1 + mp.exp(-mp.mpf(x))) for x in logits]


def derivative(copula, u, varied):
    """Of the cdf, once by each of these coordinates."""
    step, total = mp.mpf(10) ** -50, 0
    for moves in itertools.product([0, 1], repeat=len(varied)):
        moved = list(u)
        for k, move in zip(varied, moves, strict=True):
            moved[k] -= move * step
        total += (-1) ** sum(moves) * exact_cdf(copula, moved)
    return total / step ** len(varied)


def exact_conditionals(copula, logits, order):
    u, out = exact_uniforms(logits), [logits[order[0]]]
    for count in range(1, len(order)):
        above, below = (
            derivative(
                copula, [x if k in order[:end] else 1 for k, x in enumerate(u)], order[:count]
            )
            for end in (count + 1, count)
        )
        out.append(float(mp.log(above / (below - above))))
    return out


@pytest.mark.parametrize(("family", "thetas"), [*THETAS.items(), *HARD])
def test_the_conditional_laws_are_exact_in_both_tails(family, thetas):
    copula = nested(family, thetas)
    inputs = np.array([[0.3, -1, 2, 0.5, -0.2], [35, 1, -30, 30, -2], [-35, 30, 1, -30, 28]])
    sample = copula.from_conditionals(inputs)
    assert_allclose(copula.to_conditionals(sample), inputs, atol=1e-9)
    with mp.workdps(500):
        for row, point in zip(inputs, sample, strict=True):
            assert_allclose(exact_conditionals(copula, point, range(5)), row, atol=1e-9)


@each_family
def test_given_one_inverts_the_conditional_laws_from_that_risk_outwards(family):
    copula, inputs = nested(family), np.array([[-1, 28, 0.5, -25.0]])
    sample = copula.given_one(np.array([1]), np.array([30.0]), inputs)
    with mp.workdps(400):
        found = exact_conditionals(copula, sample[0], [1, 4, 2, 0, 3])
    assert_allclose(found, [30, *inputs[0]], atol=1e-10)


@pytest.mark.parametrize(("family", "thetas"), [*THETAS.items(), *HARD[::2]])
def test_the_cdf_the_survival_function_and_the_density(family, thetas):
    copula = nested(family, thetas)
    points = copula.from_conditionals(np.array([[0.3, -1, 2, 0.5, -0.2], [-30, 1, 0, 2, -1]]))
    points = np.r_[points, [[30, 30.2, 29, 30.1, 30.2]]]
    logs = copula.log_cdf_at(points), copula.log_survival_at(points), copula.log_density_at(points)
    with mp.workdps(500):
        for point, (cdf, survival, density) in zip(points, np.transpose(logs), strict=True):
            u = exact_uniforms(point)
            corners = itertools.product(*([(1, 1), (x, -1)] for x in u))
            terms = (
                np.prod(s) * exact_cdf(copula, x)
                for x, s in (zip(*c, strict=True) for c in corners)
            )
            assert cdf == pytest.approx(float(mp.log(exact_cdf(copula, u))), rel=1e-11, abs=0)
            assert survival == pytest.approx(float(mp.log(mp.fsum(terms))), rel=1e-11, abs=0)
            assert density == pytest.approx(
                float(mp.log(derivative(copula, u, range(5)))), abs=1e-10
            )


@each_family
def test_samples_follow_the_cdf_and_the_taus(family):
    copula, corners = nested(family), 0.3 + 0.65 * ts.Sobol(5, 2).points(8)
    points = logit(ts.Sobol(copula.inputs + 1, 1).points(N))
    columns = np.random.default_rng(1).integers(5, size=N)
    given = copula.given_one(columns, points[:, 0], points[:, 1:])
    assert_array_equal(given[np.arange(N), columns], points[:, 0])
    for law, sample in [
        (copula, copula.sample(N, rng=1)),
        (copula, expit(given)),
        (copula.flipped(), 1 - expit(given)),
    ]:
        frequencies = (sample[:, None] <= corners).all(axis=2).mean(axis=0)
        assert_allclose(frequencies, law.cdf(corners), atol=2 / np.sqrt(N))
        taus = [[stats.kendalltau(x, y).statistic for x in sample.T] for y in sample.T]
        assert_allclose(taus, law.tau, atol=3 / np.sqrt(N))


@each_family
def test_a_tree_of_one_theta_is_the_plain_copula(family):
    theta, dim = THETAS[family][1], 24
    children = [{"theta": theta, "risks": range(start, dim, 3)} for start in (0, 1)]
    copula = NestedArchimedean(family, theta, dim, children)
    plain = getattr(ts, "AMH" if family == "amh" else family.title())(theta, dim)
    inputs = 3 * logit(ts.Sobol(dim, 1).points(16))
    assert_allclose(
        sample := copula.from_conditionals(inputs), plain.from_conditionals(inputs), atol=1e-9
    )
    assert_allclose(copula.log_density_at(sample), plain.log_density_at(sample), atol=1e-9)
    assert copula.tail_dependence.upper[0, 5] == plain.tail_dependence.upper
    assert copula.tail_dependence.lower[0, 5] == plain.tail_dependence.lower


@pytest.mark.parametrize(("family", "thetas"), [*THETAS.items(), *HARD])
def test_any_inputs_give_samples_that_depend_on_their_own_row_alone(family, thetas):
    copula = nested(family, thetas)
    inputs = logit(ts.Sobol(5, 1).points(512)) * np.repeat([1, 5, 20, 40], 128)[:, None]
    sample = copula.from_conditionals(inputs)
    assert_allclose(copula.to_conditionals(sample), inputs, atol=1e-8)
    assert_array_equal(copula.from_conditionals(inputs[::-7]), sample[::-7])
    faces = np.array(list(itertools.product([0, 0.4, 1], repeat=5)))
    for transform in (copula.rosenblatt, copula.inverse_rosenblatt):
        assert (np.abs(transform(faces) - 0.5) <= 0.5).all()
    assert not np.isnan(copula.logpdf(faces)).any()
    known = (faces == 0).any(axis=1) | ((faces < 1).sum(axis=1) <= 1)
    for law in (copula, copula.flipped()):
        assert_allclose(law.cdf(faces[known]), faces[known].min(axis=1), rtol=1e-12)
    assert copula.sample(0, rng=1).shape == (0, 5)


@each_family
def test_the_declared_map_is_monotone(family):
    ((count, sample),) = nested(family).monotone_maps
    base = 3 * logit(ts.Sobol(count, 0).points(512))
    for step in np.eye(count):
        assert (sample(base + step) > sample(base) - 1e-9).all()


@pytest.mark.parametrize("alpha", [0.01, 0.2, 0.4, 0.49, 0.5])
def test_sums_of_sibuya_variables_are_tp2_up_to_one_half(alpha):
    """P(the sum of j is k) is c(k, j) but for factors in k or in j alone."""
    row = np.zeros(1)
    for k in range(1, 400):
        after = np.append(row + np.log(k - alpha * np.arange(1, k + 1)), -np.inf)
        after[1:] = np.logaddexp(after[1:], row + np.log(alpha))
        assert (np.diff(after[:-1] - row) > -1e-11).all()
        row = after - after[0]


def maximum(copula):
    return ts.LossFunction(lambda x: x.max(axis=1), [stats.expon()] * 5, copula, monotone=1)


@each_family
def test_the_largest_risk_far_out(family):
    copula = nested(family)
    with mp.workdps(120):
        exact = float(1 - exact_cdf(copula, [-mp.expm1(-28)] * 5))
    found = ts.simulate(maximum(copula), thresholds=[28], estimator="threshold-is", n=1024)
    assert_close(found.tail_probability(28), exact, 0.01)


@pytest.mark.parametrize(
    ("family", "estimator"),
    [("gumbel", name) for name in ("auto", "threshold-strata", "cross-entropy", "splitting")]
    + [("clayton", "splitting")],
)
def test_all_risks_far_out(family, estimator):
    copula = nested(family)
    with mp.workdps(60):
        exact = float(exact_cdf(copula, [mp.exp(-12)] * 5))
    if family == "gumbel":
        exact = float(copula.joint_shortfall(np.exp(-12)))
    law = copula if family == "gumbel" else copula.flipped()
    model = ts.LossFunction(lambda x: x.min(axis=1), [stats.expon()] * 5, law, monotone=1)
    found = ts.simulate(model, thresholds=[12], estimator=estimator, n=1024, replications=16)
    assert_close(found.tail_probability(12), exact, 0.1)


def test_many_risks_run_under_gumbel():
    children = [{"theta": 4, "risks": range(start, start + 65)} for start in (0, 65)]
    copula = NestedArchimedean("gumbel", 2, 130, children)
    model = ts.Aggregate([stats.expon()] * 130, copula, weights=np.eye(130)[70])
    found = ts.simulate(model, thresholds=[4], estimator="plain", n=2048, replications=16)
    assert_close(found.tail_probability(4), np.exp(-4), 0.05)
    assert not METHODS["threshold-is"].is_tried_on(model)


def test_splitting_says_why_it_cannot_run():
    model = maximum(nested("clayton", (2, 3, 4)).flipped())
    with pytest.raises(ValueError, match="at least twice that"):
        ts.simulate(model, thresholds=[12], estimator="splitting")


def test_it_is_an_immutable_value():
    copula = nested("joe")
    copula.sample(4, rng=1)
    twin = pickle.loads(pickle.dumps(copula))
    assert twin == copula == eval(repr(copula)) != nested("gumbel")
    assert hash(twin) == hash(copula)
    with pytest.raises(AttributeError):
        copula.dim = 7


@pytest.mark.parametrize("flipped", [False, True])
def test_labels_are_matched_to_the_margins(flipped):
    children = [{"tau": 0.75, "risks": ["fire", "wind"]}]
    copula = NestedArchimedean("gumbel", tau=0.5, children=children, labels=["fire", "wind", "car"])
    assert copula.children == [{"theta": 4, "risks": ["fire", "wind"]}]
    margins = dict.fromkeys(["wind", "car", "fire"], stats.expon())
    matched = ts.Aggregate(margins, copula.flipped() if flipped else copula).copula
    assert matched.labels == ("wind", "car", "fire")
    assert matched.tau[0].tolist() == [1, 0.5, 0.75]


@pytest.mark.parametrize(
    ("children", "message"),
    [
        (
            [{"theta": 1.5, "risks": [0, 1]}],
            r"nesting condition fails: children\[0\] \(0, 1\) has theta = 1.5, below theta = 2.0 "
            "of the root",
        ),
        (
            [{"theta": 4, "risks": [0], "children": [{"tau": 0.6, "risks": [1, 2]}]}],
            r"children\[0\].children\[0\] \(1, 2\) has tau = 0.6 \(theta = 2.5\), below theta = 4",
        ),
        (
            [{"theta": 3, "risks": [0, 1]}, {"theta": 3, "risks": [1, 2]}],
            r"risk 1 is in both children\[0\] and children\[1\]",
        ),
        ([{"theta": 3, "risks": [0, 0]}], "twice"),
        ([{"theta": 3, "risks": [0, 4]}], "unknown risk 4. The risks are 0 to 3"),
        ([{"theta": 3, "risks": ["fire", "wind"]}], "unless you give labels"),
        ([{"theta": 3, "risks": [0]}], "at least two risks"),
        ([{"theta": 3, "risks": "fire"}], "must be a list"),
        ([{"risks": [0, 1]}], "needs either theta or"),
        ([{"theta": 3, "tau": 0.5, "risks": [0, 1]}], "not both"),
        ([{"theta": np.nan, "risks": [0, 1]}], "needs 1 <= theta < inf"),
        ([{"theta": 3, "risk": [0, 1]}], 'no key "risk"'),
        ([[0, 1]], "must be like"),
        ({"theta": 3, "risks": [0, 1]}, "must be a list"),
    ],
)
def test_a_bad_tree_is_refused(children, message):
    with pytest.raises(ValueError, match=message):
        NestedArchimedean("gumbel", 2, 4, children)


def test_bad_arguments_are_refused():
    for arguments, keywords, message in [
        (("gaussian", 2, 3), {}, "family must be one of"),
        (("clayton", -0.2, 3), {}, "needs 0 <= theta"),
        (("joe", 2, 129), {}, "at most 128 risks"),
        (("gumbel", 2), {}, "Give dim"),
        (("gumbel", 2, 3), {"labels": ["a", "b"]}, "3 different names"),
    ]:
        with pytest.raises(ValueError, match=message):
            NestedArchimedean(*arguments, **keywords)
