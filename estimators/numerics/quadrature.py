"""Many one-dimensional integrals at once, in logarithms, to nearly the last digit.

Clenshaw and Curtis's rule on panels that are halved until they are resolved. The nodes include a
panel's ends, so a function with one peak can hide neither that peak nor a cliff between them.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Indices, Matrix, Vector


def clenshaw_curtis(count: int) -> tuple[Vector, Matrix, Vector]:
    """On [-1, 1]: the nodes, the matrix from values there to a Chebyshev series, the weights."""
    nodes = chebyshev.chebpts2(count)
    fit = np.asarray(np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), np.float64)
    return nodes, fit, np.asarray(chebyshev.chebval(1, chebyshev.chebint(fit, lbnd=-1)))


NODES, FIT, WEIGHTS = clenshaw_curtis(33)
LOG_GAPS = np.log(np.diff(NODES))
_TOLERANCE = 1e-11  # on the last terms of a panel's series, which are far above the rule's error
_MOST_HALVINGS = 60
_MOST_PANELS = 128  # unresolved at once; one peak takes a few, and noise doubles them without end
_OUTWARD = 2.0 ** np.r_[0:12:0.5, 12:64:2]
_LINE = np.r_[-_OUTWARD[:13][::-1], 0, _OUTWARD]


def log_integrals(
    log_integrand: Callable[[Indices, Matrix], Matrix], lower: Vector, upper: Vector
) -> Vector:
    """The integrals from `lower` to `upper` of functions that rise and then fall.

    `log_integrand(which, x)` evaluates function which[i] along row i of x.
    """
    return _over_panels(log_integrand, len(lower), np.arange(len(lower)), lower, upper)


def log_integral(log_integrand: Callable[[Matrix], Matrix]) -> float:
    """Over the real line, of a peak of unknown place and width that is negligible below -64."""
    which = np.zeros(len(_LINE) - 1, np.intp)
    return float(_over_panels(lambda _, x: log_integrand(x), 1, which, _LINE[:-1], _LINE[1:])[0])


def _over_panels(
    log_integrand: Callable[[Indices, Matrix], Matrix],
    count: int,
    which: Indices,
    lower: Vector,
    upper: Vector,
) -> Vector:
    """`count` integrals, of which panel i belongs to number which[i]."""
    totals, at_least = np.full((2, count), -np.inf)
    middle, half = (lower + upper) / 2, (upper - lower) / 2
    for _ in range(_MOST_HALVINGS):
        logs = log_integrand(which, middle[:, None] + half[:, None] * NODES)
        top = logs.max(axis=1)
        values = np.exp(logs - np.maximum(top, -1e300)[:, None])
        log_unit = top + np.log(half)
        # Between two nodes the function is no lower than at both, which bounds its integral.
        steps = np.minimum(logs[:, 1:], logs[:, :-1]) + LOG_GAPS
        np.maximum.at(at_least, which, steps.max(axis=1) + np.log(half))

        # No halving cures the rounding of a large logarithm, or of the nodes on a short panel.
        noise = np.minimum(1e-15 * np.abs(top), 1e-3) + 1e-15 * np.abs(middle) / half
        error = np.abs(values @ FIT[-3:].T).max(axis=1)
        rough = (error > noise) & (log_unit + _log(error / _TOLERANCE) > at_least[which])
        np.logaddexp.at(totals, which[~rough], (log_unit + _log(values @ WEIGHTS))[~rough])
        if not rough.any():
            return np.asarray(totals)
        if np.bincount(which[rough]).max() > _MOST_PANELS:
            break
        which, half = np.tile(which[rough], 2), np.tile(half[rough] / 2, 2)
        middle = np.tile(middle[rough], 2) + half * np.repeat([-1, 1], rough.sum())
    raise FloatingPointError("An integrand is too noisy or too narrow for double precision.")


def _log(x: Vector) -> Vector:
    with np.errstate(divide="ignore"):
        return np.log(x)
