"""A results dataset as one row per estimate, and those rows as CSV or JSON."""

import csv
import io
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...estimators.measures import MEASURES

Row = dict[str, Any]

_PARTS = ("stderr", "low", "high", "variance_reduction", "flags")
_PER_CELL = ("samples", "estimator_used", "complete", "error")


def cells_of(results: xr.Dataset) -> Iterator[tuple[Row, list[Row]]]:
    """For each cell its labels in the sweep, and a row for each estimate that was asked for."""
    arrays = {str(name): variable.values for name, variable in results.variables.items()}
    sweep = results["complete"].dims
    labelled = {str(k): sweep.index(v.dims[0]) for k, v in results["complete"].coords.items()}
    wanted: list[tuple[str, float | None, tuple[int, ...]]] = []
    for name, dimension in MEASURES.items():
        if name in results and dimension:
            values = arrays[dimension].tolist()
            wanted += [(name, at, (values.index(at),)) for at in results[name].attrs["asked"]]
        elif name in results:
            wanted.append((name, None, ()))
    for cell in np.ndindex(results["complete"].shape):
        labels = {name: arrays[name].item(cell[axis]) for name, axis in labelled.items()}
        rows = [
            {"measure": name, "at": at, "value": arrays[name].item(cell + place)}
            | {part: arrays[f"{name}_{part}"].item(cell + place) for part in _PARTS}
            | {part: arrays[part].item(cell) for part in _PER_CELL}
            for name, at, place in wanted
        ]
        yield labels, rows


def as_csv(results: xr.Dataset) -> str:
    def cell(value: Any) -> Any:
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if formula else value  # a spreadsheet would run it

    rows, text = _flat(results), io.StringIO()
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
