"""Trying a study's models out, so that their mistakes show before any work."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...estimators.measures import Targets
from ...estimators.methods import check_fit
from ..inputs.code import UserCode
from ..isolation import Crash, isolated
from .own_laws import codes_in
from .recipe import Inputs, Recipe
from .section import ModelSettings


@dataclass(frozen=True)
class ModelCheck:
    model: ModelSettings
    inputs: Inputs
    recipe: Recipe
    targets: Targets
    estimator: str
    options: Mapping[str, Any]


def check_models(checks: list[ModelCheck]) -> None:
    """Raises ValueError. A user's code runs in another process, since it may crash."""
    _try([check for check in checks if not codes_in(check.inputs)])
    own = [check for check in checks if codes_in(check.inputs)]
    if codes := _codes(own):
        try:
            loaded = isolated(_try, own)
        except Crash as crash:
            names = ", ".join(dict.fromkeys(code.name for code in codes))
            raise ValueError(f"the process that tried out {names} {crash}") from crash
        for code, copy in zip(codes, loaded, strict=True):
            code.adopt(copy)


def _try(checks: list[ModelCheck]) -> list[UserCode]:
    for check in checks:
        placeholder = check.model.placeholder(check.inputs, check.recipe)
        check_fit(check.estimator, placeholder, check.targets, check.options)
    return _codes(checks)


def _codes(checks: list[ModelCheck]) -> list[UserCode]:
    return list(dict.fromkeys(code for check in checks for code in codes_in(check.inputs)))
