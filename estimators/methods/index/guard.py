"""A second proposal for when the indices do not explain the large losses.

An index that misses one way to the loss gives a wrong number with a small error. The survey's
points show that, and then half of the samples come from the survey's own mixture.
"""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Matrix, Vector
from ...models import Model
from ...numerics.logits import logit_of_normal
from ...points import Draws
from ..goals import USUAL_SAMPLES
from ..sample import Sample
from ..shares import allot
from ..survey import Normals, Survey

_HALVES = np.full(2, 0.5)
_TOO_ROUGH = 100.0  # the relative second moment of a sample, if the mixture's is far less
# Cochran's (1977) rule: a normal interval needs 25 x skewness^2 samples. With fewer, most runs lack
# the rare heavy ones, and come out low with a small error.
_TOO_SKEWED = math.sqrt(USUAL_SAMPLES / 25)


def guard_for(found: Survey, weights: Vector) -> tuple[Normals | None, float]:
    """The mixture if it is needed, and the loss from which on even that leaves doubt.

    `weights` are those that the index's proposal gives to the survey's points.
    """
    others = found.proposal.weights(found.cloud.scores)
    combined = _combined(weights, others)
    second, skewness = _moments(found, weights)
    rough = second > np.maximum(2 * _moments(found, others)[0], _TOO_ROUGH)
    skewed = skewness > np.maximum(2 * _moments(found, combined)[1], _TOO_SKEWED)
    if found.doubtful_from(weights) == np.inf and not (rough | skewed).any():
        return None, np.inf
    return found.proposal, found.doubtful_from(combined)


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


def _moments(found: Survey, weights: Vector) -> tuple[Vector, Vector]:
    """By goal, the second moment of a sample over its squared mean, and its skewness about zero."""
    cloud = found.cloud
    relative = found.goals.relative(cloud.losses, cloud.masses)
    values = relative * weights[:, None]
    parts = relative * cloud.masses[:, None] * values
    second = np.maximum(parts.sum(axis=0), 1.0)
    return second, (parts / second * values).sum(axis=0) / np.sqrt(second)  # cubes would overflow
