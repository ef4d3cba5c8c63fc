"""The keys of `kind = "python"`, and the model that they describe."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...estimators.models import LossFunction
from ..inputs.code import UserCode
from ..inputs.paths import locate
from ..store.contents import Wording
from .own_laws import split_reference, texts_in
from .recipe import Inputs, Recipe
from .risks import Law, RiskSettings, build_risks
from .section import Opened, as_list


class FunctionSettings(RiskSettings):
    wording = Wording("Loss function")

    loss: str
    parameters: dict[str, Any] = Field(default_factory=dict)
    monotone: Annotated[list[Literal["up", "down"]], BeforeValidator(as_list)] | None = None

    @field_validator("loss")
    @classmethod
    def _names_a_function(cls, loss: str) -> str:
        split_reference(loss, "model.py:loss")
        return loss

    @model_validator(mode="after")
    def _one_direction_each(self) -> Self:
        given = len(self.each(self.monotone or ["up"]))
        if given not in (1, len(self.names)):
            raise ValueError(f"monotone has {given} directions for {len(self.names)} risks.")
        return self

    @property
    def knows_mean(self) -> bool:
        return False

    @property
    def reading(self) -> Hashable:
        return super().reading, self.loss, tuple(texts_in(self.parameters))

    def read(self, folder: Path, opened: Opened) -> Inputs:
        file, _, name = self.loss.rpartition(":")
        depends = [locate(folder, path) for path in self.depends]
        code = UserCode(locate(folder, file), name, depends, texts_in(self.parameters))
        inputs = super().read(folder, opened)
        return replace(inputs, bulk={**inputs.bulk, "code": code}, notes=(*inputs.notes, code.note))

    def recipe(self, inputs: Inputs) -> Recipe:
        signs = [1 if way == "up" else -1 for way in self.each(self.monotone or [])]
        return Recipe.of(
            self.kind,
            LossFunction,
            inputs,
            build_function,
            laws=self.laws,
            parameters=self.parameters,
            monotone=signs or None,
            **self.copula.arguments,
        )


def build_function(
    code: UserCode,
    laws: list[Law],
    parameters: dict[str, Any],
    monotone: list[int] | None,
    **copula: Any,
) -> LossFunction:
    function = partial(code.function, **parameters)
    return LossFunction(function, *build_risks(laws, **copula), monotone=monotone)
