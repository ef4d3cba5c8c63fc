"""The state of a store, and what a study would take."""

import time
from collections import Counter
from collections.abc import Hashable
from datetime import UTC, datetime

from ...estimators.measures.edges import sections_for
from ..graph.job import entry_of
from ..graph.pieces import Tree
from ..store.contents import Entry, Failure, Outcome, Start
from ..store.layout import Store
from ..store.reading import Progress, datasets_of, progress_of
from ..store.tails import Span
from ..store.verification import verify
from ..study import Study
from .table import cell_names
from .text import counted, in_bytes, printable

_MOST_LISTED = 20
_UNITS = ("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)
# Typical sizes on disk: one replication's tail, and a cell's pilot and outcome.
_TAIL_BYTES, _CELL_BYTES = 45_000, 60_000
_FIT_BYTES, _ROW_BYTES = 11_000, 24  # of a column's fit: its centre, and its residuals


def store_status(store: Store) -> tuple[str, bool]:
    """The report, and whether any cell has failed or a published dataset is damaged."""
    manifest = store.manifest()
    counts: Counter[str] = Counter()
    failures, started, others = [], [], []
    for entry, cell in zip(manifest.cells, cell_names(manifest), strict=True):
        progress = progress_of(store, entry)
        if isinstance(progress.state, Outcome):
            counts["done"] += 1
        elif isinstance(progress.state, Failure):
            counts["failed"] += 1
            failures.append(f"  {cell}: failed: {progress.state.message}")
        else:
            counts["missing"] += 1
            if start := store.start(entry):
                started.append(f"  {cell}: {_how_far(entry, progress)}; {_since(start)}")
            elif progress.has_pilot:
                others.append(f"  {cell}: {_how_far(entry, progress)}")
            else:
                others.append(f"  {cell}: not started")
    states = ", ".join(f"{counts[state]:,} {state}" for state in ("done", "missing", "failed"))
    lines = [f"{store.name}: {counted(len(manifest.cells), 'cell')}, {states}"]
    if fits := {key for model in manifest.fits for key in model.keys}:
        lines.append(f"  fits: {sum(map(store.has_fit, fits)):,} of {len(fits):,} stored")
    lines += _some(failures) + _some(started + others)
    verdict = verify(store, datasets_of(store, manifest))
    if verdict.damaged:
        lines.append(verdict.complaint(store))
    elif verdict.behind:
        lines.append("The datasets `results` and `replications` are not up to date.")
    if started or (verdict.behind and not failures and not others):
        lines.append(
            "The store cannot tell whether a run is still going. If none is, run the study again "
            "to finish."
        )
    elif failures or others:
        lines.append("Run the study again to finish.")
    return printable("\n".join(lines)), bool(failures or verdict.damaged)


def study_summary(study: Study) -> str:
    """How the inputs were read, and the size of the work."""
    readings = list(dict.fromkeys(cell.inputs.notes for cell in study.cells))
    lines = [f"{study.document.name}: valid", ""]
    for notes in readings[:3]:
        lines += [notes[0], *(f"  {note}" for note in notes[1:]), ""]
    lines += [f"and {counted(len(readings) - 3, 'more reading')}", ""] * (len(readings) > 3)
    shape = " x ".join(f"{len(axis.changes):,} {axis.dimension}" for axis in study.axes)
    if outputs := dict.fromkeys(name for cell in study.cells for name in cell.findings.outputs):
        lines.append(f"outputs: {', '.join(outputs)}")
    lines.append(f"cells: {len(study.cells):,}" + f" ({shape})" * bool(shape))

    works: dict[Hashable, int] = {}
    counted_tasks: dict[tuple[int, int, int], int] = {}
    tasks, samples, size = len({cell.pilot_key for cell in study.cells}), 0, 0
    for cell in {cell.outcome_key: cell for cell in study.cells}.values():
        entry = entry_of(cell)
        form = cell.inputs.labels if cell.inputs.fit_specs else cell.inputs
        if form not in works:  # a method takes a few times the model's own work
            works[form] = 3 * cell.settings.model.placeholder(cell.inputs, cell.recipe).work
        effort = n, replications, work = entry.sizes[0], entry.replications, works[form]
        if effort not in counted_tasks:
            counted_tasks[effort] = len(Tree(n, work).missing(Span(range(replications), range(n))))
        tasks += counted_tasks[effort]
        samples += n * replications
        parts, levels = len(cell.components), cell.settings.targets.contributions
        each = _TAIL_BYTES + len(levels) * parts * (8 * sections_for(parts or 1) + 30)
        runs = len(cell.settings.targets.one_by_one()) if cell.settings.simulation.per_target else 1
        size += (_CELL_BYTES + replications * each) * runs * (len(cell.findings.outputs) or 1)
    specs = [cell.inputs.fit_specs for cell in study.cells if cell.inputs.fit_specs]
    columns = {spec.key: spec for each in specs for spec in each.columns.values()}
    if fits := len(columns) + len({spec.key for each in specs for spec in each.copulas}):
        lines.append(f"fits: {fits:,}")
        tasks += fits
        size += sum(_FIT_BYTES + _ROW_BYTES * len(spec.values) for spec in columns.values())
    growing = any(cell.settings.simulation.rtol for cell in study.cells)
    lines.append(f"samples: {samples:,}" + ", and more until rtol is met" * growing)
    lines += [f"tasks: about {tasks:,}", f"store: about {in_bytes(size)}"]
    return printable("\n".join(lines))


def _how_far(entry: Entry, progress: Progress) -> str:
    if not progress.has_pilot:
        return "no pilot yet"
    wanted = f"{entry.sizes[0] * entry.replications:,}" + " or more" * (len(entry.sizes) > 1)
    return f"pilot done, {progress.samples:,} of {wanted} samples"


def _since(start: Start) -> str:
    seconds = max(time.time() - start.time, 0)
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), _UNITS[-1])
    when = datetime.fromtimestamp(start.time, UTC)
    return f"started {counted(int(seconds // length), unit)} ago, at {when:%Y-%m-%d %H:%M:%S} UTC"


def _some(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return lines[:_MOST_LISTED] + [f"  and {more:,} more"] * (more > 0)
