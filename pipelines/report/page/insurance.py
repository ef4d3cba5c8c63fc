"""The sections on an insurer's treaties, and on the year's largest events."""

from collections.abc import Iterator

import numpy as np

from ....estimators.measures import MEASURES
from ....estimators.measures.table import LINE, TREATY
from ..rows import is_shown_for
from ..snapshot import Quantity, Snapshot, percent
from .blocks import Block, Note, PageTable, Row
from .estimates import entry

_MOST_CELLS = 12
_HEADERS = {
    "treaty_recovery": "expected recovery",
    "treaty_hit_probability": "chance of being hit",
    "treaty_exhaustion_probability": "chance of being used up",
}


def treaties(run: Snapshot) -> Iterator[Block]:
    yield from _by_label(
        run,
        TREATY,
        "What each treaty pays in a year. One that has no yearly limit is never used up.",
    )


def largest_events(run: Snapshot) -> Iterator[Block]:
    yield from _by_label(
        run, LINE, "The largest claim or event of a year, in each line, before reinsurance."
    )


def _by_label(run: Snapshot, by: str, meaning: str) -> Iterator[Block]:
    """A table of the measures that go by treaty or by line, with a row for each cell and label."""
    if not (names := [x for x in run.variables if x in MEASURES and MEASURES[x].by == by]):
        return
    quantities = [quantity for name in names for quantity in run.asked(name)]
    columns, cells = list(map(run.numbers, quantities)), run.select({}).tolist()
    if count := len(run.outputs):
        cells = [cell for cell in cells if is_shown_for(run.results, names[0], cell % count)]
    is_swept = run.results["complete"].size > 1
    rows: list[Row] = [
        [*[run.describe(cell, "output")] * is_swept, label, *(entry(x, cell, k) for x in columns)]
        for cell in cells[:_MOST_CELLS]
        for k, label in enumerate(run.labels_along(names[0]))
        if not np.isnan(columns[0]["value"][cell, k])
    ]
    some = f" Shown are the first {_MOST_CELLS} cells." * (len(cells) > _MOST_CELLS)
    yield Note(meaning + some)
    yield PageTable([*["cell"] * is_swept, by, *map(_header, quantities)], rows, keys=1 + is_swept)


def _header(quantity: Quantity) -> str:
    if quantity.at is None:
        return _HEADERS[quantity.measure]
    is_level = MEASURES[quantity.measure].along == "level"
    return f"VaR {percent(quantity.at)}" if is_level else f"chance of over {quantity.at:,.15g}"
