"""Sums of components, such as the sectors or the ratings of a book's obligors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..arrays import Array


@dataclass(frozen=True)
class Grouping:
    labels: tuple[str, ...]
    members: tuple[int, ...]
    """For each component, the position of its label."""

    @classmethod
    def of(cls, by_component: Sequence[str]) -> Self:
        places = {label: k for k, label in enumerate(dict.fromkeys(by_component))}
        return cls(tuple(places), tuple(places[label] for label in by_component))

    def summed(self, values: Array) -> Array:
        """By group, from a vector or a matrix whose last axis goes by component."""
        return np.ascontiguousarray((self._matrix @ values.T).T)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        count = len(self.members)
        entries = np.ones(count), (np.array(self.members, np.int64), np.arange(count))
        return sparse.csr_array(entries, shape=(len(self.labels), count))


def numerals(count: int) -> tuple[str, ...]:
    """Labels for things that have no names."""
    return tuple(map(str, range(1, count + 1)))
