"""All the measures that a study asks for, read from its runs."""

import itertools
from collections.abc import Sequence
from typing import Any

from ..arrays import Matrix
from .estimate import Estimate
from .loss import LossEstimates
from .rows import as_rows
from .table import MEASURES, Asked


def coordinates_of(asked: Asked) -> dict[str, list[Any]]:
    """Measures that share a dimension are all given at every value that any of them asks for."""
    merged: dict[str, set[Any]] = {}
    for name, arguments in asked.items():
        if dimension := MEASURES[name].along:
            merged.setdefault(dimension, set()).update(arguments)
    return {dimension: sorted(values) for dimension, values in merged.items()}


def measure(
    outputs: Sequence[LossEstimates], asked: Asked, rtol: float | None = None
) -> dict[str, Matrix]:
    """By measure, rows by output, coordinate and component.

    `rtol` applies where the measure itself was asked for.
    """
    coordinates = coordinates_of(asked)
    measured: dict[str, list[Estimate]] = {name: [] for name in asked}
    for loss, (name, arguments) in itertools.product(outputs, asked.items()):
        read, about = getattr(loss, name), MEASURES[name]
        if about.along is None:
            measured[name].append(read().held_to(rtol))
            continue
        for x in coordinates[about.along]:
            each = read(x) if about.by_component else (read(x),)
            # A part is held to the average one at least, and a difference of VaRs to the VaR, or
            # tiny ones would never do.
            whole = [loss.value_at_risk(x)] if name == "diversification" else each
            size = abs(sum(estimate.value for estimate in whole)) / len(whole)
            measured[name] += [e.held_to(rtol if x in arguments else None, size) for e in each]
    return {name: as_rows(found) for name, found in measured.items()}
