"""The mixing variable W, known by its quantile function alone.

The code works with the shock S = 1 / sqrt(W), which multiplies a rectangle's limits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from ...arrays import Vector
from ...numerics.gamma import log_gamma_quantile

_LARGEST_LOG_SHOCK = 700.0


@dataclass(frozen=True)
class Mixing:
    log_quantile: Callable[[Vector], Vector]
    """From the logit of a probability to log W. It may have jumps and flat stretches."""
    reach: float = 700.0
    """The logit up to which that function holds: 36 if it goes through the probability itself.

    What lies beyond is counted as error.
    """

    @staticmethod
    @lru_cache(maxsize=64)
    def student(df: float) -> "Mixing | None":
        """That of a t law. With infinite df there is none."""
        if not df > 0:
            raise ValueError(f"df must be positive, got {df}.")
        return None if df == math.inf else Mixing(partial(_log_inverse_gamma, df / 2))

    def shocks(self, logits: Vector) -> Vector:
        logs = self.log_quantile(np.clip(logits, -self.reach, self.reach))
        if (wrong := np.isnan(logs)).any():
            raise ValueError(f"The mixing quantile is NaN at the logit {logits[wrong][0]}.")
        return np.exp(np.clip(-logs / 2, -_LARGEST_LOG_SHOCK, _LARGEST_LOG_SHOCK))

    @cached_property
    def grid(self) -> tuple[Vector, Vector]:
        """Logits over the whole reach, closest in the middle, and the shocks at them."""
        side = np.concatenate([np.arange(0.125, 12, 0.125), np.arange(12, self.reach, 4)])
        side = np.append(side[side < self.reach], self.reach)
        logits = np.concatenate([-side[::-1], [0], side])
        return logits, self.shocks(logits)


def _log_inverse_gamma(shape: float, logits: Vector) -> Vector:
    return math.log(shape) - log_gamma_quantile(shape, -logits)
