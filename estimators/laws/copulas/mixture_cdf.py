"""The cdf of a mixture's copula, with a small relative error in C and, near 1, in 1 - C.

It is a rectangle probability by RQMC, from a fixed seed.
"""

import math

import numpy as np

from ...arrays import Vector
from ...numerics.logits import expit, softplus
from ..mixtures import Scale
from ..mixtures.grouped_margins import Margins
from ..mixtures.grouped_rectangle import grouped_probability
from .correlation import Correlation
from .elliptical_cdf import NEAR_ONE, TOLERANCE, heeded


def log_cdf(margins: Margins, correlation: Correlation, logits: Vector) -> float:
    """At one point."""
    limited = logits < np.inf
    if limited.sum() < 2 or logits.min() == -np.inf:
        return -float(softplus(-logits.min()))
    # Each component is taken in units of its own limit, which may overflow.
    log_units = margins.log_quantiles(np.abs(np.where(limited, logits, 1))[None])[0]
    limits = np.where(limited, np.sign(logits), np.inf)
    scale, rng = Scale.of(correlation.matrix), np.random.default_rng(0)

    def log_between(lower: Vector, upper: Vector) -> float:
        groups = margins.groups
        found = grouped_probability(scale, lower, upper, groups, TOLERANCE, rng, 0.0, log_units)
        return heeded(found).log_value

    if expit(-logits).sum() > NEAR_ONE:
        return log_between(np.full_like(limits, -np.inf), limits)
    # Split the complement by the first component to exceed its limit.
    columns = np.arange(len(limits))
    terms = [
        log_between(np.where(columns == j, limits, -np.inf), np.where(columns < j, limits, np.inf))
        for j in columns[limited]
    ]
    return math.log1p(-np.exp(terms).sum())
