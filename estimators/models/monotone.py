"""A loss as a function that never falls as any of its inputs rises, which splitting needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix, Vector
from ..laws.copulas import Copula
from ..laws.copulas.base import SamplingMap
from ..laws.copulas.elliptical import Elliptical
from ..numerics.logits import logit
from ..points import Sobol

_PROBES = 8


class NotMonotone(ValueError):
    """Its argument is the reason."""

    def __str__(self) -> str:
        return f"Splitting needs a loss that is monotone in its inputs, but {self.args[0]}."


@dataclass(frozen=True)
class MonotoneForm:
    """All the randomness is in the inputs, which are logits as a model's own are."""

    dimension: int
    losses: Callable[[Matrix], Vector]
    states: Callable[[Matrix], Matrix]
    """What a user knows a sample by: the value of each risk, or the loss of each component."""
    drivers: Callable[[Matrix], Matrix]
    """As the model's own `drivers` has them."""
    parts: Callable[[Matrix], Matrix] | None = None
    majorant: Callable[[Matrix], Vector] | None = None
    """Where the loss is not quite monotone, an upper bound on it that is."""


def oriented_map(copula: Copula, directions: Vector) -> SamplingMap:
    """A way to sample in which every input moves every component in its direction, or not at all.

    A t copula's mixing variable is excepted: it does that only for components beyond their median.
    """
    if copula.only_transform:
        raise NotMonotone("nothing is known of how this copula's transform moves the risks")
    if not (candidates := copula.monotone_maps):
        raise NotMonotone(copula.why_not_monotone)
    first = int(math.isfinite(copula.mixing_df))
    for candidate in candidates:
        if oriented := _oriented(candidate, directions, first):
            return oriented
    if isinstance(copula, Elliptical) and (
        np.ndim(copula.correlation) == 2
        and (copula.correlation * np.outer(directions, directions) >= 0).all()
    ):
        raise NotMonotone(
            "the Cholesky factor of this correlation matrix has entries of both signs in a column. "
            "Another order of the risks may do"
        )
    raise NotMonotone("under this copula, what makes one risk worse makes another better")


def _oriented(candidate: SamplingMap, directions: Vector, first: int) -> SamplingMap | None:
    """With the inputs from `first` on negated where needed. None if one moves risks both ways."""
    count, sample = candidate
    base = logit(Sobol(count, 0).points(_PROBES))
    before, signs = sample(base), np.ones(count)
    for k in range(first, count):
        changes = (sample(base + 8 * (np.arange(count) == k)) - before) * directions
        up, down = changes.max() > 1e-9, changes.min() < -1e-9
        if up and down:
            return None
        signs[k] = -1 if down else 1
    return SamplingMap(count, lambda inputs: sample(inputs * signs))
