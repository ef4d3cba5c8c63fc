"""Making each point set, beside the peers: CPU time per coordinate, on one thread.

Every time includes the set-up and a fresh randomization. Ours and the peers' take turns.
"""

import time
from collections.abc import Callable

import common
from scipy.stats import qmc

from tailsweep.estimators.points import POINT_SETS

SHAPES, ROUNDS = [(2**16, 32), (2**12, 1000)], 9

Makers = dict[str, Callable[[int, int], object]]


def makers() -> Makers:
    ours = {name: lambda n, d, k=kind: k(d, 1).points(n) for name, kind in POINT_SETS.items()}
    peers = {
        "SciPy Sobol": lambda n, d: qmc.Sobol(d, rng=1).random(n),
        "SciPy LatinHypercube": lambda n, d: qmc.LatinHypercube(d, rng=1).random(n),
    }
    try:
        import qmcpy
    except ModuleNotFoundError:
        print("Skipping QMCPy, which is not installed.")
    else:
        peers["QMCPy DigitalNetB2"] = lambda n, d: qmcpy.DigitalNetB2(d, seed=1).gen_samples(n)
        peers["QMCPy Lattice"] = lambda n, d: qmcpy.Lattice(d, seed=1).gen_samples(n)
    return ours | peers


def nanoseconds(each: Makers, n: int, dim: int) -> dict[str, float]:
    """The best round, which leaves out compilation."""
    times = {name: [] for name in each}
    for _ in range(ROUNDS):
        for name, make in each.items():
            start = time.process_time_ns()
            make(n, dim)
            times[name].append(time.process_time_ns() - start)
    return {name: min(rounds) / (n * dim) for name, rounds in times.items()}


if __name__ == "__main__":
    each = makers()
    found = [nanoseconds(each, *shape) for shape in SHAPES]
    rows = [[name, *(f"{times[name]:.2f}" for times in found)] for name in each]
    for over, under, aim in [
        ("QMCPy DigitalNetB2", "sobol", ">= 2"),
        ("sobol-nested", "sobol", "<= 5"),
    ]:
        if over in each:
            ratios = (f"{times[over] / times[under]:.1f}" for times in found)
            rows.append([f"{over} / {under} (aim {aim})", *ratios])
    common.print_table(["ns per coordinate", *(f"{n} x {dim}" for n, dim in SHAPES)], rows)
