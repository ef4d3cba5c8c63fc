"""The targets of a study as expectations E h(L), for which a proposal can be fitted.

VaR and ES are not expectations, but their errors are those of P(L > v) and E(L - v)+ at a first
guess v of the VaR (Taniguchi, 2017, remark 3.5.5). The error of the mean is that of E|L - c|, for a
central loss c.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..measures import Curve, Targets
from ..measures.targets import exceedance
from ..models import Model, Support

_MOST = 24  # estimands of one kind. More would lie between these, and be served with them
_ATOM = 0.05  # the probability from which on the least loss is the centre, as for an option

Potential = Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class Estimands:
    points: Vector
    premium: Mask
    """Whether h(L) is (L - x)+ at the point x, and not the indicator of L > x."""
    mean: Mask
    """Whether it is |L - x|."""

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
            centres = [losses.min() if masses @ (losses == losses.min()) > _ATOM else median]
        points = [
            np.array(centres),
            *(_thinned(each, model.support) for each in (thresholds, deductibles)),
        ]
        kinds = np.repeat([0, 1, 2], [len(each) for each in points])
        return cls(np.concatenate(points), premium=kinds != 1, mean=kinds == 0)

    def payoffs(self, losses: Vector) -> Matrix:
        """h(L), by loss and estimand."""
        gaps = losses[:, None] - self.points
        excess = np.where(self.mean, np.abs(gaps), np.maximum(gaps, 0))
        return np.where(self.premium, excess, losses[:, None] > self.points)

    def potential(self, losses: Vector, masses: Vector) -> Potential:
        """g(L) = sqrt(sum of (h(L) / E h)^2), with the expectations from a weighted sample.

        The proposal in proportion to g(L) p makes the sum of the relative variances least.
        """
        scales = scales_of(self.payoffs(losses), masses)
        return lambda losses: np.hypot.reduce(self.payoffs(losses) / scales, axis=1)


def binned(curve: Curve) -> tuple[Vector, Vector]:
    """A curve as losses and their masses, with all that lies below its first edge at that edge."""
    losses = np.append(np.where(curve.mass > 0, curve.least, curve.edges), curve.edges[0])
    return np.maximum(losses, curve.support.low), np.append(
        curve.mass, max(1 - curve.mass.sum(), 0)
    )


def scales_of(payoffs: Matrix, masses: Vector) -> Vector:
    """The expectations to divide by. One that no sample reaches is infinite, and so drops out."""
    means = masses @ payoffs
    return np.where(means > 0, means, np.inf)


def _thinned(points: list[float], support: Support) -> Vector:
    inside = np.unique([x for x in points if support.low <= x < support.high])
    picks = np.linspace(0, len(inside) - 1, min(len(inside), _MOST))
    return np.asarray(inside[picks.round().astype(int)], dtype=np.float64)
