"""Targets as expectations, for which a proposal can be tuned.

VaR and ES are not expectations, but their errors are those of P(L > v) and E(L - v)+ at a first
guess v of the VaR (Taniguchi, 2017, remark 3.5.5).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..measures import Curve, Targets
from ..measures.targets import exceedance
from ..models import Model, Support

_MOST = 24  # of one kind; more would lie between these, and be served with them
USUAL_SAMPLES = 2**17
HARMLESS = 2e-3  # a share of an expectation that may stay out of sight


@dataclass(frozen=True, eq=False)
class Goals:
    points: Vector
    premium: Mask
    """Whether a goal is E(L - x)+ at its point x, and not P(L > x)."""
    mean: Mask
    """Whether it is the expected loss, whose error is that of E|L - x| for a central x."""

    @classmethod
    def of(cls, targets: Targets, model: Model, losses: Vector, masses: Vector) -> Self:
        """`masses` are the probabilities that a pilot gives to its losses."""
        order = np.argsort(-losses, kind="stable")
        beyond = np.cumsum(masses[order])
        places = np.searchsorted(beyond, [*map(exceedance, targets.levels), 0.5], side="right")
        *quantiles, median = losses[order[np.minimum(places, len(order) - 1)]]
        # At an atom, the VaR is decided on both its sides.
        thresholds = [*targets.thresholds, *np.nextafter(quantiles, -np.inf)]
        deductibles, centres = [*targets.deductibles, *quantiles], []
        if model.moments.tail_index <= 1:
            thresholds, deductibles = [*thresholds, *quantiles], []
        elif not (thresholds or deductibles) or (targets.mean and model.moments.mean is None):
            atom = masses @ (losses == losses.min()) > 0.05  # as where an option pays nothing
            centres = [losses.min() if atom else median]
        points = [
            np.array(centres),
            *(_thinned(each, model.support) for each in (thresholds, deductibles)),
        ]
        kinds = np.repeat([0, 1, 2], [len(each) for each in points])
        return cls(np.concatenate(points), premium=kinds != 1, mean=kinds == 0)

    @classmethod
    def on(cls, curve: Curve, targets: Targets, model: Model) -> Self:
        losses = np.append(np.where(curve.mass > 0, curve.least, curve.edges), curve.edges[0])
        masses = np.append(curve.mass, max(1 - curve.mass.sum(), 0))
        return cls.of(targets, model, losses, masses)

    def payoffs(self, losses: Vector) -> Matrix:
        gaps = losses[:, None] - self.points
        excess = np.where(self.mean, np.abs(gaps), np.maximum(gaps, 0))
        return np.where(self.premium, excess, losses[:, None] > self.points)

    def relative(self, losses: Vector, masses: Vector) -> Matrix:
        """Payoffs over their expectations, or zeros for a goal that no loss reaches."""
        payoffs = self.payoffs(losses)
        means = masses @ payoffs
        return np.asarray(payoffs / np.where(means > 0, means, 1))

    def importance(self, losses: Vector, masses: Vector) -> Callable[[Vector], Vector]:
        """The function of the loss by which the best proposal for all goals departs from the law.

        It makes the sum of their relative variances least. The arguments give their expectations.
        """
        means = masses @ self.payoffs(losses)
        scales = np.where(means > 0, means, np.inf)
        return lambda losses: np.hypot.reduce(self.payoffs(losses) / scales, axis=1)

    def doubtful_from(self, losses: Vector, masses: Vector, weights: Vector) -> float:
        """The loss from which on a proposal is likely to miss a part of some goal altogether.

        The losses and masses come from another source, and `weights` are those that the proposal
        would give to the same samples. A part is out of sight if a usual run has no sample there.
        """
        for x, payoffs in sorted(
            zip(self.points, self.relative(losses, masses).T, strict=True), key=lambda goal: goal[0]
        ):
            order = np.argsort(-weights * payoffs, kind="stable")
            shares, values = (masses * payoffs)[order], (weights * payoffs)[order]
            hidden = USUAL_SAMPLES * np.cumsum((masses / weights)[order]) < 1
            error = math.sqrt(shares[~hidden] @ values[~hidden] / USUAL_SAMPLES)
            if shares[hidden].sum() > max(error, HARMLESS):
                return self.below(x, losses, masses)
        return math.inf

    def below(self, x: float, losses: Vector, masses: Vector) -> float:
        """A loss under x, and just above the nearest goal that is far less rare."""
        chances = masses @ (losses[:, None] > self.points)
        safe = self.points[chances > 10 * (masses @ (losses > x))]
        return float(np.nextafter(safe.max(), np.inf)) if safe.size else -math.inf


def _thinned(points: list[float], support: Support) -> Vector:
    inside = np.unique([x for x in points if support.low <= x < support.high])
    picks = np.linspace(0, len(inside) - 1, min(len(inside), _MOST))
    return np.asarray(inside[picks.round().astype(int)], dtype=np.float64)
