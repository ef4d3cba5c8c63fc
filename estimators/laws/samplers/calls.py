"""Calling a user's function, and checking what it gives."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Vector

LINE = -math.inf, math.inf


def name_of(function: Callable[..., Any]) -> str:
    inner = function.func if isinstance(function, partial) else function
    return getattr(inner, "__name__", type(inner).__name__)


def as_values(result: Any, count: int, who: str) -> Vector:
    """A copy as `count` doubles, which may still be NaN or infinite."""
    values = np.asanyarray(result)
    if values.dtype.kind not in "biuf" or values.shape not in ((count,), (count, 1)):
        found = f"{values.dtype} values of shape {values.shape}" if values.ndim else repr(result)
        raise ValueError(f"{who} must give an array of {count} numbers, but gave {found[:60]}.")
    return np.ravel(np.ma.filled(values.astype(np.float64), np.nan))


def as_support(support: Any) -> tuple[float, float]:
    ends = np.asarray(support)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not ends[0] < ends[1]:
        raise ValueError(f"support must be a lower and a higher end, as [0, inf], not {support!r}.")
    return float(ends[0]), float(ends[1])
