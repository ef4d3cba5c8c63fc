"""From weighted losses to estimates with error bars.

A replication of n samples with losses L_i and likelihood ratios W_i estimates the survival curve
S(x) = P(L > x) by sum(W_i; L_i > x) / n. Every measure is read from the replications' mean curve:
E(L - x)+ is its integral from x up, the VaR its inverse, and the ES a sum of the two. So one band
around S gives all error bars. docs/errors.md has the whole account.

targets         what a study asks for
edges           where a histogram's bins and sections go
tail            the weighted histogram of a replication, which merges
curve           survival values, premiums and quantiles of replicated tails
missed          the share of a measure that a proposal is expected to miss
band            the error bars of the curve and of its integrals
quantile        the VaR and its interval
contributions   the allocation of the expected shortfall
estimate        a value with its error, interval and flags
estimates       the measures, and the tests that flag them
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
