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
from typing import NamedTuple, Self

import numpy as np
from numpy import float32 as f32
from scipy import special

from ....arrays import Indices, Mask, Matrix, Singles, Vector, Words
from ..conditional import ConditionalLoss, Stratum, Sums, TwistedLosses, adding_parts
from ..defaults import Pullback
from ..integration import bands_of, thinned
from ..noise import CHOICES, EXTRA_RANKS, RANKS, Noise, NoiseLattice
from ..strata import ObligorCumulant, ObligorLoss, subsample_of
from .bernoulli import SectorObligors
from .kernel import add_by_intensity, add_losses, twisted_counts

_SUBSAMPLE = 1000  # obligors from which K is estimated
_LARGEST_EXPONENT = 300.0
_NO_DOWNTURN = np.empty((0, 0), f32)


class DrawnDefaults(NamedTuple):
    """Of some samples."""

    counts: Singles
    ranks: Noise
    tilted: Mask
    strengths: Singles
    """Of the severity tilt."""


@dataclass(frozen=True, eq=False)
class PoissonObligors(SectorObligors):
    def conditional_loss(self, stratum: Stratum) -> ConditionalLoss:
        return PoissonLoss(self, stratum)

    def losses(self, points: Matrix, keys: Words, components: int = 0) -> Matrix:
        out, plain = np.empty((len(points), components or 1)), np.zeros(len(points), bool)
        noise, ranks = Noise.plain(keys, self.identities), Noise.plain(keys, self.loans.rank, RANKS)
        for rows, block in self.pooled_intensities(points):
            given = block, np.zeros(len(self), f32), plain[rows], np.zeros(len(block))
            counts = twisted_counts(noise.of(rows)[:], *given)[0]
            drawn = DrawnDefaults(counts, ranks.of(rows), plain[rows], np.zeros(len(block), f32))
            out[rows], _ = self.costs(drawn, 0.0, components)
        return out

    def pooled_intensities(self, points: Matrix) -> Iterator[tuple[slice, Singles]]:
        for rows, block in self.intensities(points):
            block[:, self.singles :] *= self.pools
            yield rows, block

    def costs(
        self, drawn: DrawnDefaults, tilt: float, components: int = 0
    ) -> tuple[Matrix, Vector]:
        """As from `Loans.draw`, which takes the pools."""
        loans, (counts, ranks, tilted, strengths) = self.loans, drawn
        if not (components or loans.random.any()):
            return (counts @ self.units)[:, None], np.zeros(len(counts))
        firsts = loans.firsts[: self.singles + 1]
        given = counts, _NO_DOWNTURN, ranks.keys, tilt, tilted, components, int(firsts[-1])
        out, log_ratios = loans.draw(*given)
        by_loan = firsts, loans.component * bool(components), loans.units
        laws, block = loans.laws(loans.shifts(tilt)), (counts, tilted, strengths)
        add_losses(by_loan, ranks[:], laws, block, out, log_ratios)
        return out, log_ratios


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
        self.remainder = max(self.aim - float(self.units[self.fixed] @ self.least), 0)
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
        noise, loans = Noise.stratified(keys, book.identities), self.loans
        ranks = noise.for_ranks(loans.owner, loans.places, loans.rank)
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
            strengths = self._tilt_strengths(twists).astype(f32)
            drawn = DrawnDefaults(counts, ranks.of(rows), twisted[rows], strengths)
            units, by_severity = book.costs(drawn, tilt)
            yield TwistedLosses(
                rows,
                units / book.scale,
                np.exp(logs.sum(axis=1, keepdims=True)),
                adding_parts(partial(self._direct_parts, drawn, is_common)),
                log_ratios + by_severity,
                saddlepoints,
                integrate=partial(self._integrate, drawn, is_common, intensities, units[:, 0]),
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

    def _direct_parts(self, drawn: DrawnDefaults, is_common: Mask, some: Indices) -> Matrix:
        counts = drawn.counts[some] * is_common[some] if self.integrates else drawn.counts[some]
        own = DrawnDefaults(counts, drawn.ranks.of(some), drawn.tilted[some], drawn.strengths[some])
        parts, _ = self.obligors.costs(own, self.stratum.severity_tilt, self.loans.components)
        return parts / self.scale

    def _integrate(
        self,
        drawn: DrawnDefaults,
        is_common: Mask,
        intensities: Singles,
        units: Vector,
        sums: Sums,
        weights: Matrix,
    ) -> None:
        if (found := bands_of(sums, self.scale)) is None:
            return
        loans, parts = self.loans, sums.parts if self.integrates else np.empty((0, 0))
        (bands, _, up_to), ranks = found, drawn.ranks
        laws = loans.laws(loans.shifts(self.stratum.severity_tilt))
        choices = NoiseLattice.of(ranks.key, CHOICES + np.arange(2)).at(ranks.positions)
        given = intensities, drawn.counts, is_common, drawn.strengths * drawn.tilted, units
        for tier, uniforms in zip(self.obligors.tiers[bool(parts.size)], choices.T, strict=False):
            kept = thinned(weights * (units <= up_to)[:, None], uniforms.copy(), tier.nodes).ravel()
            extra = ranks.for_others(EXTRA_RANKS, loans.rank[tier.loans])
            by_loan, totals = (
                (loans.amounts, laws, ranks[:], extra[:]),
                (sums.increments, sums.in_full),
            )
            add_by_intensity(tier[:], by_loan, (*given, kept), bands, parts, *totals)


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
