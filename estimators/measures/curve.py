"""The loss distribution that a set of replicated tails describes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..models import Support
from .tail import GREATEST, LEAST, MASS, MOMENT, SQUARE, Tail


@dataclass(frozen=True)
class Reading:
    """A quantity in each replication, and how far interpolation may have moved their mean."""

    values: Vector
    below: float = 0.0
    above: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.values.mean())


class Curve:
    """Reads tails anywhere from their first edge up: exactly at edges, by interpolation between.

    Inside a bin, the share of its mass above x is taken to be ((greatest - x) / width) ** power,
    with the power that gives the bin its mean.
    """

    def __init__(self, tails: Sequence[Tail], support: Support) -> None:
        if len({(tail.samples, tail.edges.tobytes()) for tail in tails}) != 1:
            raise ValueError("Replications must have the same edges and number of samples.")
        self.support = support
        self.edges = tails[0].edges
        self.samples = tails[0].samples * len(tails)
        tables = np.stack([tail.table for tail in tails])
        self._mass = tables[..., MASS] / tails[0].samples
        self._moment = tables[..., MOMENT] / tails[0].samples
        self.least: Vector = tables[..., LEAST].min(axis=0)
        self.greatest: Vector = tables[..., GREATEST].max(axis=0)
        self.mass: Vector = self._mass.mean(axis=0)
        self.survivals: Matrix = _from_the_top(self._mass)
        """P(L > edge) by replication and edge, with a closing column of zeros."""
        self.pooled: Vector = self.survivals.mean(axis=0)
        squares = tables[..., SQUARE].sum(axis=0)
        self.squares: Vector = _from_the_top(squares) / self.samples**2
        """The sum of (weight / samples)^2 beyond each edge."""
        self.weights: Vector = self.squares / np.where(self.pooled > 0, self.pooled, 1)
        """What a typical sample beyond each edge adds to `pooled`, and below, one in each bin."""
        self.bin_weights: Vector = squares / self.samples**2 / np.where(self.mass > 0, self.mass, 1)
        self.bin_means = self._moment.mean(axis=0) / np.where(self.mass > 0, self.mass, 1)

    @cached_property
    def errors(self) -> Vector:
        """The standard errors of `pooled`, from the spread of the replications."""
        spread: Vector = self.survivals.std(axis=0, ddof=1)
        return spread / math.sqrt(len(self.survivals))

    @cached_property
    def effective(self) -> Vector:
        """The effective samples beyond each edge."""
        return self.pooled**2 / np.where(self.squares > 0, self.squares, np.inf)

    @cached_property
    def median(self) -> float:
        """Or the least loss that was seen, if the weights of a short run add up to less."""
        median = self.quantile(0.5)
        return float(self.least.min()) if median == -math.inf and self.mass.any() else median

    @cached_property
    def gaps(self) -> tuple[Vector, Vector, Indices]:
        """Where the stretch without samples below each filled bin starts and ends, and that bin."""
        bins = np.flatnonzero(self.mass > 0)
        starts = np.append(max(self.support.low, self.edges[0]), self.greatest[bins])[:-1]
        return starts, self.least[bins], bins

    def covers(self, x: float) -> bool:
        return bool(max(x, self.support.low) >= self.edges[0])

    def bin_of(self, x: float) -> int:
        """The first bin that can hold losses above x."""
        return max(int(np.searchsorted(self.edges, x, side="right")) - 1, 0)

    def edge_beyond(self, x: float) -> int:
        """The edge whose samples are those above x: the next one, if x is its bin's top atom."""
        j = self.bin_of(x)
        return j + int(x >= self.greatest[j])

    def survival(self, x: float) -> Reading:
        """P(L > x)."""
        j = self.bin_of(x)
        if x < self.least[j] or x >= self.greatest[j]:
            return Reading(self.survivals[:, self.edge_beyond(x)])
        share = self._share_above(j, x)
        values = self.survivals[:, j + 1] + share * self._mass[:, j]
        return Reading(values, share * self.mass[j], (1 - share) * self.mass[j])

    def stop_loss(self, x: float, bins: int | None = None) -> Reading:
        """E(L - x)+, or the part of it from the first so many `bins`."""
        j = self.bin_of(x)
        rest = np.s_[:, j + int(x >= self.least[j]) : bins]
        whole = np.maximum(self._moment[rest] - x * self._mass[rest], 0).sum(axis=1)
        least, greatest, mean = self.least[j], self.greatest[j], self.bin_means[j]
        if not least <= x < greatest:
            return Reading(whole)
        # Given the bin's mean, the excess is least when all mass sits there and greatest when all
        # of it sits at the two ends.
        floor, ceiling = max(mean - x, 0), (mean - least) * (greatest - x) / (greatest - least)
        guess = self._share_above(j, x) * (greatest - x) / (self._power(j) + 1)
        excess = min(max(guess, floor), ceiling)
        bounds = self.mass[j] * abs(excess - floor), self.mass[j] * abs(ceiling - excess)
        return Reading(whole + excess * self._mass[:, j], *bounds)

    def exact_premiums(self, start: float, end: float) -> tuple[Vector, Matrix]:
        """Rising losses x, and E(L - x)+ by replication and loss.

        The first is `start`. The others are the edges and the bins' least losses up to `end`, which
        include every atom that has a bin of its own.
        """
        losses = np.unique([*self.edges, *self.least])
        losses = losses[(start < losses) & (losses <= end)]
        bins = np.searchsorted(self.edges, losses, side="right") - 1
        premiums = _from_the_top(self._moment)[:, bins] - losses * self.survivals[:, bins]
        return np.append(start, losses), np.column_stack([self.stop_loss(start).values, premiums])

    def layer(self, start: float, end: float) -> Reading:
        """E min((L - start)+, end - start). The bins above it count by their mass alone."""
        if end == math.inf:
            return self.stop_loss(start)
        j = self.bin_of(end)
        bins = j + int(end >= self.least[j])
        lower, upper = self.stop_loss(start, bins), self.stop_loss(end, bins)
        values = lower.values - upper.values + (end - start) * self.survivals[:, bins]
        return Reading(values, lower.below + upper.above, lower.above + upper.below)

    def second_moment(self, centre: float) -> Reading:
        """E(L - centre)^2, from tails that reach down to the least loss.

        The variance within a bin is at most (greatest - mean) (mean - least) (Bhatia and Davis,
        2000). It is taken as a third of that, as it is for an even spread.
        """
        gaps, filled = self.bin_means - centre, self.mass > 0
        most = np.zeros(len(gaps))
        most[filled] = np.abs(self.greatest - self.bin_means)[filled]
        most[filled] *= np.abs(self.bin_means - self.least)[filled]
        left_out = (self.support.low - centre) ** 2 if self.edges[0] > -math.inf else 0.0
        values = self._mass @ (gaps**2 + most / 3 - left_out) + left_out
        values += (self._moment - self.bin_means * self._mass) @ (2 * gaps)
        bound = float(self.mass @ most)
        return Reading(values, bound / 3, 2 * bound / 3)

    def sums_between(self, starts: Indices) -> tuple[Matrix, Matrix]:
        """E[1] and E[L] by replication, over the runs of bins that begin at `starts`."""
        mass, moment = (np.add.reduceat(x, starts, axis=1) for x in (self._mass, self._moment))
        return mass, moment

    def means(self) -> Vector:
        """E(L) by replication. Centred on the losses of large weight, whose noise drops out."""
        moments, masses = self._moment.sum(axis=1), self._mass.sum(axis=1)
        centre = self.bin_means[self.crossing(self.squares[0] / 2, self.squares)]
        values: Vector = centre + (moments - centre * masses)
        return values

    def excess_square(self, x: float, least: float = 0.0, most: float = math.inf) -> float:
        """The mean square of L - x, kept between two bounds, with each bin's mass at its mean."""
        return float(self.mass @ np.clip(self.bin_means - x, least, most) ** 2)

    def hill_index(self, edge: float, centre: float) -> float:
        """Hill's (1975) estimate of the power at which the tail beyond an edge falls."""
        beyond = (self.edges >= edge) & (self.mass > 0)
        logs = np.log(np.maximum((self.bin_means[beyond] - centre) / (edge - centre), 1 + 1e-9))
        return float(self.mass[beyond].sum() / (self.mass[beyond] @ logs))

    def effective_samples(self, x: float) -> float:
        """The number of equal weights that would carry P(L > x) as evenly as these do."""
        return float(self.effective[self.bin_of(x)])

    def quantile(self, probability: float, survivals: Vector | None = None) -> float:
        """inf{x: P(L > x) <= probability}, on the pooled curve or on another over the same edges.

        An answer below the first edge comes back as that edge.
        """
        survivals = self.pooled if survivals is None else survivals
        j = self.crossing(probability, survivals)
        if j < 0:
            return float(max(self.edges[0], self.support.low))
        least, greatest, step = self.least[j], self.greatest[j], self.support.step
        if least >= greatest:
            return float(least if self.mass[j] > 0 else self.edges[j])
        share = (probability - survivals[j + 1]) / (survivals[j] - survivals[j + 1])
        drop = (greatest - least + step) * share ** (1 / self._power(j))
        return float(max(greatest - (drop // step * step if step else drop), least))

    @staticmethod
    def crossing(probability: float, survivals: Vector) -> int:
        """The last bin at whose lower edge `survivals` exceeds `probability`, or -1."""
        return int(np.flatnonzero(survivals > probability).max(initial=-1))

    def _share_above(self, j: int, x: float) -> float:
        step, distance = self.support.step, self.greatest[j] - x
        if step:
            distance = max(np.ceil(distance / step - 1e-9), 1) * step
        return float((distance / (self.greatest[j] - self.least[j] + step)) ** self._power(j))

    def _power(self, j: int) -> float:
        # On a lattice, each atom is spread over the step below it.
        step = self.support.step
        width = self.greatest[j] - self.least[j] + step
        position = (self.bin_means[j] - self.least[j] + step / 2) / width
        return float(1 / min(max(position, 1e-6), 1 - 1e-6) - 1)


def _from_the_top(values: Matrix) -> Matrix:
    """Sums from each bin up, smallest terms first, with a closing zero."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., :-1] = np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
    return sums
