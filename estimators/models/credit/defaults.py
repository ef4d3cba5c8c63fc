"""The loss from defaults, given the factors: its cumulant function and its twisted draws.

In a stratum some obligors' defaults are fixed, and the others have to make up the remainder r of
the threshold. With c[k] the loss on default, the statistic is T = sum a[k] D[k] over the others,
for a[k] = min(c[k], r) / r: an obligor that reaches r alone counts for no more than that. So

    K(theta, y) = log P(stratum | y) + sum log(1 + p[k](y) (exp(theta a[k]) - 1)).

A random loss given default enters c[k] with its mean under the stratum's severity tilt.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np
from numpy import float32 as f32
from scipy import special

from ...arrays import Indices, Mask, Matrix, Singles, Vector, Words
from ...compiled import vector_kernel
from ...numerics import double
from .conditional import ConditionalLoss, Cumulant, Stratum, TwistedLosses, adding_parts
from .kernel import MAX_TWIST, Cells, Nodes, ObligorArrays, deposit_parts, node_rule, twisted_losses
from .obligors import FAR, Obligors

# A search sees no idiosyncratic loading as smaller than this, so that its objective stays smooth.
LEAST_IDIOSYNCRATIC = 0.05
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
        self.units = obligors.summed(obligors.loans.means(tilt)) if tilt else obligors.units.copy()
        """c[k], and 0 for the fixed obligors."""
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
        # A twist that has to do all the work must favour just the noise that makes a default.
        arrays = self.arrays(np.zeros(len(self.obligors), f32), least_idiosyncratic=1e-9)
        nodes = Nodes(1, 0.0, 1.0, 0.5)
        for rows, distances in self.obligors.distances(points):
            yield self.block(arrays, nodes, rows, distances, keys, twisted, guesses, steps=0)

    def split(self) -> list[Stratum]:
        amounts, counts = self.amounts, self.obligors.counts
        if amounts.max() < _LARGE or counts[amounts >= amounts.max() / 2].sum() > _FEW:
            return []
        fixed = np.append(self.stratum.obligors, self.units.argmax())
        return [
            Stratum(self.stratum.threshold, fixed, states)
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
        most = self.obligors.summed(self.obligors.loans.units) * self.obligors.counts
        return bool(most.sum() - most[fixed] @ (1 - states) >= self.target)

    def one_obligor_suffices(self) -> bool:
        return bool(self.obligors.summed(self.obligors.loans.units).max() >= self.target)

    def is_bimodal(self, point: Vector, twist: float) -> bool:
        """The small obligors are twisted strongly while about one large default stays uncertain.

        Strongly means that their log likelihood ratio has a variance above 3.
        """
        cumulant = self.cumulant(point)
        chances, large = cumulant.twisted_chances(twist), cumulant.amounts >= 2 * _LARGE
        variances = cumulant.counts * chances * (1 - chances)
        by_small = twist**2 * variances[~large] @ cumulant.amounts[~large] ** 2
        return bool(by_small > 3 and 1e-3 < variances[large].sum() < 1.5)

    def tuned(self, twist_at_mode: Callable[[ConditionalLoss], float]) -> ConditionalLoss:
        """Tilts the losses given default as much per unit as the defaults, to within 15 %."""
        obligors, loss = self.obligors, self
        low, high, tilt = 0.0, math.inf, 0.0
        for _ in range(12 if obligors.loans.random.any() else 0):
            if loss.remainder > loss.units @ obligors.counts:
                wanted = math.inf
            else:
                wanted = twist_at_mode(loss) / loss.remainder if loss.remainder else 0.0
            if abs(wanted - tilt) <= 0.15 * tilt or high < 1.1 * low:
                break
            low, high = (tilt, high) if wanted > tilt else (low, tilt)
            if low and high < math.inf:
                tilt = math.sqrt(low * high)
            else:
                tilt = min(max(wanted, tilt / 4), 4 * tilt + 4 / obligors.loans.units.max())
            loss = type(self)(obligors, replace(self.stratum, severity_tilt=tilt))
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

    def arrays(self, slopes: Singles, least_idiosyncratic: float) -> ObligorArrays:
        obligors = self.obligors
        return ObligorArrays(
            idiosyncratic=obligors.idiosyncratic,
            precision=np.reciprocal(np.maximum(obligors.idiosyncratic, f32(least_idiosyncratic))),
            slope=slopes,
            jump=np.where(slopes < 0, -obligors.units, obligors.units).astype(np.int64),
            amount=self.amounts.astype(f32),
            first_units=int(obligors.certain_units + obligors.units[slopes < 0].sum()),
            pools=obligors.pools,
        )

    def block(
        self,
        arrays: ObligorArrays,
        nodes: Nodes,
        rows: slice,
        distances: Singles,
        keys: Words,
        twisted: Mask,
        guesses: Matrix,
        steps: int,
    ) -> TwistedLosses:
        """The samples in `rows`, whose `distances` are overwritten."""
        index, node_weights = node_rule(nodes[:]) if nodes.size > 1 else (np.zeros(1), np.ones(1))
        obligors, stratum, masses = self.obligors, self.stratum, node_weights[None]
        keys, twisted, saddlepoints = keys[rows], twisted[rows], guesses[rows]
        if len(stratum.obligors):
            masses = np.repeat(masses, len(keys), axis=0)
        for k, sign in zip(stratum.obligors, 2.0 * stratum.states - 1, strict=True):
            precision = sign / max(float(obligors.idiosyncratic[k]), 1e-30)
            by_sample = distances[:, k].astype(np.float64) * precision
            _scale_by_normal_cdf(masses, by_sample, float(arrays.slope[k]) * precision * index)
            distances[:, k] = sign * FAR**2
        units, log_ratios, cells = twisted_losses(
            arrays[:], nodes[:], distances, keys, twisted, saddlepoints, steps
        )
        add_parts = partial(add_steps, obligors, arrays.slope < 0, cells)
        if obligors.simple:
            losses = units if obligors.scale == 1 else units / obligors.scale
            return TwistedLosses(rows, losses, masses, add_parts, log_ratios, saddlepoints, index)

        defaults, tilt = distances, stratum.severity_tilt
        defaults[:, : obligors.singles] = cells == 0
        twists = np.outer(saddlepoints[:, 1], arrays.amount[obligors.singles :])
        log_ratios += obligors.draw_pools(defaults, keys, np.minimum(twists, MAX_TWIST), twisted)
        units, by_severity = obligors.loans.draw(defaults, keys, tilt, twisted)

        def parts_of(some: Indices) -> Matrix:
            drawn = defaults[some], keys[some], tilt, twisted[some], obligors.loans.components
            return obligors.loans.draw(*drawn)[0] / obligors.scale

        losses, log_ratios = (
            (units + obligors.certain_units) / obligors.scale,
            log_ratios + by_severity,
        )
        return TwistedLosses(rows, losses, masses, adding_parts(parts_of), log_ratios, saddlepoints)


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


def add_steps(
    obligors: Obligors,
    falling: Mask,
    cells: Cells,
    sums: Matrix,
    sections: Indices,
    weights: Matrix,
) -> None:
    """`AddParts` for obligors that default from their cell on, or if `falling` up to it."""
    loans = obligors.loans
    by_loan = loans.owner, loans.component, loans.units
    deposit_parts(sums, sections, weights, cells, falling, *by_loan, obligors.scale)


@vector_kernel
def _scale_by_normal_cdf(values: Matrix, by_sample: Vector, by_node: Vector) -> None:
    """values[i, j] *= Phi(by_sample[i] + by_node[j])."""
    for i in range(len(by_sample)):
        for j in range(len(by_node)):
            z = by_sample[i] + by_node[j]
            distance = min(abs(z), 40.0)
            tail = double.scaled_tail(distance) * double.decay(distance * distance / 2)
            values[i, j] *= (tail if distance < 30 else 0.0) if z < 0 else 1 - tail
