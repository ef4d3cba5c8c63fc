"""The one criterion for proposals: the relative mean squared error that a run of N would have.

    N MSE(N) = v + rare(N) + N (2 missed(N))^2,   summed over the estimands.

v is the variance of a sample in a short trial, which shows what stratification and RQMC gain. A
trial cannot see values that are rarer than it is long, and a proposal that misses a failure region
looks all the better for it. So the other two terms come from the weighted pilot sample, with no new
evaluation. Let Y = h p / q be the value of a sample, scaled to have the mean 1, and

    Q(y) = P_q(Y > y) = E_p[q / p; Y > y].

A run of N has no value above y with the probability exp(-N Q(y)). What lies above its largest value
is missing from its mean and its spread alike, and what lies above the largest value y_T of a usual
trial is missing from v:

    missed(N) = integral of Q(y) exp(-N Q(y)) dy
    rare(N)   = integral of 2 (y - y_T)+ Q(y) (1 - exp(-N Q(y))) dy

`missed` is doubled because a region that only the pilot's chains saw has half of its mass.

A plan must serve runs of any size, since n grows under `rtol` and a larger n reuses stored work. So
proposals are compared by the geometric mean over N, and `missed` goes into the plan as a curve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Matrix, Vector
from ..measures import Curve, MissedMass
from ..measures.missed import RUN_SIZES
from .estimands import Estimands

MIXTURE_GAIN = 3
"""In the second moment, for which half of a method's samples go to the pilot's mixture."""

_SEEN = 1e-3  # Q(y_T): a usual trial has some four values above it
_IN_DOUBT = 0.25  # the share that a failed search is taken to miss: less than a blind proposal
_COMPARED = (RUN_SIZES > 1e3) & (RUN_SIZES < 1e7)  # the sizes of the runs that users make
_USUAL = np.isin(RUN_SIZES, [2**16, 2**18])  # on either side of the default


@dataclass(frozen=True, eq=False)
class Assessment:
    missed: Matrix
    rare: Matrix
    """Both by estimand and run size."""
    second_moment: float = math.inf
    """E_q Y^2, summed."""
    variance: float = 0.0
    """v. Before the trial it is 0, and `cost` is a lower bound."""

    @classmethod
    def of(cls, relative: Matrix, masses: Vector, weights: Vector) -> Self:
        """From a weighted sample: h / E h by point and estimand, and the proposal's p / q."""
        missed, rare = np.zeros((2, relative.shape[1], len(RUN_SIZES)))
        for k, payoffs in enumerate(relative.T):
            order = np.argsort(-payoffs * weights, kind="stable")[: np.count_nonzero(payoffs)]
            values = np.append((payoffs * weights)[order], 0.0)
            chances = np.cumsum(masses[order] / np.maximum(weights[order], 1e-300))
            absent = np.exp(-np.minimum(np.outer(RUN_SIZES, chances), 700))
            missed[k] = absent @ (chances * -np.diff(values))
            excess = np.maximum(values - values[np.searchsorted(chances, _SEEN)], 0)
            rare[k] = (1 - absent) @ (chances * -np.diff(excess**2))
        second_moment = np.sum((masses * weights) @ relative**2)
        return cls(np.minimum(missed, 1), rare, float(second_moment))

    @classmethod
    def declared(cls, missed: MissedMass, estimands: Estimands) -> Self:
        """For a method with a pilot of its own, and no density at the points of another's."""
        shares = np.transpose([missed.at(estimands.points, size) for size in RUN_SIZES])
        return cls(np.minimum(shares, _IN_DOUBT), np.zeros_like(shares))

    def with_trial(self, trial: Sequence[Curve], estimands: Estimands, scales: Vector) -> Self:
        """The `trial` has a curve for each output. `scales` are the estimands' values."""
        runs = len(trial[0].survivals)
        relative = np.reshape(estimands.replicated(trial), (len(scales), runs)) / scales[:, None]
        variances = relative.var(axis=1, ddof=1) * trial[0].samples / runs
        return replace(self, variance=float(variances.sum()))

    def cost(self, work: float = 1.0) -> float:
        """N MSE(N), where a sample takes `work` times as long as the loss alone."""
        each = work * (self.variance + self.rare.sum(axis=0)) + self._biases
        return float(np.exp(np.log(each[_COMPARED] + 1e-300).mean()))

    @property
    def mostly_missed(self) -> bool:
        return replace(self, missed=0 * self.missed).cost() < self.cost() / 2

    @property
    def would_be_flagged(self) -> bool:
        """Whether a run of the usual size would miss more of some estimand than is tolerated."""
        return bool((self.missed[:, _USUAL].mean(axis=1) > MissedMass.tolerated).any())

    def missed_mass(self, estimands: Estimands, output: int = 0) -> MissedMass:
        """A VaR's probability and premium, whose points are neighbouring floats, share a row."""
        order = np.argsort(estimands.points, kind="stable")
        order = order[estimands.outputs[order] == output]
        points = estimands.points[order]
        starts = np.flatnonzero(points > np.nextafter(np.append(-np.inf, points[:-1]), np.inf))
        return MissedMass.around(points[starts], np.maximum.reduceat(self.missed[order], starts))

    @property
    def _biases(self) -> Vector:
        return np.asarray(RUN_SIZES * np.square(2 * self.missed).sum(axis=0))
