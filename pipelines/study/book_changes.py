"""The keys of a scenario that change a book: its loans, their risk, or the state of the economy."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from ...estimators.arrays import Matrix
from ..errors import InputError
from ..inputs.names import listing, positions, suggestion
from ..inputs.selection import Value
from ..inputs.stress import Stress
from .document import by_label
from .section import Section, TableKey, Whole, as_list

_FARTHEST = 10  # standard deviations; a factor beyond that has a probability below 1e-23
_MOST_NOTCHES = 1000


def _values(given: Any) -> list[Value]:
    values: list[Any] = as_list(given)
    if not values or not all(isinstance(value, Value) for value in values):
        raise ValueError('give a name or a number, or a list of them, as in ["A", "B"].')
    return list(values)


def _where(given: Any) -> dict[str, list[Value]]:
    if not isinstance(given, dict):
        raise ValueError('give a table of columns and their values, as in { sector = "Energy" }.')
    return {column: _values(values) for column, values in given.items()}


def _removed(given: Any) -> list[Value] | dict[str, list[Value]]:
    return _where(given) if isinstance(given, dict) else [] if given == [] else _values(given)


def _factors(given: Any) -> dict[str, float]:
    if not isinstance(given := by_label(given), dict):
        raise ValueError("give a table of factors and their values, as in { Energy = -2.5 }.")
    for name, value in given.items():
        if type(value) not in (int, float) or not abs(value) <= _FARTHEST:
            raise ValueError(
                f'the value of "{name}" should be a number of standard deviations, from '
                f"-{_FARTHEST} to {_FARTHEST}. Negative is a downturn."
            )
    return {name: float(value) for name, value in given.items()}


Multiplier = Annotated[float, Field(ge=0, le=1e100)] | None


class Multipliers(Section):
    pd: Multiplier = None
    lgd: Multiplier = None
    exposure: Multiplier = None
    asset_correlation: Multiplier = None


class BookChanges(Section):
    add: TableKey | None = None
    remove: Annotated[Any, PlainValidator(_removed)] = ()
    where: Annotated[dict[str, list[Value]], PlainValidator(_where)] = Field(default_factory=dict)
    scale: Annotated[Multipliers, BeforeValidator(by_label)] = Multipliers()
    notches: Annotated[Whole, Field(ge=-_MOST_NOTCHES, le=_MOST_NOTCHES)] | None = None
    factors: Annotated[dict[str, float], PlainValidator(_factors)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _where_has_a_use(self) -> Self:
        if self.where and self.stress is None:
            raise ValueError(
                "where only picks the loans for scale and notches. Set one of those; or, to "
                "remove these loans, write remove in place of where."
            )
        return self

    @property
    def stress(self) -> Stress | None:
        scale = {name: factor for name, factor in self.scale if factor is not None}
        is_set = scale or self.notches is not None
        return Stress(self.where, scale, self.notches or 0) if is_set else None

    @property
    def is_empty(self) -> bool:
        return self.add is None and not (self.remove or self.stress or self.factors)

    def fixed_factors(
        self, names: Sequence[str], root: Matrix | None
    ) -> tuple[tuple[int, float], ...]:
        """The position of each among the book's factors, and its value."""
        fixed: dict[int, float] = {}
        for name, index in zip(self.factors, positions([*self.factors], names), strict=True):
            if index < 0:
                raise InputError(
                    f'factors: "{name}" is not among the book\'s factors, {listing(names)}.'
                    f"{suggestion(name, names)}"
                )
            if index in fixed:
                raise InputError(f'factors: "{names[index]}" is given twice. Keep one.')
            fixed[int(index)] = self.factors[name]
        if fixed and root is not None:
            rows, values = root[list(fixed)], np.array(list(fixed.values()))
            if not np.allclose(rows @ np.linalg.lstsq(rows, values, 1e-6)[0], values, atol=1e-6):
                raise InputError(
                    f"factors: {listing(self.factors)} cannot have these values together, since "
                    "under factor_correlation some of them determine the others. Fix fewer."
                )
        return tuple(sorted(fixed.items()))
