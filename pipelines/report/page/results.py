"""The sections on the tail, the sweep, the contributions and the estimators."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from ....estimators.measures import MEASURES
from ....estimators.measures.table import COMPONENT, parts_of_name, variable_of
from ...errors import InputError
from ..efficiency import RTOL, efficiency, rivals
from ..figures import plot_contributions, plot_estimators, plot_sweep, plot_tail
from ..figures.axes import MOST_SERIES
from ..figures.contributions import MOST_CELLS, TOP, largest
from ..figures.estimators import compared
from ..figures.tail import telling_cells
from ..reliability import reliability_lines
from ..rows import AMOUNTS
from ..snapshot import Cells, Quantity, Snapshot, percent
from ..text import counted, to_error, two_digits
from .blocks import Block, Gallery, Note, PageTable, Row, TableEntry
from .estimates import entry
from .images import HEIGHT, image

_MOST_SETTINGS = 8
_MOST_UNFOLDED = 8  # figures of the sweep
_ALLOCATIONS = {
    "shortfall_contribution": "Each component's mean loss in the outcomes that make up the ES. The "
    "contributions add up to the ES, and their shares of it are in brackets. A negative one is a "
    "hedge.",
    "value_at_risk_contribution": "Each component's mean loss when the total is the VaR. These add "
    "up to the VaR.",
    "standalone_value_at_risk": "The VaR that each component would have alone, and its share of "
    "their sum.",
    "capital_contribution": "Each component's contribution to the VaR less its expected loss. "
    "These add up to the economic capital.",
    "incremental_shortfall": "What each candidate would add to the ES, taken alone.",
    "tail_scenario": "The mean of each factor or risk in the outcomes whose loss exceeds the VaR.",
}


def tail(run: Snapshot) -> Iterator[Block]:
    is_mean = set(run.manifest.measures) == {"expected_loss"}
    if is_mean and run.title("expected_loss") != "E(L)":  # a price or a probability, not a loss
        return
    try:
        drawn = image("Probability of a greater loss", partial(plot_tail, run))
    except InputError as error:
        yield Note(str(error))
        return
    some = " The cells shown run from the heaviest tail to the lightest." * bool(drawn.legend_title)
    yield Note(
        "The shaded band is the 95\N{NO-BREAK SPACE}% interval at each point, and is often thinner "
        "than the line. Dots mark the study's thresholds and VaRs. Where a curve is dotted it is "
        f"flagged, most often because few samples carry it.{some}"
    )
    yield Gallery([drawn])


def sweep(run: Snapshot) -> Iterator[Block]:
    settings = [_setting_of(run, dimension) for dimension, size in run.sizes.items() if size > 1]
    if not settings or not run.quantities:
        return
    yield Note(
        "Bars and bands are 95\N{NO-BREAK SPACE}% intervals, often smaller than their dot. A "
        "hollow dot is flagged, and a triangle is an upper bound for an event that was never seen."
    )
    count = 0
    for setting in settings[:_MOST_SETTINGS]:
        lines = len(run.complete) // run.sizes[run.dimension(setting)]
        images = [
            image(f"{q.title} by {setting}", partial(plot_sweep, run, q.measure, setting, at=q.at))
            for q in _panels(run, lines)
        ]
        yield Gallery(images, f"By {setting}", folded=0 < count > _MOST_UNFOLDED - len(images))
        count += len(images)


def contributions(run: Snapshot) -> Iterator[Block]:
    if not run.allocations:
        return
    cells = telling_cells(run, run.select({}), MOST_CELLS)
    some = " Shown are the heaviest, the median and the lightest cell."
    for name, variables in itertools.groupby(run.allocations, lambda x: parts_of_name(x)[0]):
        meaning = " ".join(filter(None, [_ALLOCATIONS[name], MEASURES[name].note]))
        yield Note(
            f"{meaning} A hollow bar is flagged." + some * (len(cells) < len(run.select({})))
        )
        for variable in variables:
            yield from _by_label(run, variable, cells)


def _by_label(run: Snapshot, measure: str, cells: Cells) -> Iterator[Block]:
    names, (name, by) = run.labels_along(measure), parts_of_name(measure)
    has_shares = MEASURES[name].by == COMPONENT
    noun = "contribution (share)" if MEASURES[name].adds_up else "own VaR (share)"
    noun = noun if has_shares else "estimate"
    # There is room for a book's exposures and expected losses beside one cell only.
    known = [own for own in AMOUNTS if len(cells) == 1 and variable_of(own, by) in run.results]
    amounts = [run.by_cell(variable_of(own, by))[cells[0]] for own in known]
    for quantity in _ends(run.asked(measure)):
        numbers = run.numbers(quantity)
        values = numbers["value"][cells]
        kept = largest(values, TOP)
        totals, title = np.nansum(values, axis=1), quantity.title.replace("ion to", "ions to")
        totals = totals if has_shares else np.full(len(cells), np.nan)
        height = 0.8 + len(kept) * (0.16 + 0.08 * len(cells))
        heading = f"Largest {title}" if len(kept) < len(names) else title[0].upper() + title[1:]
        plot = partial(plot_contributions, run, level=quantity.at, measure=measure)
        drawn = image(heading, plot, max(height, 2))
        rows: list[Row] = [
            [names[k], *(_part(numbers, c, k, t) for c, t in zip(cells, totals, strict=True))]
            for k in kept
        ]
        rows = [
            [*row, *(_amount(x[k]) for x in amounts)] for row, k in zip(rows, kept, strict=True)
        ]
        rest = np.delete(values, kept, axis=1)
        if has_shares and (others := int((~np.isnan(rest)).any(axis=0).sum())):
            sums = zip(np.nansum(rest, axis=1), totals, strict=True)
            entries = [to_error(s, abs(s) / 500) + _share(s, total) for s, total in sums]
            entries += [_amount(np.nansum(np.delete(x, kept))) for x in amounts]
            rows.append([counted(others, "other"), *entries])
        header = [by, *(run.describe(cell) or noun for cell in cells)]
        header += [own.replace("_", " ") for own in known]
        yield Gallery([drawn], beside=PageTable(header, rows))


def design_points(run: Snapshot) -> Iterator[Block]:
    yield from (Note(line.strip()) for line in reliability_lines(run.results))


def estimators(run: Snapshot) -> Iterator[Block]:
    groups = rivals(run, run.select({}))
    if quantities := compared(run):
        ranges = " A dot is the median over an estimator's cells, and a line their range."
        yield Note(
            "Variance reduction is how many times more samples plain Monte Carlo would need for "
            "the same error. The time is that of the pilot, and of "
            f"enough samples for an interval of ±{percent(RTOL)}, if the error falls with the "
            "square root of their number. Exact estimates are left out, and so are those with a "
            "flag that puts their error in doubt."
            + ranges
            * any(len(cells) > 1 for cells in groups.values())
        )
        height = min(0.9 + len(groups) * (0.3 + 0.07 * len(quantities)), 2.5 * HEIGHT)
        titles: dict[Literal["variance_reduction", "time"], str] = {
            "variance_reduction": "Variance reduction: more is better",
            "time": f"Time to ±{percent(RTOL)}: less is better",
        }
        if len(run.select({})) > 1:
            yield Gallery(
                [
                    image(text, partial(plot_estimators, run, by), height)
                    for by, text in titles.items()
                ]
            )
    found, rows = [efficiency(run, quantity) for quantity in quantities], []
    for name, cells in groups.items():
        used = sorted(set(run.by_cell("estimator_used")[cells]))
        notes = [f"chose {', '.join(used)}"] * (not name.startswith(used[0]))
        samples = counted(int(run.total("samples", cells)), "sample")
        seconds, pilots = run.total("cpu_seconds", cells), run.total("pilot_seconds", cells)
        spent = TableEntry(_seconds(seconds), [f"pilots {_seconds(pilots)}", samples])
        each = [_medians(f.variance_reduction[cells], f.seconds[cells]) for f in found]
        rows.append([TableEntry(name, [counted(len(cells), "cell"), *notes]), *each, spent])
    caption = f"Variance reduction, and under it the time to ±{percent(RTOL)}."
    caption += " Both are medians over the cells." * any(len(own) > 1 for own in groups.values())
    header = ["estimator", *(quantity.title for quantity in quantities), "CPU time spent"]
    yield PageTable(header, rows, caption=caption * bool(quantities))


def _setting_of(run: Snapshot, dimension: str) -> str:
    """Zipped settings are drawn against the first of them that tells their cells apart."""
    known = run.manifest.coordinates
    own = [name for name in run.settings if known[name].dimension == dimension]
    return next((n for n in own if len(set(known[n].values)) == run.sizes[dimension]), dimension)


def _panels(run: Snapshot, lines: int) -> list[Quantity]:
    """One for each measure if its lines can be told apart, or else for its first and last value."""
    panels: list[Quantity] = []
    for measure in dict.fromkeys(quantity.measure for quantity in run.quantities):
        own = run.asked(measure)
        is_constant = len(np.unique(run.numbers(own[0])["value"][run.complete])) == 1
        if measure == "expected_loss" and is_constant and panels:
            continue
        together = 1 < len(own) <= MOST_SERIES // lines
        panels += [Quantity(measure, None, run.title(measure))] if together else _ends(own)
    return panels


def _ends(quantities: list[Quantity]) -> list[Quantity]:
    return list(dict.fromkeys([quantities[0], quantities[-1]]))


def _part(numbers: dict[str, np.ndarray], cell: int, component: int, total: float) -> TableEntry:
    value, found = numbers["value"][cell, component], entry(numbers, cell, component)
    return TableEntry(found.text + _share(value, total), found.notes, found.flags)


def _amount(value: float) -> str:
    return "" if np.isnan(value) else to_error(value, value / 500)


def _share(value: float, total: float) -> str:
    known = np.isfinite([value, total]).all() and total > 0
    return f" ({100 * value / total:z.1f}\N{NO-BREAK SPACE}%)" if known else ""


def _medians(reductions: np.ndarray, seconds: np.ndarray) -> TableEntry:
    if not (known := np.isfinite(seconds)).any():
        return TableEntry("", ["no usable error"])
    reductions = reductions[np.isfinite(reductions)]
    some = [f"in {known.sum():,} of {len(known):,} cells"] * (not known.all())
    reduction = two_digits(float(np.median(reductions))) if reductions.size else ""
    return TableEntry(reduction, [_seconds(float(np.median(seconds[known]))), *some])


def _seconds(seconds: float) -> str:
    return f"{two_digits(seconds) or '?'}\N{NO-BREAK SPACE}s"
