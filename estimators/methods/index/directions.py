"""The directions in the inputs' normal scores along which the large losses grow."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import optimize

from ...arrays import Matrix, Vector
from ...models import CopulaRisks, FactorDefaults, Model
from ...numerics.logits import logit_of_normal, normal_of
from ..survey import Cloud, Survey
from ..survey.scouts import unit
from ..survey.terrain import losses_at

_PROBE_VALUES = 8192  # points x dimensions at which gradients are taken
_NUDGE = 0.1  # wide enough to see a slope in a loss that rises in small steps
_SLICES = 12


@lru_cache(maxsize=1)  # both index methods are tried on one survey
def gradients(model: Model, found: Survey) -> tuple[Cloud, Matrix]:
    """Points from the best proposal, and the loss's gradient at each, of length 1 or 0."""
    count = int(np.clip(_PROBE_VALUES // model.dimension, 32, 256))
    wanted = np.cumsum(found.importance if found.importance.any() else found.cloud.masses)
    points = found.cloud.part(
        np.searchsorted(wanted, wanted[-1] * (np.arange(count) + 0.5) / count)
    )
    slopes = [
        _slope(lambda z, key=key: losses_at(model, z, np.full(len(z), key)), point)  # type: ignore[misc]
        for point, key in zip(points.scores, points.keys, strict=True)
    ]
    return points, unit(np.array(slopes))


def by_derivative(model: Model, found: Survey) -> tuple[Matrix, Vector]:
    """Directions as columns, and the share of the gradients that lies along each.

    The average is of the gradients' outer products, so that opposite slopes do not cancel.
    """
    slopes = gradients(model, found)[1]
    if not slopes.any():  # a loss that is flat wherever it counts
        return by_slices(found)
    return _principal(slopes, found)


def by_slices(found: Survey) -> tuple[Matrix, Vector]:
    """Sliced inverse regression (Li, 1991): from the mean scores in slices of the loss."""
    cloud, order = found.cloud, np.argsort(found.cloud.losses, kind="stable")
    weights = (found.importance if found.importance.any() else cloud.masses)[order]
    slices = np.minimum(np.cumsum(weights) / weights.sum() * _SLICES, _SLICES - 1).astype(int)
    members = np.equal.outer(np.arange(_SLICES), slices) * weights
    return _principal(members @ cloud.scores[order] / weights.sum(), found)


def by_drift(model: Model, found: Survey) -> Vector:
    """Where payoff times density is greatest: Glasserman, Heidelberger and Shahabuddin's (1999)."""
    goals, start = found.goals, found.importance @ found.cloud.scores
    start /= found.importance.sum() or 1.0
    if not len(goals.points):
        return np.asarray(start)
    x, premium = goals.points[-1], float(goals.premium[-1])

    def excess(z: Matrix) -> Vector:
        return losses_at(model, np.atleast_2d(z)) - float(x)

    size = float(np.linalg.norm(_slope(excess, start))) or 1.0

    def cost(z: Vector) -> tuple[float, Vector]:
        """The payoff is one more unknown, last, which the loss has to cover."""
        payoff = max(z[-1], 1e-9)
        return z[:-1] @ z[:-1] / 2 - premium * np.log(payoff), np.append(z[:-1], -premium / payoff)

    covered = {
        "type": "ineq",
        "fun": lambda z: excess(z[:-1])[0] / size - z[-1],
        "jac": lambda z: np.append(_slope(excess, z[:-1]) / size, -1.0),
    }
    bounds = [(-12.0, 12.0)] * len(start) + [(1e-6, None)]
    first = np.append(start, max(excess(start)[0] / size, 0.1))
    best = optimize.minimize(
        cost, first, jac=True, bounds=bounds, constraints=covered, method="SLSQP"
    )
    return np.asarray(best.x[:-1] if best.success else start)


def check_given(model: Model, directions: Sequence[Sequence[float]]) -> None:
    count = model.copula.dim if isinstance(model, CopulaRisks) else model.dimension
    of = "risk" if isinstance(model, CopulaRisks) else "input"
    if isinstance(model, FactorDefaults):
        of = "factor, after one for the shock" if model.factor_law.df < np.inf else "factor"
    if {len(direction) for direction in directions} != {count}:
        raise ValueError(f"A direction needs {count} numbers here: one for each {of}.")
    if np.linalg.matrix_rank(np.array(directions, dtype=np.float64)) < len(directions):
        raise ValueError("Directions must not be zero, nor combinations of each other.")


def as_given(model: Model, directions: Sequence[Sequence[float]], found: Survey) -> Matrix:
    """Under a copula a user thinks of the risks' normal scores, and not of the inputs'."""
    given = np.array(directions, dtype=np.float64).T
    if not isinstance(model, CopulaRisks):
        return given

    def risks(scores: Matrix) -> Matrix:
        return normal_of(model.copula.from_inputs(logit_of_normal(scores))) @ given

    points = gradients(model, found)[0].scores[::4]
    return np.asarray(np.mean([_slope(risks, point) for point in points], axis=0))


def _slope(function: Callable[[Matrix], Vector], point: Vector) -> Vector:
    nudges = _NUDGE * np.eye(len(point))
    ahead, behind = np.split(function(point + np.vstack([nudges, -nudges])), 2)
    return np.asarray((ahead - behind) / (2 * _NUDGE))


def _principal(rows: Matrix, found: Survey) -> tuple[Matrix, Vector]:
    """Each turned towards the large losses."""
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    signs = np.where(axes @ (found.importance @ found.cloud.scores) < 0, -1.0, 1.0)
    return axes.T * signs, sizes**2 / max(sizes @ sizes, 1e-300)
