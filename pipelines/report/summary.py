"""What `check` says of a study."""

from functools import cache

from ...estimators.methods.pilot import PILOT_SAMPLES
from ..footprint import store_bytes
from ..graph import pieces
from ..graph.draws import draw_groups
from ..store.contents import DrawEntry
from ..store.tails import Span
from ..store.tree import Tree
from ..study import Cell, Study
from .budgets import budget_summary
from .text import counted, in_bytes, printable

_MANY_NOTES = 10  # so many are not repeated for each reading
_LEVELS = 25  # a usual pilot's evaluations, in multiples of its pilot_samples


def study_summary(study: Study) -> str:
    """How the inputs were read, and the size of the work."""
    readings = list(dict.fromkeys(cell.inputs.notes for cell in study.cells))
    lines = [f"{study.document.name}: valid", ""]
    for notes in readings[:3]:
        title, own = notes[0], notes[1:]
        if 0 < len(new := [x for x in own if x not in readings[0]]) <= len(own) - _MANY_NOTES:
            title, own = f"{title}, and what differs from the first reading:", tuple(new)
        lines += [title, *(f"  {note}" for note in own), ""]
    lines += [f"and {counted(len(readings) - 3, 'more reading')}", ""] * (len(readings) > 3)
    shape = " x ".join(f"{len(axis.changes):,} {axis.dimension}" for axis in study.axes)
    if outputs := dict.fromkeys(name for cell in study.cells for name in cell.findings.outputs):
        lines.append(f"outputs: {', '.join(outputs)}")
    lines.append(f"cells: {len(study.cells):,}" + f" ({shape})" * bool(shape))

    cells = list({cell.outcome_key: cell for cell in study.cells}.values())
    costly, usual = [c for c in cells if c.budget], [c for c in cells if not c.budget]
    efforts = [(cell.entry.sizes[0], cell.entry.replications, cell.findings.work) for cell in usual]
    tasks = len({cell.pilot_key for cell in usual}) + sum(_tasks(*effort) for effort in efforts)
    if fits := len({key for c in cells if c.inputs.fit_keys for key in c.inputs.fit_keys.keys}):
        lines.append(f"fits: {fits:,}")
    growing = any(cell.settings.simulation.rtol for cell in usual)
    samples = sum(n * replications for n, replications, _ in efforts)
    lines += [f"samples: {samples:,}" + ", and more until rtol is met" * growing] * bool(usual)
    lines += _evaluations([cell for cell in usual if cell.findings.checks])
    lines += budget_summary(costly)
    if draws := {cell.draws for cell in study.cells if cell.draws}:
        lines.append(_bootstrap(draws, study.bootstrap))
        tasks += sum(1 for _ in draw_groups(study.cells)) * study.bootstrap
    counts = [f"about {tasks + fits:,}"] * bool(usual) + ["at most one for each evaluation"] * bool(
        costly
    )
    lines.append(f"tasks: {', and '.join(counts)}")
    size, most = (in_bytes(store_bytes(study, cells, integrated)) for integrated in (False, True))
    nodes = f", or {most} if the samples are integrated along a line" * (most != size)
    lines.append(f"store: about {size}{nodes}")
    return printable("\n".join(lines))


def _evaluations(cells: list[Cell]) -> list[str]:
    """Of a user's function without a budget, at the first n."""
    if not cells:
        return []
    checks = sum({cell.recipe.key: cell.findings.check_evaluations for cell in cells}.values())
    pilots = sum(map(_pilot_evaluations, {cell.pilot_key: cell for cell in cells}.values()))
    main = sum(cell.entry.sizes[0] * cell.entry.replications * _runs(cell) for cell in cells)
    has_stages = any(cell.estimator == "splitting" for cell in cells)
    total = checks + pilots + main
    return [
        f"evaluations: about {round(total, 2 - len(str(total))):,}",
        f"  {pilots:,} or so in pilots, and {main:,} in the main run"
        + " for each stage of splitting" * has_stages,
        "  a pilot may take several times as many; max_evaluations sets a limit",
    ]


def _runs(cell: Cell) -> int:
    targets = cell.settings.targets
    alone = len(cell.components) * bool(targets.standalone) * (len(cell.findings.outputs) or 1)
    return alone + (len(targets.one_by_one()) if cell.settings.simulation.per_target else 1)


def _pilot_evaluations(cell: Cell) -> int:
    size = cell.settings.simulation.options.get("pilot_samples")
    if cell.estimator == "plain":
        return int(size or 2 * PILOT_SAMPLES) * _runs(cell)
    return int(size or PILOT_SAMPLES) * _LEVELS * _runs(cell) * (len(cell.findings.outputs) or 1)


def _bootstrap(draws: set[DrawEntry], count: int) -> str:
    least, most = (count * sum(x.sizes[end] * x.replications for x in draws) for end in (0, -1))
    cells = f" of each of {len(draws):,} cells" * (len(draws) > 1)
    samples = f"{least:,}" + f" to {most:,}" * (most > least)
    return f"bootstrap: {count:,} draws{cells}, each a refit and a pilot; {samples} more samples"


@cache
def _tasks(n: int, replications: int, work: int) -> int:
    """With the merge. A method takes a few times the model's own work."""
    return 1 + len(pieces.missing(Tree(n), Span(range(replications), range(n)), 3 * work))
