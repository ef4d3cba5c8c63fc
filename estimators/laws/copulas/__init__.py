"""Copulas."""

from .base import Copula
from .frailty import Frailty

__all__ = ["Copula", "Frailty"]
