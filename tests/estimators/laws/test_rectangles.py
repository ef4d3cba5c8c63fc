import numpy as np
import pytest
from scipy import integrate, special, stats

from tailsweep.estimators.laws.copulas import TCopula
from tailsweep.estimators.laws.mixtures import Mixing, Scale, rectangle_probability
from tailsweep.estimators.numerics.rqmc import Tolerance
from tailsweep.estimators.numerics.student import logit_of_student

INF = np.inf


def equal(dim, correlation):
    return np.where(np.eye(dim), 1.0, correlation)


def probability(matrix, upper, lower=-INF, df=INF, mixing=None, rng=1, **tolerance):
    lower, upper = (np.broadcast_to(limit, len(matrix)) for limit in (lower, upper))
    mixing = mixing or Mixing.student(df)
    return rectangle_probability(
        Scale.of(matrix), lower, upper, mixing, Tolerance(**tolerance), rng
    )


def assert_close(found, exact, rtol=1e-3):
    assert found.converged
    assert abs(found.value - exact) < 4 * found.stderr
    assert found.stderr < rtol / 3 * exact


@pytest.mark.parametrize(
    ("dim", "correlation", "df", "upper", "exact"),
    [
        (10, 0.5, 4, -100, 4.191308e-10),
        (10, 0.5, 4, 2, 0.76942621),
        (100, 0.5, 4, 2, 0.53444353),
        (50, 0.5, 3.5, 2, 0.59366027),
        (2, 0, INF, 0, 0.25),
        (3, 1, 4, 1, 0.8130495),
        (30, 0.5, 0.1, 0, 1 / 31),
    ],
)
def test_reference_values(dim, correlation, df, upper, exact):
    assert_close(probability(equal(dim, correlation), upper, df=df, rtol=2e-3), exact, 2e-3)


def test_independent_normals_are_exact():
    assert probability(np.eye(2), -9).value == pytest.approx(1.2737118e-38, rel=1e-7, abs=0)
    assert probability(np.eye(1), 1e-20, 0).log_value == pytest.approx(-46.970640, abs=1e-6)
    badly_scaled = probability(np.diag([1, 1e-24]), [-1, -1e-12])
    assert_close(badly_scaled, special.ndtr(-1) ** 2, rtol=1e-10)


def test_the_error_covers_the_truth_at_its_rate():
    runs = [probability(equal(10, 0.5), -100, df=4, rng=seed, budget=1) for seed in range(200)]
    scores = np.array([(run.value - 4.191308e-10) / run.stderr for run in runs])
    assert abs(scores.mean()) < 0.4
    assert 0.7 < scores.std() < 1.35
    assert np.mean(np.abs(scores) < 3.5) >= 0.98


@pytest.mark.parametrize(
    ("df", "upper"),
    [(0.1, [-1e200, -1e190, 1e150]), (1, [-1e8, 3, -1]), (300, [-30, -25, -28]), (1e6, [-30] * 3)],
)
def test_far_tails_match_quadrature(df, upper):
    exact = TCopula(df, 0.5, 3).log_cdf_at(logit_of_student(df, np.array([upper], float)))[0]
    assert_close(probability(equal(3, 0.5), upper, df=df), np.exp(exact))


def test_a_box_whose_probability_underflows():
    loadings, lower = np.array([0.9, -0.6, 0.3, 0.7]), np.array([30, 20, -1, 5])
    upper, rest = lower + np.array([1, INF, 1e-3, 0.5]), np.sqrt(1 - loadings**2)
    factor, step = np.linspace(-40, 40, 4001, retstep=True)
    low, high = ((limit - loadings * factor[:, None]) / rest for limit in (lower, upper))
    near, far = special.log_ndtr(-np.maximum([low, high], [-high, -low]))
    logs = (near + np.log(-np.expm1(far - near))).sum(axis=1) + stats.norm.logpdf(factor)
    found = probability(equal(4, np.outer(loadings, loadings)), upper, lower)
    error = abs(found.log_value - special.logsumexp(logs, b=step))
    assert found.value == 0
    assert error < 4 * found.relative_stderr < 2e-3


def test_narrow_intervals_give_the_density():
    matrix, corner = equal(3, -0.3), np.array([2.0, -1, 4])
    exact = stats.multivariate_t(shape=matrix, df=3).pdf(corner) * 2.0**-135
    assert_close(probability(matrix, corner + 2.0**-45, corner, df=3), exact)


@pytest.mark.parametrize("df", [INF, 3])
@pytest.mark.parametrize("lower", [[-1, -1, -0.5, -2], [6, -INF, 9, 5], [-INF, 4, -INF, 4]])
def test_a_singular_scale_matches_polar_quadrature(df, lower):
    angles, spreads = np.array([0, 0.5, 1.2, 2.6]), np.array([1e-8, 1, 1e6, 3])

    def along(angle):
        slopes = np.cos(angle - angles)
        ends = np.sort([lower / slopes, INF / slopes], axis=0)
        squares = np.array([ends[0].max(), ends[1].min()]).clip(0) ** 2
        near, far = np.exp(-squares / 2) if df == INF else (1 + squares / df) ** (-df / 2)
        return max(near - far, 0) / (2 * np.pi)

    exact = integrate.quad(along, 0, 2 * np.pi, points=range(7), epsabs=0, epsrel=1e-6, limit=200)
    matrix = np.cos(angles - angles[:, None]) * np.outer(spreads, spreads)
    assert_close(probability(matrix, INF, spreads * lower, df=df), exact[0])


@pytest.mark.parametrize("correlation", [1 - 1e-8, -1 + 1e-8])
def test_a_nearly_singular_scale_hides_no_error(correlation):
    assert_close(probability(equal(2, correlation), 0), np.arccos(-correlation) / (2 * np.pi))


def test_a_rare_atom_of_the_mixing_variable_is_found():
    mixing = Mixing(lambda logits: np.where(logits > 30, np.log(400), 0))
    exact = special.expit(-30) * special.ndtr(-7 / 20) ** 2 + special.ndtr(-7) ** 2
    assert_close(probability(np.eye(2), -7, mixing=mixing), exact)


def test_what_the_quantile_function_cannot_reach_counts_as_error():
    mixing = Mixing(Mixing.student(4).log_quantile, reach=36)
    found = probability(np.eye(1), -1e6, mixing=mixing, budget=1)
    assert not found.converged
    assert abs(found.value - special.stdtr(4, -1e6)) < found.stderr < 1e-15


@pytest.mark.parametrize("df", [INF, 4])
def test_impossible_and_certain_events_are_exact(df):
    for exact, found in [
        (0, probability(np.eye(2), [1, 0], [0, 0], df)),
        (0, probability(equal(3, -0.5), INF, 0.1, df)),
        (0, probability(np.diag([1, 0]), [1, -1], df=df)),
        (1, probability(np.diag([1, 0]), [INF, 0], df=df)),
    ]:
        assert (found.value, found.stderr, found.converged) == (exact, 0, True)


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"shape \(1,\), but the law has 2"):
        rectangle_probability(Scale.of(np.eye(2)), [-INF] * 2, [0], None, Tolerance())
    with pytest.raises(ValueError, match="NaN"):
        probability(np.eye(2), np.nan)
    for matrix in (equal(3, -0.6), [[1, 0.5], [0.2, 1]], [[0, 1], [1, 1]]):
        with pytest.raises(ValueError, match="positive semidefinite"):
            Scale.of(matrix)
