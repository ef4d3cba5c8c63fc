"""The targets of a study as expectations E h(L), for which a proposal can be fitted.

VaR and ES are not expectations, but their errors are those of P(L > v) and E(L - v)+ at a first
guess v of the VaR (Taniguchi, 2017, remark 3.5.5). The error of the mean is that of E|L - c|, for a
central loss c, and the error of the variance that of E(L - c)^2.

Losses are a vector, or for a model with outputs a matrix with a column for each.
"""

import enum
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array, Indices, Mask, Matrix, Vector
from ..measures import Curve, Targets
from ..measures.targets import exceedance
from ..models import LossModel, Support

_MOST = 24  # estimands of one kind. More would lie between these, and be served with them
_ATOM = 0.05  # the probability from which on the least loss is the centre, as for an option

Potential = Callable[[Array], Vector]


class Payoff(enum.IntEnum):
    """h(L), at a point x."""

    DEVIATION = 0  # |L - x|
    SQUARE = 1  # (L - x)^2
    INDICATOR = 2  # of L > x
    EXCESS = 3  # min((L - x)+, limit)


@dataclass(frozen=True, eq=False)
class Estimands:
    points: Vector
    kinds: Indices
    """Each one's `Payoff`."""
    limits: Vector
    outputs: Indices

    @classmethod
    def at(cls, kind: Payoff, points: Iterable[float], limit: float = math.inf) -> Self:
        own = np.array(list(points), dtype=np.float64)
        return cls(own, *(np.full(len(own), each) for each in (int(kind), limit, 0)))

    @classmethod
    def joined(cls, parts: Sequence["Estimands"]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def of(cls, targets: Targets, model: LossModel, losses: Array, masses: Vector) -> Self:
        """`masses` are the probabilities that a pilot gives to its losses."""
        views = enumerate(model.each_output)
        each = (_estimands(targets, own, output_of(losses, k), masses) for k, own in views)
        return cls.joined([part.moved_to(k) for k, part in enumerate(each)])

    @property
    def premium(self) -> Mask:
        """Whether h grows with the loss, and does not just count it."""
        return np.asarray(self.kinds != Payoff.INDICATOR)

    @property
    def mean(self) -> Mask:
        """Whether h grows on both sides of its point."""
        return self.kinds <= Payoff.SQUARE

    def moved_to(self, output: int) -> Self:
        return replace(self, outputs=np.full(len(self.points), output))

    def of_output(self, output: int) -> "Estimands":
        return self.part(self.outputs == output)

    def part(self, which: Mask | list[int]) -> "Estimands":
        return Estimands(*(column[which] for column in vars(self).values()))

    def payoffs(self, losses: Array) -> Matrix:
        """h(L), by sample and estimand."""
        own = losses[:, None] if losses.ndim == 1 else losses[:, self.outputs]
        gaps = own - self.points
        excess = np.where(self.mean, np.abs(gaps), np.clip(gaps, 0, self.limits))
        excess[:, self.kinds == Payoff.SQUARE] **= 2
        return np.where(self.premium, excess, own > self.points)

    def replicated(self, curves: Sequence[Curve]) -> list[Vector]:
        """What each estimand stands for, in each replication of its output's curve."""

        def read(x: float, kind: int, limit: float, output: int) -> Vector:
            curve = curves[output]
            match kind:
                case Payoff.DEVIATION:
                    return curve.means()
                case Payoff.SQUARE:
                    return curve.second_moment(x).values
                case Payoff.INDICATOR:
                    return curve.survival(x).values
            return curve.layer(x, x + limit).values

        return [read(*each) for each in zip(*vars(self).values(), strict=True)]

    def potential(self, losses: Array, masses: Vector) -> Potential:
        """g(L) = sqrt(sum of (h(L) / E h)^2), with the expectations from a weighted sample.

        The proposal in proportion to g(L) p makes the sum of the relative variances least.
        """
        scales = scales_of(self.payoffs(losses), masses)
        return lambda losses: np.hypot.reduce(self.payoffs(losses) / scales, axis=1)


def output_of(losses: Array, output: int) -> Vector:
    return losses if losses.ndim == 1 else losses[:, output]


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


def _estimands(targets: Targets, model: LossModel, losses: Vector, masses: Vector) -> Estimands:
    """Of one output."""
    order = np.argsort(-losses, kind="stable")
    beyond = np.cumsum(masses[order])
    places = np.searchsorted(beyond, [*map(exceedance, targets.levels), 0.5], side="right")
    *quantiles, median = losses[order[np.minimum(places, len(order) - 1)]]
    centre = losses.min() if masses @ (losses == losses.min()) > _ATOM else median
    # At an atom, the VaR is decided on both its sides.
    thresholds = [*targets.thresholds, *np.nextafter(quantiles, -np.inf)]
    deductibles, has_mean = [*targets.deductibles, *quantiles], model.moments.tail_index > 1
    if not has_mean:
        thresholds, deductibles = [*thresholds, *quantiles], []
    for_mean = not targets.in_tail or (targets.mean and model.moments.mean is None)
    layers = targets.layers[:: len(targets.layers) // _MOST + 1]
    return Estimands.joined(
        [
            Estimands.at(Payoff.DEVIATION, [centre] * (has_mean and for_mean)),
            Estimands.at(Payoff.SQUARE, [centre] * targets.variance),
            Estimands.at(Payoff.INDICATOR, _thinned(thresholds, model.support)),
            *(Estimands.at(Payoff.EXCESS, [x], limit) for x, limit in layers),
            Estimands.at(Payoff.EXCESS, _thinned(deductibles, model.support)),
        ]
    )


def _thinned(points: list[float], support: Support) -> Vector:
    inside = np.unique([x for x in points if support.low <= x < support.high])
    picks = np.linspace(0, len(inside) - 1, min(len(inside), _MOST))
    return np.asarray(inside[picks.round().astype(int)], dtype=np.float64)
