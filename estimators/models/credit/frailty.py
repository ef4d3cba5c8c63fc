"""Obligors under an Archimedean copula, in the latent form of `obligors`.

Given the frailty, defaults are independent (Lam, 2021, section 3.3). The frailty's normal score is
the one factor, and an obligor's systematic part is the normal quantile of its chance of default.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...arrays import Indices, Matrix, Singles, Vector
from ...laws.copulas import Frailty
from ...numerics.logits import logit_of_hazard, logit_of_normal, normal_of
from ...numerics.table import Table
from .obligors import Obligors


@dataclass(frozen=True, eq=False)
class FrailtyObligors(Obligors):
    """Their loadings and barriers are zero, and all of their noise is their own."""

    frailty: Frailty
    grades: Vector
    """The logits of the distinct values of 1 - pd."""
    grade: Indices

    def systematic(self, factors: Matrix) -> Iterator[tuple[slice, Singles]]:
        for rows in self.blocks(len(factors)):
            yield rows, self.probits(factors[rows, 0]).astype(np.float32).take(self.grade, axis=1)

    def probits(self, scores: Vector) -> Matrix:
        """By sample and grade."""
        states = self.frailty.states(logit_of_normal(scores))
        log_hazards = self.frailty.log_hazards(states[:, None], self.grades)
        return _probit_of_hazard()(np.clip(log_hazards, -1000, 6))


@cache
def _probit_of_hazard() -> Table:
    return Table(lambda h: -normal_of(logit_of_hazard(h)), reach=1023, tolerance=1e-9, floor=1)
