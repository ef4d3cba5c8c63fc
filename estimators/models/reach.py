"""How far out a point lies, and the nearer point that stands in for it where a function fails.

Points are the logits of a copula's sample. Whatever the copula, some risk is as far in a tail as q
with a probability of at most 2 d q. Independent risks have normal scores as far from the origin as
r with the probability P(chi^2_d > r^2). The probability beyond a point is the lesser of the two.
"""

import numpy as np
from scipy import special

from ..arrays import Matrix, Vector
from ..numerics.logits import logit_of_normal, normal_of

LEAST_REACH = 5.0
"""In standard deviations of one risk. A failure nearer than this is always an error."""


def probability_beyond(logits: Matrix, independent: bool) -> Vector:
    dimension = logits.shape[1]
    bound = 2 * dimension * special.expit(-np.abs(logits).max(axis=1))
    if independent:
        radial = special.chdtrc(dimension, np.square(normal_of(logits)).sum(axis=1))
        bound = np.minimum(bound, radial)
    return np.asarray(np.maximum(bound, np.finfo(float).tiny))


def probability_out_of_reach(dimension: int) -> float:
    return float(2 * dimension * special.ndtr(-LEAST_REACH))


def pulled_in(logits: Matrix, independent: bool) -> Matrix:
    """To where the probability beyond them is at least `probability_out_of_reach`."""
    dimension = logits.shape[1]
    scores = np.clip(normal_of(logits), -LEAST_REACH, LEAST_REACH)
    if independent:
        radius = np.sqrt(special.chdtri(dimension, probability_out_of_reach(dimension)))
        scores *= radius / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), radius)
    return logit_of_normal(scores)
