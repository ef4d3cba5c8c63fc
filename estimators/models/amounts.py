"""Amounts as whole numbers of a decimal unit, so that their sums are exact.

In floating point 0.1 + 0.2 exceeds 0.3, which would put a whole atom of the loss on the wrong side
of a threshold. Whole numbers below 2^53 add exactly and in any order, and one division then gives
the very float that a user types for the sum.
"""

import math

import numpy as np

from ..arrays import Vector


def in_whole_units(amounts: Vector) -> tuple[Vector, float]:
    """Return (units, scale) with units / scale = amounts, for amounts that are all positive.

    Amounts with too many decimals are cut at about 1e-15 of their total, but never to zero.
    """
    if not amounts.size:
        return amounts, 1.0
    finest = math.floor(math.log10(2.0**52 / amounts.sum()))
    for decimals in range(min(0, finest), finest + 1):
        scale = 10.0**decimals
        scaled = amounts * scale
        nearest = np.rint(scaled)
        # A product such as exposure x lgd is a few roundings away from its decimal value.
        whole = np.abs(scaled - nearest) <= 4e-16 * scaled
        if whole.all():
            break
    return np.maximum(np.where(whole, nearest, np.floor(scaled)), 1.0), scale
