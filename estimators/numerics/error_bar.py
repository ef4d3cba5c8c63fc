"""The error bar of a mean of independent replications.

It is made of three parts.

1. The spread: the standard error s of the replications, with Student's quantile t.
2. A bound b on any bias, which is added to the interval's end.
3. Unseen mass. Replications that all lack some rare kind of sample agree with each other, and are
   all wrong. Let one such sample, the pseudo-sample, move the estimate by d. If the truth lies r
   away, the run lacks r / d of them, and their Poisson count adds d r to the variance. The score
   interval (Wilson, 1927) ends where r is as large as that variance allows:

       r^2 = (t s)^2 + c d r.

   With c = -log(0.025) in place of the normal law's 1.96^2, this is the exact Poisson limit c d
   when nothing was seen. It stays within 3 % of that limit for any count of equal samples, and
   tends to Student's t s as d / s vanishes.

The interval reaches r + b to each side, and each side has its own d and b.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from ..arrays import Vector

MISS = 0.025
"""The chance that an interval misses, on each side."""
UNSEEN = -math.log(MISS)
"""c = 3.69: a kind of sample that is expected this often is absent with the chance `MISS`."""
FEW = 30
"""When fewer terms than this carry a whole sum, their spread says little."""

_LEAST_INDEX = 1.1  # at a tail index of 1 the mean excess is infinite, and estimates are rough


@dataclass(frozen=True)
class ErrorBar:
    """The 95 % interval from `below` under an estimate to `above` over it. Numbers, or arrays."""

    spread: Any
    student: float
    below: Any
    above: Any

    @classmethod
    def of(
        cls, spread: Any, student: float, pseudo: tuple[Any, Any], bias: tuple[Any, Any] = (0, 0)
    ) -> Self:
        """From s, t, and the pairs of d and of b, each downwards and then upwards."""
        halves = (UNSEEN * d / 2 for d in pseudo)
        reach = (h + np.hypot(h, student * spread) + b for h, b in zip(halves, bias, strict=True))
        return cls(spread, student, *reach)

    @property
    def stderr(self) -> float:
        """The spread, raised if need be until the interval lies within max(c, t) of it.

        So it is s for a well-sampled estimate, and d for replications that all agree.
        """
        return float(max(self.spread, max(self.below, self.above) / max(UNSEEN, self.student)))


def student_quantile(replications: int) -> float:
    return float(special.stdtrit(replications - 1, 1 - MISS))


def standard_error(values: Vector) -> float:
    """Of the mean of independent replications."""
    size = float(np.abs(values).max()) or 1.0  # squares of tiny values would underflow
    spread = float((values / size).std(ddof=1)) if np.ptp(values) else 0.0
    return size * spread / math.sqrt(len(values))


def variance_interval(values: Vector) -> tuple[float, float]:
    """The 95 % interval of the variance of independent replications, relative to their own.

    Under RQMC they are far from normal. So the chi-square interval is widened to Bonett's (2006),
    which allows for their kurtosis. That is taken around the median, as a sample's falls short.
    """
    count, z = len(values), -special.ndtri(MISS)
    low, high = (count - 1) / special.chdtri(count - 1, [MISS, 1 - MISS])
    if count > 2 * z and np.ptp(values):
        scaled = (values - np.median(values)) / np.ptp(values)
        kurtosis, factor = np.mean(scaled**4) / scaled.var() ** 2, count / (count - z)
        reach = math.exp(z * factor * math.sqrt((kurtosis - 1 + 3 / count) / (count - 1)))
        low, high = min(low, factor / reach), max(high, factor * reach)
    return float(low), float(high)


def mean_excess(x: Any, index: float) -> Any:
    """E(X - x | X > x) = x / (index - 1), for a Pareto tail."""
    return x / (max(index, _LEAST_INDEX) - 1)


def pseudo_term(largest: Vector, sequential: bool = False) -> float:
    """The size of one more term of an integral, beyond the `largest` of each replication.

    That is the largest of all plus its mean excess, by Hill's (1975) index of these maxima. The
    excess counts twice, since so few give a rough index. A `sequential` run tends to stop just when
    its largest term is small, so it starts from the largest that the index leads one to expect.
    """
    seen = np.sort(largest[largest > 0])
    power = float(np.log(seen[1:] / seen[0]).sum()) / max(len(seen) - 1, 1)
    index = max(1 / power, _LEAST_INDEX) if power else math.inf
    top = np.median(seen) * len(seen) ** (1 / index) if sequential else seen[-1]
    return float(max(top + 2 * mean_excess(top, index), seen[-1]))


def integral_stderr(means: Vector, largest: Vector, size: float, n: int) -> float:
    """For replications that are means of n terms. Infinite if a few terms carry the whole sum.

    `size` is the sum of the sizes of all terms.
    """
    if not size >= FEW * largest.max() > 0:
        return math.inf
    d = pseudo_term(largest) / (n * len(means))
    return ErrorBar.of(standard_error(means), student_quantile(len(means)), (d, d)).stderr
