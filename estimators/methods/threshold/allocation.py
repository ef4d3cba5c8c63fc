"""The thresholds, and each band's share of the samples.

The thresholds halve the tail, as in Arbenz et al. (2018). The shares need each stratum's
probability p_k and the moments E[h; stratum] and E[h^2; stratum]. A small stratified sample gives
them for the deep strata, which lie beyond the pilot sample, and that gives them where h is seldom
positive.
"""

import math

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...models import CopulaRisks
from ...points import Draws, Sobol
from ..criterion import MIXTURE_GAIN
from ..pilot import PilotSample
from ..pilot.sample import no_losses
from ..shares import DEFENSIVE_SHARE, allot, powers_of_two
from .proposal import Bands, largest_of

_BATCH = 16  # strata in one call
_LEFT_OUT = 3e-5  # of an estimand, in the last stratum
_UNSEEN_DEPTH, _DEEPEST = 100.0, 300.0  # logits at which the search ends, without and with a hit
_FEW_HITS = 1 / 4  # of a stratum's samples, below which the pilot sample knows it better
_SLIGHT = 1 / 500  # a share of the samples that earns no band of its own


def _thresholds() -> Vector:
    """As logits. After 32 halvings the steps grow, for tails whose premiums fade slowly."""
    depths = [0.0]
    while depths[-1] < 2 * _DEEPEST:
        depths.append(depths[-1] + max(math.log(2), depths[-1] / 32))
    return np.append(-np.inf, np.log(np.expm1(depths[1:])))


_THRESHOLDS = _thresholds()


class Strata:
    """Moments by stratum and estimand, relative to the estimand's value."""

    def __init__(self, model: CopulaRisks, pilot: PilotSample) -> None:
        self._mixture = pilot.mixture
        strata, masses, payoffs = _stratified_sample(model, pilot)
        self._size = int(strata.max()) + 1
        # Each sample may lack a part of an estimand, and neither has much too much of it.
        scales = np.maximum(masses @ payoffs, np.nan_to_num(pilot.scales, posinf=1e-300))
        own = payoffs / scales
        self._probabilities = np.bincount(strata, masses, self._size)
        self._means = _sums(strata, masses[:, None] * own, self._size)

        points = pilot.failing
        places = np.searchsorted(_THRESHOLDS[1 : self._size], largest_of(model, points.scores))
        others = pilot.estimands.payoffs(points.losses) / scales
        squares = others * points.masses[:, None] * others
        self._squares = np.where(
            _sums(strata, np.sign(own), self._size) < _FEW_HITS * len(own) / self._size,
            _sums(places, squares, self._size),
            _sums(strata, own * masses[:, None] * own, self._size),
        )
        by_mixture = squares * pilot.mixture.weights(points.scores)[:, None]
        self._mixed = self._strata_for_mixture(_sums(places, by_mixture, self._size))
        self._squares[: self._mixed] = 0

    def disjoint(self) -> Bands:
        """With Neyman's allocation, their (20)."""
        # Never quite without the mean, because the deviations are rough.
        variances = self._probabilities[:, None] * self._squares - 0.9 * self._means**2
        starts, weights = self._merged(np.sqrt(np.maximum(variances, 0)))
        return self._bands(starts, np.append(_THRESHOLDS[starts[1:]], np.inf), weights)

    def nested(self) -> Bands:
        """With their probabilities (18), after dropping the thresholds that would have none."""
        starts, weights = self._merged(np.sqrt(self._probabilities[:, None] * self._squares))
        masses = self._masses(starts)
        own = int(self._mixed > 0)
        weights[:own] = 0
        while (falls := np.flatnonzero(np.diff(weights / masses)[own:] <= 0)).size:  # remark 2
            k = own + falls[0]
            weights[k] = math.sqrt(np.sum(weights[k : k + 2] ** 2 / masses[k : k + 2]))
            masses[k] += masses[k + 1]
            weights[k] *= math.sqrt(masses[k])
            starts = np.delete(starts, k + 1)
            weights, masses = np.delete(weights, k + 1), np.delete(masses, k + 1)
        chances = np.cumsum(masses[::-1])[::-1] * np.diff(weights / masses, prepend=0)
        return self._bands(starts, np.full(len(starts), np.inf), chances)

    def _strata_for_mixture(self, by_mixture: Matrix) -> int:
        """How many of the lowest strata make the second moment least if the mixture draws them.

        Under the best allocation, strata have the second moment (sum of sqrt(p E[h^2; .]))^2.
        """
        roots = np.sqrt(self._probabilities[:, None] * self._squares)
        from_each = np.square(np.cumsum(roots[::-1], axis=0)[::-1]).sum(axis=1)
        split = 2 * (np.cumsum(by_mixture.sum(axis=1))[:-1] + from_each[1:])  # half each
        return 1 + int(split.argmin()) if MIXTURE_GAIN * split.min() < from_each[0] else 0

    def _merged(self, deviations: Matrix) -> tuple[Indices, Vector]:
        """The strata that begin a band, and each band's weight, with all estimands alike."""
        totals = deviations.sum(axis=0)
        weights = np.linalg.norm(deviations / np.where(totals > 0, totals, 1), axis=1)
        if not weights.any():
            weights = np.ones(self._size)
        for k in range(self._size - 2, -1, -1):  # a stratum just below the hits may have some too
            weights[k] = max(weights[k], weights[k + 1] / 4)
        large = weights > _SLIGHT * weights.sum()
        first = self._mixed or int(large.argmax())
        last = np.flatnonzero((self._means > _LEFT_OUT).any(axis=1) | large)[-1]
        starts = np.union1d([0, first], np.arange(first, last + 1))
        return starts, np.add.reduceat(weights, starts)

    def _bands(self, starts: Indices, upper: Vector, weights: Vector) -> Bands:
        """The first band reaches down to 0, and always gets samples (their assumption 1)."""
        lower, masses = _THRESHOLDS[starts], self._masses(starts)
        if self._mixed:
            shares = np.append(0.5, powers_of_two(weights[1:] + 1e-300) / 2)
            return Bands(lower, upper, shares, masses, self._mixture)
        first = max(weights[0], DEFENSIVE_SHARE * weights.sum()) or 1.0
        return Bands(lower, upper, powers_of_two(np.append(first, weights[1:])), masses)

    def _masses(self, starts: Indices) -> Vector:
        return np.maximum(np.add.reduceat(self._probabilities, starts), 1e-300)


