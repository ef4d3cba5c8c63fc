"""The loss from Poisson numbers of defaults, given the sectors' variables.

With the intensities l[k] and the statistic T = sum a[k] N[k] of `defaults.py`,

    K(theta, y) = log P(stratum | y) + sum l[k] (exp(theta a[k]) - 1),

and the twist multiplies each intensity by exp(theta a[k]).

A stratum lists a large obligor once for each default that it fixes, with the state 1, and once more
with the state 0 if there are no others. Without that, its count is m + N for a Poisson N, and the
sample has the factor l^m N! / (m + N)!, which is P(count = m + N) / P(count = N).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy import float32 as f32
from scipy import special

from ....arrays import Indices, Mask, Matrix, Singles, Vector, Words
from ..conditional import ConditionalLoss, Stratum, Sums, TwistedLosses, adding_parts
from ..defaults import Pullback
from ..integration import bands_of, thinned
from ..noise import CHOICES, EXTRA_RANKS, Noise, NoiseLattice
from ..strata import ObligorCumulant, ObligorLoss, subsample_of
from .bernoulli import SectorObligors
from .kernel import add_by_intensity, twisted_counts

_SUBSAMPLE = 1000  # obligors from which K is estimated
_LARGEST_EXPONENT = 300.0
_NO_DOWNTURN = np.empty((0, 0), f32)


@dataclass(frozen=True, eq=False)
class PoissonObligors(SectorObligors):
    def conditional_loss(self, stratum: Stratum) -> ConditionalLoss:
        return PoissonLoss(self, stratum)

    def losses(self, points: Matrix, keys: Words, components: int = 0) -> Matrix:
        out, plain = np.empty((len(points), components or 1)), np.zeros(len(points), bool)
        noise, untwisted = Noise.plain(keys, self.identities), np.zeros(len(self), f32)
        for rows, block in self.pooled_intensities(points):
            given = noise.of(rows)[:], block, untwisted, plain[rows], np.zeros(len(block))
            counts = twisted_counts(*given)[0]
            out[rows], _ = self.costs(counts, keys[rows], 0.0, plain[rows], components)
        return out

    def pooled_intensities(self, points: Matrix) -> Iterator[tuple[slice, Singles]]:
        for rows, block in self.intensities(points):
            block[:, self.singles :] *= self.pools
            yield rows, block

    def costs(
        self, counts: Singles, keys: Words, tilt: float, tilted: Mask, components: int = 0
    ) -> tuple[Matrix, Vector]:
        """As from `Loans.draw`."""
        if components or self.loans.random.any():
            return self.loans.draw(counts, _NO_DOWNTURN, keys, tilt, tilted, components)
        return (counts @ self.units)[:, None], np.zeros(len(keys))


class PoissonLoss(ObligorLoss):
    def __init__(self, obligors: PoissonObligors, stratum: Stratum) -> None:
        super().__init__(obligors.law, stratum)
        self.obligors, self.loans, self.counts = obligors, obligors.loans, obligors.counts
        self.scale, self.integrates, tilt = (
            obligors.scale,
            obligors.integrates,
            stratum.severity_tilt,
        )
        self.identities = obligors.identities[: obligors.singles]
        self.units = obligors.summed(self.loans.means(tilt)) if tilt else obligors.units.copy()
        self.fixed, places = np.unique(stratum.obligors, return_inverse=True)
        self.least = np.bincount(places, stratum.states, len(self.fixed)).astype(np.float64)
        """The defaults that are fixed, and whether there are no more."""
        self.is_closed = np.bincount(places, 1 - stratum.states, len(self.fixed)) > 0
        self.target = obligors.units_to_exceed(stratum.threshold)
        self.remainder = max(self.target - float(self.units[self.fixed] @ self.least), 0)
        self.units[self.fixed[self.is_closed]] = 0.0
        self.amounts = np.minimum(self.units, self.remainder) / (self.remainder or 1.0)

    def cumulant(self, point: Vector) -> "PoissonCumulant":
        return PoissonCumulant(self, *self.obligors.intensities_at(point, self._rates))

    def sample(
        self, points: Matrix, keys: Words, twisted: Mask, guesses: Matrix
    ) -> Iterator[TwistedLosses]:
        if not len(keys):
            return
        book, amounts, tilt = self.obligors, self.amounts.astype(f32), self.stratum.severity_tilt
        noise = Noise.stratified(keys, book.identities)
        for rows, intensities in book.pooled_intensities(points):
            of_fixed, saddlepoints = intensities[:, self.fixed].astype(np.float64), guesses[rows]
            intensities[:, self.fixed[self.is_closed]] = 0.0
            own, twists = noise.of(rows), saddlepoints[:, 1].copy()
            counts, log_ratios, is_common = twisted_counts(
                own[:], intensities, amounts, twisted[rows], twists
            )
            saddlepoints[:, 1], further = twists, counts[:, self.fixed].astype(np.float64)
            logs = special.gammaln(further + 1) - special.gammaln(further + self.least + 1)
            logs += special.xlogy(self.least, of_fixed) - of_fixed * self.is_closed
            counts[:, self.fixed] += self.least
            is_common[:, self.fixed] = is_common[:, book.singles :] = True
            units, by_severity = book.costs(counts, keys[rows], tilt, twisted[rows])
            drawn = counts, is_common, keys[rows], twisted[rows]
            yield TwistedLosses(
                rows,
                units / book.scale,
                np.exp(logs.sum(axis=1, keepdims=True)),
                adding_parts(partial(self._direct_parts, *drawn)),
                log_ratios + by_severity,
                saddlepoints,
                integrate=partial(self._integrate, own, intensities, units[:, 0], drawn),
            )

    def directions(self) -> Matrix:
        return self.obligors.law.directions()

    def influence(self, axes: Matrix) -> Vector:
        return self.obligors.influence(axes)

    def one_obligor_suffices(self) -> bool:
        return bool(self.obligors.most.max() >= self.target)

    @cached_property
    def subsample(self) -> tuple[Indices, Vector]:
        return subsample_of(self.amounts, self.counts, self.obligors.similarity_order, _SUBSAMPLE)

    @cached_property
    def severity_costs(self) -> Vector:
        """What the severity tilt costs on a default of the subsample, and then of the fixed."""
        divergences = self.obligors.summed(self.loans.divergences(self.stratum.severity_tilt))
        return divergences[np.append(self.subsample[0], self.fixed)]

    @cached_property
    def _rates(self) -> Matrix:
        return self.obligors.rates[np.append(self.subsample[0], self.fixed)]

    def _in(self, stratum: Stratum) -> Self:
        return type(self)(self.obligors, stratum)

    def _is_possible(self, fixed: Indices, states: Indices) -> bool:
        can_lose = self.obligors.most > 0
        can_lose[fixed[states == 0]] = False
        is_reached = self.obligors.most[fixed] @ states >= self.target
        return bool(can_lose.any() or is_reached or self.loans.is_candidate.any())

    @property
    def _needs_severities(self) -> bool:
        return self.remainder > 0 and not self.units.any()

    def _direct_parts(
        self, counts: Singles, is_common: Mask, keys: Words, twisted: Mask, some: Indices
    ) -> Matrix:
        own = counts[some] * is_common[some] if self.integrates else counts[some]
        given = keys[some], self.stratum.severity_tilt, twisted[some], self.loans.components
        return self.obligors.costs(own, *given)[0] / self.scale

    def _integrate(
        self,
        noise: Noise,
        intensities: Singles,
        units: Vector,
        drawn: tuple[Singles, Mask, Words, Mask],
        sums: Sums,
        weights: Matrix,
    ) -> None:
        if (found := bands_of(sums, self.scale)) is None:
            return
        loans, parts = self.loans, sums.parts if self.integrates else np.empty((0, 0))
        (bands, _, up_to), shifts = found, loans.shifts(self.stratum.severity_tilt)
        choices = NoiseLattice.of(noise.key, CHOICES + np.arange(2)).at(noise.positions)
        for tier, uniforms in zip(self.obligors.tiers[bool(parts.size)], choices.T, strict=False):
            kept = thinned(weights * (units <= up_to)[:, None], uniforms.copy(), tier.nodes)[:, 0]
            ranks = noise.for_others(EXTRA_RANKS, loans.rank[tier.loans])
            by_loan = loans.amounts, loans.rank, shifts, loans.quantiles.arrays
            given = intensities, *drawn, units, kept.copy()
            totals = parts, sums.increments, sums.in_full
            add_by_intensity(tier[:], by_loan, ranks[:], given, bands, *totals)


class PoissonCumulant(ObligorCumulant):
    """It takes the chance of at least m defaults for l^m / m!, which is a bound."""

    def __init__(self, loss: PoissonLoss, intensities: Vector, pullback: Pullback) -> None:
        rows, self.counts = loss.subsample
        self.amounts, self._loss, self._pullback = loss.amounts[rows], loss, pullback
        self._single, self._fixed = intensities[: len(rows)], intensities[len(rows) :]
        self._intensities = self._single * self.counts

    def twisted_chances(self, twist: float) -> Vector:
        return -np.expm1(-self._single * self._factors(twist))

    def derivatives(self, twist: float) -> tuple[float, float]:
        if not self.amounts.size:  # the fixed obligors make the whole loss
            return 1.0, 0.0
        means = self._intensities * self._factors(twist) * self.amounts
        return float(means.sum()), float(means @ self.amounts)

    def value(self, twist: float) -> tuple[float, Vector]:
        least, is_closed, boosts = self._loss.least, self._loss.is_closed, self._factors(twist) - 1
        logs = least * np.log(self._fixed) - special.gammaln(least + 1) - self._fixed * is_closed
        gradient = self._pullback(np.append(self.counts * boosts, least / self._fixed - is_closed))
        return float(self._intensities @ boosts + logs.sum()), gradient

    def omitted(self, twist: float) -> float:
        defaults = np.append(self._intensities * self._factors(twist), self._loss.least)
        return float(defaults @ self._loss.severity_costs)

    def _factors(self, twist: float) -> Vector:
        return np.exp(np.minimum(twist * self.amounts, _LARGEST_EXPONENT))
