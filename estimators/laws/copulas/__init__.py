"""Copulas."""

from .archimedean import AMH, Clayton, Frank, Gumbel, Independence, Joe
from .base import Copula
from .elliptical import GaussianCopula, TCopula
from .frailty import Frailty
from .skew_t import SkewTCopula

__all__ = [
    "AMH",
    "Clayton",
    "Copula",
    "Frailty",
    "Frank",
    "GaussianCopula",
    "Gumbel",
    "Independence",
    "Joe",
    "SkewTCopula",
    "TCopula",
]
