"""Dynamic splitting: a static problem as the end of a Markov process, which is then split.

Fits losses that are monotone in their inputs, however heavy their tails. Lam (2021), chapter 4.

    process     the gamma process in which the inputs are embedded
    pilot       the thresholds to aim at, and the times at which to split
    branch      one independent run through those times
    survivors   a sample given the rare event
    chain       classical splitting of a user's own Markov chain
"""

from .branch import SplittingPlan, advance, replicate
from .chain import split_chain
from .pilot import calibrate, check
from .survivors import survivors

__all__ = [
    "SplittingPlan",
    "advance",
    "calibrate",
    "check",
    "replicate",
    "split_chain",
    "survivors",
]
