"""Columns that share a parameter."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Indices
from .data import Data

Labels = Iterable[Hashable] | Mapping[str, Hashable] | None


class ColumnGroups(NamedTuple):
    names: list[str]
    """For messages, in order of first appearance."""
    of_column: Indices

    @classmethod
    def checked(cls, groups: Labels, data: Data) -> "ColumnGroups":
        """From a label for each column, in order or by its name. By default each is alone."""
        dim = len(data.names)
        if groups is None:
            return cls([f"column {data.label(j)}" for j in range(dim)], np.arange(dim))
        if hasattr(groups, "items"):  # a mapping, or a Series
            by_name = {str(name): label for name, label in groups.items()}
            if missing := [j for j, name in enumerate(data.names) if name not in by_name]:
                raise ValueError(f"groups has no label for column {data.label(missing[0])}.")
            groups = [by_name[name] for name in data.names]
        if len(labels := list(groups)) != dim:
            raise ValueError(f"groups needs a label for each of {dim} columns, got {len(labels)}.")
        distinct = list(dict.fromkeys(labels))
        names = [f'group "{label}"' for label in distinct]
        return cls(names, np.array([distinct.index(label) for label in labels]))

    @property
    def members(self) -> list[Indices]:
        return [np.flatnonzero(self.of_column == k) for k in range(len(self.names))]
