"""The loss from defaults, given the factors: its cumulant function and its twisted draws.

The obligors that a stratum leaves open have to make up the remainder r of the threshold. With
c[k] the loss on default, the statistic is T = sum a[k] D[k] over those,
for a[k] = min(c[k], r) / r: an obligor that reaches r alone counts for no more than that. So

    K(theta, y) = log P(stratum | y) + sum log(1 + p[k](y) (exp(theta a[k]) - 1)).
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np
from scipy import special

from ...arrays import Indices, Mask, Matrix, Vector, Words
from .conditional import Stratum, TwistedLosses
from .obligors import Obligors
from .sampler import LEAST_IDIOSYNCRATIC, DefaultSampler
from .strata import ObligorCumulant, ObligorLoss, subsample_of

_SUBSAMPLE = 2000  # obligors from which K is estimated, so that a search's cost is bounded

Link = TypeVar("Link", bound=Obligors)
Pullback = Callable[[Vector], Vector]


class DefaultLoss(ObligorLoss, Generic[Link]):
    def __init__(self, obligors: Link, stratum: Stratum) -> None:
        super().__init__(obligors.law, stratum)
        self.obligors, self.scale, tilt = obligors, obligors.scale, stratum.severity_tilt
        self.loans, self.counts = obligors.loans, obligors.counts
        self.target = obligors.units_to_exceed(stratum.threshold)
        self.identities, self.units = obligors.identities[: obligors.singles], obligors.units.copy()
        self.integrates, at = obligors.integrates, stratum.severity_at
        downturns = None if at is None else next(iter(obligors.systematic(at[None])), None)
        if tilt or downturns is not None:
            self.units = obligors.summed(obligors.loans.means(tilt, downturns))
        self.remainder = max(self.aim - float(self.units[stratum.obligors] @ stratum.states), 0)
        self.units[stratum.obligors] = 0.0
        self.amounts = np.minimum(self.units, self.remainder)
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

    def _in(self, stratum: Stratum) -> Self:
        return type(self)(self.obligors, stratum)

    def _is_possible(self, fixed: Indices, states: Indices) -> bool:
        most, loans = self.obligors.most * self.obligors.counts, self.obligors.loans
        deal = loans.amounts[loans.is_candidate].max(initial=0)
        return bool(most.sum() + deal - most[fixed] @ (1 - states) >= self.target)

    def one_obligor_suffices(self) -> bool:
        return bool(self.obligors.most.max() >= self.target)

    @cached_property
    def subsample(self) -> tuple[Indices, Vector]:
        return subsample_of(self.amounts, self.counts, self.similarity_order(), _SUBSAMPLE)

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


class DefaultCumulant(ObligorCumulant):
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
