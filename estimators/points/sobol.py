"""Sobol' points with a linear matrix scramble and a digital shift.

The scramble is Matousek's (1998). The direction numbers are Joe and Kuo's (2008), read from the
copy that SciPy ships. Points come in Gray-code order, in which every aligned run of 2^m is a net.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from ..arrays import Indices, Matrix, Words
from ..compiled import kernel
from .base import PointSet
from .bits import Seed, key_from, uniform, word, words

MAX_DIM = 21201
_TOP_BIT = np.uint64(1 << 63)


class Sobol(PointSet):
    """Randomized Sobol' points. They are most even when n is a power of two."""

    def __init__(self, dim: int, rng: Seed = None) -> None:
        super().__init__(dim, rng)
        _check(self.dim)

    def _fill(self, out: Matrix, start: int) -> None:
        directions = direction_numbers(self.dim, (start + len(out)).bit_length())
        shift = _scramble(directions, words(self._key, 0, self.dim))
        walk(out, start, directions, shift)


class SobolCopies:
    """Independent randomizations of the first `most` points, at about the overhead of one."""

    def __init__(self, dim: int, copies: int, most: int, rng: Seed = None) -> None:
        _check(dim)
        self._shape = dim, copies
        self._directions = np.repeat(direction_numbers(dim, most.bit_length()), copies, axis=1)
        self._shift = _scramble(self._directions, words(key_from(rng), 0, dim * copies))

    def points(self, n: int, start: int) -> Matrix:
        """Row i copies + c is point start + i of copy c. Each coordinate is contiguous."""
        dim, copies = self._shape
        out = np.empty((n, dim * copies))
        walk(out, start, self._directions, self._shift)
        return out.reshape(n, dim, copies).swapaxes(0, 1).reshape(dim, n * copies).T


def _check(dim: int) -> None:
    if dim > MAX_DIM:
        raise ValueError(f"Sobol' points have at most {MAX_DIM} dimensions, got {dim}.")


def direction_numbers(dim: int, count: int) -> Words:
    """The first `count` columns of each generating matrix, as words of shape (count, dim)."""
    polynomials, initial = _joe_kuo()
    return _recur(polynomials[:dim], initial[:dim], count)


@kernel
def walk(out: Matrix, start: int, directions: Words, shift: Words) -> None:
    """Fill `out` with the points of a digital sequence from `start` on."""
    state = shift.copy()
    gray = start ^ (start >> 1)
    for column in range(len(directions)):
        if (gray >> column) & 1:
            for j in range(len(state)):
                state[j] ^= directions[column, j]
    for i in range(len(out)):
        column = 0
        while ((start + i) >> column) & 1:
            column += 1
        for j in range(len(state)):
            out[i, j] = uniform(state[j])
            state[j] ^= directions[column, j]


@cache
def _joe_kuo() -> tuple[Indices, Indices]:
    # By file, because importing scipy.stats takes seconds in every worker.
    table = files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    with table.open("rb") as file, np.load(file) as arrays:
        return arrays["poly"].astype(np.int64), arrays["vinit"].astype(np.int64, order="C")


@kernel
def _recur(polynomials: Indices, initial: Indices, count: int) -> Words:
    out = np.empty((count, len(polynomials)), np.uint64)
    for j, polynomial in enumerate(polynomials):
        degree = 0
        while polynomial >> (degree + 1):
            degree += 1
        for column in range(count):
            if degree == 0:
                value = _TOP_BIT >> np.uint64(column)
            elif column < degree:
                value = np.uint64(initial[j, column]) << np.uint64(63 - column)
            else:
                value = out[column - degree, j] >> np.uint64(degree)
                for lag in range(1, degree + 1):
                    if (polynomial >> (degree - lag)) & 1:
                        value ^= out[column - lag, j]
            out[column, j] = value
    return out


@kernel
def _scramble(directions: Words, keys: Words) -> Words:
    """Multiply by random lower-triangular matrices in place, and return a random shift."""
    count = len(directions)
    shift = np.empty_like(keys)
    for j, key in enumerate(keys):
        shift[j] = word(key, 64)
        # From the last digit up, so that each digit is read before those above it change it.
        for digit in range(count - 1, -1, -1):
            diagonal = _TOP_BIT >> np.uint64(digit)
            below = word(key, digit) & (diagonal - np.uint64(1))
            for column in range(digit, count):
                if directions[column, j] & diagonal:
                    directions[column, j] ^= below
    return shift
