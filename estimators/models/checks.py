"""Arrays as callers give them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Indices, Vector


def checked(
    name: str, values: ArrayLike, shape: tuple[int, ...], low: float, high: float
) -> Vector:
    """A read-only array of the given shape. One that is read-only already is shared, not copied."""
    array = np.asarray(values, dtype=np.float64)
    try:
        array = np.broadcast_to(array.copy() if array.flags.writeable else array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, expected {shape}.") from None
    if (wrong := np.argwhere(~((array >= low) & (array <= high)))).size:
        index = wrong[0].tolist()
        raise ValueError(f"{name}{index} is {array[*index]:g}, outside [{low:g}, {high:g}].")
    return array


def names_of(labels: Any, size: int) -> tuple[str, ...]:
    """In the order in which they first appear. Without labels, the numbers from 1."""
    each = range(1, size + 1) if labels is None else np.asarray(labels, dtype=object).tolist()
    return tuple(map(str, dict.fromkeys(each)))


def numbered(name: str, labels: ArrayLike | None, size: int) -> Indices:
    """Labels as the numbers 0, 1, ... in the order in which they first appear. None: all differ."""
    if labels is None:
        return np.arange(size)
    if np.shape(labels) != (size,):
        raise ValueError(f"{name} has shape {np.shape(labels)}, expected {(size,)}.")
    _, firsts, inverse = np.unique(np.asarray(labels), return_index=True, return_inverse=True)
    numbers: Indices = np.argsort(np.argsort(firsts))[inverse]
    return numbers
