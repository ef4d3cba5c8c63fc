"""Estimates as the rows of an array, in which form many are stored, placed and compared."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Array, Matrix
from .estimate import Estimate, Flag

NUMBERS = (
    "value",
    "stderr",
    "low",
    "high",
    "variance_reduction",
    "variance_reduction_low",
    "variance_reduction_high",
)
VALUE, STDERR, LOW, HIGH = range(4)
FLAGS, GRANULARITY, REPLICATIONS = range(len(NUMBERS), len(NUMBERS) + 3)
"""The columns after the `NUMBERS`. The replications' values take all from the last of these on."""

_BITS = {flag: 1 << place for place, flag in enumerate(Flag)}  # stored, so new flags come last


def as_rows(estimates: Sequence[Estimate]) -> Matrix:
    def numbers(e: Estimate) -> tuple[float, ...]:
        reductions = e.variance_reduction, *e.variance_reduction_interval
        return e.value, e.stderr, e.low, e.high, *reductions, bits_of(e.flags), e.granularity

    return np.hstack([[numbers(e) for e in estimates], [e.replications for e in estimates]])


def bits_of(flags: Iterable[Flag]) -> int:
    return sum(_BITS[flag] for flag in flags)


def flag_bits(rows: Array) -> np.ndarray:
    """A row of NaN has no flags."""
    return np.nan_to_num(rows[..., FLAGS]).astype(np.int64)


def flag_texts(bits: np.ndarray) -> np.ndarray:
    """The names of the flags, sorted and separated by spaces, as objects."""
    distinct, places = np.unique(bits, return_inverse=True)
    texts = [" ".join(sorted(f for f in Flag if each & _BITS[f])) for each in distinct.tolist()]
    return np.array(texts, object)[places.ravel()].reshape(bits.shape)
