"""The inverse of a distribution function, by interpolating with the axes exchanged.

Wherever the logit is known at a panel's nodes, the nodes are known as a function of the logit, so
no root is ever searched for. Derflinger, Hörmann and Leydold (2010) do this with probabilities;
logits keep the accuracy relative in the tails.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import Array, Mask, Matrix, Vector
from ...compiled import kernel
from .base import DEEPEST
from .transform import SupportTransform

NODES = (chebyshev.chebpts2(17) + 1) / 2
# Newton's form is stable if each node is far from those before it.
_ORDER = np.array([0, 16, 8, 4, 12, 2, 14, 6, 10, 1, 15, 3, 13, 7, 9, 5, 11])
TRUSTED = 1e-6  # the relative error at which a tail's reach ends
_BODY = 7.0  # the logit at which a tail starts
_TOLERANCE = 1e-11
_ROUNDING = 16 * np.finfo(float).eps
_PARTS, _MOST_PANELS = 4, 8000
_MARGIN = 35.0  # mass this many logits further out is lost in rounding


@dataclass(frozen=True)
class Inverse:
    """The transformed value by logit: a polynomial on each panel, and a line past each end."""

    breaks: Vector  # the coordinate at the panels' ends
    logits: Vector  # the logit there
    knots: Matrix  # Newton's form, with both axes scaled to (0, 1)
    differences: Matrix
    errors: Vector  # of the coordinate
    slopes: tuple[float, float] = (1.0, 1.0)

    def __call__(self, logits: Array) -> Array:
        flat = np.ascontiguousarray(logits, dtype=np.float64).ravel()
        y = np.empty_like(flat)
        _evaluate(self.breaks, self.logits, self.knots, self.differences, self.slopes, flat, y)
        return y.reshape(np.shape(logits))

    def relative_errors(self, transform: SupportTransform) -> Vector:
        """Of the values that the coordinates stand for, by panel."""
        errors = self.errors * transform.sensitivity((self.breaks[:-1] + self.breaks[1:]) / 2)
        # Between two modes a quantile may be far off and yet be right for a logit all but the same.
        harmless = self.errors * np.diff(self.logits) < _TOLERANCE * np.diff(self.breaks)
        return np.where(harmless, 0.0, errors)

    def span(self, bad: Mask) -> tuple[int, int]:
        """The two breaks at which the tails meet their first bad panels."""
        lower = np.flatnonzero(bad & (self.logits[1:] < -_BODY))
        upper = np.flatnonzero(bad & (self.logits[:-1] > _BODY))
        return int(lower.max(initial=-1)) + 1, int(upper.min(initial=len(bad)))

    def between(self, first: int, last: int) -> "Inverse":
        """The panels between two breaks."""
        return replace(
            self,
            breaks=self.breaks[first : last + 1],
            logits=self.logits[first : last + 1],
            knots=self.knots[first:last].copy(),
            differences=self.differences[first:last].copy(),
            errors=self.errors[first:last],
        )


def invert(
    sample: Callable[[Array], Array],
    logits_of: Callable[[Vector, Matrix], Matrix],
    breaks: Vector,
    transform: SupportTransform,
) -> Inverse:
    """Split the panels between `breaks` until each is exact, or shows nothing but noise.

    `sample` is called once for each node. From the breaks and all the samples, a row a panel,
    `logits_of` gives the logits at the nodes.
    """
    samples = sample(_nodes(breaks))
    settled, fresh = np.zeros((2, len(samples)), dtype=bool)
    hopeless_above = np.empty(0)
    while True:
        inverse = _interpolate(breaks, logits_of(breaks, samples))
        widths, rises = np.diff(breaks), np.diff(inverse.logits)
        roughness = inverse.errors / widths
        wanted = _inexact(inverse, transform)
        # A kink spoils one part of a panel. Noise spoils them all, and as much as their parent.
        # So does the edge of a valley between two modes, but its parts rise very unevenly.
        spoilt = (wanted[fresh] & (roughness[fresh] > hopeless_above)).reshape(-1, _PARTS)
        shares = rises[fresh].reshape(-1, _PARTS)
        noisy = (spoilt.sum(axis=1) > _PARTS / 2) & (shares.max(axis=1) < 3 * shares.min(axis=1))
        settled[fresh] = np.repeat(noisy, _PARTS)
        first, last = inverse.span(settled & (inverse.relative_errors(transform) > TRUSTED))
        settled[:first] = settled[last:] = True
        wanted &= ~settled
        if not wanted.any() or len(widths) > _MOST_PANELS:
            return inverse

        close_up = (roughness < 1e-5) | (rises < 0.1)
        hopeless_above = np.repeat(np.where(close_up, roughness / 16, math.inf)[wanted], _PARTS)
        parents = np.repeat(np.arange(len(widths)), np.where(wanted, _PARTS, 1))
        parts = np.arange(len(parents)) - np.searchsorted(parents, parents)
        breaks = np.append(breaks[parents] + widths[parents] * parts / _PARTS, breaks[-1])
        samples, settled, fresh = samples[parents], settled[parents], wanted[parents]
        samples[fresh] = sample(_nodes(breaks)[fresh])


def _nodes(breaks: Vector) -> Matrix:
    return breaks[:-1, None] * (1 - NODES) + breaks[1:, None] * NODES


def _interpolate(breaks: Vector, logits: Matrix) -> Inverse:
    ends = np.append(logits[:, 0], logits[-1, -1])
    # Noise may not make the logit fall, and noise in a tail may not spread to the middle.
    middle = int(np.nanargmin(np.abs(ends)))
    ends[middle:] = np.fmax.accumulate(ends[middle:])
    ends[middle::-1] = np.fmin.accumulate(ends[middle::-1])
    knots, differences = np.zeros_like(logits), np.zeros_like(logits)
    roughness = np.empty(len(logits))
    _fit(logits, knots, differences, roughness)
    # Where the logit moves by less than its own rounding, no error can be seen in it.
    unseen = roughness * np.diff(ends) < _ROUNDING * (1 + np.abs(ends[1:]))
    errors = np.where(unseen, 0.0, roughness * np.diff(breaks))
    return Inverse(breaks, ends, knots, differences, errors)


def _inexact(inverse: Inverse, transform: SupportTransform) -> Mask:
    left, right = inverse.breaks[:-1], inverse.breaks[1:]
    sensitivity = np.minimum(transform.sensitivity(left), transform.sensitivity(right))
    allowed = _TOLERANCE + _ROUNDING * (np.abs(left) + 1 / sensitivity)
    depths = np.maximum(inverse.logits[:-1], -inverse.logits[1:])
    return (inverse.errors > allowed) & (depths < DEEPEST + _MARGIN)


@kernel
def _fit(logits: Matrix, knots: Matrix, differences: Matrix, roughness: Vector) -> None:
    """The roughness is the error as a share of the panel. Too rough a panel gets a line."""
    size = len(NODES)
    for panel in range(len(logits)):
        row, t, d = logits[panel], knots[panel], differences[panel]
        for j in range(size):
            t[j] = (row[_ORDER[j]] - row[0]) / (row[-1] - row[0])
            d[j] = NODES[_ORDER[j]]
        for i in range(size - 1):
            for j in range(i + 1, size):
                d[j] = (d[j] - d[i]) / (t[j] - t[i])
        # The error is the size of the last two terms, taken between the knots, where it peaks.
        roughness[panel] = 0.0
        for j in range(size - 1):
            between = ((row[j] + row[j + 1]) / 2 - row[0]) / (row[-1] - row[0])
            product = 1.0
            for i in range(size - 2):
                product *= between - t[i]
            error = abs(product) * (abs(d[-2]) + abs(d[-1] * (between - t[-2])))
            rising = row[j] < row[j + 1]
            roughness[panel] = max(roughness[panel], error if rising and error < 1 else 1.0)
        if roughness[panel] > 1e-3:
            t[:] = 0.0
            d[:] = 0.0
            d[1] = 1.0


@kernel
def _evaluate(
    breaks: Vector,
    ends: Vector,
    knots: Matrix,
    differences: Matrix,
    slopes: tuple[float, float],
    logits: Vector,
    out: Vector,
) -> None:
    for i, logit in enumerate(logits):
        if logit <= ends[0]:
            out[i] = breaks[0] + slopes[0] * (logit - ends[0])
        elif logit < ends[-1]:
            panel = np.searchsorted(ends, logit) - 1
            t = (logit - ends[panel]) / (ends[panel + 1] - ends[panel])
            share = 0.0
            for j in range(len(NODES) - 1, -1, -1):
                share = share * (t - knots[panel, j]) + differences[panel, j]
            out[i] = breaks[panel] + min(max(share, 0.0), 1.0) * (breaks[panel + 1] - breaks[panel])
        else:
            out[i] = breaks[-1] + slopes[1] * (logit - ends[-1])
