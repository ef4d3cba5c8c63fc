"""What `check` says of the evaluations of cells that have a budget."""

from collections import Counter
from collections.abc import Sequence

from ...estimators.methods.surrogate.design import first_size, round_size
from ..study import Cell
from .text import counted

_MOST_LISTED = 5


def budget_summary(cells: Sequence[Cell]) -> list[str]:
    if not cells:
        return []
    total = sum(cell.settings.simulation.max_evaluations or 0 for cell in cells)
    divisions = list(Counter(map(_division, cells)).items())
    lines = [f"evaluations: at most {total:,}"]
    for text, count in divisions[:_MOST_LISTED]:
        lines.append(f"  {counted(count, 'cell')} with {text}" if cells[1:] else f"  {text}")
    return lines + [f"  and {len(divisions) - _MOST_LISTED:,} more"] * (
        len(divisions) > _MOST_LISTED
    )


def _division(cell: Cell) -> str:
    budget, dimension, rtol = cell.budget, cell.findings.drivers, cell.settings.simulation.rtol
    assert budget
    least = most = first_size(dimension)
    while budget.allows_round(most):
        most += round_size(dimension, most)
    fewest, largest = (min(budget.n(spent), cell.entry.sizes[0]) for spent in (most, least))
    main = f"{budget.replications:,} x {_between(fewest, largest)} in the main run"
    retries = budget.for_retries
    return (
        f"{cell.findings.check_evaluations} in checks, {_between(least, most)} in the pilot, "
        f"{main}{' or until rtol is met' * bool(rtol)}, and {retries:,} or more kept for retries"
    )


def _between(least: int, most: int) -> str:
    return f"{least:,}" + f" to {most:,}" * (most > least)
