"""A margin or a mixing variable that a user's function gives, as a sampler or as a density."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...estimators.laws.samplers import Density, Sampler
from ...estimators.laws.samplers.calls import LINE, as_support
from ...estimators.laws.samplers.sampler import DRAWS, check_draws
from ...estimators.models.function import described
from ..inputs.code import UserCode
from ..inputs.paths import locate
from ..records import content_key
from .recipe import Inputs
from .section import as_whole

FORMS = ("sampler", "density")


@dataclass(frozen=True)
class Codes:
    """The functions of a model's laws, by the place that each has in it."""

    by_place: Mapping[str, UserCode]

    @classmethod
    def read(cls, folder: Path, tables: Mapping[str, Any], depends: Sequence[str]) -> Self:
        """From the table at each place."""
        watched, codes = [locate(folder, path) for path in depends], {}
        for place, table in tables.items():
            keywords = dict(table)
            file, name = split_reference(keywords.pop(form_of(table)), "")
            codes[place] = UserCode(locate(folder, file), name, watched, texts_in(keywords))
        return cls(codes)

    def placed_in(self, mixing: dict[str, Any]) -> dict[str, Any]:
        """A mixing table with the code itself where it names one."""
        return mixing | {form: self.by_place["mixing"] for form in FORMS if form in mixing}

    @property
    def notes(self) -> list[str]:
        return [f"{place}:{code.note.partition(':')[2]}" for place, code in self.by_place.items()]

    @property
    def key(self) -> str:
        return content_key({place: code.key for place, code in self.by_place.items()})


def codes_in(inputs: Inputs) -> list[UserCode]:
    """All functions of the user's that a model has: its loss, and those of its laws."""
    laws = [value.by_place.values() for value in inputs.bulk.values() if isinstance(value, Codes)]
    return [value for value in chain(inputs.bulk.values(), *laws) if isinstance(value, UserCode)]


def form_of(table: Mapping[str, Any]) -> str | None:
    return next((form for form in FORMS if form in table), None)


def split_reference(reference: Any, example: str) -> tuple[str, str]:
    """The file and the function."""
    file, _, name = str(reference).rpartition(":")
    if not (file.lower().endswith(".py") and name.isidentifier()):
        raise ValueError(f'"{reference}" should name a file and a function, as "{example}" does.')
    return file, name


def texts_in(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in texts_in(item)]
    return [str(value)] if isinstance(value, str | Path) else []


def own_keywords(form: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """All keys but the one that names the function, checked. None of the user's code is run."""
    split_reference(table[form], f"laws.py:{form}")
    keywords = {key: value for key, value in table.items() if key != form}
    if "support" in keywords:
        keywords["support"] = list(as_support(keywords["support"]))
    if "draws" in keywords:
        if form != "sampler":
            raise ValueError("draws has a meaning only for a sampler.")
        keywords["draws"] = check_draws(as_whole(keywords["draws"]))
    return keywords


def own_law(
    form: str,
    code: UserCode,
    keywords: Mapping[str, Any],
    default_support: tuple[float, float] = LINE,
) -> Sampler | Density:
    parameters = dict(keywords)
    support, draws = parameters.pop("support", default_support), parameters.pop("draws", DRAWS)
    function = _located(form, code.function, parameters)
    if form == "sampler":
        return Sampler(function, support, draws=draws)
    return Density(function, support)


def _located(
    form: str, function: Callable[..., Any], parameters: dict[str, Any]
) -> Callable[..., Any]:
    """So that an error points at the user's own line."""
    usage = f"{'(n, rng' if form == 'sampler' else '(x'}{''.join(f', {k}' for k in parameters)})"
    bound, name = partial(function, **parameters), getattr(function, "__name__", form)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return bound(*arguments)
        except (Exception, SystemExit) as error:
            raise ValueError(f"The {form} {name}{usage} raised {described(error)}") from error

    return call
