"""The change in an estimate from one run to another that took the same random numbers.

Replication r of one run is paired with replication r of the other. The pairs are independent, so
the spread s of their differences is the change's standard error, however alike the runs are. The
rest of the error bar follows `numerics.error_bar`:

- The pseudo-sample is one sample in which the runs differ. Under a small change few samples may
  differ, or none, and the spread then says nothing. It moves the change by the estimates'
  granularity, and by less once many samples carry the change: about (change / s)^2 of them do.
- Each run's interval allows for more than its own spread: for mass that it may lack, for its bins
  and for rounding. What both allow for is taken to cancel as far as their spreads do. What only one
  allows for counts in full.
- An estimate whose replications tie moves in steps, as a VaR does from atom to atom. Each run may
  take a step that the other does not, however small the spread.

The interval never reaches beyond the differences of the two runs' own ends.
"""

import numpy as np

from ..arrays import Array
from ..numerics.error_bar import FEW, UNSEEN, ErrorBar, student_quantile
from .rows import GRANULARITY, HIGH, LOW, REPLICATIONS, STDERR, VALUE


def change(base: Array, other: Array) -> Array:
    """From rows with equally many replications: the value, standard error and both ends."""
    student = student_quantile(base.shape[-1] - REPLICATIONS)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        value = other[..., VALUE] - base[..., VALUE]
        spread = _spread(other[..., REPLICATIONS:] - base[..., REPLICATIONS:])
        spreads = [_spread(rows[..., REPLICATIONS:]) for rows in (base, other)]
        uncancelled = np.fmin(spread / np.hypot(*spreads), 1.0)
        (base_down, base_up), (down, up) = map(_allowances, (base, other), spreads, [student] * 2)
        step = 2 * np.maximum(*(_ties(rows) * rows[..., GRANULARITY] for rows in (base, other)))
        biases = (
            step + uncancelled * (down + base_up) + _excess(down, base_down) + _excess(base_up, up),
            step + uncancelled * (up + base_down) + _excess(up, base_up) + _excess(base_down, down),
        )
        pseudo = np.maximum(base[..., GRANULARITY], other[..., GRANULARITY])
        pseudo = pseudo * np.where(spread > 0, np.minimum(FEW * (spread / value) ** 2, 1.0), 1.0)
        bar = ErrorBar.of(spread, student, (pseudo, pseudo), biases)
        low = np.fmax(value - bar.below, other[..., LOW] - base[..., HIGH])
        high = np.fmin(value + bar.above, other[..., HIGH] - base[..., LOW])
        least = np.maximum(value - low, high - value) / max(UNSEEN, student)
        stderr = np.fmax(np.minimum(spread, base[..., STDERR] + other[..., STDERR]), least)
    return np.stack([value, np.where(np.isinf(value), 0.0, stderr), low, high], axis=-1)


def _ties(rows: Array) -> Array:
    return np.asarray((np.diff(np.sort(rows[..., REPLICATIONS:])) == 0).any(axis=-1))


def _spread(each: Array) -> Array:
    size = np.abs(each).max(axis=-1)  # squares of tiny values would underflow
    scaled = (each - each[..., :1]) / np.where(size > 0, size, 1.0)[..., None]
    return np.asarray(size * scaled.std(axis=-1, ddof=1) / np.sqrt(each.shape[-1]))


def _allowances(rows: Array, spread: Array, student: float) -> tuple[Array, Array]:
    """How far an interval reaches beyond what its spread explains, downwards and upwards."""
    value, margin = rows[..., VALUE], student * spread
    return _excess(value - rows[..., LOW], margin), _excess(rows[..., HIGH] - value, margin)


def _excess(one: Array, other: Array) -> Array:
    return np.asarray(np.maximum(one - other, 0.0))
