"""A results dataset as one row per estimate, and those rows as CSV or JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...estimators.measures import MEASURES
from ...estimators.measures.table import parts_of_name, variable_of
from ..printing import one_line
from .draws import FIT_PARTS

Row = dict[str, Any]

_PARTS = ("stderr", "low", "high", "variance_reduction", "flags")
_PER_CELL = ("samples", "estimator_used", "complete", "error")
_LATER = ("variance_reduction_low", "variance_reduction_high")  # so that no column has moved
_CHANGE = ("change", "change_stderr", "change_low", "change_high", "change_flags")
AMOUNTS = ("exposure", "expected_loss")
_REALISED = ("realised_date", "realised_loss")
# Where a spreadsheet would begin a formula. In much of the world it splits rows at semicolons.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


def cells_of(results: xr.Dataset, most: float = math.inf) -> Iterator[tuple[Row, list[Row]]]:
    """For each cell and output its labels, and a row for each estimate that was asked for.

    Of more than `most` labels, it gives so many, from the largest down. A row has its label under
    `component`, whether that is a component, a group, a driver or a candidate.
    """
    per_cell = [*_PER_CELL, *(name for name in _REALISED if name in results)]
    later = _LATER + _CHANGE * ("own_pilot" in results)
    if "draw_complete" in results:
        later += FIT_PARTS + tuple(f"change_{part}" for part in FIT_PARTS if "change" in later)
    results = by_output(results)
    arrays = {str(name): variable.values for name, variable in results.variables.items()}
    sweep = results["complete"].dims
    labelled = {str(k): sweep.index(v.dims[0]) for k, v in results["complete"].coords.items()}
    wanted: list[tuple[Row, tuple[int, ...]]] = []
    dimensions = {name: parts_of_name(name)[1] for name in variables_in(results)}
    blank = {"at": None} | ({"component": None} if any(dimensions.values()) else {})
    amounts = AMOUNTS * has_amounts(results)
    for name in dimensions:
        if not MEASURES[parts_of_name(name)[0]].along:
            wanted.append(({"measure": name} | blank, ()))
            continue
        for at in results[name].attrs["asked"]:
            wanted.append(({"measure": name} | blank | {"at": at}, (place_of(results, name, at),)))

    def by_component(cell: tuple[int, ...]) -> Iterator[tuple[Row, tuple[int, ...]]]:
        for row, place in wanted:
            if "output" in sweep and not is_shown_for(results, row["measure"], cell[-1]):
                continue
            if not (by := dimensions[row["measure"]]):
                yield row, place
                continue
            sizes = np.abs(arrays[row["measure"]][cell + place])
            is_cut = np.count_nonzero(~np.isnan(sizes)) > most
            for k in (
                np.argsort(-sizes, kind="stable")[: int(most)] if is_cut else range(len(sizes))
            ):
                yield row | {"component": arrays[by].item(k)}, (*place, int(k))

    def amount(name: str, variable: str, cell: tuple[int, ...], place: tuple[int, ...]) -> float:
        values = arrays.get(variable_of(name, by)) if (by := dimensions[variable]) else None
        return math.nan if values is None else float(values.item(cell + place[-1:]))

    for cell in np.ndindex(results["complete"].shape):
        labels = {name: arrays[name].item(cell[axis]) for name, axis in labelled.items()}
        rows = [
            row
            | {"value": arrays[row["measure"]].item(cell + place)}
            | {part: arrays[f"{row['measure']}_{part}"].item(cell + place) for part in _PARTS}
            | {part: arrays[part].item(cell) for part in per_cell}
            | {part: arrays[f"{row['measure']}_{part}"].item(cell + place) for part in later}
            | {name: amount(name, row["measure"], cell, place) for name in amounts}
            for row, place in by_component(cell)
        ]
        # Without a flag, a NaN in a finished cell is a component or an output of other cells only.
        kept = [r for r in rows if r["value"] == r["value"] or r["flags"] or not r["complete"]]
        if kept:
            yield labels, kept


def variables_in(results: xr.Dataset) -> list[str]:
    """Those that hold estimates, in the order of the table of measures."""
    grouped = [str(name) for name in results.data_vars if "asked" in results.variables[name].attrs]
    return [
        name
        for measure in MEASURES
        for name in dict.fromkeys([measure, *grouped])
        if f"{name}_stderr" in results and parts_of_name(name)[0] == measure
    ]


def has_amounts(results: xr.Dataset) -> bool:
    """Whether a book's exposures and expected losses go with its contributions."""
    return any(variable_of(AMOUNTS[0], str(by)) in results for by in results.dims)


def by_output(results: xr.Dataset) -> xr.Dataset:
    """With what goes by cell repeated for each output, as if that were one more swept setting."""
    if "output" not in results.dims or "output" in results["complete"].dims:
        return results
    lacking = results[[name for name, each in results.items() if "output" not in each.dims]]
    axis = results["complete"].ndim
    return results.assign(lacking.expand_dims(output=results["output"].values, axis=axis))


def is_shown_for(results: xr.Dataset, variable: str, output: int) -> bool:
    """A measure that does not go by output is shown beside one of them."""
    home, outputs = MEASURES[parts_of_name(variable)[0]].output, results["output"].values.tolist()
    return not home or output == (outputs.index(home) if home in outputs else 0)


def place_of(results: xr.Dataset, measure: str, at: Any) -> int:
    """Along the measure's own dimension."""
    along = MEASURES[parts_of_name(measure)[0]].along
    if along == "layer":  # which holds estimates, not labels
        return int(results[measure].attrs["asked"].index(str(at)))
    return int(results.variables[along].values.tolist().index(at))


def as_csv(results: xr.Dataset) -> str:
    return csv_of(_flat(results))


def csv_of(rows: list[Row]) -> str:
    """Text stays text, in a spreadsheet and in a terminal. The headers may be a user's too."""

    def cell(value: Any) -> Any:
        return _FORMULA.sub("'", one_line(value)) if isinstance(value, str) else value

    text = io.StringIO()
    lines = [*rows[:1], *(row.values() for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(cell, line) for line in lines)
    return text.getvalue().rstrip("\n")


def as_json(results: xr.Dataset) -> str:
    def cell(value: Any) -> Any:
        return str(value) if isinstance(value, float) and math.isinf(value) else value

    return json.dumps([{k: cell(v) for k, v in row.items()} for row in _flat(results)], indent=1)


def _flat(results: xr.Dataset) -> list[Row]:
    """With None for NaN."""
    return [
        {key: None if value != value else value for key, value in (labels | row).items()}
        for labels, rows in cells_of(results)
        for row in rows
    ]
