"""What each outcome of a loan costs, up to the end of one period."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Array, Indices, Mask, Matrix, Vector
from ...amounts import in_whole_units, rounding_scale
from .chain import Outcomes

_DIGITS = 13  # of a loan's largest amount, to which differences of its values are rounded


class Units(NamedTuple):
    """The costs in units in which those of the held loans are whole numbers, and add up exactly."""

    uncertain: Matrix
    """By row and outcome, beyond the certain ones."""
    certain: Vector
    scale: float
    """The number of units to one of the currency."""
    rounding: float
    """The size of the sums that cutting the costs to whole units may distort."""


@dataclass(frozen=True, eq=False)
class OutcomeCosts:
    """The arrays go by row, and then by period up to the last one that counts."""

    exposures: Matrix
    values: Array | None
    """And then by rating."""
    rating: Indices
    maturity: Vector
    discount_rate: float
    fixed_lgd: Vector
    """0 where the loss given default is random."""
    possible: Mask
    """By row and outcome."""
    held: Vector
    """How many such loans the book holds, which is 0 for a candidate."""

    @cached_property
    def discounted(self) -> Matrix:
        """The exposures."""
        return self.exposures * self._discounts

    @cached_property
    def units(self) -> Units:
        costs, counts = self._costs, np.broadcast_to(self.held[:, None], self._costs.shape)
        is_held = (costs != 0) & (counts > 0)
        whole, scale = in_whole_units(sizes := np.abs(costs[is_held]), counts[is_held])
        units = costs * scale
        units[is_held] = whole * np.sign(costs[is_held])
        is_lost = ~self.possible[:, : self._ratings].any(axis=1) & (self.held > 0)
        certain = units.min(axis=1, where=self.possible, initial=np.inf) * is_lost
        uncertain = units - certain[:, None] * self.possible
        return Units(uncertain, certain, scale, rounding_scale(sizes, whole, scale))

    def expected(self, outcomes: Outcomes, random_lgd: Matrix) -> Matrix:
        """By row, the losses from default and from migration.

        `random_lgd` is E[lgd; default in each period], and 0 where the lgd is fixed.
        """
        (classes, ratings, defaults, _), period = outcomes, self.exposures.shape[1]
        moves, lost = np.split(self._costs, [self._ratings], axis=1)
        by_default = np.vecdot(lost, defaults[:, :period].sum(axis=2)[classes])
        by_default += np.vecdot(self.discounted, random_lgd[:, :period])
        by_cause = np.column_stack([by_default, np.vecdot(moves, ratings[classes, period - 1])])
        return np.asarray(by_cause * self.held[:, None])

    @property
    def _ratings(self) -> int:
        return int(self.possible.shape[1] - self.exposures.shape[1])

    @cached_property
    def _discounts(self) -> Matrix:
        """0 once the loan is repaid."""
        periods = np.arange(self.exposures.shape[1])
        is_due = ~(self.maturity[:, None] <= periods)
        return np.asarray(is_due / (1 + self.discount_rate) ** (periods + 1.0))

    @cached_property
    def _costs(self) -> Matrix:
        """By outcome, without a random loss given default. An impossible one costs nothing."""
        defaults = self.discounted * self.fixed_lgd[:, None]
        if self.values is None:
            return np.pad(defaults, ((0, 0), (self._ratings, 0))) * self.possible
        today = in_rating(self.values, self.rating) * self._discounts
        moves = today[:, -1:] - self.values[:, -1] * self._discounts[:, -1:]
        costs = np.hstack([moves, today - self.discounted + defaults]) * self.possible
        largest = np.abs(np.hstack([today, self.discounted, costs])).max(axis=1, keepdims=True)
        scales = 10.0 ** (_DIGITS - np.ceil(np.log10(np.maximum(largest, 1e-200))))
        return np.where(scales >= 1, np.rint(costs * scales) / scales, costs)


def in_rating(values: Array, rating: Indices) -> Matrix:
    """By row and period."""
    return np.asarray(values[np.arange(len(rating)), :, rating])
