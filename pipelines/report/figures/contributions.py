"""The largest parts of an expected shortfall."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...errors import InputError
from ..snapshot import Cells, Source, snapshot_of
from .axes import axes_or_new, finite, legend, literal, name_rows, scale, side_by_side
from .tail import telling_cells

MOST_CELLS = 3
TOP = 12


def plot_contributions(
    store: Source,
    *,
    level: float | None = None,
    top: int = TOP,
    ax: Axes | None = None,
    measure: str | None = None,
    **labels: Any,
) -> Axes:
    """The `top` contributions to ES by size, with 95 % intervals. A flagged one is hollow.

    `level` is by default the study's highest. `labels` choose cells; of more than three, it draws
    the heaviest, the median and the lightest. `measure` may name another variable that goes by
    component, group, candidate or driver. The default is the first that the results have.
    """
    if top < 1:
        raise InputError(f"top must be at least 1, got {top}.")
    run = snapshot_of(store)
    measure = measure or next(iter(run.allocations), "shortfall_contribution")
    if measure in run.variables and measure not in run.allocations:
        raise InputError(f"{measure} does not go by component. It is drawn by plot_sweep.")
    quantity, cells = run.asked(measure, level)[-1], run.select(labels)
    shown, numbers = telling_cells(run, cells, MOST_CELLS), run.numbers(quantity)
    kept = largest(numbers["value"][shown], top)
    ax, series = axes_or_new(ax), []
    for number, (cell, offset) in enumerate(zip(shown, side_by_side(len(shown)), strict=True)):
        value, low, high = (finite(numbers[part][cell, kept]) for part in ("value", "low", "high"))
        rows, colour = np.arange(len(kept)) + offset, f"C{number}"
        faces = ["white" if flags else colour for flags in numbers["flags"][cell, kept]]
        ax.barh(rows, value, 0.68 / len(shown), color=faces, edgecolor=colour, linewidth=0.8)
        ax.hlines(rows, low, high, color="0.15", linewidth=1)
        series.append((run.describe(cell), colour))
    ax.axvline(0, color="0.4", linewidth=0.8)
    name_rows(ax, run.labels_along(measure)[kept].tolist())
    scale(ax.xaxis)
    ax.locator_params(axis="x", nbins=4)
    ax.set_xlabel(literal(quantity.title))
    legend(ax, series, f"{len(shown)} of {len(cells):,} cells" if len(shown) < len(cells) else None)
    return ax


def largest(values: np.ndarray, top: int) -> Cells:
    """Of contributions by cell and component, the components that are largest in any cell."""
    sizes = np.nan_to_num(np.abs(values), nan=-1).max(axis=0)
    return np.argsort(-sizes, kind="stable")[: min(top, (sizes >= 0).sum() or top)]
