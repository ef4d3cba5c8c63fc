"""Normal mixtures beside the peers: CPU time on one thread, at equal or smaller true error.

The probability is that of a t vector with 4 degrees of freedom lying below 2. Correlations are 0.5
within blocks and 0 between them. One block is our best case, as its common factor is drawn first;
five have no such factor. Errors are root mean squares over seeds, against quadrature. Against each
peer we take the fewest points, a power of two, that are at least as exact. Arguments choose among
the dimensions.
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
from numpy.typing import ArrayLike
from scipy import special, stats

import tailsweep as ts

DF, CORRELATION, UPPER = 4, 0.5, 2.0
PEER_SEEDS, OUR_SEEDS = {10: 32, 50: 10, 100: 8, 500: 3}, {10: 64, 50: 24, 100: 16, 500: 6}
SCIPY_POINTS = 10_000  # its default at d = 10, which grows with d until a call takes minutes

MVTNORM = """
block <- 1:{dim} %% {blocks}
scale <- {correlation} * outer(block, block, "=="); diag(scale) <- 1
for (seed in 1:{seeds}) {{
  set.seed(seed)
  took <- system.time(p <- mvtnorm::pmvt(upper = rep({upper}, {dim}), df = {df}, corr = scale))
  cat(format(p[1], digits = 15), took[["user.self"]] + took[["sys.self"]], "\\n")
}}
"""


class Case(NamedTuple):
    dim: int
    blocks: int

    def scale(self) -> np.ndarray:
        block = np.arange(self.dim) % self.blocks
        return np.where(np.eye(self.dim), 1, CORRELATION * (block == block[:, None]))

    def exact(self) -> float:
        """By the trapezoidal rule over a block's factor and the logarithm of the chi-square."""
        factors, squares = np.linspace(-9, 9, 721), np.exp(np.linspace(-16, 5, 421))
        limits = UPPER * np.sqrt(squares / DF) - np.sqrt(CORRELATION) * factors[:, None]
        given = special.ndtr(limits / np.sqrt(1 - CORRELATION)) ** (self.dim // self.blocks)
        block = np.average(given, axis=0, weights=stats.norm.pdf(factors))
        return np.average(block**self.blocks, weights=squares * stats.chi2.pdf(squares, DF))


CASES = [Case(10, 1), Case(50, 1), Case(100, 1), Case(500, 1), Case(50, 5), Case(100, 5)]


class Score(NamedTuple):
    seconds: float
    error: float

    @classmethod
    def of(cls, runs: ArrayLike, case: Case) -> "Score":
        """From rows of a value and its time. The median leaves out compilation and loading."""
        values, times = np.transpose(runs)
        return cls(np.median(times), np.sqrt(np.mean((values - case.exact()) ** 2)))

    def __str__(self) -> str:
        return f"{1000 * self.seconds:,.1f} ms, {self.error:.1e}"


def timed(function: Callable[..., object], *arguments: object) -> tuple[object, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


@cache
def tailsweep(case: Case, points: int) -> Score:
    def run(seed: int) -> float:
        return ts.StudentT(DF, scale).probability(UPPER, rtol=0, rng=seed, budget=points).value

    scale = case.scale()
    return Score.of([timed(run, seed) for seed in range(OUR_SEEDS[case.dim])], case)


def scipy(case: Case) -> Score:
    def run(seed: int) -> float:
        law = stats.multivariate_t(shape=scale, df=DF)
        return law.cdf(np.full(case.dim, UPPER), maxpts=SCIPY_POINTS, random_state=seed)

    scale = case.scale()
    return Score.of([timed(run, seed) for seed in range(PEER_SEEDS[case.dim])], case)


def mvtnorm(case: Case) -> Score:
    script = MVTNORM.format(
        seeds=PEER_SEEDS[case.dim], correlation=CORRELATION, upper=UPPER, df=DF, **case._asdict()
    )
    printed = subprocess.check_output(["Rscript", "-"], input=script, text=True)
    return Score.of(np.loadtxt(printed.splitlines()), case)


def has_mvtnorm() -> bool:
    probe = ["Rscript", "-e", "library(mvtnorm)"]
    return bool(shutil.which("Rscript")) and not subprocess.call(probe, stderr=subprocess.DEVNULL)


def probability_row(case: Case, peer: Callable[[Case], Score]) -> list[str]:
    theirs, points = peer(case), 2048
    while (ours := tailsweep(case, points)).error > theirs.error:
        points *= 2
    return [*map(str, (*case, peer.__name__, theirs, ours)), f"{theirs.seconds / ours.seconds:.1f}"]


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
        ["d", "blocks", "peer", "its time, error", "ours", "times as fast"],
        [probability_row(case, peer) for case in CASES if case.dim in dims for peer in peers],
    )
    print()
    common.print_table(["log-density from a bare quantile", "time", "worst error"], density_rows())
