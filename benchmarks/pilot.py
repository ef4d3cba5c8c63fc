"""What the pilot of `auto` costs on a loss function of one's own, and what error it leads to.

Calls and evaluations of the loss before the main run, at default settings: the most of five seeds.
"""

import common
import numpy as np
from scipy import integrate, stats

import tailsweep as ts

SEEDS, REPLICATIONS, N = range(5), 32, 4096


def rp63(z: np.ndarray) -> np.ndarray:
    """Of TNO's black-box reliability challenge. The event needs 99 scores to be small."""
    return z[:, 0] + 4.5 - 0.1 * np.square(z[:, 1:]).sum(axis=1)


def row(name: str, loss, margins: list, copula, measure: str, at: float, exact=None) -> list[str]:
    batches, costs, estimates = [], [], []

    def counted(x: np.ndarray) -> np.ndarray:
        batches.append(len(x))
        return loss(x)

    for seed in SEEDS:
        batches.clear()
        target = {"levels" if measure == "value_at_risk" else "thresholds": [at]}
        found = ts.simulate(ts.LossFunction(counted, margins, copula), seed=seed, **target)
        costs.append((len(batches) - REPLICATIONS, sum(batches) - REPLICATIONS * N))
        estimates.append(getattr(found, measure)(at))
    error = max(each.stderr / each.value for each in estimates)
    off = f"{max(abs(each.value / exact - 1) for each in estimates):.2%}" if exact else ""
    return [name, *(f"{most:,}" for most in np.max(costs, axis=0)), f"{error:.3%}", off]


if __name__ == "__main__":
    exact = integrate.quad(lambda r: stats.chi2.pdf(r, 99) * stats.norm.sf(r / 10 - 4.5), 0, 200)[0]
    risks = [stats.lognorm(1)] * 10, ts.Gumbel(1.6, 10)
    rows = [
        row("ten lognormal risks", lambda x: x.sum(axis=1), *risks, "value_at_risk", 0.9999),
        row("RP63", rp63, [stats.norm()] * 100, None, "tail_probability", 0, exact),
    ]
    common.print_table(["problem", "calls", "evaluations", "standard error", "true error"], rows)
