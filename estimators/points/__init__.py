"""Point sets and their randomizations, all behind the `PointSet` interface."""

from .base import PointSet
from .draws import Draws
from .pseudo import PseudoRandom
from .sobol import Sobol

POINT_SETS: dict[str, type[PointSet]] = {"sobol": Sobol, "random": PseudoRandom}

__all__ = ["POINT_SETS", "Draws", "PointSet", "PseudoRandom", "Sobol"]
