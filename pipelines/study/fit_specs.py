"""Specifications of fits. Each is named by the data and the settings that decide it.

So a cell has its keys before anything is fitted, and rows that it does not use are no part of them.
"""

from dataclasses import dataclass
from functools import cached_property

from ...estimators.arrays import Indices, Vector
from ..records import array_key, content_key

FITS_VERSION = 2
"""Raise it when the same data would give other fits."""


@dataclass(frozen=True, eq=False)
class CountSpec:
    """The frequency of a line."""

    counts: Vector
    """Its claims in each year, in order."""
    exposures: Vector
    """The share of each year that was observed: 1, but perhaps for the last."""
    family: str | None = None
    """None leaves the choice to the fit."""

    @property
    def key(self) -> str:
        return content_key(array_key(self.counts), array_key(self.exposures), self.family)


@dataclass(frozen=True, eq=False)
class ColumnSpec:
    values: Vector
    tail_share: float
    arma: tuple[int, int] | None = None
    """The ARMA orders of the mean, for returns that go through GARCH first."""
    frequency: CountSpec | None = None
    """For the claims of a compound line whose frequency is fitted too."""
    origin: tuple[str, Indices] | None = None
    """For those of any compound line, the key of their table and their rows in it. They decide no
    fit, but lines from one table are resampled together."""

    @cached_property
    def key(self) -> str:
        own = FITS_VERSION, array_key(self.values), self.tail_share, self.arma
        return content_key(*own, self.frequency.key) if self.frequency else content_key(*own)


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
    share_rows: bool = True
    """False for the claims of compound lines, of which each column is a sample of its own."""

    @cached_property
    def key(self) -> str:
        columns = [(name, spec.key) for name, spec in self.columns.items()]
        return content_key(columns, [spec.key for spec in self.copulas])

    @cached_property
    def origins_key(self) -> str:
        """Of what decides a resample and no fit."""
        origins = (spec.origin for spec in self.columns.values())
        return content_key([each and (each[0], array_key(each[1])) for each in origins])
