"""Many increasing functions inverted at once, by the method of Chandrupatla (1997)."""

from collections.abc import Callable

import numpy as np

from ....arrays import Indices, Vector

_PRECISION = 2.0**-51
_MOST_STEPS = 200


def solve(function: Callable[[Vector, Indices], Vector], targets: Vector, guess: Vector) -> Vector:
    """The x at which `function(x, rows)` equals `targets[rows]`, to the last bits of 1 + |x|.

    The function may return infinities. It must pass every target, and the targets must be finite.
    """

    def residual(x: Vector, rows: Indices) -> Vector:
        return function(x, rows) - targets[rows]

    with np.errstate(all="ignore"):
        # The root lies between a, the newest point, and b. The point dropped last is c.
        a, fa, b, fb = _bracket(residual, guess)
        roots, rows = np.empty_like(a), np.arange(len(a))
        fraction = np.clip(np.nan_to_num(fa / (fa - fb), nan=0.5), 0.01, 0.99)
        for _ in range(_MOST_STEPS):
            x = a + fraction * (b - a)
            fx = residual(x, rows)
            same_side = (fx > 0) == (fa > 0)
            c, fc = np.where(same_side, a, b), np.where(same_side, fa, fb)
            a, fa, b, fb = x, fx, np.where(same_side, b, a), np.where(same_side, fb, fa)
            roots[rows] = np.where(np.abs(fa) < np.abs(fb), a, b)
            least = _PRECISION * (1 + np.abs(a)) / np.abs(b - a)
            left = (least < 0.5) & (np.abs(fa) > _PRECISION * np.abs(targets[rows]))
            if not left.any():
                return roots
            rows, least, a, fa, b, fb, c, fc = (v[left] for v in (rows, least, a, fa, b, fb, c, fc))
            fraction = np.clip(_next_fraction(a, fa, b, fb, c, fc), least, 1 - least)
    raise ArithmeticError("A root was bracketed but not found.")


def _bracket(
    residual: Callable[[Vector, Indices], Vector], guess: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    rows = np.arange(len(guess))
    a, fa = guess.copy(), residual(guess, rows)
    b, fb = a.copy(), fa.copy()
    steps = np.where(fa > 0, -1, 1) * (np.clip(1.5 * np.abs(fa), 0.01, 4) + 1e-12 * np.abs(a))
    for _ in range(_MOST_STEPS):
        b[rows], fb[rows] = a[rows], fa[rows]
        a[rows] += steps[rows]
        fa[rows] = residual(a[rows], rows)
        rows = rows[(fa[rows] > 0) == (fb[rows] > 0)]
        if not len(rows):
            return a, fa, b, fb
        steps *= 4
    raise ArithmeticError("A function never passed its target.")


def _next_fraction(a: Vector, fa: Vector, b: Vector, fb: Vector, c: Vector, fc: Vector) -> Vector:
    """Of the way from a to b: by inverse quadratic interpolation where that is monotone."""
    along, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
    towards_b = fa / (fb - fa) * fc / (fb - fc)
    towards_c = fa / (fc - fa) * fb / (fc - fb)
    monotone = (rise**2 < along) & ((1 - rise) ** 2 < 1 - along)
    return np.where(monotone, towards_b + towards_c * (c - a) / (b - a), 0.5)
