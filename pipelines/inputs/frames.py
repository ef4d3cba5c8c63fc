"""A pandas DataFrame as a grid, whose row 0 holds the column names.

Its layout is known, and its numbers are taken as they are. Their texts are only for messages and
for the checks that look at how a value is written.
"""

from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from ..errors import InputError
from ..limits import check_table_size
from .given import GivenFrame
from .grid import Grid


def read_frame(given: GivenFrame, *, is_matrix: bool = False) -> Grid:
    """The index comes first, unless it only numbers the rows. A matrix may lack both labels."""
    import pandas as pd

    frame, source = given.value, str(given)
    frame = frame.to_pandas() if hasattr(frame, "to_pandas") else frame
    frame = frame.to_frame(frame.name or given.place) if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source} is not one of pandas. Convert it.")
    rows, width = frame.shape
    check_table_size(source, rows=rows, columns=width, cells=rows * width)
    if not frame.size:
        raise InputError(f"{source} is empty. It needs a row for each item, and named columns.")
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    if is_matrix:
        levels = [] if frame.index.equals(pd.RangeIndex(rows)) else levels
    else:  # as after a filter, and after set_index(drop=False)
        levels = [x for x in levels if x.name is not None or x.dtype.kind not in "iu"]
        levels = [x for x in levels if x.name not in list(frame.columns)]
    columns = [*map(pd.Series, levels), *(column for _, column in frame.items())]
    top = 0 if is_matrix and frame.columns.equals(pd.RangeIndex(width)) else frame.columns.nlevels

    cells = np.full((top + rows, len(columns)), "", dtype=StringDType())
    typed, numbers = np.zeros(cells.shape, dtype=np.bool_), {}
    for k in range(top):
        cells[k, len(levels) :] = _texts(pd.Series(frame.columns.get_level_values(k)))
    if top:
        cells[0, : len(levels)] = ["" if x.name is None else str(x.name) for x in levels]
    for position, column in enumerate(columns):
        column = _plain(column)
        cells[top:, position] = _texts(column)
        if column.dtype.kind in "iuf":
            typed[top:, position] = True
            # A single-precision 0.012 stands for that decimal, as it does in a file.
            is_short = column.dtype.kind == "f" and column.dtype.itemsize < 8
            own = column.to_numpy(np.float64, na_value=np.nan)
            if not is_short:
                numbers[position] = np.append(np.full(top, np.nan), own)
        elif column.dtype == object:
            typed[top:, position] = [isinstance(value, float) for value in column]
    lines = np.maximum(np.arange(len(cells)) + 1 - top, 0)
    widths = np.full(len(cells), len(columns))
    return Grid(
        source, "DataFrame", cells, typed, lines, widths, numbers=numbers, index=frame.index
    )


def _plain(column: Any) -> Any:
    """A column as the values that it stands for."""
    import pandas as pd

    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype == np.longdouble:
        return column.astype(np.float64)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.start_time
    if isinstance(column.dtype, pd.DatetimeTZDtype):  # the day is that of the market's own clock
        return column.dt.tz_localize(None)
    return column.infer_objects()


def _texts(column: Any) -> Any:
    import pyarrow

    if column.dtype.kind in "iuf":
        values = pyarrow.array(column, from_pandas=True).cast(pyarrow.string()).fill_null("")
        return values.to_numpy(zero_copy_only=False)
    return column.astype(str).str.strip().where(column.notna(), "").to_numpy(object)
