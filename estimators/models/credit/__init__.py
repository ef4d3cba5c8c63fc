"""Credit models: obligors whose losses are independent given a few common factors Y.

The estimators for books know such a model by two things alone, which `FactorDefaults` hands out:

factors      the law of Y, by its rate function I(y) = -log p(y) + constant
conditional  the loss given Y, by its cumulant generating function and its twisted draws

`CreditBook` implements them for defaults, as a Bernoulli mixture:

book         the model, as a caller describes it
rows         what its rows must agree on, and pools written out
loans        what a default costs
quantiles    the beta laws of the losses given default, as tables
expectations the mean loss, where that takes quadrature
noise        the uniforms of obligors and loans
obligors     who defaults given Y, whatever the link from Y to the default probabilities
defaults     the cumulant function of that loss, and its strata
sampler      its twisted draws
probit       the link of the Gaussian and t copulas, under which an index can be integrated out
frailty      the link of the Archimedean copulas
kernel       the compiled loop over obligors
severities   that over the random losses given default
integration  that for components and candidates, with each obligor's own default integrated out
formulas     the Basel formula and the one-factor limit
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
    Sums,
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
    "Sums",
    "TwistedLosses",
    "adding_parts",
]
