"""CreditRisk+ (Credit Suisse Financial Products, 1997).

Sector j has a gamma variable G[j] of mean 1. Given those, obligor k defaults at the intensity

    pd[k] (1 - sum w[k, j]  +  sum w[k, j] G[j]).

book       the model, as a caller describes it
laws       the sectors' variables: independent, or joined by a copula
bernoulli  at most one default each, with the intensity as its chance, up to 1
poisson    a Poisson number of defaults: the cumulant function, the strata and the twisted draws
kernel     the compiled loops of those draws
"""

from .book import CreditRiskPlus

__all__ = ["CreditRiskPlus"]
