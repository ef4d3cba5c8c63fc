"""A model in the form in which it is named and sent to workers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...estimators.counting import Count
from ...estimators.models import LossModel
from ...estimators.models.function import rebuilt
from ..inputs.shipping import Shipped
from ..records import array_key, content_key
from ..store.contents import Realised
from ..store.fits import FitKeys
from ..store.samples import Drivers
from .fit_specs import FitSpecs


@runtime_checkable
class _HoldsCode(Protocol):
    @property
    def codes(self) -> list[Shipped]: ...


@dataclass(frozen=True, eq=False)
class Inputs:
    """The bulk of a model, as read from files. Cells that differ only in settings share it."""

    bulk: Mapping[str, Any]
    """Arguments of the model: arrays, and other things that have a `key`."""
    notes: tuple[str, ...]
    """How the files were read."""
    labels: tuple[str, ...] = ()
    """For each term of the loss, the component to which it is allocated."""
    fit_specs: FitSpecs | None = None
    """The fits that the model needs as well, which it gets as the argument `fits`."""
    realised: Realised | None = None
    """What came after the data. It is no part of any key."""
    drivers: Drivers = Drivers()  # noqa: RUF009
    groupings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each column in a list `group_by`, the label that each of the `components` has in it."""
    candidates: tuple[str, ...] = ()
    """The labels of the deals that are priced one by one."""

    def __post_init__(self) -> None:
        for value in self.bulk.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @cached_property
    def key(self) -> str:
        keys = {
            k: array_key(v) if isinstance(v, np.ndarray) else v.key for k, v in self.bulk.items()
        }
        return content_key(keys | ({"fits": self.fit_specs.key} if self.fit_specs else {}))

    @cached_property
    def fit_keys(self) -> FitKeys | None:
        if (specs := self.fit_specs) is None:
            return None
        columns = {name: spec.key for name, spec in specs.columns.items()}
        return FitKeys(columns, tuple(spec.key for spec in specs.copulas))

    @cached_property
    def codes(self) -> list[Shipped]:
        """All functions and objects of the user's that it holds."""
        holders = (value for value in self.bulk.values() if isinstance(value, _HoldsCode))
        return list(dict.fromkeys(code for holder in holders for code in holder.codes))

    @cached_property
    def components(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.labels))


@dataclass(frozen=True)
class Recipe:
    """The rest of a model, small enough to go with every task."""

    model_class: type[LossModel] | None
    """Which tells its capabilities and its version before it is built, unless it is the user's."""
    factory: Callable[..., LossModel]
    settings: Mapping[str, Any]
    key: str
    outputs: tuple[str, ...] | None = None
    checks: Count = Count()  # noqa: RUF009
    """What the study's check has found and taken, after which building evaluates no function."""

    @classmethod
    def of(
        cls,
        kind: str,
        model_class: type[LossModel] | None,
        inputs: Inputs,
        factory: Callable[..., LossModel] | None = None,
        /,
        **settings: Any,
    ) -> "Recipe":
        """Without a `factory`, the class itself takes the settings and the bulk."""
        key = content_key(kind, inputs.key, settings)
        make = factory or model_class
        assert make is not None
        return cls(model_class, make, settings, key)

    def build(self, inputs: Inputs) -> LossModel:
        build = partial(self.factory, **{**self.settings, **inputs.bulk})
        return build() if self.outputs is None else rebuilt(build, self.outputs, self.checks)
