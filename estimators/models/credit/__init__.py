"""A book of loans.

book        the model, as a caller describes it
obligors    who defaults, given Gaussian factors and a shock
frailty     the same under an Archimedean copula
loans       what the defaults cost
rising      the book as a monotone function of all its randomness
"""

from .book import CreditBook
from .frailty import FrailtyObligors
from .obligors import Obligors

__all__ = ["CreditBook", "FrailtyObligors", "Obligors"]
