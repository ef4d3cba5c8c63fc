"""Lattices on the square [-1, 1]^2, rotated, and cut to the unit triangle.

Basu and Owen's lattice and the extensible ones of Hintz (2022), algorithms 6.2.1 and 6.2.2. The
triangle is an eighth of the square. So of 8n candidates n fall in it, but only on average.
"""

import math

import numpy as np

from ..arrays import Matrix, Vector
from ..compiled import kernel

CANDIDATES_PER_POINT = 8
_ANGLE = 3 * math.pi / 8  # the slope of every side is then a quadratic irrational
_ROTATION = np.array([[math.cos(_ANGLE), math.sin(_ANGLE)], [-math.sin(_ANGLE), math.cos(_ANGLE)]])
_DIGITS = 52
_BLOCK = 2**16  # candidates at a time


def rank_one() -> Matrix:
    """Row j is what binary digit j of a candidate's number adds to it. Remark 6.2.4."""
    return np.outer(0.5 ** np.arange(1, _DIGITS + 1), [1, 182667]) % 1


def rank_two(base: int = 2) -> Matrix:
    """The same for (6.2), whose first base^(2k) candidates are a square grid."""
    return np.kron(float(base) ** -np.arange(1, _DIGITS // 2 + 1)[:, None], [[1, 1], [0, 1]])


GENERATORS = {"rank-1": rank_one(), "rank-2": rank_two()}


def grid(n: float, shift: Vector) -> Matrix:
    """Basu and Owen's lattice, with the spacing that puts n points in the triangle on average."""
    side = math.sqrt(CANDIDATES_PER_POINT * n)
    # Only the right half of the square turns into the triangle.
    x, y = ((np.arange(math.ceil(side)) + offset) / side for offset in side * shift % 1)
    return _cut(np.stack(np.meshgrid(x[x >= 0.5], y, indexing="ij"), axis=-1).reshape(-1, 2))


def among(generators: Matrix, shift: Vector, start: int, stop: int, base: int = 2) -> Matrix:
    """Those of an extensible lattice's candidates `start` to `stop` that fall in the triangle."""
    blocks = (
        _candidates(generators, shift, base, first, min(first + _BLOCK, stop))
        for first in range(start, stop, _BLOCK)
    )
    return np.concatenate([np.empty((0, 2)), *map(_cut, blocks)])


def first_points(generators: Matrix, shift: Vector, n: int) -> Matrix:
    """The first n candidates that fall in the triangle."""
    points, done = np.empty((0, 2)), 0
    while len(points) < n:
        stop = done + CANDIDATES_PER_POINT * (n - len(points) + 8)
        points, done = np.concatenate([points, among(generators, shift, done, stop)]), stop
    return points[:n]


def _cut(square: Matrix) -> Matrix:
    rotated = (2 * square - 1) @ _ROTATION
    x, y = rotated.T
    inside: Matrix = rotated[(x >= 0) & (y >= 0) & (x + y <= 1)]
    return inside


@kernel
def _candidates(generators: Matrix, shift: Vector, base: int, start: int, stop: int) -> Matrix:
    out = np.empty((stop - start, 2))
    digits = np.zeros(len(generators), np.int64)
    rest, x, y = start, 0.0, 0.0
    for place in range(len(digits)):
        rest, digits[place] = divmod(rest, base)
        x = (x + digits[place] * generators[place, 0]) % 1
        y = (y + digits[place] * generators[place, 1]) % 1
    for i in range(len(out)):
        out[i, 0] = x + shift[0] - np.floor(x + shift[0])
        out[i, 1] = y + shift[1] - np.floor(y + shift[1])
        # Count up by one. In base 2 the sums are exact, so no error builds up.
        for place in range(len(digits)):
            step = 1 if digits[place] < base - 1 else 1 - base
            digits[place] += step
            x, y = x + step * generators[place, 0], y + step * generators[place, 1]
            if step == 1:
                break
    return out
