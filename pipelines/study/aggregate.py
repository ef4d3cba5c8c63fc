"""The keys of `kind = "aggregate"`, and the model that they describe."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...estimators.models import Aggregate
from ...estimators.models.checks import numbered
from ..inputs.names import listing
from .claims import ClaimsSettings
from .document import by_label
from .recipe import Inputs, Recipe
from .risks import Law, RiskSettings, build_risks, risk_names
from .section import ModelSettings

Weight = Annotated[float, Field(allow_inf_nan=False)]


class AggregateSettings(RiskSettings):
    wording = ClaimsSettings.wording

    weights: list[Weight] | Weight = 1.0

    @classmethod
    def form_for(cls, table: Mapping[str, Any]) -> type[ModelSettings]:
        return ClaimsSettings if "data" in table else cls

    @field_validator("weights", mode="before")
    @classmethod
    def _go_by_label(cls, weights: Any, info: ValidationInfo) -> Any:
        """A table or a pandas Series of weights is matched with the margins' names."""
        names = [margin.get("name") for margin in info.data.get("margins", ())]
        if not (any(names) and isinstance(named := by_label(weights), dict)):
            return weights
        for each in (names, risk_names(info.data["margins"])):
            if set(each) == set(named):
                return [named[name] for name in each]
        raise ValueError(
            f"the weights are for {listing(named)}, but the risks are {listing(each)}."
        )

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if isinstance(self.weights, list) and len(self.each(self.weights)) != len(self.names):
            raise ValueError(f"there are {len(self.weights)} weights for {len(self.names)} risks.")
        return self

    def recipe(self, inputs: Inputs) -> Recipe:
        weights = (
            self.weights if isinstance(self.weights, list) else [self.weights] * len(self.names)
        )
        return Recipe.of(
            self.kind,
            Aggregate,
            inputs,
            build_aggregate,
            laws=self.laws,
            weights=self.each(weights),
            groups=numbered("groups", inputs.labels, len(inputs.labels)).tolist(),
            **self.copula.arguments,
        )


def build_aggregate(
    laws: list[Law], weights: list[float], groups: list[int], **copula: Any
) -> Aggregate:
    return Aggregate(*build_risks(laws, **copula), weights=weights, groups=groups)
