"""A results dataset as one row per estimate, and those rows as CSV or JSON."""

import csv
import io
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...estimators.measures import BY_COMPONENT, MEASURES

Row = dict[str, Any]

_PARTS = ("stderr", "low", "high", "variance_reduction", "flags")
_PER_CELL = ("samples", "estimator_used", "complete", "error")


def cells_of(results: xr.Dataset) -> Iterator[tuple[Row, list[Row]]]:
    """For each cell its labels in the sweep, and a row for each estimate that was asked for."""
    arrays = {str(name): variable.values for name, variable in results.variables.items()}
    sweep = results["complete"].dims
    labelled = {str(k): sweep.index(v.dims[0]) for k, v in results["complete"].coords.items()}
    wanted: list[tuple[Row, tuple[int, ...]]] = []
    blank = {"at": None} | ({"component": None} if BY_COMPONENT in results else {})
    for name, dimension in MEASURES.items():
        if name not in results:
            continue
        if not dimension:
            wanted.append(({"measure": name} | blank, ()))
            continue
        for at in results[name].attrs["asked"]:
            row, place = (
                {"measure": name} | blank | {"at": at},
                arrays[dimension].tolist().index(at),
            )
            if name == BY_COMPONENT:
                names = enumerate(arrays["component"].tolist())
                wanted += [(row | {"component": text}, (place, k)) for k, text in names]
            else:
                wanted.append((row, (place,)))
    for cell in np.ndindex(results["complete"].shape):
        labels = {name: arrays[name].item(cell[axis]) for name, axis in labelled.items()}
        rows = [
            row
            | {"value": arrays[row["measure"]].item(cell + place)}
            | {part: arrays[f"{row['measure']}_{part}"].item(cell + place) for part in _PARTS}
            | {part: arrays[part].item(cell) for part in _PER_CELL}
            for row, place in wanted
        ]
        # Without a flag, a NaN in a finished cell is a component that only other cells have.
        kept = [r for r in rows if r["value"] == r["value"] or r["flags"] or not r["complete"]]
        yield labels, kept


def as_csv(results: xr.Dataset) -> str:
    return csv_of(_flat(results))


def csv_of(rows: list[Row]) -> str:
    def cell(value: Any) -> Any:
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if formula else value  # a spreadsheet would run it

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [rows[0], *(map(cell, r.values()) for r in rows)]
    )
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
