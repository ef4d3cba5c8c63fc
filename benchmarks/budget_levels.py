"""VaR and ES under a budget of evaluations, against long runs without one."""

import common
import numpy as np
from scipy import stats

import tailsweep as ts

NORMAL, BUDGETS, SEEDS = stats.norm(), (500, 2000), 2


def total(x: np.ndarray) -> np.ndarray:
    return x.sum(axis=1)


def payoff(x: np.ndarray) -> np.ndarray:
    basket = np.exp(0.3 * x[:, 0]) + np.exp(0.2 * x[:, 1])
    return np.maximum(basket - 2.5, 0) + np.abs(x[:, 2]) / 10


# The level, and the arguments of the model.
CASES = {
    "four Pareto risks": (0.999, total, [stats.lomax(3)] * 4, ts.Clayton(1 / 3, 4).flipped()),
    "five lognormal risks": (0.995, total, [stats.lognorm(1)] * 5, ts.Gumbel(1.6, 5)),
    "ten exponentiated normals": (0.999, lambda x: total(np.exp(x / 2)), [NORMAL] * 10),
    "ten normals": (0.9999, total, [NORMAL] * 10),
    "a product of five": (0.999, lambda x: np.exp(total(x) / 2), [NORMAL] * 5),
    "a payoff with kinks": (0.995, payoff, [NORMAL] * 3),
}


def measures(level: float, *model: object, **effort: int) -> list:
    found = ts.simulate(ts.LossFunction(*model), levels=[level], **effort)
    return [found.value_at_risk(level), found.expected_shortfall(level)]


if __name__ == "__main__":
    rows = []
    for number, (name, case) in enumerate(CASES.items()):
        known, seeds = measures(*case), range(100 * number, 100 * number + SEEDS)
        for budget in BUDGETS:
            runs = (measures(*case, max_evaluations=budget, seed=seed) for seed in seeds)
            pairs = [pair for run in runs for pair in zip(run, known, strict=True)]
            error = max(abs(own.value / truth.value - 1) for own, truth in pairs)
            covered = sum(own.low <= truth.value <= own.high for own, truth in pairs)
            flagged = sum(bool(own.flags) for own, _ in pairs)
            rows.append([name, f"{budget:,}", f"{error:.1%}", str(covered), str(flagged)])
    header = ["function", "budget", "largest error", f"covered, of {2 * SEEDS}", "flagged"]
    common.print_table(header, rows)