def _stratified_sample(model: CopulaRisks, pilot: PilotSample) -> tuple[Indices, Vector, Matrix]:
    """Strata, masses and payoffs, down to where the last strata hold next to nothing."""
    strata, masses = np.empty(0, np.int64), np.empty(0)
    payoffs, even = pilot.estimands.payoffs(no_losses(model)), np.full(_BATCH, 1 / _BATCH)
    for size in range(_BATCH, len(_THRESHOLDS), _BATCH):
        ends = _THRESHOLDS[size - _BATCH : size + 1]
        bands = Bands(ends[:-1], ends[1:], even, even)
        draws = Draws.pilot(Sobol, pilot.seed, size, pilot.size, "strata")
        points = bands.points(model, draws)
        strata = np.append(strata, size - _BATCH + allot(even, points[:, 0])[0])
        sample = bands.sample(model, points, draws.noise_keys())
        masses = np.append(masses, sample.weights / len(draws))
        payoffs = np.vstack([payoffs, pilot.estimands.payoffs(sample.losses)])
        means = _sums(strata, masses[:, None] * payoffs, size)
        totals = np.maximum(means.sum(axis=0), np.nan_to_num(pilot.scales, posinf=0))
        seen = means.any(axis=0).all() or ends[-1] > _UNSEEN_DEPTH
        if (seen and (means[-2:] <= _LEFT_OUT * totals).all()) or ends[-1] > _DEEPEST:
            break
    return strata, masses, payoffs


def _sums(strata: Indices, values: Matrix, size: int) -> Matrix:
    sums = np.zeros((size, values.shape[1]))
    np.add.at(sums, strata, values)
    return sums
