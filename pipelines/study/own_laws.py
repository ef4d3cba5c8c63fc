"""A margin or a mixing variable of the user's own: a sampler, a density, or a whole law."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...estimators.laws.margins import Margin, as_margin
from ...estimators.laws.samplers import Density, Sampler
from ...estimators.laws.samplers.sampler import DRAWS, check_draws
from ...estimators.laws.samplers.support import LINE, as_support
from ...estimators.user_code import described
from ..inputs.given import Given, GivenLaw, objects_in
from ..inputs.shipping import Shipped
from ..records import content_key
from .references import checked_reference, code_of, is_reference
from .section import as_whole

FORMS = ("sampler", "density", "law")
"""The last stands for a `distribution` that is no name of scipy.stats."""


@dataclass(frozen=True)
class Codes:
    """The functions of a model's laws, by the place that each has in it."""

    by_place: Mapping[str, Shipped]

    @classmethod
    def read(cls, folder: Path, tables: Mapping[str, Any], depends: Sequence[str]) -> Self:
        """From the table at each place."""
        codes = {}
        for place, table in tables.items():
            keywords = dict(table)
            codes[place] = code_of(keywords.pop(form_of(table)), folder, depends, keywords)
        return cls(codes)

    def placed_in(self, mixing: dict[str, Any]) -> dict[str, Any]:
        """A mixing table with the code itself where it names one."""
        return mixing | {form: self.by_place["mixing"] for form in FORMS if form in mixing}

    @property
    def codes(self) -> list[Shipped]:
        return list(self.by_place.values())

    @property
    def notes(self) -> list[str]:
        return [f"{place}: {code.note}" for place, code in self.by_place.items()]

    @property
    def key(self) -> str:
        return content_key({place: code.key for place, code in self.by_place.items()})


def law_table(law: Any) -> Any:
    """The table of a law, which may also be given as an object, or have one as `distribution`."""
    if is_reference(law):
        return {"law": law}
    if not isinstance(law, dict):
        return law
    inner, rest = law.get("distribution"), {k: v for k, v in law.items() if k != "distribution"}
    if isinstance(inner, GivenLaw):
        return inner | rest
    return rest | {"law": inner} if is_reference(inner) else dict(law)


def without_objects(table: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """For a recipe. The code in their place is among the inputs."""
    if table is None:
        return None
    return {key: "" if isinstance(value, Given) else value for key, value in table.items()}


def form_of(table: Mapping[str, Any]) -> str | None:
    return next((form for form in FORMS if form in table), None)


def own_keywords(form: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """All keys but the one that names the function, checked. None of the user's code is run."""
    checked_reference(table[form], f"laws.py:{form}")
    keywords = {key: value for key, value in table.items() if key != form}
    for key in (key for key, value in keywords.items() if form == "law" or any(objects_in(value))):
        cure = "Set it in the law itself." if form == "law" else "Bind it with functools.partial."
        raise ValueError(f"a {form} of your own cannot take {key} = {keywords[key]} here. {cure}")
    if "support" in keywords:
        keywords["support"] = list(as_support(keywords["support"]))
    if "draws" in keywords:
        if form != "sampler":
            raise ValueError("draws has a meaning only for a sampler.")
        keywords["draws"] = check_draws(as_whole(keywords["draws"]))
    return keywords


def own_law(
    form: str,
    code: Shipped,
    keywords: Mapping[str, Any],
    default_support: tuple[float, float] = LINE,
) -> Sampler | Margin:
    if form == "law":
        return code.value if isinstance(code.value, Sampler) else as_margin(code.value)
    if not callable(code.value):
        raise ValueError(f"{code.name} should be a function, as a {form} is.")
    parameters = dict(keywords)
    support, draws = parameters.pop("support", default_support), parameters.pop("draws", DRAWS)
    function = _located(form, code.value, parameters)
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
