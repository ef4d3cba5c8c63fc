"""What the public laws share: a location and a scale matrix, and the checks of their arguments."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Matrix, Vector
from ...points import PointSet
from ...points.bits import Seed
from .scale import Scale


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Placed:
    dim: int
    loc: Vector
    scale: Matrix
    _factored: Scale

    def __init__(self, scale: ArrayLike, loc: ArrayLike | None) -> None:
        matrix = np.array(scale, dtype=np.float64, ndmin=2)
        vars(self).update(dim=len(matrix), scale=matrix, _factored=Scale.of(matrix))
        vars(self).update(loc=self._vector("loc", 0.0 if loc is None else loc))
        self.scale.flags.writeable = self.loc.flags.writeable = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim})"

    @staticmethod
    def _uniforms(n: int, needed: int, rng: Seed, points: type[PointSet] | PointSet) -> Matrix:
        if n < 0:
            raise ValueError(f"n must not be negative, got {n}.")
        if not isinstance(points, PointSet):
            points = points(needed, rng)
        if points.dim < needed:
            raise ValueError(f"This takes points of {needed} dimensions, not {points.dim}.")
        return points.points(n)[:, :needed]

    def _centred(self, x: ArrayLike) -> Array:
        points = np.asarray(x, dtype=np.float64)
        if self.dim == 1 and points.ndim < 2:
            points = points[..., None]
        if points.shape[-1:] != (self.dim,):
            raise ValueError(f"x has shape {points.shape}, but its last axis must be {self.dim}.")
        if np.isnan(points).any():
            raise ValueError(f"x has a NaN, at {np.argwhere(np.isnan(points))[0].tolist()}.")
        return points - self.loc

    def _spread_out(self, values: ArrayLike) -> Array:
        given = np.array(values, dtype=np.float64)
        return given if given.ndim else np.full(self.dim, given)

    def _vector(self, name: str, values: ArrayLike) -> Vector:
        given = self._spread_out(values)
        if given.shape != (self.dim,):
            raise ValueError(
                f"{name} has shape {given.shape}, but the law has {self.dim} components."
            )
        if not np.isfinite(given).all():
            raise ValueError(f"{name} must be finite, got {given[~np.isfinite(given)][0]}.")
        return given
