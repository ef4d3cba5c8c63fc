"""The standard error of a mean of replications, guarded against what none of them has seen.

Replications that all miss a small feature agree with each other, and are all wrong.
"""

import math

import numpy as np

from ..arrays import Vector
from .rqmc import FEW


def guarded_stderr(means: Vector, largest: Vector, size: float, n: int) -> float:
    """Never less than what one more term would change, and infinite if a few terms carry all.

    Each replication is a mean of n terms and has its `largest` size of a term. `size` is the sum
    of the sizes of all terms.
    """
    unit = float(largest.max())
    if not size >= FEW * unit > 0:
        return math.inf
    spread = float(np.std(means / unit, ddof=1)) / math.sqrt(len(means))
    # Maxima that differ widely point to a singularity, with larger values to come.
    unseen = 1 + 3 * (1 - float(np.median(largest)) / unit)
    return unit * max(spread, unseen / (n * len(means)))
