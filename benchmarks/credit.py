"""The gain over plain NumPy Monte Carlo on the reference credit books.

Gain is variance x CPU time of NumPy (float64, blocks of 512 rows, one thread) over ours, at
n = 4096. NumPy's variance is p (1 - p). Compilation is left out, and the pilot is shown beside.
"""

import argparse
import time

import common
import numpy as np
from scipy import stats

import tailsweep as ts
from books import reference_book
from tailsweep.estimators.measures import Targets
from tailsweep.estimators.methods import METHODS
from tailsweep.estimators.points import Draws

CASES = [(21, np.inf, 6000), (10, np.inf, 1000), (21, 3, 4684)]
N = 4096
TIMED = 8  # one replication in this many
BUFFERS = np.empty((3, 512, 1000))


def numpy_block(
    book: ts.CreditBook, thresholds, deviations, rng: np.random.Generator
) -> np.ndarray:
    latent, noise, defaults = BUFFERS  # reused, so that the allocator costs NumPy nothing
    np.matmul(rng.standard_normal((512, book.loadings.shape[1])), book.loadings.T, out=latent)
    rng.standard_normal(out=noise)
    noise *= deviations
    latent += noise
    if np.isfinite(book.df):
        latent /= np.sqrt(rng.chisquare(book.df, (512, 1)) / book.df)
    return np.greater(latent, thresholds, out=defaults) @ book.exposure


def measure(factors: int, df: float, x: float, replications: int) -> list[str]:
    book, rng = reference_book(factors, df), np.random.default_rng(1)
    thresholds, deviations = stats.t.isf(book.pd, df), np.sqrt(1 - (book.loadings**2).sum(axis=1))
    thresholds[book.pd == 0] = np.inf
    line, plain, targets = METHODS["line"], METHODS["plain"], Targets((x,))
    plain_plan = plain.calibrate(book, targets, 1)
    line.calibrate(book, targets, 0)
    began = time.process_time()
    plan = line.calibrate(book, targets, 1)
    pilot = time.process_time() - began

    # In turns, so that a change in the machine's speed meets all three alike.
    # The variance needs more replications than the times do.
    tails, hits, seconds = [], 0, np.zeros(3)
    for number in range(replications):
        draws, times = Draws.replication(ts.Sobol, 1, number, N), [time.process_time()]
        tails.append(line.simulate(book, plan, draws))
        if number % TIMED == 0:
            times.append(time.process_time())
            plain.simulate(book, plain_plan, draws)
            times.append(time.process_time())
            hits += sum(
                (numpy_block(book, thresholds, deviations, rng) > x).sum() for _ in range(N // 512)
            )
            seconds += np.diff([*times, time.process_time()])
    estimate = plan.estimates(tails, book).tail_probability(x)
    samples = len(tails[::TIMED]) * N
    assert abs(hits - samples * estimate.value) < 5 * np.sqrt(hits), "NumPy finds another value"
    ours, our_plain, theirs = seconds / samples * 1e6
    return [
        f"{factors} factors, {'Gaussian' if np.isinf(df) else f't with {df} df'}, x = {x}",
        f"{estimate.variance_reduction:.1e}",
        *(f"{microseconds:.1f}" for microseconds in (ours, our_plain, theirs)),
        f"{estimate.variance_reduction * theirs / ours:.1e}",
        f"{pilot:.2f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1024)
    count = parser.parse_args().replications
    header = ["book", "variance reduction", "`line`, µs", "`plain`, µs", "NumPy, µs", "gain"]
    common.print_table([*header, "pilot, s"], [measure(*case, count) for case in CASES])
