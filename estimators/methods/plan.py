"""What every pilot hands to the main run."""

import math
from dataclasses import dataclass

from ..arrays import Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Plain arrays and numbers, so that it can be stored. A method's own plan extends it."""

    edges: Vector
    """The bins that all replications share."""
    weight_bound: float = 1.0
    """The most that one sample can weigh."""
    doubtful_from: float = math.inf
    """The loss from which on the pilot's search may have failed."""
