"""Normal mixtures beside the peers: CPU time on one thread, at equal or smaller true error.

The probability is that of a t vector with 4 degrees of freedom and correlations of 0.5 lying below
2. Errors are root mean squares over seeds, against quadrature. Against each peer we take the fewest
points, a power of two, that are at least as exact. Arguments choose among the dimensions.
"""

import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import common
import numpy as np
from scipy import special, stats

import tailsweep as ts

DF, CORRELATION, UPPER = 4, 0.5, 2.0
PEER_SEEDS, OUR_SEEDS = {10: 32, 50: 10, 100: 8, 500: 3}, {10: 64, 50: 24, 100: 16, 500: 6}
SCIPY_POINTS = 10_000  # its default at d = 10, which grows with d until a call takes minutes

MVTNORM = """
for (seed in 1:{seeds}) {{
  set.seed(seed)
  scale <- matrix({correlation}, {dim}, {dim}); diag(scale) <- 1
  took <- system.time(p <- mvtnorm::pmvt(upper = rep({upper}, {dim}), df = {df}, corr = scale))
  cat(format(p[1], digits = 15), took[["user.self"]] + took[["sys.self"]], "\\n")
}}
"""


class Score(NamedTuple):
    seconds: float
    error: float

    @classmethod
    def of(cls, runs: np.ndarray, dim: int) -> "Score":
        """From rows of a value and its time. The median leaves out compilation and loading."""
        values, times = np.transpose(runs)
        return cls(np.median(times), np.sqrt(np.mean((values - exact(dim)) ** 2)))

    def __str__(self) -> str:
        return f"{1000 * self.seconds:,.1f} ms, {self.error:.1e}"


def exact(dim: int) -> float:
    """By the trapezoidal rule over the common factor and the logarithm of the chi-square."""
    factors, squares = np.linspace(-9, 9, 721), np.exp(np.linspace(-16, 5, 421))
    weights = np.outer(stats.norm.pdf(factors), squares * stats.chi2.pdf(squares, DF))
    limits = UPPER * np.sqrt(squares / DF) - np.sqrt(CORRELATION) * factors[:, None]
    return np.average(special.ndtr(limits / np.sqrt(1 - CORRELATION)) ** dim, weights=weights)


def scale(dim: int) -> np.ndarray:
    return np.where(np.eye(dim), 1, CORRELATION)


def timed(function: Callable[..., object], *arguments: object) -> tuple[object, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


@cache
def tailsweep(dim: int, points: int) -> Score:
    def run(seed: int) -> float:
        return ts.StudentT(DF, scale(dim)).probability(UPPER, rtol=0, rng=seed, budget=points).value

    return Score.of(np.array([timed(run, seed) for seed in range(OUR_SEEDS[dim])]), dim)


def scipy(dim: int) -> Score:
    def run(seed: int) -> float:
        law = stats.multivariate_t(shape=scale(dim), df=DF)
        return law.cdf(np.full(dim, UPPER), maxpts=SCIPY_POINTS, random_state=seed)

    return Score.of(np.array([timed(run, seed) for seed in range(PEER_SEEDS[dim])]), dim)


def mvtnorm(dim: int) -> Score:
    script = MVTNORM.format(
        seeds=PEER_SEEDS[dim], correlation=CORRELATION, dim=dim, upper=UPPER, df=DF
    )
    printed = subprocess.check_output(["Rscript", "-"], input=script, text=True)
    return Score.of(np.loadtxt(printed.splitlines()), dim)


def has_mvtnorm() -> bool:
    probe = ["Rscript", "-e", "library(mvtnorm)"]
    return bool(shutil.which("Rscript")) and not subprocess.call(probe, stderr=subprocess.DEVNULL)


def probability_row(dim: int, peer: Callable[[int], Score]) -> list[str]:
    theirs, points = peer(dim), 2048
    while (ours := tailsweep(dim, points)).error > theirs.error:
        points *= 2
    return [str(dim), peer.__name__, str(theirs), str(ours), f"{theirs.seconds / ours.seconds:.1f}"]


def density_rows() -> list[list[str]]:
    """Hintz's section 3.6.3: 1,000 points in 10 dimensions, from a heavier tail than the law's."""
    cases = [
        ("inverse-gamma", "df", 4, 1, lambda u: 2 / special.gammainccinv(2, u)),
        ("pareto", "alpha", 6, 2, lambda u: (1 - u) ** (-1 / 6)),
    ]
    rows = []
    for name, key, light, heavy, quantile in cases:
        x = ts.NormalMixture(mixing=name, scale=np.eye(10), **{key: heavy}).sample(1000, rng=1)
        formula = ts.NormalMixture(mixing=name, scale=np.eye(10), **{key: light}).logpdf(x)
        runs = [timed(ts.NormalMixture(quantile, scale=np.eye(10)).logpdf, x) for _ in range(5)]
        logs, seconds = min(runs, key=lambda run: run[1])
        rows.append([name, f"{1000 * seconds:.1f} ms", f"{np.abs(logs - formula).max():.1e}"])
    return rows


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The tolerance was missed")  # the budget decides here
    peers = [scipy, mvtnorm]
    if not has_mvtnorm():
        print("Skipping mvtnorm: Rscript or its package is not installed.")
        peers.remove(mvtnorm)
    dims = [int(argument) for argument in sys.argv[1:]] or PEER_SEEDS
    common.print_table(
        ["d", "peer", "its time, error", "ours", "times as fast"],
        [probability_row(dim, peer) for dim in dims for peer in peers],
    )
    print()
    common.print_table(["log-density from a bare quantile", "time", "worst error"], density_rows())
