"""The keys of [uncertainty]."""

from typing import Annotated

from pydantic import Field

from ..limits import MAX_CELLS, MAX_N
from .section import Section, Whole
from .simulation import Simulation

DRAWS_VERSION = 1
"""Raise it when the same fits would give other draws."""

_FIRST_N = 1024  # fewer samples would save little beside a draw's pilot


class Uncertainty(Section):
    bootstrap: Annotated[Whole, Field(ge=2, le=MAX_CELLS)]
    reflect_shape: bool = True
    # A standard error of 1.3 %, which widens by 3 % the interval of a fit that is good to 5 %.
    rtol: Annotated[float, Field(gt=0, lt=1)] = 0.03
    max_n: Annotated[Whole, Field(ge=1, le=MAX_N)] | None = None

    def sizes(self, simulation: Simulation) -> tuple[int, ...]:
        """The values that a draw's n goes through, for as long as rtol is not met."""
        most = self.max_n or simulation.n
        first = min(_FIRST_N, most)
        return tuple(first << k for k in range((most // first).bit_length()))
