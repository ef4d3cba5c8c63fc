"""Credit models: obligors whose losses are independent given a few common factors Y.

The estimators for books know such a model by two things alone, which `FactorDefaults` hands out:

factors      the law of Y, by its rate function I(y) = -log p(y) + constant
conditional  the loss given Y, by its cumulant generating function and its twisted draws

Three models implement them. `CreditBook` is here, and the packages `migration` and `sectors` have
`MigrationBook` and `CreditRiskPlus`. All three rest on:

base         a book's rows
rows         what those must agree on, and pools written out
latent       their loadings, under a Gaussian or t copula
loans        what a default costs
quantiles    the beta laws of the losses given default, as tables
noise        the uniforms of obligors and loans
strata       the strata by large obligors, and the tilt of the losses given default

The defaults of one period are a Bernoulli mixture:

default_book its support, moments and components
book         `CreditBook`, as a caller describes it
expectations the mean loss, where that takes quadrature
obligors     who defaults given Y, whatever the link from Y to the default probabilities
defaults     the cumulant function of that loss
sampler      its twisted draws
probit       the link of the Gaussian and t copulas, under which an index can be integrated out
frailty      the link of the Archimedean copulas
kernel       the compiled loop over obligors
severities   that over the random losses given default
integration  that for components and candidates, with each obligor's own default integrated out
formulas     the Basel formula and the one-factor limit
bonds        a bond's value in each rating, from forward curves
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
from .migration import MigrationBook
from .sectors import CreditRiskPlus

__all__ = [
    "ConditionalLoss",
    "CreditBook",
    "CreditRiskPlus",
    "Cumulant",
    "FactorLaw",
    "Line",
    "LinearIndex",
    "LossNodes",
    "MigrationBook",
    "NormalFactors",
    "Stratum",
    "StudentFactors",
    "Sums",
    "TwistedLosses",
    "adding_parts",
]
