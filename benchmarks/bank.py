"""Allocation and what-if on a book like a bank's, at default settings."""

import common
import numpy as np
from memory import own_peak

import tailsweep as ts
from books import bank_book
from tailsweep.estimators.clock import cpu_seconds
from tailsweep.estimators.measures import Targets
from tailsweep.estimators.methods import calibrate_runs
from tailsweep.estimators.points import Draws

LEVEL = 0.999
ARRAYS = "exposure", "pd", "loadings", "lgd", "lgd_sd", "obligor"


def timed(book: ts.CreditBook, **measures):
    began = cpu_seconds()
    return ts.simulate(book, levels=[LEVEL], **measures), cpu_seconds() - began


def relative_errors(estimates) -> str:
    median, most = np.percentile([e.stderr / e.value for e in estimates], [50, 99])
    return f"{median:.2%}; {most:.2%}"


def extended(book: ts.CreditBook, rows: np.ndarray, **changes) -> ts.CreditBook:
    """With copies of some loans, of which every other one goes to a new obligor."""
    arrays = {name: np.concatenate([(x := getattr(book, name)), x[rows]]) for name in ARRAYS}
    arrays["obligor"][len(book.pd) :: 2] = len(book.pd) + np.arange(len(rows))[::2]
    return ts.CreditBook(**arrays | changes)


def deal_error(book: ts.CreditBook, row: int) -> str:
    """Of a scenario on the plan of its base, from the pairs of replications."""
    targets, each, base = Targets(levels=(LEVEL,)), [], None
    for model in book, extended(book, np.array([row])):
        base = calibrate_runs("auto", model, targets, 0, {}, base=base)
        tails = [base.simulate(model, Draws.replication(ts.Sobol, 0, k, 4096)) for k in range(32)]
        each.append(base.estimates(tails, targets)[0].expected_shortfall(LEVEL).replications)
    gaps = each[1] - each[0]
    return f"{gaps.mean() / each[0].mean():.3%}; {gaps.std(ddof=1) / 32**0.5 / gaps.mean():.1%}"


if __name__ == "__main__":
    timed(bank_book(0, borrowers=500, huge=0), contributions=[LEVEL], n=16)  # which compiles
    columns = []
    for lgd_k in np.inf, 4:
        book = bank_book(1, lgd_k=lgd_k)
        (_, base), (found, allocated) = timed(book), timed(book, contributions=[LEVEL])
        parts = found.shortfall_contribution(LEVEL)
        rows = np.random.default_rng(1).choice(len(book.pd), 1000)
        is_deal = np.arange(len(book.pd) + len(rows)) >= len(book.pd)
        deals, priced = timed(
            extended(book, rows, candidate=is_deal), incremental_shortfall=[LEVEL]
        )
        increments = deals.incremental_shortfall(LEVEL)
        wanted = 6e-4 * found.expected_shortfall(LEVEL).value
        row = rows[::2][np.argmin([abs(e.value - wanted) for e in increments[::2]])]
        times = f"{allocated / base:.1f}", f"{priced / base:.1f}"
        columns.append([relative_errors(parts), times[0], relative_errors(increments), times[1]])
        columns[-1].append(deal_error(book, row))
    names = [
        "an obligor's ES contribution: median error; 99th percentile",
        "  the run's time, over that for the ES alone",
        "1,000 candidates: median error; 99th percentile",
        "  the run's time, over that for the ES alone",
        "a deal as a scenario: its share of the ES; the error of that",
    ]
    common.print_table(
        ["", "fixed lgd", "random lgd"], list(map(list, zip(names, *columns, strict=True)))
    )
    ts.simulate(
        bank_book(1, 400_000), levels=[LEVEL], n=256, replications=2, options={"pilot_samples": 128}
    )
    print(f"\nThe peak with a million loans, making them included: {own_peak():.0f} MB")
