"""A smooth function as piecewise polynomials, at a few nanoseconds a value.

The cells are even in each octave of 1 + |x|, so a value's own bits say which cell it is in.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array, Indices, Matrix, Vector
from ..compiled import inlined, kernel

_TERMS, _SPARE = 8, 2  # the spare terms are fitted and dropped, and their size is the error
_NODES = chebyshev.chebpts2(_TERMS + _SPARE)  # with both ends, so that no kink goes unnoticed
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS + _SPARE - 1))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, _TERMS - 1 - k)) for k in range(_TERMS)]
)
_COARSEST = 2


class Table:
    """Stands in for a vectorised `function` on about (-reach, reach).

    In each cell the error is within `tolerance` of the largest value there, or of `floor` if that
    is larger. Out of reach, and in cells that cannot be made as exact by halving an octave `finest`
    times, the function itself is called.
    """

    def __init__(
        self,
        function: Callable[[Vector], Vector],
        *,
        reach: float = 63.0,
        tolerance: float = 1e-13,
        floor: float = 0.0,
        finest: int = 7,
    ) -> None:
        self._function = function
        octaves = range(math.ceil(math.log2(1 + reach)))
        waiting = [(octave, sign) for octave in octaves for sign in (1, -1)]
        fitted: dict[tuple[int, int], Matrix] = {}
        order = list(waiting)
        for halvings in range(_COARSEST, finest + 1):
            if waiting:
                pieces = _fit(function, waiting, 2**halvings, tolerance, floor)
                fitted |= dict(zip(waiting, pieces, strict=True))
                waiting = [key for key in waiting if np.isnan(fitted[key]).any()]
        self._counts = np.array([len(fitted[key]) for key in order])
        self._firsts = np.cumsum(self._counts) - self._counts
        self._coefficients = np.concatenate([fitted[key] for key in order])

    def __call__(self, x: Array) -> Array:
        flat = np.ascontiguousarray(x, dtype=np.float64).ravel()
        values = np.empty_like(flat)
        if _look_up(self._coefficients, self._firsts, self._counts, flat, values):
            missed = np.isnan(values)
            values[missed] = self._function(flat[missed])
        return values.reshape(np.shape(x))


def _fit(
    function: Callable[[Vector], Vector],
    octaves: list[tuple[int, int]],
    cells: int,
    tolerance: float,
    floor: float,
) -> Array:
    """Coefficients by octave, cell and power, with NaN for a cell that misses the tolerance."""
    fractions = 1 + (np.arange(cells)[:, None] + (_NODES + 1) / 2) / cells
    x = np.array([sign * (2.0**octave * fractions - 1) for octave, sign in octaves])
    with np.errstate(all="ignore"):
        values = function(x.ravel()).reshape(x.shape)
        # Less its first value, so that a constant is kept to the last bit.
        series = (values - values[..., :1]) @ _FIT.T
        size = np.maximum(np.abs(values).max(axis=-1), floor)
        good = np.abs(series[..., _TERMS:]).sum(axis=-1) <= tolerance * size
        powers = series[..., :_TERMS] @ _TO_POWERS
        powers[..., 0] += values[..., 0]
    return np.where((good & np.isfinite(size))[..., None], powers, np.nan)


@kernel
def _look_up(coefficients: Matrix, firsts: Indices, counts: Indices, x: Vector, out: Vector) -> int:
    """Return how many values are left as NaN."""
    missed = 0
    for i in range(len(x)):
        bits = np.float64(1 + abs(x[i])).view(np.uint64)
        octave = np.uint64(2) * ((bits >> np.uint64(52)) - np.uint64(1023)) + np.uint64(x[i] < 0)
        value = np.nan
        if octave < np.uint64(len(counts)):
            position = np.int64(bits & np.uint64(2**52 - 1)) * counts[octave]
            across = (position & (2**52 - 1)) * 2.0**-51 - 1
            value = _horner(coefficients, np.uint64(firsts[octave] + (position >> 52)), across)
        out[i] = value
        missed += value != value
    return missed


@inlined
def _horner(coefficients: Matrix, cell: np.uint64, x: float) -> float:
    value: float = coefficients[cell, _TERMS - 1]
    for power in range(_TERMS - 2, -1, -1):
        value = value * x + coefficients[cell, power]
    return value
