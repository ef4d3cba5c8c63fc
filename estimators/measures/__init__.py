"""From weighted losses to estimates.

tail        the bounded summary of a replication, which merges
edges       where a tail's bins go
curve       survival values, stop-loss premiums and quantiles of replicated tails
estimates   the measures, with their errors, intervals and flags
targets     what a study asks for
"""

from .curve import Curve
from .estimates import ESTIMATES_VERSION, MEASURES, Estimate, Estimates, Flag
from .tail import Tail
from .targets import Targets

__all__ = [
    "ESTIMATES_VERSION",
    "MEASURES",
    "Curve",
    "Estimate",
    "Estimates",
    "Flag",
    "Tail",
    "Targets",
]
