"""The keys that describe margins under a copula, for the kinds that have them."""

import json
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from ...estimators.laws.copulas import Copula as CopulaLaw
from ...estimators.laws.margins import Margin, named_margin
from ..limits import MAX_RISKS
from .copula import Copula, CopulaSettings, build_copula
from .recipe import Inputs
from .section import ModelSettings, as_list

_LABELS = ("name", "group")
_OWN_KEYS = ("distribution", "count", *_LABELS)

Law = tuple[str, dict[str, float], int]
"""A distribution's name and keywords, and how many risks in a row have it."""


class RiskSettings(ModelSettings):
    margins: Annotated[list[dict[str, Any]], BeforeValidator(as_list), Field(min_length=1)]
    copula: Copula = CopulaSettings(family="independence")

    @field_validator("margins")
    @classmethod
    def _are_distributions(cls, margins: list[dict[str, Any]]) -> list[dict[str, Any]]:
        for number, margin in enumerate(margins):
            try:
                _check(margin)
            except ValueError as error:
                raise ValueError(f"in margin {number + 1} of {len(margins)}, {error}") from None
        if (size := sum(margin.get("count", 1) for margin in margins)) > MAX_RISKS:
            raise ValueError(f"{size:,} risks are over the limit of {MAX_RISKS:,}.")
        if repeated := [name for name, uses in Counter(_names(margins)).items() if uses > 1]:
            raise ValueError(f'two risks are named "{repeated[0]}". To add them up, use group.')
        return margins

    @property
    def names(self) -> list[str]:
        return _names(self.margins)

    @property
    def reading(self) -> Hashable:
        return self.kind, self.copula.matrix_file, json.dumps(self.margins)

    def read(self, folder: Path) -> Inputs:
        matrix, notes = self.copula.read_matrix(folder, self.names)
        shown = list(map(_described, self.laws[:20]))
        groups = self.each([margin.get("group") for margin in self.margins])
        components = [group or name for group, name in zip(groups, self.names, strict=True)]
        title = f"risks: {len(self.names):,}"
        return Inputs(matrix, (title, *shown, *notes), tuple(components))

    @property
    def laws(self) -> list[Law]:
        return [(m["distribution"], _keywords(m), m.get("count", 1)) for m in self.margins]

    def each(self, values: list[Any]) -> list[Any]:
        """By risk, from a list by risk or by margin."""
        if len(values) != len(self.margins):
            return values
        return [value for value, law in zip(values, self.laws, strict=True) for _ in range(law[2])]


def build_risks(laws: list[Law], **copula: Any) -> tuple[list[Margin], CopulaLaw]:
    margins = [named_margin(name, **keys) for name, keys, count in laws for _ in range(count)]
    if isinstance(dfs := copula.get("df"), list) and len(dfs) == len(laws):
        copula["df"] = [df for df, law in zip(dfs, laws, strict=True) for _ in range(law[2])]
    return margins, build_copula(len(margins), **copula)


def _described(law: Law) -> str:
    name, keywords, count = law
    arguments = ", ".join(f"{key} = {value:g}" for key, value in keywords.items())
    return f"{count} x {name}({arguments}), with mean {named_margin(name, **keywords).mean:.6g}"


def _check(margin: dict[str, Any]) -> None:
    if not isinstance(margin.get("distribution"), str):
        raise ValueError('distribution must name one of scipy.stats, such as "lognorm".')
    if type(count := margin.get("count", 1)) is not int or count < 1:
        raise ValueError(f"count should be a whole number from 1 up, not {count!r}.")
    for key, value in margin.items():
        if key in _LABELS and not (isinstance(value, str) and value):
            raise ValueError(f"{key} should be a text in quotes, not {value!r}.")
        if key not in _OWN_KEYS and type(value) not in (int, float):
            raise ValueError(f"{key} should be a number, not {value!r}.")
    named_margin(margin["distribution"], **_keywords(margin))


def _keywords(margin: dict[str, Any]) -> dict[str, float]:
    return {key: float(value) for key, value in margin.items() if key not in _OWN_KEYS}


def _names(margins: list[dict[str, Any]]) -> list[str]:
    """A risk without a name has its number."""
    names: list[str] = []
    for margin in margins:
        count, name = margin.get("count", 1), margin.get("name")
        if name is None:
            names += map(str, range(len(names) + 1, len(names) + count + 1))
        else:
            names += [name] if count == 1 else [f"{name}_{k}" for k in range(1, count + 1)]
    return names
