"""Reliability problems under a budget of evaluations, beside OpenTURNS. `rare_events.py` runs it.

For each problem there is the true relative error over some seeds at each budget, and the least
budget on a ladder whose root mean square error is within 10 %. OpenTURNS's count is the mean of the
least setting at which its error is too, with the best of three methods, picked afterwards.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import common
import numpy as np

import tailsweep as ts
from limit_states import PROBLEMS, model_of

try:
    import openturns as ot
except ModuleNotFoundError:
    ot = None

BUDGETS = 200, 500, 2000
GOAL, MOST = 0.1, 20_000  # the error, and the evaluations at which OpenTURNS is stopped


def ours(name: str, budget: int, seed: int) -> tuple[float, bool, bool]:
    """The relative error, whether it is flagged, and whether the interval holds the truth."""
    exact = PROBLEMS[name][2]
    try:
        found = ts.simulate(model_of(name), thresholds=[0], max_evaluations=budget, seed=seed)
    except ValueError:  # too small a budget for so many inputs
        return np.nan, True, False
    assert found.evaluations <= budget
    estimate = found.tail_probability(0)
    return estimate.value / exact - 1, bool(estimate.flags), estimate.low <= exact <= estimate.high


def theirs(name: str, method: Callable, size: int, seed: int) -> tuple[float, int]:
    """The relative error and the evaluations."""
    (loss, inputs, exact), calls = PROBLEMS[name], []

    def counted(x: "ot.Sample") -> np.ndarray:
        calls.append(len(x))
        return loss(np.asarray(x))[:, None]

    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(inputs, 1, func_sample=counted)
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(inputs)))
    try:
        algorithm = method(ot.ThresholdEvent(vector, ot.Greater(), 0.0), inputs)
        algorithm.setBlockSize(size)
        algorithm.setMaximumOuterSampling(1)
        algorithm.setStopCallback(lambda: sum(calls) > MOST)
        algorithm.run()
    except (RuntimeError, TypeError):  # its exceptions arrive as these
        return -1.0, sum(calls)
    return algorithm.getResult().getProbabilityEstimate() / exact - 1, sum(calls)


def after_form(event: "ot.ThresholdEvent", inputs: int) -> "ot.EventSimulation":
    solver = ot.Cobyla()
    solver.setStartingPoint([0.0] * inputs)
    solver.setMaximumCallsNumber(1000)
    (form := ot.FORM(solver, event)).run()
    return ot.PostAnalyticalImportanceSampling(form.getResult())


PEERS = {
    "FORM with sampling": after_form,
    "cross-entropy": lambda event, _: ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25),
    "subset sampling": lambda event, _: ot.SubsetSampling(event),
}


def best_of_peers(name: str, seeds: range) -> tuple[float, str]:
    ot.Log.Show(ot.Log.NONE)
    best = np.inf, "none"
    for title, method in PEERS.items():
        for size in (100, 200, 400, 800, 1600, 3200):
            errors, calls = np.transpose([theirs(name, method, size, seed) for seed in seeds])
            if rms(errors) <= GOAL and calls.mean() <= MOST:
                best = min(best, (calls.mean(), title))
            if calls.mean() >= min(best[0], MOST):
                break
    return best


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def measure(name: str, runs: int) -> tuple[np.ndarray, tuple[float, str]]:
    first = 100 * list(PROBLEMS).index(name)  # problems that shared seeds would err together
    seeds = range(first, first + runs)
    found = np.array([[ours(name, budget, seed) for seed in seeds] for budget in BUDGETS])
    return found, best_of_peers(name, range(10)) if ot else (np.nan, "")


def main(runs: int) -> None:
    with ProcessPoolExecutor(2) as pool:
        each = list(pool.map(partial(measure, runs=runs), PROBLEMS))
    found, peers = np.array([own for own, _ in each]), np.array([count for _, (count, _) in each])
    errors = np.sqrt(np.mean(found[..., 0] ** 2, axis=2))
    needed = np.where(errors <= GOAL, BUDGETS, np.inf).min(axis=1)
    rows = [
        [name, str(inputs), *(f"{x:.1%}" for x in own), f"{count:,.0f}", f"{peer[0]:,.0f}", peer[1]]
        for (name, (_, inputs, _)), own, count, (_, peer) in zip(
            PROBLEMS.items(), errors, needed, each, strict=True
        )
    ]
    header = ["problem", "inputs", *(f"error at {budget:,}" for budget in BUDGETS)]
    common.print_table([*header, "our evaluations", "OpenTURNS's", "by"], rows)
    for budget, own, rough in zip(BUDGETS, found.swapaxes(0, 1), errors.T, strict=True):
        sound = own[own[..., 1] == 0]
        print(
            f"At {budget:,}: {np.sum(rough <= GOAL)} of {len(rough)} within 10 %, with a median of "
            f"{np.nanmedian(rough):.1%}; {len(sound) / own[..., 0].size:.0%} unflagged, of which "
            f"{sound[:, 2].sum() / max(len(sound), 1):.0%} cover."
        )
    for who, counts in [("We solve", needed), ("OpenTURNS solves", peers)][: 2 if ot else 1]:
        solved = counts[np.isfinite(counts)]
        print(f"{who} {len(solved)}, with a median of {np.median(solved):,.0f} evaluations.")
