"""The integral over the real line of a function with a peak of unknown place, width and height."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ....arrays import Array, Vector

_TOLERANCE = 1e-12
_MOST_HALVINGS = 64
_OUTWARD = 2.0 ** np.r_[0:12:0.5, 12:64:2]
_EDGES = np.r_[-_OUTWARD[:13][::-1], 0, _OUTWARD]


def log_integral(log_function: Callable[[Array], Array]) -> float:
    """Adaptive Clenshaw-Curtis quadrature. The function must be negligible below -64.

    The nodes include both ends of a panel, so a step cannot hide between two panels.
    """
    left, width = _EDGES[:-1], np.diff(_EDGES)
    settled = -np.inf
    for _ in range(_MOST_HALVINGS):
        values = log_function(left[:, None] + width[:, None] * _NODES) + np.log(width)[:, None]
        unit = max(values.max(), settled)
        if unit == -np.inf:
            return -np.inf
        heights, before = np.exp(values - unit), np.exp(settled - unit)
        areas, rough = heights @ _FINE, heights[:, ::2] @ _COARSE
        total = before + areas.sum()
        # A large logarithm holds fewer digits of the function.
        unsure = np.abs(areas - rough) > max(_TOLERANCE, 1e-15 * abs(unit)) * total
        if not unsure.any():
            return float(unit + np.log(total))
        with np.errstate(divide="ignore"):
            settled = unit + np.log(before + areas[~unsure].sum())
        left, width = left[unsure], width[unsure] / 2
        left, width = np.r_[left, left + width], np.r_[width, width]
    raise ArithmeticError("The integral over the frailty did not converge.")


def _weights(count: int) -> Vector:
    """For the Chebyshev extrema on [0, 1]."""
    moments = [0 if degree % 2 else 1 / (1 - degree**2) for degree in range(count)]
    basis = chebyshev.chebvander(chebyshev.chebpts2(count), count - 1)
    return np.linalg.solve(basis.T, moments).astype(np.float64)


_NODES = (chebyshev.chebpts2(25) + 1) / 2
_FINE, _COARSE = _weights(25), _weights(13)
