"""Exact quantiles of finitely many atoms, by a search that a guide table starts.

Chen and Asau (1974), with the guide's cells even in the logit so that they serve the tails too.
"""

import numpy as np

from ...arrays import Array, Indices, Vector
from ...compiled import kernel

# A logit that ties with an atom's may miss it by a rounding error, and must still give that atom.
_SLACK = 1e-12
_GUIDED = 16.0  # the logits beyond this share the first and the last cell


class Atoms:
    """The quantile function of increasing `values`, whose masses need not add up to one."""

    def __init__(self, values: Vector, log_masses: Vector) -> None:
        present = log_masses > -np.inf
        self._values, log_masses = values[present], log_masses[present]
        logits = _log_sums(log_masses)[:-1] - _log_sums(log_masses[::-1])[-2::-1]
        self._logits = np.append(np.maximum.accumulate(logits) + _SLACK, np.inf)
        cells = 2 ** int(np.clip(np.log2(16 * len(self._values)), 12, 17))
        inner = np.searchsorted(self._logits, np.linspace(-_GUIDED, _GUIDED, cells + 1)[1:-1])
        self._guide = np.concatenate([[0], inner, [len(logits)]])

    def __call__(self, logits: Array) -> Array:
        flat = np.ascontiguousarray(logits, dtype=np.float64).ravel()
        values = np.empty_like(flat)
        _search(self._values, self._logits, self._guide, flat, values)
        return values.reshape(np.shape(logits))


def _log_sums(logs: Vector) -> Vector:
    # A running sum of logarithms gathers rounding errors, so it serves only below the doubles.
    peak = logs.max()
    sums = np.cumsum(np.exp(logs - peak))
    tiny = int(np.searchsorted(sums, 1e-280))
    return np.append(np.logaddexp.accumulate(logs[:tiny] - peak), np.log(sums[tiny:]))


@kernel
def _search(values: Vector, steps: Vector, guide: Indices, logits: Vector, out: Vector) -> None:
    cells = len(guide) - 1
    density = cells / (2 * _GUIDED)
    for i, logit in enumerate(logits):
        position = (logit + _GUIDED) * density
        cell = np.uint64(min(position, cells - 1.0) if position > 0 else 0.0)
        first, last = np.uint64(guide[cell]), np.uint64(guide[cell + np.uint64(1)])
        while first < last:
            middle = (first + last) >> np.uint64(1)
            if steps[middle] < logit:
                first = middle + np.uint64(1)
            else:
                last = middle
        out[i] = values[first]
