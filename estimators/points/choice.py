"""The ways in which a user names a point set, and the warning for an n that does not suit it."""

import operator
from typing import Any, Protocol, cast

from .base import Kind, PointSet
from .bits import Seed
from .engine import is_engine, kind_of_engine
from .halton import Halton
from .latin import LatinHypercube
from .lattice import BakerLattice, Lattice
from .pseudo import Antithetic, PseudoRandom
from .sobol import NestedSobol, ShiftedSobol, Sobol

POINT_SETS: dict[str, type[PointSet]] = {
    "sobol": Sobol,
    "sobol-nested": NestedSobol,
    "sobol-shift": ShiftedSobol,
    "halton": Halton,
    "lattice": Lattice,
    "lattice-baker": BakerLattice,
    "latin-hypercube": LatinHypercube,
    "antithetic": Antithetic,
    "random": PseudoRandom,
}


class Engine(Protocol):
    def random(self, n: int) -> Any: ...


Points = str | Kind | Engine
"""A name in `POINT_SETS`, a class of point set, or a SciPy `QMCEngine` or class of them."""


def kind_of(points: Points, n: int) -> Kind:
    """What makes independent randomizations of n points."""
    if isinstance(points, PointSet):
        raise ValueError(
            "These points are one randomization, and each replication needs its own. "
            f"Pass the class, {type(points).__name__}, or a functools.partial of it."
        )
    kind = _named(points, n)
    if kind(1, 0).points(1) == kind(1, 1).points(1):
        raise ValueError("These points are not random, so replications would give no error bar.")
    return kind


def one_of(points: Points | PointSet, dim: int, n: int, rng: Seed) -> PointSet:
    """A randomization for n points of at least `dim` coordinates, or the one that is given."""
    if operator.index(n) < 0:
        raise ValueError(f"n must not be negative, got {n}.")
    if not isinstance(points, PointSet):
        points = _named(points, max(n, 1))(dim, rng)
    if points.dim < dim:
        raise ValueError(f"This takes points of {dim} dimensions, not {points.dim}.")
    return points


def imbalance(kind: Kind, n: int) -> str:
    """The warning that n calls for, if any."""
    points = kind(1, 0)
    nearest = dict.fromkeys(points.balanced_near(operator.index(n)))
    if n in nearest:
        return ""
    return (
        f"n = {n} spoils the balance of the {type(points).__name__} points, which costs precision "
        f"but adds no bias. Take n = {' or '.join(str(each) for each in nearest if each)}."
    )


def _named(points: Any, n: int) -> Kind:
    if isinstance(points, str):
        if points in POINT_SETS:
            return POINT_SETS[points]
    elif isinstance(points, type) and issubclass(points, PointSet):
        return points  # without the slow import that it takes to tell an engine
    elif is_engine(points):
        return kind_of_engine(points, n)
    elif callable(points) and isinstance(points(1, 0), PointSet):
        return cast(Kind, points)
    raise ValueError(f"Unknown points {points!r}. Choose from {', '.join(POINT_SETS)}.")
