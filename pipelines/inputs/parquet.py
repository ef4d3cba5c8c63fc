"""Parquet files, as a grid whose row 0 holds the column names."""

import re
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from ..errors import InputError
from ..limits import check_table_size, check_unpacked_size
from .grid import Grid

_TEXT = "string", "binary", "large_string", "large_binary"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(data: bytes, source: str) -> Grid:
    import pyarrow

    try:
        table = _read(data, source)
        described = table.schema.pandas_metadata or {}
        kinds = {each["field_name"]: each["numpy_type"] for each in described.get("columns", [])}
        # pandas stores its index last, but row labels belong in front.
        index, names = described.get("index_columns", []), table.column_names
        order = sorted(range(len(names)), key=lambda column: names[column] not in index)
        cells = np.empty((table.num_rows + 1, len(names)), dtype=StringDType())
        typed = np.zeros(cells.shape, dtype=np.bool_)
        for position, column in enumerate(order):
            name, values = names[column], _plain(table[column])
            period = re.fullmatch(r"period\[(.+)\]", str(kinds.get(name)))
            cells[0, position] = "" if _UNNAMED_INDEX.fullmatch(name) else name.strip()
            cells[1:, position] = _period_starts(values, period[1]) if period else _texts(values)
            kind = values.type
            typed[1:, position] = pyarrow.types.is_floating(kind) or pyarrow.types.is_decimal(kind)
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{source}: this Parquet file cannot be read ({error}). Write it again."
        ) from None
    filled = (cells != "").any(axis=1)
    if not filled.all():
        cells, typed = cells[filled], typed[filled]
    widths = np.full(len(cells), len(names))
    return Grid(source, "Parquet", cells, typed, np.flatnonzero(filled), widths)


def _read(data: bytes, source: str) -> Any:
    """The table, once it is clear how large it is when written out."""
    import pyarrow
    import pyarrow.compute
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(pyarrow.BufferReader(data))
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    rows = max(about.num_rows, sum(group.num_rows for group in groups))
    # Not by the columns' own metadata: pyarrow aborts the process if that is damaged.
    check_table_size(source, rows=rows, columns=about.num_columns, cells=rows * about.num_columns)
    check_unpacked_size(source, sum(group.total_byte_size for group in groups))

    # A text is stored once however often it occurs, and stays so until its uses are counted.
    leaves = [about.schema.column(k) for k in range(about.num_columns)]
    texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
    file = pyarrow.parquet.ParquetFile(
        pyarrow.BufferReader(data), read_dictionary=texts, page_checksum_verification=True
    )
    # Lists are neither numbers nor names, and can be of any size, so they stay in the file.
    nested = [field for field in file.schema_arrow if pyarrow.types.is_nested(field.type)]
    flat = [field.name for field in file.schema_arrow if field not in nested]
    table, size = file.read(flat if nested else None, use_threads=False), 0
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        if pyarrow.types.is_dictionary(chunk.type) and chunk.type.value_type in _TEXT:
            lengths = pyarrow.compute.binary_length(chunk.dictionary).take(chunk.indices)
            size += pyarrow.compute.sum(lengths).as_py() or 0
    check_unpacked_size(source, size)
    for field in nested:
        table = table.append_column(field.name, pyarrow.repeat("(a list)", table.num_rows))
    return table


def _plain(column: Any) -> Any:
    """A column as the values that it stands for."""
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        return column.cast(column.type.value_type)
    if isinstance(column.type, pyarrow.BaseExtensionType):
        parts = [chunk.storage for chunk in column.chunks]
        return pyarrow.chunked_array(parts, column.type.storage_type)
    return column


def _period_starts(column: Any, frequency: str) -> list[str]:
    """pandas stores a period as its number since 1970, which would pass for a spreadsheet's day."""
    import pandas as pd

    ordinals = column.fill_null(pd.NaT.value).to_numpy()
    starts = pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).start_time
    return list(starts.astype(str).where(starts.notna(), ""))


def _texts(column: Any) -> list[str]:
    import pyarrow

    try:
        # Arrow prints the shortest digits that identify a float, so a float32 0.012 stays 0.012.
        values = column.cast(pyarrow.string()).to_pylist()
    except pyarrow.ArrowException:
        values = column.to_pylist()
    return ["" if value is None else str(value).strip() for value in values]
