"""The standard error of a mean of replications, guarded against what none of them has seen.

Replications that all miss a small feature agree with each other, and are all wrong. So the standard
error is never less than what one more point of the largest size would change, and more than that
where the largest values point to a singularity.
"""

import math

import numpy as np

from ..arrays import Vector

FEW = 30  # when fewer points than this carry the whole sum, their spread says little
_STEEPEST = 0.9


def guarded_stderr(means: Vector, largest: Vector, size: float, n: int) -> float:
    """Infinite if a few terms carry all.

    Each replication is a mean of n terms and has its `largest` size of a term. `size` is the sum
    of the sizes of all terms.
    """
    unit = float(largest.max())
    if not size >= FEW * unit > 0:
        return math.inf
    spread = float(np.std(means / unit, ddof=1)) / math.sqrt(len(means))
    # Maxima that differ widely point to a singularity, with larger values to come. `beyond` covers
    # the steepest ones better, but would swamp the error of a tail like Student's.
    unseen = 1 + 3 * (1 - float(np.median(largest)) / unit)
    return unit * max(spread, unseen / (n * len(means)))


def beyond(peaks: Vector) -> float:
    """How far a sum may be off, in units of its largest term, from each replication's largest.

    Near a singularity like u^-a, the terms still to come add a / (1 - a) times the largest that is
    to be expected. That counts twice, since Hill's estimate of a is rough. The largest that was
    seen will not do: a run stops just when that happens to be small.
    """
    if len(seen := np.sort(peaks[peaks > 0])) < 2:
        return 1.0
    power = min(float(np.log(seen[1:] / seen[0]).mean()), _STEEPEST)
    expected = float(np.median(seen)) * len(seen) ** power / float(seen[-1])
    return max(1.0, expected * (1 + 2 * power / (1 - power)))
