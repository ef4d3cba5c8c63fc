"""Credit models: obligors whose losses are independent given a few common factors Y.

The estimators for books know such a model by two things alone, which `FactorDefaults` hands out:

factors      the law of Y, by its rate function I(y) = -log p(y) + constant
conditional  the loss given Y, by its cumulant generating function and its twisted draws

`CreditBook` implements them for defaults, as a Bernoulli mixture:

book         the model, as a caller describes it
loans        what a default costs
obligors     who defaults given Y, whatever the link from Y to the default probabilities
defaults     the cumulant function and the twisted draws of that loss
probit       the link of the Gaussian and t copulas, under which an index can be integrated out
frailty      the link of the Archimedean copulas
kernel       the compiled loop over obligors
monotone     the book as a monotone function of all its inputs, for splitting
"""

from .book import CreditBook
from .conditional import (
    ConditionalLoss,
    Cumulant,
    Line,
    LinearIndex,
    LossNodes,
    Stratum,
    TwistedLosses,
    adding_parts,
)
from .factors import FactorLaw, NormalFactors, StudentFactors

__all__ = [
    "ConditionalLoss",
    "CreditBook",
    "Cumulant",
    "FactorLaw",
    "Line",
    "LinearIndex",
    "LossNodes",
    "NormalFactors",
    "Stratum",
    "StudentFactors",
    "TwistedLosses",
    "adding_parts",
]
