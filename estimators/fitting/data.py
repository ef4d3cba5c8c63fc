"""Observations, checked, from an array or from anything that has `columns` like a DataFrame."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..labels import Labels, as_labels

LEAST_ROWS = 10
_DEPENDENT = 1e-5  # of a column's spread; a total that was rounded leaves less than this


def least_rows(dim: int) -> int:
    return max(dim + 2, LEAST_ROWS)


@dataclass(frozen=True, eq=False)
class Data:
    values: Matrix
    names: tuple[str, ...]
    """The headers, or else the positions."""
    named: bool
    index: Any = None
    """The labels of the rows, if there are any."""

    @classmethod
    def checked(cls, data: Any, least_columns: int = 1) -> "Data":
        if isinstance(data, str | PathLike | Mapping):
            raise ValueError(f"The data are a {type(data).__name__}. Give an array or a DataFrame.")
        if hasattr(data, "to_frame"):  # a Series, whose name and index then show in messages
            data = data.to_frame()
        masked = isinstance(data, np.ma.MaskedArray)
        cells = data.astype(float).filled(np.nan) if masked else np.asarray(data)
        if cells.ndim == 1:
            cells = cells[:, None]
        if cells.ndim != 2 or cells.shape[1] < least_columns:
            raise ValueError(
                f"The data have shape {np.shape(data)}. Give a row for each observation, and a "
                f"column for each of {least_columns} or more risks."
            )
        rows, dim = cells.shape
        if rows < (needed := least_rows(dim)):
            hint = " If each risk is a row, transpose the data." if dim >= least_rows(rows) else ""
            raise ValueError(
                f"Too few rows: {dim} columns need {needed} or more, but have {rows}.{hint}"
            )
        named = hasattr(data, "columns")
        names = tuple(map(str, data.columns if named else range(dim)))
        self = cls(
            np.empty(cells.shape), names, named, getattr(data, "index", None) if named else None
        )
        for j in range(dim):
            self.values[:, j] = self._numbers(cells[:, j], j)
        self.refuse(~np.isfinite(self.values), "is not a finite number. Fill or drop that row.")
        for j in np.flatnonzero((self.values == self.values[0]).all(axis=0)).tolist():
            raise ValueError(f"Column {self.label(j)} is constant. Leave it out.")
        self.refuse_dependent(self.values, "is a linear function of")
        return self

    @property
    def labels(self) -> Labels | None:
        """For the fitted law."""
        return as_labels(self.names)

    def label(self, column: int) -> str:
        return f'"{self.names[column]}"' if self.named else self.names[column]

    def refuse(self, wrong: Mask, cause: str) -> None:
        """Stop at the first wrong cell, if there is one."""
        if count := np.count_nonzero(wrong):
            row, column = map(int, np.unravel_index(wrong.argmax(), wrong.shape))
            others = f" In all, {count} cells are wrong." if count > 1 else ""
            value = self.values[row, column]
            raise ValueError(f"{self._place(row, column)}: {value} {cause}{others}")

    def refuse_dependent(self, values: Matrix, relation: str) -> None:
        """Stop at the first column of `values` that is an affine function of those before it."""
        centred = values - np.median(values, axis=0)
        spreads = [np.median(np.abs(column[column != 0])) for column in centred.T]
        design = np.column_stack([np.ones(len(values)), centred / spreads])
        # Scaling a row keeps an exact relation, and stops one outlier from passing for one.
        design /= np.abs(design).max(axis=1, keepdims=True)
        triangle = np.linalg.qr(design / np.linalg.norm(design, axis=0)).R
        for j in np.flatnonzero(np.abs(np.diag(triangle)) < _DEPENDENT).tolist():
            slopes = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])[1:])
            involved = np.flatnonzero(slopes > 1e-3 * slopes.max())
            others = ", ".join(map(self.label, involved.tolist()))
            raise ValueError(
                f"Column {self.label(j - 1)} {relation} {others}, so the columns have no joint "
                "density. Leave one of them out."
            )

    def _numbers(self, cells: Any, column: int) -> Vector:
        if cells.dtype.kind not in "biuf":
            # By name, so that pandas need not be imported for its NA.
            cells = [np.nan if type(x).__name__ in ("NoneType", "NAType") else x for x in cells]
            for row, cell in enumerate(cells):
                if not isinstance(cell, Real | Decimal) or isinstance(cell, np.timedelta64):
                    raise ValueError(
                        f"{self._place(row, column)}: {cell!r} is not a number. "
                        "Convert the column, or leave it out."
                    )
        return np.asarray(cells, dtype=np.float64)

    def _place(self, row: int, column: int) -> str:
        label = "" if self.index is None or self.index[row] == row else f" ({self.index[row]})"
        return f"Row {row}{label}, column {self.label(column)}"
