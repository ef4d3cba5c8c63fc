"""A part of the event that the loss reaches an aim, in which some names' fates are fixed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arrays import Indices, Vector
from ...models import Obligors


@dataclass(frozen=True, eq=False)
class Case:
    aim: float
    """In units, and without the certain loss."""
    names: Indices
    signs: Vector
    """1 for a name that defaults, -1 for one that does not."""
    tilt: float = 0.0
    """Of random losses given default, per unit."""

    @classmethod
    def whole(cls, aim: float) -> Self:
        return cls(aim, np.empty(0, np.int64), np.empty(0))

    def split(self, obligors: Obligors, name: int) -> list["Case"]:
        """The cases in which `name` does and does not default, if they can still reach the aim."""
        names = np.append(self.names, name)
        cases = [Case(self.aim, names, np.append(self.signs, sign)) for sign in (1.0, -1.0)]
        most = obligors.summed(obligors.loans.units) * obligors.counts
        return [case for case in cases if most.sum() - most[names] @ (case.signs < 0) >= self.aim]

    def amounts(self, obligors: Obligors) -> tuple[Vector, float]:
        """The other obligors' losses on default, and what they must make up, which may be none."""
        tilted = obligors.summed(obligors.loans.means(self.tilt)) if self.tilt else obligors.units
        amounts = tilted.copy()
        remainder = self.aim - float(amounts[self.names] @ (self.signs > 0))
        amounts[self.names] = 0.0
        return amounts, max(remainder, 0.0)

    def stakes(self, obligors: Obligors) -> Vector:
        """Those losses as shares of the remainder. One that reaches it alone counts for no more."""
        amounts, remainder = self.amounts(obligors)
        capped = np.minimum(amounts, remainder)
        if not capped.any():
            return capped
        # No finite twist makes every default certain.
        within_reach = float(capped @ obligors.counts - 0.1 * capped[capped > 0].min())
        return capped / min(remainder, within_reach)
