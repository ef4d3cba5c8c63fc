"""Models: immutable maps from independent inputs to a loss.

`protocols` says what a method may ask of a model; the other modules are the models.
"""

from .credit import CreditBook
from .obligors import Obligors
from .protocols import FactorDefaults, Model, Support

__all__ = ["CreditBook", "FactorDefaults", "Model", "Obligors", "Support"]
