"""Rounding a replication's tail to the digits that carry information, so that it compresses.

A bin with k effective samples has a relative error of k^-1/2 under plain Monte Carlo, and of no
less than about k^-3/2 under RQMC. Its mass is rounded to 2^-14 k^-2 of itself, and its mean loss to
2^-8 k^-2 of the bin's width. Both are a small part of one sample's share, which is less than any
error bar allows for (`numerics.error_bar`). The sum of squared weights only counts effective
samples, and keeps 8 bits.

What a run of bins gains or loses by that is taken back in its largest bin. So the probability and
the premium at each of the run's first edges, which are the study's own targets, do not change.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..compiled import kernel
from .tail import MASS, MOMENT, SQUARE, Tail

TAILS_VERSION = 1
"""Raise it when the same samples would be summed or rounded to another tail."""

_MASS_BITS, _MEAN_BITS, _SQUARE_BITS = 14, 8, 8


def rounded(tail: Tail, widths: Vector, starts: Indices) -> Tail:
    """`starts` are the bins that begin a run. A bin of infinite width stays as it is."""
    table = tail.table.copy()
    _round(table, widths, np.append(starts, len(table)))
    return replace(tail, table=table)


@kernel
def _round(table: Matrix, widths: Vector, bounds: Indices) -> None:
    for run in range(len(bounds) - 1):
        heaviest, widest, mass_left, moment_left = -1, -1, 0.0, 0.0
        for j in range(bounds[run], bounds[run + 1]):
            mass, moment, square = table[j, MASS], table[j, MOMENT], table[j, SQUARE]
            if not (mass > 0 and square > 0 and 0 < widths[j] < math.inf):
                continue
            bits = 2 * min(max(math.frexp(mass / square * mass)[1], 1), 20)
            table[j, MASS] = _to_bits(mass, mass, _MASS_BITS + bits)
            mean = _to_bits(moment / mass, widths[j], _MEAN_BITS + bits)
            table[j, MOMENT] = table[j, MASS] * mean
            table[j, SQUARE] = _to_bits(square, square, _SQUARE_BITS)
            mass_left += mass - table[j, MASS]
            moment_left += moment - table[j, MOMENT]
            if heaviest < 0 or table[j, MASS] > table[heaviest, MASS]:
                heaviest = j
            if widest < 0 or mass * widths[j] > table[widest, MASS] * widths[widest]:
                widest = j
        if heaviest >= 0:
            mean = table[heaviest, MOMENT] / table[heaviest, MASS]
            table[heaviest, MASS] += mass_left
            table[heaviest, MOMENT] = table[heaviest, MASS] * mean
            table[widest, MOMENT] += moment_left - mass_left * mean
    for j in range(len(table)):  # so that mass x mean gives the moment back to the last bit
        if table[j, MASS] > 0:
            table[j, MOMENT] = table[j, MASS] * (table[j, MOMENT] / table[j, MASS])


@kernel
def _to_bits(value: float, scale: float, bits: int) -> float:
    """The nearest multiple of 2^-bits times the power of two above `scale`."""
    step = math.ldexp(1.0, math.frexp(scale)[1] - bits)
    return float(np.rint(value / step) * step) if abs(value) < step * 2.0**52 else value
