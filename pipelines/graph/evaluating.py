"""Evaluating a costly function on a worker, which imports none of the numerics for that."""

import time
from typing import NamedTuple

import numpy as np

from ...estimators.arrays import Array, Matrix, Vector
from ...estimators.evaluator import Evaluator
from ...estimators.loss_call import HUGE, Raised

_LONGEST = 0.2  # seconds, after which a task hands back what it has, so that it can be stored


class Attempts(NamedTuple):
    """One evaluation at each of the first so many points."""

    parts: Array
    seconds: Vector
    errors: dict[int, str]
    """By row that failed."""
    is_shared: bool
    """Whether the rows failed in one call, so that any of them may be the cause."""


def start(evaluator: Evaluator) -> None:
    evaluator.start()


def evaluate(evaluator: Evaluator, inputs: Matrix, shape: tuple[int, int], size: int) -> Attempts:
    """In calls of `size` rows. `shape` counts a row's outputs and components."""
    parts, seconds = np.full((len(inputs), *shape), np.nan), np.empty(len(inputs))
    errors, is_shared, done, spent = {}, False, 0, 0.0
    while done < len(inputs) and spent < _LONGEST:
        evaluator.start()  # so that the time is the function's own
        rows, began = slice(done, done + size), time.perf_counter()
        answer = evaluator.once(inputs[rows])
        seconds[rows] = (time.perf_counter() - began) / len(inputs[rows])
        if isinstance(answer, Raised):
            cause, is_shared = answer, len(inputs[rows]) > 1
        else:
            cause, parts[rows] = Raised("returned NaN"), np.clip(answer.parts, -HUGE, HUGE)
        for row in done + np.flatnonzero(np.isnan(parts[rows]).any(axis=(1, 2))):
            errors[int(row)] = str(evaluator.error(cause, inputs[row]))
        done, spent = done + size, spent + seconds[rows].sum()
    return Attempts(parts[:done], seconds[:done], errors, is_shared)
