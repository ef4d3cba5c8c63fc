"""From weighted losses to estimates.

tail            the bounded summary of a replication, which merges
edges           where a tail's bins and sections go
curve           survival values, stop-loss premiums and quantiles of replicated tails
estimate        a value with its error, interval and flags
estimates       the measures
missed          the share of a measure that a proposal is expected to miss
steps           the VaR at a level on a step of the distribution function
contributions   the allocation of the expected shortfall
targets         what a study asks for
"""

from .curve import Curve
from .estimate import Estimate, Flag
from .estimates import BY_COMPONENT, ESTIMATES_VERSION, MEASURES, Estimates
from .missed import MissedMass
from .tail import Sections, Tail
from .targets import Targets

__all__ = [
    "BY_COMPONENT",
    "ESTIMATES_VERSION",
    "MEASURES",
    "Curve",
    "Estimate",
    "Estimates",
    "Flag",
    "MissedMass",
    "Sections",
    "Tail",
    "Targets",
]
