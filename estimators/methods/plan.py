"""What every pilot hands to the main run."""

from dataclasses import dataclass

from ..arrays import Vector
from ..measures import Flag


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Plain arrays and numbers, so that it can be stored. A method's own plan extends it."""

    edges: Vector
    """The bins that all replications share."""
    weight_bound: float = 1.0
    flags: tuple[Flag, ...] = ()
