"""The law of a frailty V, and the gamma law as its simplest case.

Given V the components are independent, so the joint survival function is the mean of
prod_j (1 - exp(-V t_j)). Unlike the sum by inclusion and exclusion, this has nothing to cancel.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ....arrays import Array, Vector
from ....numerics.gamma import log_gamma_quantile
from ....numerics.logits import normal_of, softplus
from ....numerics.quadrature import log_integral
from .logs import log_exponential_cdf

_FARTHEST = 1e12  # a logit
_NEARLY_NORMAL = 1e5  # the gamma shape from which SciPy's lower tail loses digits


class MixingLaw(ABC):
    def log_quantile(self, logits: Array) -> Array:
        """Finite even at infinite logits, so that it never meets an opposite infinity."""
        flat = np.clip(np.ravel(logits), -_FARTHEST, _FARTHEST)
        return self._log_quantile(flat).reshape(np.shape(logits))

    def log_survival(self, log_t: Vector) -> float:
        """Of the copula, at one point."""

        def integrand(logits: Array) -> Array:
            log_density = -softplus(logits) - softplus(-logits)
            return log_density + log_all_exceed(self.log_quantile(logits), log_t)

        return log_integral(integrand)

    @abstractmethod
    def _log_quantile(self, logits: Vector) -> Vector: ...


@dataclass(frozen=True)
class One(MixingLaw):
    def log_survival(self, log_t: Vector) -> float:
        return float(log_exponential_cdf(log_t).sum())

    def _log_quantile(self, logits: Vector) -> Vector:
        return np.zeros_like(logits)


@dataclass(frozen=True)
class Gamma(MixingLaw):
    shape: float

    def _log_quantile(self, logits: Vector) -> Vector:
        if self.shape < _NEARLY_NORMAL:
            return log_gamma_quantile(self.shape, logits)
        # Temme (1992), in the variable eta^2 / 2 = r - 1 - log r, where r = quantile / shape.
        # It is cut off where the series end, at logits beyond half the shape.
        eta = np.clip(normal_of(logits) / math.sqrt(self.shape), -1, 1)
        first = np.polyval([-7 / 6480, 1 / 1620, 1 / 36, -1 / 3], eta)
        second = np.polyval([-7 / 2592, -7 / 405], eta)
        eta += (first + second / self.shape) / self.shape
        log_ratio = np.polyval([1 / 17010, 1 / 4320, -1 / 270, 1 / 36, -1 / 6, 1, 0], eta)
        logarithm: Vector = math.log(self.shape) + log_ratio
        return logarithm


def log_all_exceed(log_v: Array, log_t: Vector) -> Array:
    """The logarithm of the joint survival function given each V."""
    distinct, counts = np.unique(log_t, return_counts=True)
    logarithm: Array = log_exponential_cdf(log_v[..., None] + distinct) @ counts.astype(np.float64)
    return logarithm
