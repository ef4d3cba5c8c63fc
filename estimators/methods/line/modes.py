"""The likeliest values of the factors and the shock, given that the loss reaches an aim.

They maximise the density times Chernoff's bound on the conditional probability: the tail-bound
approximation of Glasserman and Li (2005), here with a shock, and started from many points because
unrelated sectors, loadings of both signs and, under a shock, very unequal default probabilities
give several maxima.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...arrays import Indices, Matrix, Vector
from ...models import Obligors
from ...models.obligors import FAR
from .case import Case
from .kernel import MAX_TWIST
from .sampling import sharpness

MAX_MODES = 48
_SKETCH_SIZE = 2000
_SAME_MODE = 1.75  # samples around one mode reach another this many deviations away
NEGLIGIBLE = 10.0  # in log-likelihood below the best mode
_PATIENCE = 8  # random starts in a row that bring nothing new, and three more per mode


@dataclass(frozen=True)
class Mode:
    factors: Vector
    shock: float
    twist: float
    log_likelihood: float
    position: Vector
    """The factors, then the logarithm of the shock in units as wide as theirs."""


class Landscape:
    """The objective for one case, on a weighted sample of the book if that is large."""

    def __init__(self, obligors: Obligors, case: Case) -> None:
        self.obligors, self.case = obligors, case
        stakes = case.stakes(obligors)
        free, self.counts = _sketch(obligors, stakes)
        self.stakes = stakes[free]
        rows = np.concatenate([free, case.names])
        sharp = sharpness(obligors)[rows] * np.concatenate([np.ones(len(free)), case.signs])
        self._loadings: Matrix = obligors.loadings.T[rows] * sharp[:, None]
        self._barrier: Vector = np.clip(obligors.barrier[rows], -1e150, 1e150) * sharp
        self._free = slice(len(free))
        self._df = obligors.df if obligors.shocked else 0.0
        # In these units the logarithm of the shock is about as wide as a factor.
        self._shock_unit = 1 / math.sqrt(2 * self._df) if self._df else 0.0
        self._twist = 0.0
        self._first_modes: list[Mode] = []
        for start in self._first_starts():
            self._climb_into(self._first_modes, start)
        self.best_so_far = max(self._first_modes, key=lambda mode: mode.log_likelihood)

    def modes(self, rng: np.random.Generator) -> tuple[list[Mode], bool]:
        """The modes that matter, best first, and whether the search ran out of new ones."""
        found, best = list(self._first_modes), self.best_so_far
        radius = max(float(np.linalg.norm(best.factors)), 2.0)

        def leads_to_new(direction: Vector) -> bool:
            factors = radius * direction / np.linalg.norm(direction)
            return self._climb_into(found, np.append(factors, best.position[-1]))

        directions = self._distinct_directions()
        for direction in directions:
            leads_to_new(direction)
        idle = 0
        while len(directions) > 2 and idle < _PATIENCE + 3 * (len(found) - 1):
            if len(found) > 2 * MAX_MODES:
                break
            blend = rng.exponential(size=len(directions)) ** 2 @ directions
            idle = 0 if leads_to_new(blend) else idle + 1
        found.sort(key=lambda mode: -mode.log_likelihood)
        found = [m for m in found if m.log_likelihood > found[0].log_likelihood - NEGLIGIBLE]
        return found[:MAX_MODES], len(found) <= MAX_MODES

    def mismatch(self, mode: Mode, direction: Vector) -> float:
        """The chi-square distance between the best twists at nearby values of the index.

        One twist serves the whole line only if this is small. It is large when few obligors make
        the loss, or when the index does little of the work.
        """
        margin, boost, shrink = self._twisted(mode)
        slope = self._loadings[self._free] @ direction
        variance = self.counts @ (self.stakes**2 * self.twisted_variances(mode))
        flow = slope * np.exp(_log_density(margin)) * (1 + boost) * shrink**2
        rise = self.counts @ (self.stakes * flow)
        reach = math.sqrt(variance / (variance + rise**2)) if variance > 0 else 0.0
        # Further along the line these obligors default too, on noise that the twist thins out.
        moved = special.ndtr(margin + reach * np.abs(slope)) - special.ndtr(margin)
        return float(self.counts @ (moved * boost**2 * shrink))

    def twisted_variances(self, mode: Mode) -> Vector:
        """Of each obligor's default indicator, under the twist at a mode."""
        margin, _, shrink = self._twisted(mode)
        survival: Vector = special.ndtr(-margin) * shrink
        return survival * (1 - survival)

    def _twisted(self, mode: Mode) -> tuple[Vector, Vector, Vector]:
        margin = (self._loadings @ mode.factors - self._barrier * mode.shock)[self._free]
        boost = np.expm1(np.minimum(mode.twist * self.stakes, MAX_TWIST))
        return np.clip(margin, -FAR, FAR), boost, 1 / (1 + special.ndtr(margin) * boost)

    def _first_starts(self) -> list[Vector]:
        """The origin and, with a shock, the likeliest defaults of safe and of risky obligors."""
        starts = [np.zeros(self._loadings.shape[1] + 1)]
        if not self._df:
            return starts
        order = np.argsort(self._barrier, kind="stable")
        by_size = np.searchsorted(
            self._barrier[order], np.geomspace(1, self._barrier.max(initial=1), 5)
        )
        by_rank = np.linspace(0, len(order) - 1, 3).astype(int)
        last = 0.0
        for row in order[np.union1d(np.minimum(by_size, len(order) - 1), by_rank)]:
            loading, barrier = self._loadings[row], float(self._barrier[row])
            if barrier > 1.5 * last:
                last, square = barrier, float(loading @ loading)
                shock = min(math.sqrt(self._df * (1 + square)) / barrier, 1.0)
                factors = loading * barrier * shock / (1 + square)
                starts.append(np.append(factors, math.log(shock) / self._shock_unit))
        return starts[::-1]

    def _climb_into(self, found: list[Mode], start: Vector) -> bool:
        """Climb from `start`, and add the mode that this leads to if it is new and matters."""

        def is_known(position: Vector, within: float) -> bool:
            return any(np.linalg.norm(position - mode.position) < within for mode in found)

        def stop_near_known(position: Vector) -> None:
            if is_known(position, 0.7 * _SAME_MODE):
                raise StopIteration

        bounds = [(-40.0, 40.0)] * (len(start) - 1) + [(-340 / (self._shock_unit or 1.0), 10.0)]
        position = optimize.minimize(
            self._objective,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=stop_near_known,
            options={"gtol": 0.01, "ftol": 1e-7, "maxiter": 200},
        ).x
        height = -self._objective(position)[0]
        best = max((mode.log_likelihood for mode in found), default=-math.inf)
        if is_known(position, _SAME_MODE) or height < best - NEGLIGIBLE:
            return False
        shock = math.exp(position[-1] * self._shock_unit)
        found.append(Mode(position[:-1], shock, self._twist, height, position))
        return True

    def _objective(self, point: Vector) -> tuple[float, Vector]:
        """Minus the log-likelihood of reaching the aim from here, and its gradient."""
        factors, log_shock = point[:-1], point[-1] * self._shock_unit
        shock = math.exp(log_shock)
        barrier = np.clip(self._barrier * shock, -FAR, FAR)
        margin = self._loadings @ factors - barrier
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
        cost = twist - counts @ log_terms + factors @ factors / 2
        cost += self._df * (math.expm1(2 * log_shock) / 2 - log_shock)
        by_shock = (self._df * math.expm1(2 * log_shock) + pull @ barrier) * self._shock_unit
        return float(cost), np.append(factors - pull @ self._loadings, by_shock)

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

    def _distinct_directions(self) -> Matrix:
        """Directions of the obligors' loadings, each as unlike those before it as can be."""
        norms = np.linalg.norm(self._loadings, axis=1)
        units = self._loadings[norms > 0] / norms[norms > 0, None]
        chosen: list[Vector] = []
        nearest = np.full(len(units), -2.0)
        while len(chosen) < 2 * MAX_MODES and nearest.min(initial=1) < 0.75:
            chosen.append(units[nearest.argmin()])
            nearest = np.maximum(nearest, units @ chosen[-1])
        return np.array(chosen)


def _log_density(z: Vector) -> Vector:
    return -(z**2 + math.log(2 * math.pi)) / 2


def _sketch(obligors: Obligors, stakes: Vector) -> tuple[Indices, Vector]:
    """Rows sampled in proportion to their stakes, and how many obligors each stands for."""
    rows = np.flatnonzero(stakes)
    if len(rows) <= _SKETCH_SIZE:
        return rows, np.ones(len(rows))
    # Systematic sampling in this order is stratified by main factor and by default probability.
    main = np.abs(obligors.loadings).argmax(axis=0) if obligors.factors else np.zeros(len(stakes))
    order = np.lexsort([obligors.barrier, main])
    spacing = stakes.sum() / _SKETCH_SIZE
    whole = np.flatnonzero(stakes >= spacing)
    reached = np.cumsum(np.where(stakes < spacing, stakes, 0)[order])
    picks = order[np.searchsorted(reached, np.arange(spacing / 2, reached[-1], spacing))]
    return np.append(whole, picks), np.append(np.ones(len(whole)), spacing / stakes[picks])
