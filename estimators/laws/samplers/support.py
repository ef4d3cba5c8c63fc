"""The range that a user gives for a law."""

import math
from typing import Any

import numpy as np

LINE = -math.inf, math.inf


def as_support(support: Any) -> tuple[float, float]:
    ends = np.asarray(support)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not ends[0] < ends[1]:
        raise ValueError(f"support must be a lower and a higher end, as [0, inf], not {support!r}.")
    return float(ends[0]), float(ends[1])
