"""The mixing variable W, known by its quantile function alone.

Rectangles work with the shock S = 1 / sqrt(W), which multiplies their limits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from ...arrays import Vector
from ...numerics.gamma import log_gamma_quantile
from ...numerics.student import student_log_density

DEEPEST = 700.0  # the logit beyond which a probability underflows
_LARGEST_LOG_SHOCK = 700.0
_BASELINE = 8.0  # logits over which a tail's slope is measured


@dataclass(frozen=True)
class Mixing:
    log_quantile: Callable[[Vector], Vector]
    """From the logit of a probability to log W. It may have jumps and flat stretches."""
    reach: float = DEEPEST
    """The logit up to which that function holds: 36 if it goes through the probability itself.

    Beyond it the tail goes on as a power law, and what comes from there is counted as error.
    """
    lower_reach: float = DEEPEST
    log_density: Callable[[Vector, int], Vector] | None = None
    """The mixture's, from the logarithms of squared distances and `dim`, if it has a formula."""

    @staticmethod
    @lru_cache(maxsize=64)
    def student(df: float) -> "Mixing | None":
        """That of a t law. With infinite df there is none."""
        if not df > 0:
            raise ValueError(f"df must be positive, got {df}.")
        if df == math.inf:
            return None
        return Mixing(partial(_log_inverse_gamma, df / 2), log_density=partial(_t_density, df))

    def logs(self, logits: Vector) -> Vector:
        """Of W, at any logits."""
        within = np.clip(logits, -self.lower_reach, self.reach)
        logs = self.log_quantile(within)
        if (wrong := np.isnan(logs)).any():
            raise ValueError(f"The mixing quantile is NaN at the logit {logits[wrong][0]}.")
        if (within == logits).all():
            return logs
        beyond = np.clip(logits - within, -1e100, 1e100)
        return logs + beyond * np.where(beyond < 0, *self._slopes)

    def shocks(self, logits: Vector) -> Vector:
        return np.exp(np.clip(-self.logs(logits) / 2, -_LARGEST_LOG_SHOCK, _LARGEST_LOG_SHOCK))

    def over(self, log_unit: float) -> "Mixing":
        """That of W in another unit."""
        return Mixing(partial(_less, self.log_quantile, log_unit), self.reach, self.lower_reach)

    def has_moment(self, order: float) -> bool:
        """Whether E W^order is finite, going by the last stretch within reach."""
        if order < 0 and self.logs(np.array([-self.lower_reach]))[0] == -math.inf:
            return False
        slope = self._slopes[order > 0]
        if abs(order) * slope < 1 - 1e-7:
            return True
        # A slope that is still falling, as a lognormal's is, belongs to no power.
        middle = (self.reach if order > 0 else -self.lower_reach) / 2
        halfway = np.diff(self.logs(middle + np.array([-0.5, 0.5]) * _BASELINE))[0] / _BASELINE
        return bool(slope < 0.85 * halfway)

    @cached_property
    def has_zeros(self) -> bool:
        """Whether W can be 0. Values that sink to 0 through 1e-100 have only underflowed."""
        logs = self.logs(self.grid[0])
        return bool(logs[0] == -math.inf and (logs[logs > -math.inf] > -230).all())

    @property
    def log_unreached(self) -> float:
        """Of the probability that W is out of reach."""
        return float(np.logaddexp(-self.reach, -self.lower_reach))

    @cached_property
    def grid(self) -> tuple[Vector, Vector]:
        """Logits over the range of doubles, closest in the middle, and the shocks at them."""
        side = np.concatenate([np.arange(0.125, 12, 0.125), np.arange(12, DEEPEST + 1, 4)])
        logits = np.concatenate([-side[::-1], [0], side])
        return logits, self.shocks(logits)

    @cached_property
    def _slopes(self) -> tuple[float, float]:
        """Of log W against the logit, at the lower end and at the upper."""
        low, high = -self.lower_reach, self.reach
        logs = self.log_quantile(np.array([low, low + _BASELINE, high - _BASELINE, high]))
        with np.errstate(invalid="ignore"):
            lower, _, upper = np.nan_to_num(np.diff(logs), posinf=0, neginf=0).clip(0) / _BASELINE
        return float(lower), float(upper)


def _less(function: Callable[[Vector], Vector], amount: float, logits: Vector) -> Vector:
    return function(logits) - amount


def _log_inverse_gamma(shape: float, logits: Vector) -> Vector:
    return math.log(shape) - log_gamma_quantile(shape, -logits)


def _t_density(df: float, log_squares: Vector, dim: int) -> Vector:
    return student_log_density(df, log_squares / 2, dim)
