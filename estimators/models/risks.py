"""Margins joined by a copula."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays import Matrix, Vector, Words
from ..laws.copulas import Copula, Independence, TCopula
from ..laws.margins import Margin, as_margin
from .rising import Rising, rising_copula

HUGE = 1e150  # losses stop here, so that their squares stay finite


class Risks(ABC):
    """A model whose loss depends on the risks' values alone."""

    def __init__(self, margins: Iterable[Any], copula: Copula | None) -> None:
        laws = list(margins)
        if not laws:
            raise ValueError("There must be at least one margin.")
        tabulated = {id(law): law for law in laws}
        tabulated = {key: as_margin(law) for key, law in tabulated.items()}
        self.margins: tuple[Margin, ...] = tuple(tabulated[id(law)] for law in laws)
        self.copula = Independence(len(laws)) if copula is None else copula
        if self.copula.dim != len(laws):
            raise ValueError(f"The copula has dim = {self.copula.dim}, for {len(laws)} margins.")

    @property
    def dimension(self) -> int:
        return self.copula.inputs

    def losses(self, inputs: Matrix, noise_keys: Words) -> Vector:
        return self.losses_at(self.copula.from_inputs(inputs))

    @abstractmethod
    def losses_at(self, logits: Matrix) -> Vector: ...

    def _rising(self, directions: Vector, parts_at: Callable[[Matrix], Matrix] | None) -> Rising:
        count, sample = rising_copula(self.copula, directions)

        def ceilings(inputs: Matrix) -> Vector:
            return self.losses_at(np.maximum(sample(inputs) * directions, 0) * directions)

        return Rising(
            count,
            losses=lambda inputs: self.losses_at(sample(inputs)),
            states=lambda inputs: self.values_at(sample(inputs)),
            parts=(lambda inputs: parts_at(sample(inputs))) if parts_at else None,
            ceilings=ceilings if isinstance(self.copula, TCopula) else None,
        )

    def values_at(self, logits: Matrix) -> Matrix:
        values, start = np.empty(logits.shape), 0
        for _, run in itertools.groupby(self.margins, id):
            columns = slice(start, start + len(list(run)))
            values[:, columns] = self.margins[start].quantile(logits[:, columns])
            start = columns.stop
        return np.clip(values, -HUGE, HUGE, out=values)

    @property
    def _unresolved(self) -> float:
        return sum(math.exp(-min(margin.reach, margin.lower_reach)) for margin in self.margins)

    @property
    def _precision(self) -> float:
        """A tail probability moves some tens of times as much as the loss at which it is taken."""
        return 30 * max(1e-10, *(margin.precision for margin in self.margins))
