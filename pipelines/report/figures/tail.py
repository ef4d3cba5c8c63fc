"""The tail curve, P(L > x) with its pointwise 95 % band, read from the stored tails."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from ....estimators.arrays import Mask, Vector
from ....estimators.measures import Flag, LossEstimates
from ....estimators.measures.curve import Curve
from ....estimators.measures.targets import exceedance
from ...errors import InputError
from ...store.contents import ONLY_OUTPUT
from ...store.reading import estimates_of
from ..snapshot import Cells, Snapshot, Source, snapshot_of, spread
from .axes import MOST_SERIES, axes_or_new, is_wide, legend, scale

_POINTS = 60  # evenly in the loss, and as many again in its logarithmic probability
_NEAREST = 0.2
_BEYOND = 20  # how many times rarer than the rarest target the curve goes


@dataclass(frozen=True)
class _SurvivalPlot:
    losses: Vector
    values: Vector
    lows: Vector
    highs: Vector
    flagged: Mask
    steps: bool


def plot_tail(store: Source, *, ax: Axes | None = None, **labels: Any) -> Axes:
    """P(L > x) on a logarithmic scale, with its pointwise 95 % band.

    Dots mark the study's thresholds and VaRs. A curve is dotted where it is flagged, and ends
    where its band reaches 0. `labels` choose cells, as in `family="t"`. Of more than six, it draws
    six from the heaviest to the lightest.
    """
    run = snapshot_of(store)
    cells = run.select(labels)
    shown = telling_cells(run, cells, MOST_SERIES)
    lines = {cell: line for cell in shown if (line := _line(run, cell))}
    if not lines:
        raise InputError("There is no tail to draw: the loss is certain, or no sample reached it.")
    ax, series = axes_or_new(ax), []
    for number, (cell, line) in enumerate(lines.items()):
        x, colour = line.losses, f"C{number}"
        step: Literal["post"] | None = "post" if line.steps else None
        style: dict[str, Any] = {"color": colour, "drawstyle": "steps-post" if step else "default"}
        ax.plot(x, np.where(line.flagged, np.nan, line.values), **style)
        if line.flagged.any():
            ax.plot(x, line.values, linestyle=":", **style)
        ax.fill_between(x, line.lows, line.highs, step=step, color=colour, alpha=0.2, linewidth=0)
        ax.plot(*_targets(run, cell).T, "o", color=colour, markersize=4)
        series.append((run.describe(cell), colour))
    losses = np.concatenate([line.losses for line in lines.values()])
    starts = [line.losses[0] for line in lines.values()]
    scale(ax.xaxis, log=is_wide(losses) and losses.max() > 200 * max(starts))
    scale(ax.yaxis, log=True)
    ax.set_ylim(bottom=min(line.values.min() for line in lines.values()) / 2)
    ax.set(xlabel="loss x", ylabel="P(L > x)")
    legend(ax, series, f"{len(lines)} of {len(cells):,} cells" if len(lines) < len(cells) else None)
    return ax


def telling_cells(run: Snapshot, cells: Cells, most: int) -> Cells:
    """All the cells, or `most` of them from the greatest to the least of a measure of the tail."""
    order = "expected_shortfall", "value_at_risk", *run.allocations, *run.variables
    measure = next(name for name in order if name in run.variables)
    values = run.numbers(run.asked(measure)[0])["value"][cells]
    return cells[spread(np.nansum(values, axis=1) if values.ndim > 1 else values, most)]


def _line(run: Snapshot, cell: int) -> _SurvivalPlot | None:
    if (estimates := _read(run, cell)) is None:
        return None
    curves = [own.curve for _, own in estimates.runs]
    curve, losses = curves[0], np.unique(np.concatenate([_losses(run, c) for c in curves]))
    step = curve.support.step
    if not losses.size:
        return None
    if steps := bool(step and np.ptp(losses) <= 4 * _POINTS * step):
        first, last = np.floor((losses[[0, -1]] - curve.support.low) / step + 1e-6)
        losses = curve.support.low + step * np.arange(first, last + 2)
    # Midway between atoms, rounding cannot put one on the wrong side.
    found = [estimates.tail_probability(x + steps * step / 2) for x in losses.tolist()]
    seen = [k for k, each in enumerate(found) if each.low > 0 and Flag.UNSEEN not in each.flags]
    if not seen:
        return None
    losses, found = losses[seen], [found[k] for k in seen]
    if steps:  # the last step has a width too
        losses, found = np.append(losses, losses[-1] + step), [*found, found[-1]]
    values, lows, highs = np.array([(each.value, each.low, each.high) for each in found]).T
    return _SurvivalPlot(
        losses, values, lows, highs, np.array([bool(e.flags) for e in found]), steps
    )


def _read(run: Snapshot, cell: int) -> LossEstimates | None:
    """None for an output that only other cells have."""
    entry = run.manifest.cells[cell]
    outcome = run.store.outcome(entry)
    if run.manifest.keep == "results":
        raise InputError('There is no tail to draw: the study has keep = "results".')
    if not outcome or not (each := estimates_of(run.store, entry, outcome, run.manifest.measures)):
        raise InputError(f"The stored tails of {run.describe(cell) or 'the cell'} cannot be read.")
    if each[0].runs[0][1].moments.only_mean:
        raise InputError("There is no tail to draw: a control variate has left only the mean.")
    by_name = dict(zip(outcome.outputs or [ONLY_OUTPUT], each, strict=True))
    return by_name.get(run.setting("output")[cell]) if run.outputs else each[0]


def _losses(run: Snapshot, curve: Curve) -> Vector:
    """Edges of bins, where nothing is interpolated, from the body to beyond the rarest target."""
    asked = run.manifest.measures
    named = [*asked.get("tail_probability", ()), *asked.get("stop_loss", ())]
    named += [layer.attachment for layer in asked.get("layer", ())]
    levels = run.results["level"].values.tolist() if "level" in run.results else []
    chances = [curve.survival(x).mean for x in named if curve.covers(x)]
    chances += map(exceedance, levels)
    rarest, commonest = min([0.01, *chances]), max([_NEAREST, *chances])
    edges, survivals = curve.edges, curve.pooled[:-1]
    # One edge more on either side keeps a target, or a large atom, inside the range.
    first = max(curve.crossing(commonest, survivals), 0)
    last = curve.crossing(rarest / _BEYOND, survivals) + 1
    kept = np.flatnonzero(np.isfinite(edges) & (survivals > 0))
    kept = kept[(kept >= first) & (kept <= last)]
    if not kept.size:
        return np.empty(0)
    picks = [
        np.searchsorted(along, np.linspace(along[0], along[-1], _POINTS))
        for along in (edges[kept], -np.log(survivals[kept]))
    ]
    losses: Vector = edges[kept.take(np.unique(picks), mode="clip")]
    return np.unique([*losses, *(x for x in named if losses[0] <= x <= losses[-1])])


def _targets(run: Snapshot, cell: int) -> np.ndarray:
    """The study's own estimates, as rows of a loss and a probability."""
    points = []
    for quantity in run.quantities:
        if quantity.measure in ("tail_probability", "value_at_risk") and quantity.at is not None:
            numbers = run.numbers(quantity)
            value, is_var = numbers["value"][cell], quantity.measure == "value_at_risk"
            point = (value, exceedance(quantity.at)) if is_var else (quantity.at, value)
            points += [point] * bool(0 < point[1] < 1 and not numbers["flags"][cell])
    return np.reshape(points if len(points) <= _POINTS // 3 else [], (-1, 2))
