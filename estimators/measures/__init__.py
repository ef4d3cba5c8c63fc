"""From weighted losses to estimates with error bars.

A replication of n samples with losses L_i and likelihood ratios W_i estimates the survival curve
S(x) = P(L > x) by sum(W_i; L_i > x) / n. Every measure is read from the replications' mean curve:
E(L - x)+ is its integral from x up, the VaR its inverse, and the ES a sum of the two. So one band
around S gives all error bars. docs/errors.md has the whole account.

table           the measures, by name
targets         the places in the tail that they depend on
edges           where a histogram's bins and sections go
tail            the weighted histogram of a replication, which merges
rounding        the digits of it that are kept
curve           survival values, premiums and quantiles of replicated tails
missed          the share of a measure that a proposal is expected to miss
band            the error bars of the curve and of its integrals
quantile        the VaR and its interval
contributions   the allocation of the expected shortfall
var_contributions  that of the VaR
groupings       sums of components
tail_scenario   the drivers' means beyond the VaR
increments      what each candidate would add to the expected shortfall
treaties        what a treaty pays
estimate        a value with its error, interval and flags
estimates       the measures of one run's tails, and the tests that flag them
far_failures    what they allow for a user's function that failed far out
loss            those of a loss with all its runs, and the ones that combine several estimates
rows            many estimates as an array
reading         all that a study asks for, in that form
change          the paired difference of two runs
"""

from .curve import Curve
from .estimate import Estimate, Flag
from .estimates import ESTIMATES_VERSION, TailEstimates
from .groupings import Grouping
from .loss import LossEstimates
from .missed import MissedMass
from .rounding import TAILS_VERSION
from .table import MEASURES, Asked, by_component, request, targets_of
from .tail import Sections, Tail
from .targets import Layer, Targets

__all__ = [
    "ESTIMATES_VERSION",
    "MEASURES",
    "TAILS_VERSION",
    "Asked",
    "Curve",
    "Estimate",
    "Flag",
    "Grouping",
    "Layer",
    "LossEstimates",
    "MissedMass",
    "Sections",
    "Tail",
    "TailEstimates",
    "Targets",
    "by_component",
    "request",
    "targets_of",
]
