"""How likely the loss is to reach an aim, by the values of the factors and the shock.

The measure is their density times Chernoff's bound on the conditional probability: the tail-bound
approximation of Glasserman and Li (2005), here with a shock.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...arrays import Array, Indices, Matrix, Vector
from ...models import Obligors
from ...models.credit import FrailtyObligors
from ...models.credit.obligors import FAR
from .case import Case
from .kernel import MAX_TWIST
from .sampling import sharpness

NEGLIGIBLE = 10.0  # in log-likelihood below the best mode
_SKETCH_SIZE = 2000


@dataclass(frozen=True)
class Mode:
    factors: Vector
    shock: float
    twist: float
    log_likelihood: float
    position: Vector
    """The factors, then the logarithm of the shock in units as wide as theirs."""
    is_peak: bool = True
    """Or else a waypoint on a ridge."""


class Landscape:
    """For one case, on a weighted sample of the book if that is large."""

    def __init__(self, obligors: Obligors, case: Case) -> None:
        self.obligors, self.case = obligors, case
        stakes = case.stakes(obligors)
        free, self.counts = _sketch(obligors, stakes)
        self.stakes = stakes[free]
        self._rows, self._free = np.concatenate([free, case.names]), slice(len(free))
        self._sharp = sharpness(obligors)[self._rows] * np.append(np.ones(len(free)), case.signs)
        self.loadings: Matrix = obligors.loadings.T[self._rows] * self._sharp[:, None]
        self.barrier: Vector = np.clip(obligors.barrier[self._rows], -1e150, 1e150) * self._sharp
        self.df = obligors.df if obligors.shocked else 0.0
        # In these units the logarithm of the shock is about as wide as a factor.
        self.shock_unit = 1 / math.sqrt(2 * self.df) if self.df else 0.0
        self._tilt_costs = obligors.summed(obligors.loans.divergences(case.tilt))[self._rows]
        self._tilt_costs[len(free) :] *= case.signs > 0
        self._twist = 0.0

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-40.0, 40.0)] * self.obligors.factors + [(-340 / (self.shock_unit or 1.0), 10.0)]

    def at(self, position: Vector) -> Mode:
        self._twist = 0.0  # estimators share a landscape, and must not feel who used it before
        height = -self.objective(position)[0]
        shock = math.exp(position[-1] * self.shock_unit)
        # Random losses given default are tilted as the case has it, at a price for each default.
        margin, _, shrink = self._twisted(position[:-1], shock, self._twist)
        defaults = self.counts * (1 - special.ndtr(-margin) * shrink)
        height -= np.append(defaults, np.ones(len(self.case.names))) @ self._tilt_costs
        return Mode(position[:-1], shock, self._twist, float(height), position)

    def distance(self, mode: Mode) -> float:
        """From the origin, in deviations of a normal vector that is as unlikely."""
        return math.sqrt(2 * max(float(self.rarity(mode.position)), 0.0))

    def rarity(self, points: Array) -> Array:
        """Minus the log-density of the factors and the shock's logarithm, less its least value."""
        factors, log_shocks = points[..., :-1], np.minimum(points[..., -1] * self.shock_unit, 300)
        by_shock = self.df * (np.expm1(2 * log_shocks) / 2 - log_shocks)
        return np.asarray(np.vecdot(factors, factors) / 2 + by_shock)

    def names_in_sight(self, mode: Mode) -> bool:
        """Whether, at a mode, the names would often meet their fates with no help."""
        margins = self._margin(mode.factors, mode.shock)[self._free.stop :]
        return bool(special.log_ndtr(margins).sum() > math.log(0.01))

    def where_mean_reaches_aim(self, mode: Mode) -> Mode:
        """The likeliest such point near a mode, or the mode itself if the mean never gets there."""

        def surplus(position: Vector) -> float:
            margin = self._margin(position[:-1], math.exp(position[-1] * self.shock_unit))
            chances = special.log_ndtr(margin[self._free])
            return float(special.logsumexp(chances, b=self.counts * self.stakes))

        if not self.stakes.size or surplus(mode.position) >= 0:
            return mode
        found = optimize.minimize(
            self.rarity,
            mode.position,
            method="SLSQP",
            bounds=self.bounds,
            constraints={"type": "ineq", "fun": surplus},
            options={"eps": 1e-5},
        )
        return self.at(found.x) if found.success else mode

    def mismatch(self, mode: Mode, direction: Vector) -> float:
        """The chi-square distance between the best twists at nearby values of the index.

        One twist serves the whole line only if this is small. It is large when few obligors make
        the loss, or when the index does little of the work.
        """
        margin, boost, shrink = self._twisted(mode.factors, mode.shock, mode.twist)
        slope = self.loadings[self._free] @ direction
        reach = self.reach(mode, direction)
        # Further along the line these obligors default too, on noise that the twist thins out.
        moved = special.ndtr(margin + reach * np.abs(slope)) - special.ndtr(margin)
        return float(self.counts @ (moved * boost**2 * shrink))

    def reach(self, mode: Mode, direction: Vector) -> float:
        """The deviation, from the noise, of the index at which the loss passes the aim."""
        margin, boost, shrink = self._twisted(mode.factors, mode.shock, mode.twist)
        slope = self.loadings[self._free] @ direction
        variance = self.counts @ (self.stakes**2 * self.twisted_variances(mode))
        flow = slope * np.exp(_log_density(margin)) * (1 + boost) * shrink**2
        rise = self.counts @ (self.stakes * flow)
        return math.sqrt(variance / (variance + rise**2)) if variance > 0 else 0.0

    def twisted_variances(self, mode: Mode) -> Vector:
        """Of each obligor's default indicator, under the twist at a mode."""
        margin, _, shrink = self._twisted(mode.factors, mode.shock, mode.twist)
        survival: Vector = special.ndtr(-margin) * shrink
        return survival * (1 - survival)

    def objective(self, point: Vector) -> tuple[float, Vector]:
        """Minus the log-likelihood of reaching the aim from here, and its gradient."""
        factors, log_shock = point[:-1], point[-1] * self.shock_unit
        shock = math.exp(log_shock)
        barrier = np.clip(self.barrier * shock, -FAR, FAR)
        margin = self._margin(factors, shock)
        log_nearer = special.log_ndtr(-np.abs(margin))
        log_further = np.log1p(-np.exp(log_nearer))
        log_default = np.where(margin < 0, log_nearer, log_further)
        log_survive = np.where(margin < 0, log_further, log_nearer)
        # A fixed name enters with its plain probability, the others with their twisted moment.
        free, counts = self._free, np.ones(len(margin))
        counts[free] = self.counts
        twist = self._solve_twist((log_default - log_survive)[free])
        exponents = twist * self.stakes
        log_terms, log_flow = log_default, _log_density(margin)
        log_terms[free] = np.logaddexp(log_default[free] + exponents, log_survive[free])
        log_flow[free] += exponents
        pull = counts * np.exp(log_flow - log_terms)
        pull[free] *= -np.expm1(-exponents)
        cost = twist - counts @ log_terms + self.rarity(point)
        by_shock = (self.df * math.expm1(2 * log_shock) + pull @ barrier) * self.shock_unit
        return float(cost), np.append(factors - pull @ self.loadings, by_shock)

    def _margin(self, factors: Vector, shock: float) -> Vector:
        """The normal quantile of each chance of default, or of a fixed name's fate."""
        if isinstance(book := self.obligors, FrailtyObligors):
            return np.asarray(book.probits(factors)[0].take(book.grade[self._rows]) * self._sharp)
        return self.loadings @ factors - np.clip(self.barrier * shock, -FAR, FAR)

    def _twisted(
        self, factors: Vector, shock: float, twist: float
    ) -> tuple[Vector, Vector, Vector]:
        margin = self._margin(factors, shock)[self._free]
        boost = np.expm1(np.minimum(twist * self.stakes, MAX_TWIST))
        return margin, boost, 1 / (1 + special.ndtr(margin) * boost)

    def _solve_twist(self, log_odds: Vector) -> float:
        """The twist that makes the aim the mean loss, or 0 if the mean is beyond it already."""
        if not self.stakes.size:
            return 0.0
        amounts = self.counts * self.stakes
        low, high, twist = 0.0, math.inf, self._twist
        for _ in range(100):
            chance = special.expit(log_odds + twist * self.stakes)
            mean = float(amounts @ chance) + 1e-300
            if abs(mean - 1) < 1e-6 or (twist == 0 and mean > 1):
                break
            low, high = (twist, high) if mean < 1 else (low, twist)
            variance = float(amounts @ (self.stakes * chance * (1 - chance))) + 1e-300
            twist = min(max(twist - mean * math.log(mean) / variance, 0.0), 4 * twist + 50, 1e12)
            if not (low < twist < high or twist == low == 0):
                twist = (low + min(high, 4 * low + 50)) / 2
        self._twist = twist
        return twist


def _log_density(z: Vector) -> Vector:
    return -(z**2 + math.log(2 * math.pi)) / 2


def _sketch(obligors: Obligors, stakes: Vector) -> tuple[Indices, Vector]:
    """Rows sampled in proportion to their stakes, and how many obligors each stands for."""
    rows = np.flatnonzero(stakes)
    if len(rows) <= _SKETCH_SIZE:
        return rows, obligors.counts[rows]
    stakes = stakes * obligors.counts
    # Systematic sampling in this order is stratified by main factor and by default probability.
    main = np.abs(obligors.loadings).argmax(axis=0)
    order = np.lexsort([obligors.barrier, main])
    spacing = stakes.sum() / _SKETCH_SIZE
    whole = np.flatnonzero(stakes >= spacing)
    reached = np.cumsum(np.where(stakes < spacing, stakes, 0)[order])
    picks = order[np.searchsorted(reached, np.arange(spacing / 2, reached[-1], spacing))]
    rows = np.append(whole, picks)
    return rows, obligors.counts[rows] * np.append(np.ones(len(whole)), spacing / stakes[picks])
