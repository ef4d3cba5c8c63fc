"""Parquet files, as a grid whose row 0 holds the column names."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from ..errors import InputError
from .grid import Grid
from .text import read_bytes


def read_parquet(path: Path) -> Grid:
    import pyarrow
    import pyarrow.parquet

    data = read_bytes(path)
    try:
        table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data)).read(use_threads=False)
        # pandas stores its index last, but row labels belong in front.
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        names = table.column_names
        order = sorted(range(len(names)), key=lambda column: names[column] not in index)
        cells = np.empty((table.num_rows + 1, len(names)), dtype=StringDType())
        typed = np.zeros(cells.shape, dtype=np.bool_)
        for position, column in enumerate(order):
            kind = table[column].type
            cells[:, position] = [names[column].strip(), *_texts(table[column])]
            typed[1:, position] = pyarrow.types.is_floating(kind) or pyarrow.types.is_decimal(kind)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{path}: this Parquet file cannot be read ({error}). Write it again."
        ) from None
    filled = (cells != "").any(axis=1)
    if not filled.all():
        cells, typed = cells[filled], typed[filled]
    widths = np.full(len(cells), len(names))
    return Grid(str(path), "Parquet", cells, typed, np.flatnonzero(filled), widths)


def _texts(column: Any) -> list[str]:
    import pyarrow

    try:
        # Arrow prints the shortest digits that identify a float, so a float32 0.012 stays 0.012.
        values = column.cast(pyarrow.string()).to_pylist()
    except pyarrow.ArrowException:
        values = column.to_pylist()
    return ["" if value is None else str(value).strip() for value in values]
