"""The pilot: how deep the thresholds go, and how many samples each gets.

It samples the strata between thresholds that halve the tail, as in the paper, and goes on until the
last ones hold next to nothing of any goal.
"""

import math

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...measures import Targets
from ...models import CopulaRisks
from ...numerics.logits import logit_of_normal
from ...points import Draws, Sobol
from ..goals import Goals
from ..shares import allot, powers_of_two
from ..survey import Survey
from .proposal import PLAIN_SHARE, Bands, draw

_BATCH = 8
_LEFT_OUT = 3e-5  # of a goal, in the last stratum
_UNSEEN_DEPTH, _DEEPEST = 100.0, 300.0  # logits at which the search ends, without and with a find
_FEW_HITS = 8
_STARVED = 30.0  # the relative variance of a sample, from one stratum, that is too much
_SLIGHT = 1 / 500  # a claim on the samples that earns no stratum of its own


def _thresholds() -> Vector:
    """As logits. After 32 halvings the steps grow, for tails whose premiums fade slowly."""
    depths = [0.0]
    while depths[-1] < 2 * _DEEPEST:
        depths.append(depths[-1] + max(math.log(2), depths[-1] / 32))
    return np.append(-np.inf, np.log(np.expm1(depths[1:])))


_THRESHOLDS = _thresholds()


