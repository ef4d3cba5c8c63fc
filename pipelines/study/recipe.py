"""A model in the form in which it is named and sent to workers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...estimators.models import Model
from ..records import arrays_key, content_key


@dataclass(frozen=True, eq=False)
class Inputs:
    """The bulk of a model, as read from files. Cells that differ only in settings share it."""

    arrays: Mapping[str, np.ndarray]
    notes: tuple[str, ...]
    """How the files were read."""

    def __post_init__(self) -> None:
        for array in self.arrays.values():
            array.flags.writeable = False

    @cached_property
    def key(self) -> str:
        return arrays_key(self.arrays)


@dataclass(frozen=True)
class Recipe:
    """The rest of a model, small enough to go with every task."""

    factory: Callable[..., Model]
    settings: Mapping[str, Any]
    key: str

    @classmethod
    def of(
        cls, kind: str, factory: Callable[..., Model], inputs: Inputs, **settings: Any
    ) -> "Recipe":
        return cls(factory, settings, content_key(kind, inputs.key, settings))

    def build(self, inputs: Inputs) -> Model:
        return self.factory(**inputs.arrays, **self.settings)
