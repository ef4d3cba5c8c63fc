"""Sampling a copula in 20 dimensions, beside the peers: CPU time per coordinate, on one thread.

Ours are randomized Sobol' points, whose generation is counted. The peers' are pseudo-random.
"""

import time
from collections.abc import Callable

import common
import numpy as np

from tailsweep.estimators.laws.copulas import Clayton, GaussianCopula, Gumbel, TCopula

N, DIM, ROUNDS = 2**16, 20, 7
CLAYTON, GUMBEL, DF = 2.0, 1.6, 4.0
CORRELATION = 0.5 + 0.5 * np.eye(DIM)

Samplers = dict[str, Callable[[], object]]


def tailsweep() -> Samplers:
    copulas = {
        "Clayton": Clayton(CLAYTON, DIM),
        "Gumbel": Gumbel(GUMBEL, DIM),
        "Gaussian": GaussianCopula(CORRELATION, DIM),
        "t": TCopula(DF, CORRELATION, DIM),
    }
    return {name: lambda c=copula: c.sample(N, rng=1) for name, copula in copulas.items()}


def statsmodels() -> Samplers:
    from statsmodels.distributions.copula import api

    copulas = {
        "Clayton": api.ClaytonCopula(CLAYTON, k_dim=DIM),
        "Gumbel": api.GumbelCopula(GUMBEL, k_dim=DIM),
        "Gaussian": api.GaussianCopula(CORRELATION, k_dim=DIM),
        "t": api.StudentTCopula(CORRELATION, df=DF, k_dim=DIM),
    }
    rng = np.random.default_rng(1)  # faster than its default, the legacy generator
    return {name: lambda c=copula: c.rvs(N, (), rng) for name, copula in copulas.items()}


def openturns() -> Samplers:
    import openturns as ot

    ot.TBB.Disable()
    correlation = ot.CorrelationMatrix(CORRELATION)
    copulas = {"Gaussian": ot.NormalCopula(correlation), "t": ot.StudentCopula(DF, correlation)}
    return {name: lambda c=copula: c.getSample(N) for name, copula in copulas.items()}


def nanoseconds(sample: Callable[[], object]) -> float:
    """The best round, which leaves out compilation and the building of tables."""
    times = []
    for _ in range(ROUNDS):
        start = time.process_time_ns()
        sample()
        times.append(time.process_time_ns() - start)
    return min(times) / (N * DIM)


if __name__ == "__main__":
    peers = {}
    for peer in (statsmodels, openturns):
        try:
            peers[peer.__name__] = peer()
        except ModuleNotFoundError:
            print(f"Skipping {peer.__name__}, which is not installed.")
    rows = []
    for family, sample in tailsweep().items():
        ours = nanoseconds(sample)
        theirs = {name: nanoseconds(peer[family]) for name, peer in peers.items() if family in peer}
        cells = [f"{theirs[name]:.1f}" if name in theirs else "-" for name in peers]
        lead = f"{min(theirs.values()) / ours:.1f}" if theirs else "-"
        rows.append([family, f"{ours:.1f}", *cells, lead])
    common.print_table(["ns per coordinate", "tailsweep", *peers, "times as fast"], rows)