class Ladder:
    def __init__(
        self, model: CopulaRisks, targets: Targets, seed: int, samples: int, found: Survey
    ) -> None:
        """`found` comes from a search that does not presume a large component."""
        self._model, self._least_share = model, 1 / (8 if model.moments.mean is None else 32)
        self._size = 0
        self._losses, self._masses = np.empty(0), np.empty(0)
        self._strata: Indices = np.empty(0, np.int64)
        self._found, self._cloud = found, found.cloud
        logits = model.copula.from_inputs(logit_of_normal(found.cloud.scores))
        self._largest = (logits * model.directions).max(axis=1)
        while True:
            self._deepen(Draws.pilot(Sobol, seed, self._size, max(samples, 8 * _BATCH), "ladder"))
            self._goals = Goals.of(targets, model, self._losses, self._masses)
            relative = self._goals.relative(self._losses, self._masses)
            self._means = self._by_stratum(self._strata, self._masses[:, None] * relative)
            depth, seen = _THRESHOLDS[self._size], self._means.any(axis=0)
            settled = (self._means[-2:] < _LEFT_OUT).all() and (seen.all() or depth > _UNSEEN_DEPTH)
            if settled or depth > _DEEPEST:
                break
        self._probabilities = np.bincount(self._strata, self._masses, self._size)
        self._squares, self._starved = self._second_moments(relative)

    def strata(self) -> Bands:
        """With Neyman's allocation, (20)."""
        # Never quite without the mean, because the pilot's deviations are rough.
        variances = self._probabilities[:, None] * self._squares - 0.9 * self._means**2
        starts, claims = self._merged(np.sqrt(np.maximum(variances, 0)))
        return self._bands(starts, np.append(_THRESHOLDS[starts[1:]], np.inf), claims)

    def nested(self) -> Bands:
        """With the probabilities (18), after dropping the thresholds that would have none."""
        starts, claims = self._merged(np.sqrt(self._probabilities[:, None] * self._squares))
        masses = np.maximum(np.add.reduceat(self._probabilities, starts), 1e-300)
        own = int(self._starved > 0)
        claims[:own] = 0
        while (falls := np.flatnonzero(np.diff(claims / masses)[own:] <= 0)).size:  # remark 2
            k = own + falls[0]
            claims[k] = math.sqrt(np.sum(claims[k : k + 2] ** 2 / masses[k : k + 2]))
            masses[k] += masses[k + 1]
            claims[k] *= math.sqrt(masses[k])
            starts = np.delete(starts, k + 1)
            claims, masses = np.delete(claims, k + 1), np.delete(masses, k + 1)
        chances = np.cumsum(masses[::-1])[::-1] * np.diff(claims / masses, prepend=0)
        return self._bands(starts, np.full(len(starts), np.inf), chances)

    def doubtful_from(self, bands: Bands) -> float:
        cloud, places = self._cloud, bands.of(self._largest)
        weights = self._weights(bands)[places]
        if bands.normals:
            rows = places == 0
            weights[rows] = bands.normals.weights(cloud.scores[rows], PLAIN_SHARE) / bands.shares[0]
        hidden_from = self._goals.doubtful_from(cloud.losses, cloud.masses, weights)
        return min(hidden_from, self._found.unexplored_from if bands.normals else math.inf)

    def weight_bound(self, bands: Bands) -> float:
        if bands.normals:
            return float(1 / PLAIN_SHARE / bands.shares[0])
        return float(self._weights(bands).max())

    def _weights(self, bands: Bands) -> Vector:
        """About those of a sample, by the last band that its largest component reaches."""
        starts = np.searchsorted(_THRESHOLDS, bands.lower)
        masses = np.maximum(np.add.reduceat(self._probabilities, starts), 1e-300)
        if bands.nested:
            densities = np.cumsum(bands.own_shares / np.cumsum(masses[::-1])[::-1])
            return np.asarray(1 / np.maximum(densities, 1e-9))
        return masses / bands.shares

    def _deepen(self, draws: Draws) -> None:
        ends = _THRESHOLDS[self._size : self._size + _BATCH + 1]
        bands = Bands(ends[:-1], ends[1:], np.full(_BATCH, 1 / _BATCH))
        sample = draw(self._model, bands, True, draws)
        chosen, _ = allot(bands.shares, draws.points(1)[:, 0])
        self._losses = np.append(self._losses, sample.losses)
        self._masses = np.append(self._masses, sample.weights / len(draws))
        self._strata = np.append(self._strata, self._size + chosen)
        self._size += _BATCH

    def _second_moments(self, relative: Matrix) -> tuple[Matrix, int]:
        """E(payoff^2; stratum), and how many strata from the first the thresholds cannot serve.

        Where a stratum's own samples saw too little, the survey's points speak for it.
        """
        squares = self._by_stratum(self._strata, self._masses[:, None] * relative * relative)
        hits = self._by_stratum(self._strata, (relative > 0).astype(np.float64))
        strata = np.clip(np.searchsorted(_THRESHOLDS, self._largest) - 1, 0, self._size - 1)
        payoffs = self._goals.relative(self._cloud.losses, self._cloud.masses)
        seen = self._by_stratum(strata, self._cloud.masses[:, None] * payoffs * payoffs)
        squares = np.where(hits < _FEW_HITS, seen, squares)
        costs = (self._probabilities[:, None] * squares * (hits < _FEW_HITS)).max(axis=1, initial=0)
        if costs.max() < _STARVED:
            return squares, 0
        starved = min(int(np.flatnonzero(costs > 0.1).max()) + 1, self._size - 1)
        squares[:starved] = 0
        return squares, starved

    def _merged(self, deviations: Matrix) -> tuple[Indices, Vector]:
        """The strata that begin a band, and each band's claim, with all goals counting alike."""
        totals = deviations.sum(axis=0)
        claims = np.linalg.norm(deviations / np.where(totals > 0, totals, 1), axis=1)
        if not claims.any():
            claims = np.ones(self._size)
        for k in range(self._size - 2, -1, -1):  # a stratum just below the hits may have some too
            claims[k] = max(claims[k], claims[k + 1] / 4)
        first = self._starved or int(np.argmax(claims > _SLIGHT * claims.sum()))
        matters = (self._means > _LEFT_OUT).any(axis=1) | (claims > _SLIGHT * claims.sum())
        starts = np.union1d([0, first], np.arange(first, np.flatnonzero(matters)[-1] + 1))
        return starts, np.add.reduceat(claims, starts)

    def _bands(self, starts: Indices, upper: Vector, claims: Vector) -> Bands:
        """The first band reaches down to 0, and always gets samples (assumption 1)."""
        first = max(claims[0], self._least_share * claims.sum()) or 1.0
        if self._starved:
            shares = np.append(0.5, powers_of_two(claims[1:] + 1e-300) / 2)
            return Bands(_THRESHOLDS[starts], upper, shares, self._found.proposal)
        return Bands(_THRESHOLDS[starts], upper, powers_of_two(np.append(first, claims[1:])))

    def _by_stratum(self, strata: Indices, values: Matrix) -> Matrix:
        sums = np.zeros((self._size, values.shape[1]))
        np.add.at(sums, strata, values)
        return sums
