"""A part of the event that the loss reaches an aim, in which some names' fates are fixed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arrays import Indices, Vector
from ...models import Obligors


@dataclass(frozen=True, eq=False)
class Case:
    aim: float
    """The loss, in units, that the other obligors must make up. At most 0 if none is needed."""
    names: Indices
    signs: Vector
    """1 for a name that defaults, -1 for one that does not."""

    @classmethod
    def whole(cls, aim: float) -> Self:
        return cls(aim, np.empty(0, np.int64), np.empty(0))

    def split(self, obligors: Obligors, name: int) -> list["Case"]:
        """The cases in which `name` does and does not default, if they can still reach the aim."""
        names = np.append(self.names, name)
        cases = [Case(self.aim - obligors.units[name], names, np.append(self.signs, 1.0))]
        if obligors.units.sum() - obligors.units[names].sum() >= self.aim:
            cases.append(Case(self.aim, names, np.append(self.signs, -1.0)))
        return cases

    def stakes(self, obligors: Obligors) -> Vector:
        """Losses on default as shares of the aim. One that reaches it alone counts for no more."""
        capped = np.clip(obligors.units, 0.0, max(self.aim, 0.0))
        capped[self.names] = 0.0
        if not capped.any():
            return capped
        # No finite twist makes every default certain.
        return capped / min(self.aim, float(capped.sum() - 0.1 * capped[capped > 0].min()))
