"""The error against the number of samples, with its rate."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ....estimators.diagnostics import convergence_rate
from ...errors import InputError
from ..snapshot import Source, snapshot_of, spread
from .axes import GREY, axes_or_new, legend, literal, scale

_MOST_LINES = 10  # the colours that there are
_SIZES = "simulation_n", "n", "simulation_replications", "replications"


def plot_convergence(
    store: Source,
    measure: str | None = None,
    *,
    at: Any = None,
    ax: Axes | None = None,
    **labels: Any,
) -> Axes:
    """The relative standard error against the samples, for a study that sweeps `simulation.n`.

    There is a line for each value of the other settings, unless `labels` fix them, and its name
    has the fitted power of the samples. The dashed line falls as plain Monte Carlo does. `measure`
    and `at` are by default the study's first. A flagged estimate is hollow, and is not fitted.
    """
    run = snapshot_of(store)
    if not (sizes := [name for name in _SIZES if name in run.manifest.coordinates]):
        raise InputError('This study is no sweep over n. Put "simulation.n" under [sweep].')
    quantities = (
        run.asked(measure, at) if measure else [q for q in run.quantities if at in (None, q.at)]
    )
    if not quantities or quantities[0] not in run.quantities:
        raise InputError("Name a measure of the whole loss, at a value that the study asks for.")
    numbers, dimension = run.numbers(quantities[0]), run.dimension(sizes[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = numbers["stderr"] / np.abs(numbers["value"])
    cells, samples = run.select(labels), run.by_cell("samples")
    if not (lines := run.lines(dimension, cells[(errors[cells] > 0) & (errors[cells] < np.inf)])):
        raise InputError("No estimate has an error to draw: each is exact, or was never seen.")
    shown = spread(np.array([errors[line].min() for line in lines]), _MOST_LINES)
    ax, series = axes_or_new(ax), []
    for number, line in enumerate(lines[k] for k in shown):
        line = line[np.argsort(samples[line], kind="stable")]
        sound, colour = line[numbers["flags"][line] == ""], f"C{number}"
        ax.plot(samples[line], errors[line], "o-", color=colour, markersize=5, mfc="white")
        ax.plot(samples[sound], errors[sound], "o", color=colour, markersize=5)
        name = [run.describe(line[0], dimension)]
        if len(np.unique(samples[sound])) >= 3:
            name.append(f"slope {convergence_rate(errors[sound], samples[sound]).value:.2f}")
        series.append((": ".join(filter(None, name)), colour))
    drawn = np.concatenate([lines[k] for k in shown])
    ends = np.array([samples[drawn].min(), samples[drawn].max()])
    start = errors[drawn][samples[drawn] == ends[0]].max()
    ax.plot(ends, start * np.sqrt(ends[0] / ends), "--", color=GREY, zorder=0)
    scale(ax.xaxis, log=True)
    scale(ax.yaxis, log=True)
    ax.set(xlabel="samples", ylabel=literal(f"relative standard error of {quantities[0].title}"))
    legend(ax, series, f"{len(shown)} of {len(lines):,}" if len(shown) < len(lines) else None)
    return ax
