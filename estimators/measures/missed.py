"""The share of a measure that a proposal is expected to miss, by the size of the run.

A part of an event that a proposal gives the probability Q has no sample in a run of N with the
probability exp(-N Q). The pilot estimates the sum of those parts for a range of N, so that its plan
serves a run of any size, and the run is judged at the size that it turns out to have.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..arrays import Matrix, Vector

RUN_SIZES = 4.0 ** np.arange(3, 17)
"""The numbers of samples, of all replications together, at which the share is tabulated."""


@dataclass(frozen=True, eq=False)
class MissedMass:
    losses: Vector = field(default_factory=lambda: np.empty(0))
    """Rising. Each row of `shares` holds from its loss up to the next. None is missed below."""
    shares: Matrix = field(default_factory=lambda: np.empty((0, len(RUN_SIZES))))
    """By loss and run size, relative to the measure. 1 says that any share may be missing."""
    tolerated: float = 0.002
    """A share up to this is left to the error bar, and raises no flag."""

    @classmethod
    def unknown_from(cls, loss: float) -> Self:
        """For a search that failed at this loss. Nothing is missed if it is infinite."""
        return cls(np.array([loss]), np.ones((1, len(RUN_SIZES)))) if loss < math.inf else cls()

    @classmethod
    def around(cls, losses: Vector, shares: Matrix) -> Self:
        """From the shares at some rising losses, each of which stands for all that are nearest."""
        return cls(np.append(-math.inf, (losses[:-1] + losses[1:]) / 2)[: len(losses)], shares)

    def at(self, loss: Any, samples: int) -> Any:
        """At one loss or at an array of them, interpolated in the logarithm of the run's size."""
        shares = [np.interp(math.log(samples), np.log(RUN_SIZES), row) for row in self.shares]
        return np.array([0.0, *shares])[np.searchsorted(self.losses, loss, side="right")]

    def __or__(self, other: "MissedMass") -> "MissedMass":
        """The larger of the two, everywhere."""
        losses = np.union1d(self.losses, other.losses)
        return MissedMass(losses, np.maximum(self._rows(losses), other._rows(losses)))

    def _rows(self, losses: Vector) -> Matrix:
        table = np.vstack([np.zeros(len(RUN_SIZES)), self.shares])
        return np.asarray(table[np.searchsorted(self.losses, losses, side="right")])
