"""Books that lose by the defaults of one period, whatever brings those about."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from ...arrays import Indices, Mask, Matrix, Vector, Words
from ...spreading import each, stretches
from ..amounts import in_whole_units, rounding_scale
from ..known import Accuracy, Components, Moments, Support
from .base import SINGLE_PRECISION, Book
from .conditional import ConditionalLoss, Stratum
from .factors import FactorLaw
from .loans import Loans
from .obligors import Obligors
from .rows import written_out

Shared = tuple[Loans, Vector, float, float, float]
"""The first fields of `Obligors`."""


class DefaultBook(Book):
    """The loss is the sum of exposure x lgd over the defaults."""

    @abstractmethod
    def _linked(self, shared: Shared, firsts: Indices, identities: Indices) -> Obligors:
        """From a row and an identity for each obligor."""

    @property
    @abstractmethod
    def _chances(self) -> Vector:
        """The mean number of defaults of each row's obligor, given the fixed factors."""

    @cached_property
    def obligors(self) -> Obligors:
        units, scale = self._units
        uncertain = np.flatnonzero(self._may_lose & ~self._certain)
        written = written_out(uncertain, self.count, self.obligor, self.identity)
        firsts, identities = written.rows[written.firsts], written.identities[written.firsts, 0]
        loans = self._loans(written, np.where(self.candidate, self._amounts * scale, units))
        certain = float((units * self.count)[self._certain].sum())
        rounding = rounding_scale(self._amounts[self._at_risk], units[self._at_risk], scale)
        shared = loans, self.count[firsts[written.singles :]], certain, scale, rounding
        return self._linked(shared, firsts, identities)

    @property
    def factor_law(self) -> FactorLaw:
        return self.obligors.law

    def conditional_loss(self, stratum: Stratum) -> ConditionalLoss:
        return self.obligors.conditional_loss(stratum)

    @cached_property
    def support(self) -> Support:
        book, high = self.obligors, float(self._units[0] @ self.count)
        return Support(book.certain_units / book.scale, high / book.scale, book.step / book.scale)

    @cached_property
    def expected_losses(self) -> Vector:
        """By row."""
        return np.asarray(self._mean_amounts * self._chances * self.count * ~self.candidate)

    @cached_property
    def moments(self) -> Moments:
        mean = math.fsum(self.expected_losses)
        return Moments(mean, stop_loss_bounds=self._least_premiums(self.support.low, mean))

    @property
    def accuracy(self) -> Accuracy:
        precision = max(SINGLE_PRECISION, self.obligors.loans.quantiles.precision)
        return Accuracy(precision, rounding=self.obligors.rounding)

    @cached_property
    def components(self) -> Components:
        amounts = self._units[0] * self.count / self._units[1]
        parts = amounts * self._certain, amounts * ~self._certain
        return Components(*(np.bincount(self.groups, part).astype(np.float64) for part in parts))

    def standalone(self, chance: float) -> Vector:
        """Known for a group whose defaults are rarer than `chance` in all, and for one obligor
        with at most one random loss."""
        rows = np.flatnonzero(self._at_risk & ~self._certain)
        pairs = self.groups[rows] * len(self.pd) + self.obligor[rows]
        firsts, random = rows[np.unique(pairs, return_index=True)[1]], rows[self._random[rows]]

        def summed(rows: Indices, values: Vector) -> Vector:
            sums = np.bincount(self.groups[rows], values[rows], len(self.components))
            return sums.astype(np.float64)

        shares, (a, b) = self.lgd.copy(), self._shapes(random).T
        shares[random] = special.betainccinv(a, b, np.minimum(chance / self._chances[random], 1))
        shares[self._follows] = np.nan
        single = (summed(firsts, self.count) == 1) & (summed(random, self.count) <= 1)
        single &= not self._repeats
        values = np.where(single, summed(rows, self.exposure * shares), np.nan)
        is_rare = summed(firsts, self._chances * self.count) <= chance
        return self.components.certain + np.where(is_rare, 0.0, values)

    @property
    def work(self) -> int:
        book, factors = self.obligors, self.factor_law.normals or self.dimension
        draws = 200 * len(book.pools) + 2 * int(book.loans.random.sum())
        return 500 + 30 * factors + len(book) * (120 + factors) // 20 + draws

    def losses(self, inputs: Matrix, noise_keys: Words) -> Vector:
        calls = [(inputs[rows], noise_keys[rows]) for rows in stretches(len(inputs), self.work)]
        return np.concatenate(each(_losses, self, calls))

    def parts(self, inputs: Matrix, noise_keys: Words) -> Matrix:
        book = self.obligors
        return (
            book.losses(book.law.from_inputs(inputs), noise_keys, len(self.components)) / book.scale
        )

    @property
    def _repeats(self) -> bool:
        """Whether an obligor can default more than once."""
        return False

    @cached_property
    def _amounts(self) -> Vector:
        """The most that each loan can lose."""
        return self.exposure * np.where(self._random, 1, self.lgd)

    @cached_property
    def _at_risk(self) -> Mask:
        return self._may_lose & ~self.candidate

    @property
    def _may_lose(self) -> Mask:
        return (self._amounts > 0) & (self.pd > 0) & (self.count > 0)

    @cached_property
    def _certain(self) -> Mask:
        """The rows whose loss is known beforehand."""
        return np.zeros(len(self.pd), bool)

    @cached_property
    def _mean_amounts(self) -> Vector:
        """What each loan loses on average, if it defaults."""
        return self.exposure * self.lgd

    @cached_property
    def _units(self) -> tuple[Vector, float]:
        units, rows = np.zeros(len(self.pd)), self._at_risk
        units[rows], scale = in_whole_units(self._amounts[rows], self.count[rows])
        return units, scale

    def _least_premiums(self, low: float, mean: float) -> tuple[tuple[float, ...], ...]:
        """What each obligor's default would bring about alone, from the mean loss up."""
        rows = self._at_risk & ~self._certain
        owner = self.obligor[rows]
        amounts = np.bincount(owner, self._mean_amounts[rows])
        defaults = np.zeros(len(amounts))
        defaults[owner] = (self._chances * self.count)[rows]
        if not 0 < mean - low < (largest := amounts.max(initial=0)):
            return ()
        losses = np.geomspace(max(mean - low, 1e-6 * largest), largest, 16, endpoint=False)
        return tuple(
            (low + x, float(defaults @ np.maximum(amounts - x, 0))) for x in losses.tolist()
        )


def _losses(model: DefaultBook, inputs: Matrix, noise_keys: Words) -> Vector:
    book = model.obligors
    units = book.losses(book.law.from_inputs(inputs), noise_keys)[:, 0]
    return (units + book.certain_units) / book.scale
