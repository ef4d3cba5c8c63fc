"""Models: immutable maps from independent inputs to a loss.

capabilities  what a method may ask of a model
known       the support, moments and accuracy of a loss
credit      a book of loans
risks       margins joined by a copula, on which the next four rest
aggregate   a weighted sum of risks
reinsurance that sum before and after treaties
market      a portfolio's loss in value
function    a user's function of risks
reach       the nearer point that stands in for one at which it fails far out
own         a user's class, which becomes such a function
options     the discounted payoffs of Asian, rainbow and basket options
rectangle   whether a normal mixture falls in a rectangle
monotone    a loss that never falls as an input rises
amounts     sums that are exact in decimal
checks      arrays as callers give them
"""

from .aggregate import Aggregate
from .capabilities import (
    Additive,
    AdditiveRisks,
    Ceding,
    CopulaRisks,
    FactorDefaults,
    LossModel,
    Model,
    Monotone,
    Separable,
)
from .credit import CreditBook, CreditRiskPlus, MigrationBook
from .function import LossFunction
from .known import Accuracy, Components, Known, KnownLoss, Moments, Support
from .market import Market
from .monotone import MonotoneForm
from .options import AsianOption, BasketOption, RainbowOption
from .own import as_loss_model
from .rectangle import InRectangle
from .reinsurance import Reinsured, Treaty

MODEL_CLASSES: tuple[type[LossModel], ...] = (
    *(CreditBook, CreditRiskPlus, MigrationBook),
    *(Aggregate, InRectangle, LossFunction, Market, Reinsured),
    *(AsianOption, BasketOption, RainbowOption),
)

__all__ = [
    "MODEL_CLASSES",
    "Accuracy",
    "Additive",
    "AdditiveRisks",
    "Aggregate",
    "AsianOption",
    "BasketOption",
    "Ceding",
    "Components",
    "CopulaRisks",
    "CreditBook",
    "CreditRiskPlus",
    "FactorDefaults",
    "InRectangle",
    "Known",
    "KnownLoss",
    "LossFunction",
    "LossModel",
    "Market",
    "MigrationBook",
    "Model",
    "Moments",
    "Monotone",
    "MonotoneForm",
    "RainbowOption",
    "Reinsured",
    "Separable",
    "Support",
    "Treaty",
    "as_loss_model",
]
