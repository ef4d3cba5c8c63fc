"""Amounts as whole numbers of a decimal unit, so that their sums are exact.

In floating point 0.1 + 0.2 exceeds 0.3, which would put a whole atom of the loss on the wrong side
of a threshold. Whole numbers below 2^53 add exactly and in any order, and one division then gives
the very float that a user types for the sum.
"""

import math

import numpy as np

from ..arrays import Vector
from ..compiled import kernel

_POWERS = 10.0 ** np.arange(23)  # all that are exact


def in_whole_units(amounts: Vector, counts: Vector | float = 1.0) -> tuple[Vector, float]:
    """Return (units, scale) with units / scale = amounts, for amounts that are all positive.

    Amounts with too many decimals are cut at about 1e-15 of their total, in which each is taken
    `counts` times: downwards, so that none comes to exceed a threshold that it equals, but never to
    zero.
    """
    if not amounts.size:
        return amounts, 1.0
    finest = min(math.floor(math.log10(2.0**52 / (amounts * counts).sum())), 300)
    for decimals in range(min(0, finest), finest + 1):
        scale = 10.0**decimals
        scaled = amounts * scale
        nearest = np.rint(scaled)
        # A product such as exposure x lgd is a few roundings away from its decimal value. With
        # more than 12 digits, any number might be that near to one.
        near = (np.abs(scaled - nearest) <= 4e-16 * scaled) & (scaled < 1e12)
        if (near | (nearest / scale == amounts)).all():
            return nearest, scale
    return np.maximum(nearest - (nearest / scale > amounts), 1.0), scale


@kernel
def as_decimal(amount: float) -> float:
    """The number of about 10 digits from which it differs by a few roundings, or else itself."""
    return decimal_near(amount, abs(amount))


@kernel
def decimal_near(amount: float, size: float) -> float:
    """The same for a difference, whose roundings are those of terms of this size."""
    decimals = 9 - int(math.frexp(size)[1] * math.log10(2))
    if not 0 <= decimals < len(_POWERS):
        return amount
    nearest = np.rint(amount * _POWERS[decimals]) / _POWERS[decimals]
    return nearest if abs(nearest - amount) <= 2e-15 * size else amount


def rounding_scale(amounts: Vector, units: Vector, scale: float) -> float:
    """The size of the sums that the cutting may distort noticeably: 0 for most books."""
    errors = np.abs(units / scale - amounts)
    return 1000 * float(errors[errors > 1e-6 * amounts].sum())
