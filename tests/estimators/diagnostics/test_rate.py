"""The fitted rate of convergence."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tailsweep as ts
from tailsweep.estimators.diagnostics import convergence_rate

N = 2 ** np.arange(6, 12)


def test_it_is_the_regression_of_the_logarithms():
    errors = (
        3 * N ** np.array([[-0.5], [-1.5]]) * np.random.default_rng(1).lognormal(0, 0.1, (2, 6))
    )
    rate = convergence_rate(errors, N)
    for row, each in enumerate(errors):
        line = stats.linregress(np.log(N), np.log(each))
        low, high = stats.t.interval(0.95, 4, line.slope, line.stderr)
        found = [part[row] for part in vars(rate).values()]
        assert found == pytest.approx([line.slope, line.stderr, low, high, np.exp(line.intercept)])


def test_the_interval_covers_although_the_sizes_share_their_samples():
    steps = np.random.default_rng(1).normal(size=(1000, 32, 6)) * np.sqrt(np.diff(N, prepend=0))
    errors = (steps.cumsum(axis=2) / N).std(axis=1, ddof=1)
    results = xr.Dataset(
        {"loss_stderr": (("run", "n"), errors), "samples": ("n", 32 * N)}, {"n": N}
    )
    rate = convergence_rate(results)
    assert 0.93 < ((rate.low < -0.5) & (rate.high > -0.5)).mean() < 0.995


def test_a_study(tmp_path, client):
    study = {
        "seed": 1,
        "model": {
            "kind": "aggregate",
            "copula": {"family": "independence"},
            "margins": [{"distribution": "uniform", "count": 2}],
        },
        "measures": {"tail_probability": [0.9], "stop_loss": [0.9]},
        "simulation": {"estimator": "plain"},
        "sweep": {"simulation.n": [64, 512, 4096], "simulation.points": ["random", "sobol"]},
    }
    results = ts.run(study, tmp_path / "out.zarr", client=client)
    rate = convergence_rate(results, measure="tail_probability")
    assert rate.value.dims == ("points", "threshold")
    # A boundary of a smooth region cuts sqrt(n) of a net's n cells.
    exact = xr.DataArray([-0.5, -0.75], {"points": ["random", "sobol"]})
    assert (abs(rate.value - exact) < 4 * rate.stderr).all()
    assert (rate.stderr < 0.08).all()
    assert convergence_rate(results.tail_probability_stderr).value.equals(rate.value)
    with pytest.raises(ValueError, match="tail_probability_stderr"):
        convergence_rate(results.tail_probability)
    with pytest.raises(ValueError, match="stop_loss"):
        convergence_rate(results)


def test_replications_that_change_with_n_do_not_count():
    counts = 4096 // N
    zipped = {"n": ("combination", N), "replications": ("combination", counts)}
    errors = xr.DataArray(1 / np.sqrt(N * counts), zipped, ["combination"])
    assert convergence_rate(errors).value == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 0.5], [4, 16]), "three or more"),
        (([1, 0, 0.1], [4, 16, 64]), "0.0 at n = 16"),
        (([1, 0.5, np.nan], [4, 16, 64]), "nan at n = 64"),
        (([1, 0.5], [4, 16, 64]), "must match"),
        ((xr.DataArray([1, 2, 3], {"df": [4, 8, 12]}),), "no sweep over n"),
        (
            (
                xr.Dataset(
                    {"a_stderr": ("n", 1 / N)}, {"n": N}, {"study": '{"simulation": {"rtol": 0.1}}'}
                ),
            ),
            "without rtol",
        ),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        convergence_rate(*arguments)
