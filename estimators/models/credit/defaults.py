"""The loss from defaults, given the factors: its cumulant function and its twisted draws.

In a stratum some obligors' defaults are fixed, and the others have to make up the remainder r of
the threshold. With c[k] the loss on default, the statistic is T = sum a[k] D[k] over the others,
for a[k] = min(c[k], r) / r: an obligor that reaches r alone counts for no more than that. So

    K(theta, y) = log P(stratum | y) + sum log(1 + p[k](y) (exp(theta a[k]) - 1)).

A random loss given default enters c[k] with its mean under the stratum's severity tilt, and at
its factors.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy import special

from ...arrays import Indices, Mask, Matrix, Vector, Words
from .conditional import ConditionalLoss, Cumulant, ModeOf, Stratum, TwistedLosses
from .obligors import Obligors
from .sampler import LEAST_IDIOSYNCRATIC, DefaultSampler

_SAME_DOWNTURN = 0.5  # between factors at which the losses given default are much the same
_SUBSAMPLE = 2000  # obligors from which K is estimated, so that a search's cost is bounded
# An obligor is too large for the twist if it is this share of the remainder, and has at most so
# many peers of half its size or more. A larger number of them is smooth enough.
_LARGE, _FEW = 0.15, 20

Link = TypeVar("Link", bound=Obligors)
Pullback = Callable[[Vector], Vector]


class DefaultLoss(ConditionalLoss, Generic[Link]):
    def __init__(self, obligors: Link, stratum: Stratum) -> None:
        super().__init__(obligors.law, stratum)
        self.obligors, self.scale, tilt = obligors, obligors.scale, stratum.severity_tilt
        self.target = obligors.units_to_exceed(stratum.threshold)
        self.identities, self.units = obligors.identities[: obligors.singles], obligors.units.copy()
        """c[k], and 0 for the fixed obligors."""
        self.integrates, at = obligors.integrates, stratum.severity_at
        downturns = None if at is None else next(iter(obligors.systematic(at[None])), None)
        if tilt or downturns is not None:
            self.units = obligors.summed(obligors.loans.means(tilt, downturns))
        self.remainder = max(self.target - float(self.units[stratum.obligors] @ stratum.states), 0)
        self.units[stratum.obligors] = 0.0
        self.amounts = np.minimum(self.units, self.remainder)
        """a[k]."""
        if self.amounts.any():  # no finite twist makes every default certain, so ask a little less
            most = self.amounts @ obligors.counts - 0.1 * self.amounts[self.amounts > 0].min()
            self.amounts /= min(self.remainder, most)

    @abstractmethod
    def probits(self, point: Vector) -> tuple[Vector, Pullback]:
        """d(y) x `precisions` for the `rows`, and the map of a gradient by those to one by y."""

    @abstractmethod
    def similarity_order(self) -> Indices:
        """An order of the obligors in which neighbours are alike."""

    def cumulant(self, point: Vector) -> "DefaultCumulant":
        return DefaultCumulant(self, *self.probits(point))

    def sample(
        self, points: Matrix, keys: Words, twisted: Mask, guesses: Matrix
    ) -> Iterator[TwistedLosses]:
        sampler = DefaultSampler(self.obligors, self.stratum, self.amounts)
        return sampler.blocks(points, keys, twisted, guesses)

    def split(self) -> list[Stratum]:
        amounts, counts = self.amounts, self.obligors.counts
        if amounts.max() < _LARGE or counts[amounts >= amounts.max() / 2].sum() > _FEW:
            return []
        fixed = np.append(self.stratum.obligors, self.units.argmax())
        return [
            replace(self.stratum, obligors=fixed, states=states)
            for states in (np.append(self.stratum.states, state) for state in (1, 0))
            if self._is_possible(fixed, states)
        ]

    def is_divided_by(self, strata: list[Stratum]) -> bool:
        """They are the leaves of a binary tree, in which only impossible branches may be absent."""
        if any((stratum.obligors >= self.obligors.singles).any() for stratum in strata):
            return False
        branches = {tuple(s.states[:depth]) for s in strata for depth in range(len(s.states) + 1)}
        return not any(
            sibling not in branches and self._is_possible(s.obligors[: k + 1], np.array(sibling))
            for s in strata
            for k in range(len(s.states))
            for sibling in [(*s.states[:k], 1 - s.states[k])]
        )

    def _is_possible(self, fixed: Indices, states: Indices) -> bool:
        """Whether the threshold can be passed with these obligors in these states."""
        most, loans = self.obligors.most * self.obligors.counts, self.obligors.loans
        deal = loans.amounts[loans.is_candidate].max(initial=0)
        return bool(most.sum() + deal - most[fixed] @ (1 - states) >= self.target)

    def one_obligor_suffices(self) -> bool:
        return bool(self.obligors.most.max() >= self.target)

    def is_bimodal(self, point: Vector, twist: float) -> bool:
        """The small obligors are twisted strongly while about one large default stays uncertain.

        Strongly means that their log likelihood ratio has a variance above 3.
        """
        cumulant = self.cumulant(point)
        chances, large = cumulant.twisted_chances(twist), cumulant.amounts >= 2 * _LARGE
        variances = cumulant.counts * chances * (1 - chances)
        by_small = twist**2 * variances[~large] @ cumulant.amounts[~large] ** 2
        return bool(by_small > 3 and 1e-3 < variances[large].sum() < 1.5)

    def tuned(self, mode_of: ModeOf) -> ConditionalLoss:
        """Tilts the losses given default as much per unit as the defaults, to within 15 %."""
        obligors, loss, stratum = self.obligors, self, self.stratum
        low, high = 0.0, math.inf
        for _ in range(12 if obligors.loans.random.any() else 0):
            tilt, at = stratum.severity_tilt, stratum.severity_at
            if loss.remainder > loss.units @ obligors.counts:
                wanted = math.inf
            else:
                position, twist = mode_of(loss)
                wanted = twist / loss.remainder if loss.remainder else 0.0
                is_far = at is None or np.linalg.norm(position - at) > _SAME_DOWNTURN
                if is_far and obligors.systematic(position[None]).size:
                    at = position if at is None else (at + position) / 2
                    loss = type(self)(obligors, stratum := replace(stratum, severity_at=at))
                    continue
            if abs(wanted - tilt) <= 0.15 * tilt or high < 1.1 * low:
                break
            low, high = (tilt, high) if wanted > tilt else (low, tilt)
            if low and high < math.inf:
                tilt = min(max(wanted, low**0.75 * high**0.25), low**0.25 * high**0.75)
            else:
                tilt = min(max(wanted, tilt / 4), 4 * tilt + 4 / obligors.loans.units.max())
            loss = type(self)(obligors, stratum := replace(stratum, severity_tilt=tilt))
        return loss

    @cached_property
    def subsample(self) -> tuple[Indices, Vector]:
        """Obligors drawn systematically in proportion to a[k], and how many each stands for."""
        rows, counts = np.flatnonzero(self.amounts), self.obligors.counts
        if len(rows) <= _SUBSAMPLE:
            return rows, counts[rows]
        sizes, order = self.amounts * counts, self.similarity_order()
        spacing = sizes.sum() / _SUBSAMPLE
        whole = np.flatnonzero(sizes >= spacing)
        reached = np.cumsum(np.where(sizes < spacing, sizes, 0)[order])
        picks = order[np.searchsorted(reached, np.arange(spacing / 2, reached[-1], spacing))]
        rows = np.append(whole, picks)
        return rows, counts[rows] * np.append(np.ones(len(whole)), spacing / sizes[picks])

    @cached_property
    def rows(self) -> Indices:
        """The obligors in K: the subsample, and then the fixed ones."""
        return np.append(self.subsample[0], self.stratum.obligors)

    @cached_property
    def precisions(self) -> Vector:
        """1 / idiosyncratic for the `rows`, negative where an obligor is fixed to survive."""
        signs = np.append(np.ones(len(self.subsample[0])), 2 * self.stratum.states - 1)
        deviations = self.obligors.idiosyncratic[self.rows].astype(np.float64)
        return np.asarray(signs / np.maximum(deviations, LEAST_IDIOSYNCRATIC), np.float64)

    @cached_property
    def severity_costs(self) -> Vector:
        """What the severity tilt costs in log-likelihood, on a default of each of the `rows`."""
        divergences = self.obligors.loans.divergences(self.stratum.severity_tilt)
        return self.obligors.summed(divergences)[self.rows]


class DefaultCumulant(Cumulant):
    """Its arrays are those of the subsample. It works in logarithms, for any tail."""

    def __init__(self, loss: DefaultLoss[Link], probits: Vector, pullback: Pullback) -> None:
        rows, self.counts = loss.subsample
        self.amounts, self._pullback = loss.amounts[rows], pullback
        self._states, self._costs = loss.stratum.states, loss.severity_costs
        self.probits, self._fixed = probits[: len(rows)], probits[len(rows) :]
        log_nearer = special.log_ndtr(-np.abs(self.probits))
        log_further = np.log1p(-np.exp(log_nearer))
        self._log_default = np.where(self.probits < 0, log_nearer, log_further)
        self._log_survival = np.where(self.probits < 0, log_further, log_nearer)
        self._log_odds, self._sizes = (
            self._log_default - self._log_survival,
            self.counts * self.amounts,
        )

    def twisted_chances(self, twist: float) -> Vector:
        return np.asarray(special.expit(self._log_odds + twist * self.amounts))

    def derivatives(self, twist: float) -> tuple[float, float]:
        if not self.amounts.size:  # the fixed obligors make the whole loss
            return 1.0, 0.0
        chances = self.twisted_chances(twist)
        variance = self._sizes @ (self.amounts * chances * (1 - chances))
        return float(self._sizes @ chances), float(variance)

    def value(self, twist: float) -> tuple[float, Vector]:
        exponents, log_fixed = twist * self.amounts, special.log_ndtr(self._fixed)
        terms = np.logaddexp(self._log_default + exponents, self._log_survival)
        by_free = np.exp(log_density(self.probits) + exponents - terms) * -np.expm1(-exponents)
        by_probit = np.append(self.counts * by_free, np.exp(log_density(self._fixed) - log_fixed))
        return float(self.counts @ terms + log_fixed.sum()), self._pullback(by_probit)

    def omitted(self, twist: float) -> float:
        return float(
            np.append(self.counts * self.twisted_chances(twist), self._states) @ self._costs
        )


def log_density(z: Vector) -> Vector:
    return -(z**2 + math.log(2 * math.pi)) / 2
