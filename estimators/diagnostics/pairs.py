"""The law of two points that are drawn without replacement from one randomization.

Each law gives P(U <= u, V <= v) for rows of u and v. The exact ones are the same when the cube is
reflected in its centre, so this gives their upper orthants too.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..compiled import kernel

_DIGITS = 52
_PATIENCE = 2000  # steps that are spent on finding a worse violation than one that is known


class IndependentPairs:
    def below(self, u: Matrix, v: Matrix) -> Vector:
        volumes: Vector = np.prod(u * v, axis=1)
        return volumes


@dataclass(frozen=True, eq=False)
class ScrambledPairs:
    """A scrambled digital sequence in base 2.

    In each coordinate a scramble keeps how many leading digits two points share, and leaves nothing
    else of them. That holds for the nested scramble and for the linear one with a digital shift.
    """

    shared: Indices
    """The numbers of shared digits, a row for each kind of pair."""
    weights: Vector

    @classmethod
    def of(cls, net: Matrix, n: int) -> Self:
        """For the first n points of `net`, which has the next power of two of them.

        Points i and j differ in the same digits as points 0 and i xor j. The pairs with a given xor
        are twice as many as the numbers below n that have its highest bit.
        """
        digits = (net * 2.0**_DIGITS).astype(np.int64)
        shared = _DIGITS - np.frexp(digits[1:] ^ digits[0])[1].astype(np.int64)
        bit = 2 ** (np.frexp(np.arange(1, len(net)))[1].astype(np.int64) - 1)
        with_bit = n // (2 * bit) * bit + np.maximum(n % (2 * bit) - bit, 0)
        return cls(shared, 2 * with_bit / (n * (n - 1)))

    def below(self, u: Matrix, v: Matrix) -> Vector:
        # Sharing k digits, the two lie in opposite halves of one of 2^k cells.
        cells = 2.0 ** np.arange(self.shared.max() + 1)[:, None]
        out, axes = np.empty(len(u)), np.arange(u.shape[1])
        for i in range(len(u)):
            x, y = u[i] * cells, v[i] * cells
            whole = np.floor(np.minimum(x, y))
            (x0, x1), (y0, y1) = (
                [np.clip(2 * (z - whole) - half, 0, 1) for half in (0, 1)] for z in (x, y)
            )
            given = (whole + (x0 * y1 + x1 * y0) / 2) / cells
            out[i] = self.weights @ given[self.shared, axes].prod(axis=1)
        return out

    def most_crowded(self) -> tuple[Indices, float]:
        """The k for which a cell with sides 2^-k holds the most pairs, and log2 of the excess.

        In one coordinate, the probability given the shared digits is a sum of the indicators that
        at least k are shared, with coefficients that are not negative. So no orthants exceed
        independence by more than the worst cell does, and that cell at the origin is one of them.
        """
        dim = self.shared.shape[1]
        later = np.cumsum(self.shared[:, ::-1], axis=1)[:, ::-1]
        alone = later[:, 0] + np.log2(self.weights)
        best, excess = np.zeros(dim, np.int64), 0.0
        if alone.max() > 1e-12:
            best, excess = self.shared[alone.argmax()], float(alone.max())
        stack: list[tuple[tuple[int, ...], Indices]] = [((), np.arange(len(self.weights)))]
        steps = 0
        while stack and (steps < _PATIENCE or excess == 0):
            (depths, rows), steps = stack.pop(), steps + 1
            j = len(depths)
            # However it goes on, no pair with fewer digits left than it takes stays in the cell.
            left = later[rows, j] if j < dim else np.zeros(len(rows), np.int64)
            staying = np.cumsum(np.bincount(left, self.weights[rows])[::-1])[::-1]
            bound = sum(depths) + float((np.arange(len(staying)) + np.log2(staying)).max())
            if bound <= excess + 1e-12:
                continue
            if j == dim:
                best, excess = np.array(depths), bound
                continue
            column = self.shared[rows, j]
            stack += [((*depths, int(k)), rows[column >= k]) for k in np.unique(column)]
        inside = (self.shared >= best).all(axis=1)
        return best, int(best.sum()) + math.log2(self.weights[inside].sum() / self.weights.sum())


@dataclass(frozen=True, eq=False)
class ShiftedPairs:
    """A lattice under a uniform shift: V is U plus any other point of the lattice, modulo 1."""

    steps: Matrix
    weights: Vector

    @classmethod
    def of(cls, lattice: Matrix, n: int) -> Self:
        """For the first n points of a rank-1 `lattice`, whose first coordinate numbers them all."""
        size = len(lattice)
        steps = np.round((lattice - lattice[0]) * size).astype(np.int64) % size
        taken = np.bincount(steps[:n, 0], minlength=size)
        pairs = np.fft.irfft(np.abs(np.fft.rfft(taken)) ** 2, size).round()
        return cls(steps[1:] / size, pairs[steps[1:, 0]] / (n * (n - 1)))

    def below(self, u: Matrix, v: Matrix) -> Vector:
        return _overlaps(self.steps, self.weights, u, v)

    def suspects(self, count: int) -> tuple[Matrix, Matrix]:
        """A point near the origin forces another into a box that only just holds a short step."""
        near = 1 / (16 * (len(self.steps) + 1))
        v = self.steps[np.argsort(np.log(self.steps).sum(axis=1))[:count]] + near
        return np.full_like(v, near), v


def observed(points: Matrix, u: Matrix, v: Matrix) -> Vector:
    """The share of the ordered pairs of one randomization that lie below u and v."""
    return _count_pairs(points, u, v) / (len(points) * (len(points) - 1))


@kernel
def _overlaps(steps: Matrix, weights: Vector, u: Matrix, v: Matrix) -> Vector:
    out = np.zeros(len(u))
    for i in range(len(u)):
        for k, step in enumerate(steps):
            product = weights[k]
            for j in range(len(step)):
                before_wrapping = max(min(u[i, j], v[i, j] - step[j]), 0.0)
                product *= before_wrapping + max(min(u[i, j] - (1 - step[j]), v[i, j]), 0.0)
                if product == 0:
                    break
            out[i] += product
    return out


@kernel
def _count_pairs(points: Matrix, u: Matrix, v: Matrix) -> Vector:
    out = np.empty(len(u))
    for i in range(len(u)):
        firsts = seconds = both = 0
        for k in range(len(points)):
            first = second = True
            for j in range(points.shape[1]):
                first &= points[k, j] <= u[i, j]
                second &= points[k, j] <= v[i, j]
            firsts, seconds, both = firsts + first, seconds + second, both + (first & second)
        out[i] = firsts * seconds - both
    return out
