"""A semi-parametric margin: a centre read from data, between generalized Pareto tails.

McNeil and Frey (2000), as used by Arbenz et al. (2018), section 6.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Vector
from ...numerics.logits import expit, softplus
from .base import Margin, Tabulated


@dataclass(frozen=True)
class ParetoTail:
    """Beyond `threshold` lies `probability`, and the distance from it is generalized Pareto."""

    threshold: float
    probability: float
    shape: float
    scale: float

    @property
    def index(self) -> float:
        """The order from which on the moments are infinite."""
        return 1 / self.shape if self.shape > 0 else math.inf

    @property
    def mean_excess(self) -> float:
        return self.scale / (1 - self.shape) if self.shape < 1 else math.inf

    @property
    def most_excess(self) -> float:
        return -self.scale / self.shape if self.shape < 0 else math.inf

    def excess(self, depths: Array) -> Array:
        """The excess that is passed by a share exp(-depth) of this tail."""
        if self.shape == 0:
            return self.scale * depths
        with np.errstate(over="ignore"):
            return self.scale * np.expm1(self.shape * depths) / self.shape


@dataclass(frozen=True, eq=False)
class Spliced:
    """The centre's quantiles are linear between knots: flat at an atom, and upright at a gap."""

    probabilities: Vector
    values: Vector
    lower: ParetoTail | None
    upper: ParetoTail | None
    """None where the law ends with its centre."""

    def quantile(self, logits: Array) -> Array:
        """At the logit of a probability."""
        values = np.asarray(np.interp(expit(logits), self.probabilities, self.values))
        for sign, tail in self._tails:
            beyond = sign * logits > math.log(1 / tail.probability - 1)
            if beyond.any():  # a pilot's searches come with a few points at a time
                depths = softplus(sign * logits[beyond]) + math.log(tail.probability)
                values[beyond] = tail.threshold + sign * tail.excess(depths)
        return values

    def margin(self) -> Margin:
        mean = float(np.diff(self.probabilities) @ (self.values[:-1] + self.values[1:])) / 2
        ends = {-1: float(self.values[0]), 1: float(self.values[-1])}
        indices = dict.fromkeys(ends, math.inf)
        for sign, tail in self._tails:
            mean += tail.probability * (tail.threshold + sign * tail.mean_excess)
            ends[sign], indices[sign] = tail.threshold + sign * tail.most_excess, tail.index
        return Tabulated(
            function=self.quantile,
            low=ends[-1],
            high=ends[1],
            mean=mean,
            tail_indices=(indices[-1], indices[1]),
            precision=1e-12,
        )

    @property
    def _tails(self) -> list[tuple[int, ParetoTail]]:
        return [(sign, tail) for sign, tail in ((-1, self.lower), (1, self.upper)) if tail]
