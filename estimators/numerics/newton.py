"""Many equations at once, by Newton's method in a bracket."""

from collections.abc import Callable

import numpy as np

from ..arrays import Indices, Vector

_MOST_STEPS = 80


def solve(
    evaluate: Callable[[Indices, Vector], tuple[Vector, Vector]],
    start: Vector,
    low: Vector | float,
    high: Vector | float,
) -> Vector:
    """Where increasing functions reach their targets, to about 1e-12 of those.

    `evaluate(rows, x)` gives how far these functions fall short at x, and their slopes' logarithms.
    """
    x, rows = np.clip(start, low, high), np.arange(len(start))
    low, high = np.full_like(x, low), np.full_like(x, high)
    for _ in range(_MOST_STEPS):
        now = x[rows]
        miss, log_slopes = evaluate(rows, now)
        low[rows[miss > 0]], high[rows[miss < 0]] = now[miss > 0], now[miss < 0]
        with np.errstate(all="ignore"):  # a step that fails gives way to bisection
            newton = now + miss * np.exp(-log_slopes)
        inside = (low[rows] <= newton) & (newton <= high[rows])
        x[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        # Newton's last step squares the miss.
        rows = rows[~(inside & (np.abs(miss) < 1e-6)) & (high[rows] - low[rows] > 1e-13)]
        if not len(rows):
            break
    return x
