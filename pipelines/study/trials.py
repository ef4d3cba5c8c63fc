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
class Trial:
    model: ModelSettings
    inputs: Inputs
    recipe: Recipe
    targets: Targets
    estimator: str
    options: Mapping[str, Any]


def try_models(trials: list[Trial]) -> None:
    """Raises ValueError. A user's code runs in another process, since it may crash."""
    _try([trial for trial in trials if not codes_in(trial.inputs)])
    own = [trial for trial in trials if codes_in(trial.inputs)]
    if codes := _codes(own):
        try:
            loaded = isolated(_try, own)
        except Crash as crash:
            names = ", ".join(dict.fromkeys(code.name for code in codes))
            raise ValueError(f"the process that tried out {names} {crash}") from crash
        for code, copy in zip(codes, loaded, strict=True):
            code.adopt(copy)


def _try(trials: list[Trial]) -> list[UserCode]:
    for trial in trials:
        stand_in = trial.model.stand_in(trial.inputs, trial.recipe)
        check_fit(trial.estimator, stand_in, trial.targets, trial.options)
    return _codes(trials)


def _codes(trials: list[Trial]) -> list[UserCode]:
    return list(dict.fromkeys(code for trial in trials for code in codes_in(trial.inputs)))
