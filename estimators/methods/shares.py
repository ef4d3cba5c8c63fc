"""Dividing the samples of a replication among the parts of a proposal, by their first coordinate.

Shares that are powers of two give each part a net of its own, wherever the sequence is cut off.
"""

import numpy as np

from ..arrays import Indices, Vector

DEFENSIVE_SHARE = 1 / 32
"""Of every proposal is the model's own law, so that no weight is much above 32."""


def powers_of_two(weights: Vector) -> Vector:
    """Shares that add up to exactly 1, in rough proportion to the weights."""
    wanted = np.maximum(weights / weights.sum(), 1 / (8 * len(weights)))
    wanted /= wanted.sum()
    shares: Vector = 2.0 ** np.floor(np.log2(wanted))
    while (room := 1 - shares.sum()) > 0:
        shares[np.where(shares <= room, wanted / shares, 0).argmax()] *= 2
    return shares


def allot(shares: Vector, uniforms: Vector) -> tuple[Indices, Vector]:
    """The part that each uniform picks, and the uniform stretched back to the unit interval."""
    order = np.argsort(-shares, kind="stable")
    starts = np.cumsum(shares[order]) - shares[order]
    place = np.searchsorted(starts, uniforms, side="right") - 1
    return order[place], (uniforms - starts[place]) / shares[order][place]
