"""Copulas."""

from .base import Copula
from .elliptical import GaussianCopula, TCopula
from .frailty import Frailty

__all__ = ["Copula", "Frailty", "GaussianCopula", "TCopula"]
