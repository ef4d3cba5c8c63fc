"""The design points of an event on the surrogate, and each input's share in it.

A design point is a point of the limit state L(z) = x that is locally nearest to the origin. With u
the risks' normal scores there, u_j^2 / |u|^2 is the importance factor of risk j (Hohenbichler and
Rackwitz, 1986). A risk's share in the event is the mean of those, weighted by the part of the event
that lies nearest to each design point.
"""

import numpy as np
from scipy import optimize
from scipy.spatial import distance

from ...arrays import Matrix, Vector
from ...models import CopulaRisks
from ...models.known import MOST_DESIGN_POINTS, Reliability
from ...numerics.logits import logit_of_normal
from ...points import Draws, Sobol
from ..normals import clustered
from ..pilot.design_points import distinct
from ..pilot.sample import resampled
from .kriging import Kriging
from .prediction import features
from .selection import POOL, Candidates, Selection

_STARTS = 12
_NEGLIGIBLE = 0.005  # of the event
_STEP = 1e-3  # of a derivative
_ON_STATE = 0.05  # the distance from the limit state within which a search has arrived


def reliability_of(
    model: CopulaRisks, selection: Selection, thresholds: tuple[float, ...]
) -> list[Reliability]:
    """By output."""
    draws = Draws.pilot(Sobol, 0, 0, 2 * POOL, "reliability")
    pool = Candidates.of(model, selection.fits, selection.mixture, draws)
    found = []
    for fit, means in zip(selection.fits, pool.prediction.means.T, strict=True):
        own = Reliability.unknown(thresholds, model.driver_count)
        for row, level in enumerate(fit.warped(np.array(thresholds)).tolist()):
            masses = pool.masses * (means > level)
            if not len(points := _design_points(model, fit, level, pool.scores, masses, draws)):
                continue
            shares = _shares(points, pool.scores, masses)
            order = np.argsort(-shares, kind="stable")[:MOST_DESIGN_POINTS]
            points = points[order[shares[order] > _NEGLIGIBLE]]
            inputs, count = logit_of_normal(points), len(points)
            squares = np.square(features(model, inputs)[:, : model.copula.dim])
            own.values[row, :count] = model.drivers(inputs)
            own.distances[row, :count] = np.linalg.norm(points, axis=1)
            own.shares[row, :count] = shares = _shares(points, pool.scores, masses)
            own.input_shares[row] = shares / squares.sum(axis=1).clip(1e-300) @ squares
        found.append(own)
    return found


def _design_points(
    model: CopulaRisks, fit: Kriging, level: float, scores: Matrix, masses: Vector, draws: Draws
) -> Matrix:
    """By local searches from the clusters of a weighted sample of the event."""
    if not masses.any():
        return scores[:0]
    steps = _STEP * np.eye(model.dimension + 1, model.dimension, -1)

    def excess(points: Matrix) -> Vector:
        return fit.mean(features(model, logit_of_normal(points))) - level

    def slope(point: Vector) -> Vector:
        values = excess(point + steps)
        return np.asarray((values[1:] - values[0]) / _STEP)

    def nearest(start: Vector) -> Vector:
        size = float(np.linalg.norm(slope(start))) or 1.0
        state = {"fun": lambda z: excess(z[None]) / size, "jac": lambda z: slope(z) / size}
        options = {"maxiter": 30, "ftol": 1e-5}
        found = optimize.minimize(
            lambda z: (z @ z / 2, z),
            start,
            jac=True,
            constraints={"type": "eq"} | state,
            options=options,
        )
        return np.asarray(found.x)

    event = scores[resampled(masses, POOL // 4)]
    ends = np.array(list(map(nearest, clustered(event, _STARTS, 1.0, draws.generator(), 1.0))))
    slopes = np.linalg.norm(list(map(slope, ends)), axis=1)
    return distinct(ends[np.abs(excess(ends)) <= _ON_STATE * slopes])


def _shares(points: Matrix, scores: Matrix, masses: Vector) -> Vector:
    nearest = distance.cdist(scores, points).argmin(axis=1)
    return np.asarray(np.bincount(nearest, masses, len(points)) / masses.sum())
