"""The points nearest to the origin at which the loss passes a threshold, one for each way there.

Chains follow what raises the loss at moderate levels, and can miss a way that opens only far out.
Rays along every axis and in random directions find it all the same. Where a ray passes the
threshold it is turned towards the loss's gradient, as in the first-order reliability method.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ...arrays import Matrix, Vector
from ...models import Model
from .terrain import losses_at

_FURTHEST = 8.0  # for one score: beyond it, a uniform rounds to 1 and a user's function may fail
_MARKS = np.linspace(0, 1, 21)[1:]  # along a ray
_WIDE = 4.0  # a random ray ends at a normal vector with this deviation
_TURNS = 3
_NUDGE = 0.2  # wide enough to see a slope in a loss that rises in small steps
_SAME = 2.0  # the squared distance within which one point serves for another


class Scouts:
    def __init__(self, model: Model, rng: np.random.Generator, effort: int) -> None:
        dimension = model.dimension
        self._model, self._most = model, int(np.clip(2 * effort // max(dimension, 1), 4, 64))
        axes = _FURTHEST * np.eye(dimension)
        wide = np.clip(_WIDE * rng.standard_normal((effort // 8, dimension)), -_FURTHEST, _FURTHEST)
        self._ends, self._axes = np.concatenate([axes, -axes, wide]), 2 * dimension
        self._losses, self._rng = self._along(self._ends), rng

    def steepest(self, height: Callable[[Vector], Vector]) -> tuple[Matrix, Vector]:
        """Where on each axis the tail times `height` of the loss is greatest, and its value."""
        losses = self._losses[: self._axes]
        products = height(losses.ravel()).reshape(losses.shape) * special.ndtr(-_FURTHEST * _MARKS)
        return _MARKS[products.argmax(axis=1), None] * self._ends[: self._axes], products.max(
            axis=1
        )

    def points(self, threshold: float) -> Matrix:
        """Nearest first."""
        found = self._crossings(self._ends, self._losses, threshold)
        on_axes, others = (distinct(part) for part in np.split(found, [self._axes]))
        # At random and not the nearest, which would all lead the same way.
        wide = found[self._axes :][np.isfinite(found[self._axes :]).all(axis=1)]
        pruned = distinct(self._pruned(wide[: 4 * self._most], threshold))[: self._most]
        points = np.concatenate([on_axes[: self._most], others[:1], wide[: self._most], pruned])
        for _ in range(_TURNS):
            points = distinct(self._turned(points, threshold))
        return distinct(np.concatenate([points, on_axes[self._most :]]))

    def _pruned(self, points: Matrix, threshold: float) -> Matrix:
        """With each score as near to 0 as the threshold allows, which needs no gradient."""
        points = points.copy()
        orders = self._rng.random(points.shape).argsort(axis=1)  # so that no way is favoured
        for factor in (0.0, 0.6, 0.8, 0.9):
            for columns in orders.T:
                rows = np.flatnonzero(points[np.arange(len(points)), columns])
                trial = points[rows]
                trial[np.arange(len(rows)), columns[rows]] *= factor
                beyond = losses_at(self._model, trial) > threshold
                points[rows[beyond]] = trial[beyond]
        return points

    def _turned(self, points: Matrix, threshold: float) -> Matrix:
        """Each point, or a nearer one that lies along its gradient or halfway to that."""
        if not points.size:
            return points
        nudges = _NUDGE * np.eye(points.shape[1] + 1, points.shape[1])
        heights = np.array([losses_at(self._model, point + nudges) for point in points])
        slopes = unit(heights[:, :-1] - heights[:, -1:])
        options = [points]
        for directions in (slopes, unit(slopes + unit(points))):
            radii = np.minimum(np.linalg.norm(points, axis=1, keepdims=True), 1.5 * _FURTHEST)
            ends = np.clip(directions * radii, -_FURTHEST, _FURTHEST)
            options.append(self._crossings(ends, self._along(ends), threshold))
        nearest = np.nanargmin(np.square(options).sum(axis=2), axis=0)
        return np.take_along_axis(np.array(options), nearest[None, :, None], axis=0).squeeze(0)

    def _along(self, ends: Matrix) -> Matrix:
        """The loss by ray and mark."""
        return np.column_stack([losses_at(self._model, mark * ends) for mark in _MARKS])

    def _crossings(self, ends: Matrix, losses: Matrix, threshold: float) -> Matrix:
        """The first mark beyond the threshold on each ray, or NaN."""
        beyond = losses > threshold
        marks: Vector = np.where(beyond.any(axis=1), _MARKS[beyond.argmax(axis=1)], np.nan)
        return marks[:, None] * ends


def distinct(points: Matrix) -> Matrix:
    """Without NaNs, and without points that lie close to a nearer one."""
    waiting = points[np.isfinite(points).all(axis=1)]
    waiting, kept = waiting[np.argsort(np.square(waiting).sum(axis=1), kind="stable")], []
    while len(waiting):
        kept.append(waiting[0])
        waiting = waiting[np.square(waiting - waiting[0]).sum(axis=1) > _SAME]
    return np.reshape(kept, (len(kept), points.shape[1]))


def unit(vectors: Matrix) -> Matrix:
    scaled = vectors / np.maximum(np.abs(vectors).max(axis=1, keepdims=True), 1e-300)
    return np.asarray(scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300))
