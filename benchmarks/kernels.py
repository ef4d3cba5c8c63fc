"""Where `line` spends its time, and whether the loops over obligors vectorise."""

import cProfile
import os
import pstats
import re
import tempfile

CACHE = tempfile.TemporaryDirectory()  # Numba shows only the code that it has just compiled
os.environ["NUMBA_CACHE_DIR"] = CACHE.name

import common  # noqa: E402

import tailsweep as ts  # noqa: E402
from books import reference_book  # noqa: E402
from tailsweep.estimators.measures import Targets  # noqa: E402
from tailsweep.estimators.methods import METHODS  # noqa: E402
from tailsweep.estimators.models.credit import kernel, obligors  # noqa: E402
from tailsweep.estimators.points import Draws  # noqa: E402

PARTS = {
    "twisted_losses": "the passes over the obligors",
    "distances": "loadings x factors, in BLAS",
}
PARTS["_deposit"] = "binning the losses at the nodes"
KERNELS = (
    "twisted_losses",
    "_set_boosts",
    "_derivatives",
    "_twist_noise",
    "_log_ratio",
    "_find_cells",
)


def vector_loops(dispatcher) -> list[int]:
    """The lanes of each vectorised loop in a kernel's own body."""
    body = dispatcher.inspect_llvm(dispatcher.signatures[0]).split("\ndefine ")[1]
    loops = re.findall(r"^vector\.body[\w.]*:.*?\n\n", body, re.MULTILINE | re.DOTALL)
    lanes = (re.findall(r"<(\d+) x ", loop) for loop in loops)
    return [max(map(int, found)) for found in lanes if found]


if __name__ == "__main__":
    book, line, targets = reference_book(21), METHODS["line"], Targets((6000,))
    ts.simulate(book, thresholds=[6000], estimator="plain", n=16)
    plan, profile = line.calibrate(book, targets, 1), cProfile.Profile()
    draws = [Draws.replication(ts.Sobol, 1, number, 4096) for number in range(200)]
    line.simulate(book, plan, draws[0])
    profile.runcall(lambda: [line.simulate(book, plan, each) for each in draws])
    stats = pstats.Stats(profile)
    seconds = {name: entry[2] for (_, _, name), entry in stats.stats.items()}
    shares = {text: seconds[name] / stats.total_tt for name, text in PARTS.items()}
    shares["points, weights and the rest"] = 1 - sum(shares.values())
    common.print_table(["part", "time"], [[text, f"{share:.0%}"] for text, share in shares.items()])

    kernels = {name: getattr(kernel, name) for name in KERNELS}
    kernels["_mark_defaults"] = obligors._mark_defaults
    lanes = {name: vector_loops(dispatcher) for name, dispatcher in kernels.items()}
    common.print_table(
        ["kernel", "lanes of its vector loops"], [[k, str(v)] for k, v in lanes.items()]
    )
    assert all(lanes.values()), "a kernel has no vectorised loop"
