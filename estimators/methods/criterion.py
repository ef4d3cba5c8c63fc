"""The one criterion for proposals: the relative mean squared error that a run of N would have.

    N MSE(N) = v + rare(N) + N missed(N)^2,   summed over the estimands.

v is the variance of a sample in a short trial, which shows what stratification and RQMC gain. A
trial cannot see values that are rarer than it is long, and a proposal that misses a failure region
looks all the better for it. So the other two terms come from the weighted pilot sample, with no new
evaluation. Order its points by the value y = h p / q that the proposal would give them, and let Q
be the proposal's probability of values at least as large. A run of N has none of those with the
probability exp(-N Q), and so, with h scaled to have the mean 1,

    missed(N) = E_p[h exp(-N Q)]
    rare(N)   = E_p[h y (exp(-T Q) - exp(-N Q))+]

where a trial sees values with Q above 1 / T. `rare` is their part of the second moment E_q y^2.

A plan must serve runs of any size, since n grows under `rtol` and a larger n reuses stored work. So
proposals are compared by the geometric mean over N, and `missed` goes into the plan as a curve.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Matrix, Vector
from ..measures import Curve, MissedMass
from ..measures.missed import RUN_SIZES
from .estimands import Estimands

_SEEN = 1024  # T: a usual trial has some four samples of this rarity
_COMPARED = (RUN_SIZES > 1e3) & (RUN_SIZES < 1e7)  # the sizes of the runs that users make


@dataclass(frozen=True, eq=False)
class Assessment:
    missed: Matrix
    rare: Matrix
    """Both by estimand and run size."""
    variance: float = 0.0
    """v. Before the trial it is 0, and `cost` is a lower bound."""

    @classmethod
    def of(cls, relative: Matrix, masses: Vector, weights: Vector) -> Self:
        """From a weighted sample: h / E h by point and estimand, and the proposal's p / q."""
        missed, rare = np.zeros((2, relative.shape[1], len(RUN_SIZES)))
        for k, payoffs in enumerate(relative.T):
            values = payoffs * weights
            order = np.argsort(-values, kind="stable")[: np.count_nonzero(values)]
            chances = np.cumsum(masses[order] / weights[order])
            absent = np.exp(-np.minimum(np.outer(RUN_SIZES, chances), 700))
            shares = (masses * payoffs)[order]
            missed[k] = absent @ shares
            rare[k] = np.maximum(np.exp(-_SEEN * chances) - absent, 0) @ (shares * values[order])
        return cls(np.minimum(missed, 1), rare)

    def with_trial(self, trial: Curve, estimands: Estimands, scales: Vector) -> Self:
        """`scales` are the estimands' values."""
        kinds = zip(estimands.points, estimands.premium, estimands.mean, strict=True)
        values = [
            trial.means() if mean else (trial.stop_loss if premium else trial.survival)(x).values
            for x, premium, mean in kinds
        ]
        runs = len(trial.survivals)
        relative = np.reshape(values, (len(scales), runs)) / scales[:, None]
        variances = relative.var(axis=1, ddof=1) * trial.samples / runs
        return replace(self, variance=float(variances.sum()))

    def cost(self, work: float = 1.0) -> float:
        """N MSE(N), where a sample takes `work` times as long as the loss alone."""
        each = work * (self.variance + self.rare.sum(axis=0)) + self._biases
        return float(np.exp(np.log(each[_COMPARED] + 1e-300).mean()))

    @property
    def mostly_unseen(self) -> bool:
        """Whether the error comes mainly from values that a replication seldom or never has."""
        return self.cost() > 2 * self.variance

    @property
    def mostly_missed(self) -> bool:
        return replace(self, missed=0 * self.missed).cost() < self.cost() / 2

    def missed_mass(self, estimands: Estimands) -> MissedMass:
        """Each estimand speaks for the losses from midway to the one below it."""
        order = np.argsort(estimands.points, kind="stable")
        points = estimands.points[order]
        starts = np.flatnonzero(points > np.nextafter(np.append(-np.inf, points[:-1]), np.inf))
        if not starts.size:
            return MissedMass()
        losses = np.append(-np.inf, (points[starts[1:]] + points[starts[1:] - 1]) / 2)
        return MissedMass(losses, np.maximum.reduceat(self.missed[order], starts))

    @property
    def _biases(self) -> Vector:
        return np.asarray(RUN_SIZES * np.square(self.missed).sum(axis=0))
