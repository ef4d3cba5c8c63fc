"""Means over the mixing variable, of many functions at once and in logarithms.

Hintz (2022), section 3.3, finds the stretch of u that matters for each function, and applies RQMC
there. Here the stretch is one of logits, and the rule is Clenshaw and Curtis's, on panels that are
halved until they are resolved. Their nodes include their ends, so no jump of the quantile function
can hide. All functions halve the same panels, and so share its values.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Matrix, Vector
from ...numerics.logits import log_logistic, softplus
from ...numerics.quadrature import clenshaw_curtis
from .mixing import Mixing

LogKernel = Callable[[Matrix, Matrix], Matrix]
"""Of a column of arguments and rows of log W. As W grows, it may rise and then fall."""

REMEDY = (
    "A bare quantile function stops at u = 1 - 1e-16: pass the law as `mixing`, by name or as a "
    "scipy.stats distribution with an exact `sf`, which reach 1 - 1e-304."
)

_NODES, _FIT, _WEIGHTS = clenshaw_curtis(25)
_SIDE = np.r_[3.0 * 2 ** np.arange(8), 4.0 ** np.arange(5, 11)]
_TOLERANCE = 1e-8  # on a panel's last terms: about the error at a jump, and far above it elsewhere
_NEGLIGIBLE = 30.0
_MOST_HALVINGS = 64
_MOST_PANELS = 256  # unresolved at once; a jump takes one, and noise doubles them without end
_BLOCK = 256  # functions at a time
NOTICEABLE = 1e-3


class Means(NamedTuple):
    logs: Vector
    errors: Vector
    """Of the logarithms: those of the rule, and all that `unreached` adds."""
    unreached: Vector
    """How much of each logarithm is owed to values of W that are only extrapolated."""

    def warn(self, what: str, stacklevel: int = 3) -> None:
        """If any error is noticeable."""
        if not (doubtful := self.errors > NOTICEABLE).any():
            return
        cause = "The mixing quantile is too noisy, or has too many jumps."
        if self.unreached.max() > NOTICEABLE / 2:
            cause = f"They depend on values of W that are out of reach, and extrapolated. {REMEDY}"
        warnings.warn(
            f"{doubtful.sum()} of {len(doubtful)} {what} may be off, by up to "
            f"{self.errors.max():.2g} in the logarithm. {cause}",
            RuntimeWarning,
            stacklevel=stacklevel + 1,
        )


def log_means(mixing: Mixing | None, log_kernel: LogKernel, arguments: Vector) -> Means:
    """log E exp(log_kernel(argument, log W)) for each argument, whatever the others are."""
    found = np.zeros((3, len(arguments)))
    with np.errstate(over="ignore", divide="ignore"):
        if mixing is None:
            found[0] = log_kernel(arguments[:, None], np.zeros((1, 1)))[:, 0]
            return Means(*found)
        panels = _Panels(mixing)
        for start in range(0, len(arguments), _BLOCK):
            block = slice(start, start + _BLOCK)
            found[:, block] = _integrate(panels, log_kernel, arguments[block, None])
    return Means(*found)


class _Panels:
    """The first panels, and the values of W on any that come of halving them."""

    def __init__(self, mixing: Mixing) -> None:
        self.mixing = mixing
        self.edges = np.unique(np.r_[-_SIDE, 0, _SIDE, -mixing.lower_reach, mixing.reach])
        self._at_edges = mixing.logs(self.edges)
        self._known: dict[complex, Matrix] = {}

    def that_matter(self, log_kernel: LogKernel, arguments: Matrix) -> tuple[Indices, Indices]:
        """Pairs of a function and a first panel. Away from its peak, a kernel's ends bound it."""
        starts, ends = self.edges[:-1], self.edges[1:]
        masses = np.log(-np.expm1(starts - ends)) - softplus(starts) - softplus(-ends)
        logs = log_kernel(arguments, self._at_edges[None])
        least, most = np.minimum(logs[:, 1:], logs[:, :-1]), np.maximum(logs[:, 1:], logs[:, :-1])
        floor = (masses + least).max(axis=1, keepdims=True) - _NEGLIGIBLE
        at_peak = (most == logs.max(axis=1, keepdims=True)) & (least < most)
        which, panel = np.nonzero(at_peak | (masses + most > floor))
        return which, panel

    def __call__(self, middles: Vector, halves: Vector) -> Array:
        """log W at the nodes, and the logarithm of their logits' density times the half-width."""
        keys, places = np.unique(middles + 1j * halves, return_inverse=True)
        if len(new := np.array([key for key in keys.tolist() if key not in self._known])):
            logits = new.real[:, None] + new.imag[:, None] * _NODES
            logs = self.mixing.logs(logits.ravel()).reshape(logits.shape)
            densities = log_logistic(logits) + np.log(new.imag[:, None])
            self._known.update(zip(new.tolist(), np.stack([logs, densities], axis=1), strict=True))
        return np.stack([self._known[key] for key in keys.tolist()], axis=1)[:, places]


def _integrate(panels: _Panels, log_kernel: LogKernel, arguments: Matrix) -> Means:
    totals, reached, errors = np.full((3, len(arguments)), -np.inf)
    which, first = panels.that_matter(log_kernel, arguments)
    halves = np.diff(panels.edges)[first] / 2
    middles = panels.edges[first] + halves
    for left in reversed(range(_MOST_HALVINGS)):
        if not len(which):
            break
        log_w, densities = panels(middles, halves)
        logs = log_kernel(arguments[which], log_w) + densities
        tops = logs.max(axis=1)
        values = np.exp(logs - np.maximum(tops, -1e300)[:, None])
        parts = tops + np.log(values @ _WEIGHTS)
        panel_errors = tops + np.log(np.abs(values @ _FIT[-4:].T).sum(axis=1))

        guesses = totals.copy()
        np.logaddexp.at(guesses, which, parts)
        # No halving cures the rounding of a large logarithm.
        allowed = np.maximum(_TOLERANCE, np.minimum(1e-15 * np.abs(guesses), 1e-2))
        rough = (panel_errors > (guesses + np.log(allowed))[which]) & (left > 0)
        rough &= np.bincount(which, rough)[which] <= _MOST_PANELS
        within = (-panels.mixing.lower_reach < middles) & (middles < panels.mixing.reach)
        np.logaddexp.at(totals, which[~rough], parts[~rough])
        np.logaddexp.at(errors, which[~rough], panel_errors[~rough])
        np.logaddexp.at(reached, which[~rough & within], parts[~rough & within])

        which, halves = np.tile(which[rough], 2), np.tile(halves[rough] / 2, 2)
        middles = np.tile(middles[rough], 2) + halves * np.repeat([-1, 1], rough.sum())
    unit = np.maximum(totals, -1e300)
    unreached = np.where(totals > reached, unit - reached, 0)
    return Means(totals, np.exp(errors - unit) + unreached, unreached)
