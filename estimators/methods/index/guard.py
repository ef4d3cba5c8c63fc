"""A second proposal for when the indices do not explain the large losses.

An index that misses one way to the loss gives a wrong number with a small error. The survey's
points show that, and then half of the samples come from the survey's own mixture.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import Matrix, Vector
from ...models import Model
from ...numerics.logits import logit_of_normal
from ...points import Draws
from ..sample import Sample
from ..shares import allot
from ..survey import Normals, Survey

_HALVES = np.full(2, 0.5)
_TOO_ROUGH = 100.0  # the relative second moment of a sample, if the mixture's is far less


def guard_for(found: Survey, weights: Vector) -> tuple[Normals | None, float]:
    """The mixture if it is needed, and the loss from which on even that leaves doubt.

    `weights` are those that the index's proposal gives to the survey's points.
    """
    cloud, others = found.cloud, found.proposal.weights(found.cloud.scores)
    relative = found.goals.relative(cloud.losses, cloud.masses)
    own, theirs = (
        (relative * cloud.masses[:, None] * (relative * w[:, None])).sum(axis=0)
        for w in (weights, others)
    )
    if (
        found.doubtful_from(weights) == np.inf
        and not (own > np.maximum(2 * theirs, _TOO_ROUGH)).any()
    ):
        return None, np.inf
    return found.proposal, found.doubtful_from(_combined(weights, others))


def guarded(
    model: Model,
    draw: Callable[[Matrix], tuple[Matrix, Vector]],
    weigh: Callable[[Matrix], Vector],
    guard: Normals | None,
    stratified: bool,
    draws: Draws,
) -> Sample:
    """`draw` maps points to scores and their weights, and `weigh` weighs any scores."""
    points = draws.points(model.dimension + bool(guard))
    if stratified:  # the index takes the first coordinate, where the point set is most even
        points[:, 0] = draws.evenly(points[:, 0])
    if guard is None:
        scores, weights = draw(points)
    else:
        chosen, points[:, 0] = allot(_HALVES, points[:, 0])
        scores = np.empty((len(points), model.dimension))
        scores[chosen == 0] = draw(points[chosen == 0, :-1])[0]
        scores[chosen == 1] = guard.draw(points[chosen == 1])
        weights = _combined(weigh(scores), guard.weights(scores))
    return Sample.at(model, logit_of_normal(scores), draws.noise_keys(), weights)


def _combined(weights: Vector, others: Vector) -> Vector:
    return 2 * others * (weights / np.maximum(weights + others, 1e-300))
