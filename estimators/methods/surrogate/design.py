"""Where the points of a pilot round go. They are normal scores of the model's inputs.

All lie in the ball outside which the inputs have a small probability, the `depth`, and no single
score is rarer than that. So the function is not asked about inputs that cannot matter.
"""

import math

import numpy as np
from scipy import special

from ...arrays import Matrix, Vector
from ...models import CopulaRisks
from ...numerics.logits import logit, logit_of_normal, normal_of
from ...points import Draws
from ..estimands import Estimands
from .kriging import Kriging
from .prediction import Prediction, features

_SHORTLIST = 256  # points among which the most informative are picked
_MOST_AXES = 24  # inputs for which the first round has a point at both ends of each axis


def first_size(dimension: int) -> int:
    """Enough for a trend with two coefficients for each input."""
    return 16 * math.ceil((40 + 2.5 * dimension) / 16)


def round_size(dimension: int, spent: int) -> int:
    """A multiple of 16, to fill a cluster. Rounds grow, since each fit takes longer."""
    return 16 * max(min(2 + dimension // 8, 6), spent // 96)


def first_design(dimension: int, depth: float, draws: Draws) -> Matrix:
    """The origin, the ends of the axes, where one input alone makes the event, and the ball."""
    axes = np.eye(dimension)[: None if dimension <= _MOST_AXES else 0] * -special.ndtri(depth)
    fixed = np.vstack([np.zeros(dimension), axes, -axes])
    return np.vstack([fixed, in_ball(dimension, depth, draws.between(0, len(draws) - len(fixed)))])


def next_design(
    model: CopulaRisks,
    fits: tuple[Kriging, ...],
    estimands: Estimands,
    ball: Matrix,
    bordering: Matrix,
    doubtful: Matrix,
    size: int,
) -> Matrix:
    """From the first points of three lists. A quarter fills the `ball` evenly, and a quarter is
    `bordering` on the event, however sure the surrogate is there. The rest is where it is not: in
    the ball, and among the `doubtful` points."""
    chosen, ball = np.vstack([ball[: size // 4], bordering[: size // 4]]), ball[size // 4 :]
    margins = Prediction.at(fits, features(model, logit_of_normal(ball))).margins(estimands)
    unsure = ball[np.argsort(np.abs(margins).min(axis=1, initial=math.inf), kind="stable")]
    for points, count in (doubtful, 5 * size // 16), (unsure, 3 * size // 16):
        picked = _most_informative(model, fits, estimands, chosen, points[:_SHORTLIST], count)
        chosen = np.vstack([chosen, picked])
    return chosen


def in_ball(dimension: int, depth: float, draws: Draws) -> Matrix:
    """Evenly spread."""
    points = draws.points(dimension + 1)
    directions = normal_of(logit(points[:, :-1]))
    radii = _radius(dimension, depth) * points[:, -1] ** (1 / dimension)
    return pulled_in(directions * (radii / np.linalg.norm(directions, axis=1))[:, None], depth)


def pulled_in(scores: Matrix, depth: float) -> Matrix:
    """Along their rays, if they lie outside."""
    by_length = np.linalg.norm(scores, axis=1) / _radius(scores.shape[1], depth)
    by_score = np.abs(scores).max(axis=1) / -special.ndtri(depth)
    return np.asarray(scores / np.maximum(np.maximum(by_length, by_score), 1)[:, None])


def _radius(dimension: int, depth: float) -> float:
    return math.sqrt(special.chdtri(dimension, depth))


def _most_informative(
    model: CopulaRisks,
    fits: tuple[Kriging, ...],
    estimands: Estimands,
    taken: Matrix,
    shortlist: Matrix,
    count: int,
) -> Matrix:
    """One by one, the point whose value would lower the others' variances most, which can be
    known without that value (Cohn, 1996). Those count most that may lie on either side."""
    points = features(model, logit_of_normal(np.vstack([taken, shortlist])))
    covariances = np.array([fit.covariance(points) for fit in fits])
    prediction = Prediction.at(fits, points)
    margins, at_first = prediction.margins(estimands), prediction.deviations.T**2
    margins = np.where(estimands.premium, np.minimum(margins, 0), margins)
    relevance = np.full((len(fits), len(points)), 1e-12)
    np.maximum.at(relevance, estimands.outputs, 1 / (1 + np.abs(margins.T)) ** 2)
    relevance[:, : len(taken)] = 0
    rows = list(range(len(taken)))
    for step in range(len(taken) + count):
        variances = np.maximum(np.einsum("kii->ki", covariances), 1e-6 * at_first)
        if step >= len(taken):
            falls = (relevance / at_first)[:, None] @ np.square(covariances)
            gains: Vector = (falls[:, 0] / variances).sum(axis=0)
            gains[(points[:, None] == points[rows]).all(axis=2).any(axis=1)] = -1
            rows.append(int(gains.argmax()))
        column = covariances[:, rows[step]] / np.sqrt(variances[:, [rows[step]]])
        covariances -= column[:, :, None] * column[:, None]
    return np.asarray(shortlist[np.array(rows[len(taken) :], int) - len(taken)])
