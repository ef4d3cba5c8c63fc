"""The triangular van der Corput sequence of Basu and Owen. Hintz (2022), section 6.3.

The midpoints of its sides cut a triangle into four, and each base-4 digit of a point's number picks
one of them, from the last digit on. So every aligned run of 4^k points has one in each of 4^k equal
triangles. A nested scramble permutes the four parts of every triangle independently.
"""

from itertools import permutations

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..compiled import kernel
from ..points.bits import word

_DEPTH = 26  # the base-4 digits of the largest number that a point can have
_CENTRE = 1 / 3
_TOWARDS = np.array([[_CENTRE, _CENTRE], [0, 0], [1, 0], [0, 1]]) - _CENTRE
_PERMUTATIONS = np.array(list(permutations(range(4))))  # the identity is the first


def sequence(n: int, key: np.uint64 | None) -> Matrix:
    """Scrambled, or without a key the centres of the triangles."""
    orders = _PERMUTATIONS[:1] if key is None else _PERMUTATIONS
    return _descend(n, _DEPTH, orders, key or np.uint64(0))[0]


def stratified(within: Matrix, key: np.uint64) -> Matrix:
    """Shrink each of n independent points of the unit triangle into a triangle of its own.

    This has the law of the scrambled sequence: once every point is alone in its triangle, further
    scrambling only spreads it uniformly over it.
    """
    depth = ((len(within) - 1).bit_length() + 1) // 2
    centres, scales = _descend(len(within), depth, _PERMUTATIONS, key)
    return centres + scales[:, None] * (within - _CENTRE)


@kernel
def _descend(n: int, depth: int, orders: Indices, key: np.uint64) -> tuple[Matrix, Vector]:
    """Each point's triangle: its centre, and a scale that is negative if it is upside down."""
    centres, scales = np.empty((n, 2)), np.empty(n)
    for i in range(n):
        x, y, scale = _CENTRE, _CENTRE, 1.0
        node = 1  # the digits so far, behind a leading 1
        for level in range(depth):
            digit = (i >> (2 * level)) & 3
            order = (word(key, node) >> np.uint64(8)) * np.uint64(len(orders)) >> np.uint64(56)
            part = orders[order, digit]
            x, y = x + scale / 2 * _TOWARDS[part, 0], y + scale / 2 * _TOWARDS[part, 1]
            scale *= 0.5 if part else -0.5
            node = 4 * node + digit
        centres[i, 0], centres[i, 1], scales[i] = x, y, scale
    return centres, scales
