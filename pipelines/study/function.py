"""The keys of `kind = "python"`, and the model that they describe."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...estimators.evaluator import OnFailure
from ...estimators.models import LossFunction
from ...estimators.models.function import calling_keywords
from ..inputs.given import Given
from ..store.contents import Wording
from .recipe import Inputs, Recipe
from .references import Bound, KeyedError, Reference, checked_reference, has_objects, texts_in
from .risks import Law, RiskSettings, build_risks
from .section import Opened, as_list


class FunctionSettings(RiskSettings):
    wording = Wording("Loss function")

    loss: Reference
    parameters: dict[str, Any] = Field(default_factory=dict)
    monotone: Annotated[list[Literal["up", "down"]], BeforeValidator(as_list)] | None = None
    components: Annotated[list[str], Field(min_length=1)] | None = None
    vectorized: bool = True
    timeout: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    on_failure: OnFailure = "error"

    @field_validator("loss")
    @classmethod
    def _names_a_function(cls, loss: Reference) -> Reference:
        if isinstance(loss, Given) and not callable(loss.value):
            raise ValueError(f'{loss} should be a function, or name one as "model.py:loss" does.')
        return checked_reference(loss, "model.py:loss")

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
        own = self.parameters if self._has_objects else texts_in(self.parameters)
        return super().reading, repr((self.loss, own, self.components))

    def read(self, folder: Path, opened: Opened) -> Inputs:
        loss = Bound.read(self.loss, self.parameters, folder, self.depends)
        # Plain parameters go into the recipe, so that a sweep over them shares the inputs.
        loss = loss if self._has_objects else replace(loss, parameters={})
        inputs = super().read(folder, opened)
        notes = *inputs.notes, f"loss: {loss.code.note}"
        bulk, labels = {**inputs.bulk, "loss": loss}, tuple(self.components or ())
        return replace(inputs, bulk=bulk, notes=notes, labels=labels)

    def recipe(self, inputs: Inputs) -> Recipe:
        signs = [1 if way == "up" else -1 for way in self.each(self.monotone or [])]
        calling = calling_keywords(self.vectorized, self.timeout, self.on_failure)
        # Where a failure is an error, a longer timeout changes no number, and keeps stored work.
        unkeyed = {"timeout"} if self.on_failure == "error" else set()
        recipe = Recipe.of(
            self.kind,
            LossFunction,
            inputs,
            build_function,
            laws=self.laws,
            keywords={} if self._has_objects else self.parameters,
            monotone=signs or None,
            components=self.components,
            **{key: value for key, value in calling.items() if key not in unkeyed},
            **self.copula.arguments,
        )
        return replace(recipe, settings={**recipe.settings, **calling})

    @property
    def _has_objects(self) -> bool:
        return has_objects(self.loss, self.parameters)


def build_function(
    loss: Bound,
    laws: list[Law],
    keywords: dict[str, Any],
    monotone: list[int] | None,
    components: list[str] | None,
    vectorized: bool = True,
    timeout: float | None = None,
    on_failure: OnFailure = "error",
    **copula: Any,
) -> LossFunction:
    if not callable(loss.code.value):
        raise KeyedError(f"{loss.code.name} should be a function.", "model", "loss")
    function = partial(loss.code.value, **keywords, **loss.keywords)
    risks = build_risks(laws, **copula)
    calling = calling_keywords(vectorized, timeout, on_failure)
    return LossFunction(function, *risks, monotone=monotone, components=components, **calling)
