"""Specifications of fits. Each is named by the data and the settings that decide it.

So a cell has its keys before anything is fitted, and rows that it does not use are no part of them.
"""

from dataclasses import dataclass
from functools import cached_property

from ...estimators.arrays import Vector
from ..records import array_key, content_key

FITS_VERSION = 2
"""Raise it when the same data would give other fits."""


@dataclass(frozen=True, eq=False)
class ColumnSpec:
    values: Vector
    tail_share: float
    arma: tuple[int, int] | None = None
    """The ARMA orders of the mean, for returns that go through GARCH first."""

    @cached_property
    def key(self) -> str:
        return content_key(FITS_VERSION, array_key(self.values), self.tail_share, self.arma)


@dataclass(frozen=True)
class CopulaSpec:
    columns: tuple[tuple[str, str], ...]
    """The name of each, which the fit's remarks use, and the key of its specification."""
    name: str
    method: str
    groups: tuple[str, ...] | None
    tie_points: int

    @cached_property
    def key(self) -> str:
        return content_key(FITS_VERSION, self)


@dataclass(frozen=True, eq=False)
class FitSpecs:
    """Those of one model."""

    columns: dict[str, ColumnSpec]
    copulas: tuple[CopulaSpec, ...]

    @cached_property
    def key(self) -> str:
        columns = [(name, spec.key) for name, spec in self.columns.items()]
        return content_key(columns, [spec.key for spec in self.copulas])
