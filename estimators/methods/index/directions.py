"""The directions in the inputs' normal scores along which the large losses grow."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from ...arrays import Matrix, Vector
from ...models import CopulaRisks, FactorDefaults, LossModel
from ...numerics.logits import logit_of_normal, normal_of
from ..pilot import PilotSample
from ..pilot.sample import DIFFERENCE, losses_at

_SLICES = 12  # of the loss, with equal weight


def by_derivative(pilot: PilotSample) -> tuple[Matrix, Vector]:
    """Directions as columns, and the share of the gradients that lies along each.

    The average is of the gradients' outer products, so that opposite slopes do not cancel.
    """
    if not pilot.gradients.any():  # a loss that is flat wherever it counts
        return by_slices(pilot)
    return _principal(pilot.gradients, pilot)


def by_slices(pilot: PilotSample) -> tuple[Matrix, Vector]:
    """Sliced inverse regression (Li, 1991): from the mean scores in slices of the loss."""
    order = np.argsort(pilot.main_losses, kind="stable")
    weights = pilot.importance[order]
    slices = np.minimum(np.cumsum(weights) * _SLICES, _SLICES - 1).astype(int)
    members = np.equal.outer(np.arange(_SLICES), slices) * weights
    return _principal(members @ pilot.particles.scores[order], pilot)


def by_drift(model: LossModel, pilot: PilotSample) -> Vector:
    """Where payoff times density is greatest: Glasserman, Heidelberger and Shahabuddin's (1999)."""
    estimands, start = pilot.estimands, pilot.importance @ pilot.particles.scores
    if not len(estimands.points):
        return np.asarray(start)
    x, premium = estimands.points[-1], float(estimands.premium[-1])

    output = model.each_output[estimands.outputs[-1]]

    def excess(z: Matrix) -> Vector:
        return losses_at(output, np.atleast_2d(z)) - float(x)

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


def check_given(model: LossModel, directions: Sequence[Sequence[float]]) -> None:
    count = model.copula.dim if isinstance(model, CopulaRisks) else model.dimension
    of = "risk" if isinstance(model, CopulaRisks) else "input"
    if isinstance(model, FactorDefaults):
        of = "factor, after one for the shock" if model.factor_law.df < np.inf else "factor"
    if {len(direction) for direction in directions} != {count}:
        raise ValueError(f"A direction needs {count} numbers here: one for each {of}.")
    if np.linalg.matrix_rank(np.array(directions, dtype=np.float64)) < len(directions):
        raise ValueError("Directions must not be zero, nor combinations of each other.")


def as_given(model: LossModel, directions: Sequence[Sequence[float]], pilot: PilotSample) -> Matrix:
    """Under a copula a user thinks of the risks' normal scores, and not of the inputs'."""
    given = np.array(directions, dtype=np.float64).T
    if not isinstance(model, CopulaRisks):
        return given

    def risks(scores: Matrix) -> Matrix:
        return normal_of(model.logits_of(logit_of_normal(scores))[:, : len(given)]) @ given

    points = pilot.gradient_points[::4]
    return np.asarray(np.mean([_slope(risks, point) for point in points], axis=0))


def _slope(function: Callable[[Matrix], Vector], point: Vector) -> Vector:
    steps = DIFFERENCE * np.eye(len(point))
    ahead, behind = np.split(function(point + np.vstack([steps, -steps])), 2)
    return np.asarray((ahead - behind) / (2 * DIFFERENCE))


def _principal(rows: Matrix, pilot: PilotSample) -> tuple[Matrix, Vector]:
    """Each turned towards the large losses."""
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    signs = np.where(axes @ (pilot.importance @ pilot.particles.scores) < 0, -1.0, 1.0)
    return axes.T * signs, sizes**2 / max(sizes @ sizes, 1e-300)
