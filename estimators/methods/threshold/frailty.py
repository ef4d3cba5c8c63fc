"""Drawing from an Archimedean copula, given that the largest component lies in a band.

That says the least of the d exponentials lies between the hazards at the band's two ends. The
frailty's law given this, (11) and (16) in Arbenz et al., is inverted on a grid of its own logit.
The sample's weight makes up for the grid exactly, so discrete frailties need nothing more.
"""

import numpy as np

from ...arrays import Array, Indices, Matrix, Vector
from ...laws.copulas import Frailty
from ...numerics.logits import softplus

_SPACING = 1 / 32  # of the grid, in logits, over which the density changes by a few percent
_BEYOND = 36.0  # logits past the last threshold, and below the middle


class FrailtyBands:
    def __init__(self, frailty: Frailty, dim: int, lower: Vector, upper: Vector) -> None:
        self._frailty, self._dim, self._lower, self._upper = frailty, dim, lower, upper
        self._grid = np.arange(-_BEYOND, max(lower.max(), 0) + _BEYOND, _SPACING)
        states = frailty.states(self._grid)
        heights = self._density(self._grid, *self._hazards(states, np.arange(len(lower))[:, None]))
        self.probabilities: Vector = heights.sum(axis=1) * _SPACING
        # The higher end of each cell, so that no weight is much above its band's probability.
        cells = np.maximum(heights[:, :-1], heights[:, 1:]) + 1e-300
        self._masses = cells / cells.sum(axis=1, keepdims=True)
        sums = np.cumsum(self._masses, axis=1)
        self._ends = (sums / sums[:, -1:] + np.arange(len(lower))[:, None]).ravel()

    def draw(self, bands: Indices, points: Matrix) -> tuple[Matrix, Vector]:
        """Logits from dim + 2 coordinates, and weights whose mean is the band's probability."""
        position = bands + np.clip(points[:, 0], 1e-13, 1 - 1e-13)
        flat = np.searchsorted(self._ends, position)
        masses = self._masses.ravel()[flat]
        short = np.minimum((self._ends[flat] - position) / masses, 1)
        logits = self._grid[flat % (len(self._grid) - 1) + 1] - _SPACING * short
        states = self._frailty.states(logits)
        start, width = self._hazards(states, bands)
        weights = self._density(logits, start, width) * _SPACING / masses
        least = start - np.log1p(points[:, 1] * np.expm1(-self._dim * width)) / self._dim
        exponentials = least[:, None] + _excesses(points[:, 2:])
        return self._frailty.components(states, np.log(exponentials)), weights

    def _hazards(self, states: Vector, bands: Indices) -> tuple[Array, Array]:
        """Where the least exponential must lie: the interval's start and its width."""
        start, stop = (
            np.exp(np.clip(self._frailty.log_hazards(states, ends[bands]), -700, 600))
            for ends in (self._upper, self._lower)
        )
        return start, np.maximum(stop - start, 0)

    def _density(self, logits: Vector, start: Array, width: Array) -> Array:
        """That of the frailty's logit, times the chance of the band given the frailty."""
        logistic = logits - 2 * softplus(logits)
        return -np.exp(logistic - self._dim * start) * np.expm1(-self._dim * width)


def _excesses(uniforms: Matrix) -> Matrix:
    """Exponentials less their least, one after the other by inversion (proposition 2)."""
    dim = uniforms.shape[1]
    chances = 1 / np.arange(dim, 0, -1)  # of being the least, if none before is
    least = (uniforms < chances).argmax(axis=1)[:, None]
    excesses = -np.log1p(-uniforms)
    excesses[:, :-1] += np.log1p(-chances[:-1]) * (np.arange(dim - 1) < least)
    np.put_along_axis(excesses, least, 0.0, axis=1)
    return np.maximum(excesses, 0)
