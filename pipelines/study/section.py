"""What all sections of a study share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict

from ...estimators.models import LossModel
from ..inputs.given import GivenFrame
from ..store.contents import Wording
from .recipe import Inputs, Recipe

TableKey = str | GivenFrame
"""What a key for a table takes."""

Opened = dict[Hashable, Any]
"""The files that the cells of one study have parsed so far."""


class Section(BaseModel):
    """Strict, so that `true` is never the number 1 and a misspelt key is never ignored."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, arbitrary_types_allowed=True
    )


class ModelSettings(Section, ABC):
    """The keys of one `kind`, and the model that they describe."""

    kind: str
    wording: ClassVar[Wording] = Wording()
    packages: ClassVar[tuple[str, ...]] = ()
    """Those that only this kind uses, whose versions the store records."""

    @classmethod
    def form_for(cls, table: Mapping[str, Any]) -> "type[ModelSettings]":
        """For a kind that has other keys, depending on those that are given."""
        return cls

    @property
    def knows_mean(self) -> bool:
        """Whether the expected loss is exact, so that asking for it changes no stored work."""
        return False

    @property
    def reading(self) -> Hashable:
        """Equal for settings that read the same files in the same way."""
        return repr(self)

    @abstractmethod
    def read(self, folder: Path, opened: Opened) -> Inputs:
        """Where cells take different parts of one file, `opened` saves parsing it again."""

    @abstractmethod
    def recipe(self, inputs: Inputs) -> Recipe: ...

    def check_key(self, recipe: Recipe) -> Hashable:
        """Equal for settings of which it is enough to try building one."""
        return recipe.key

    def placeholder(self, inputs: Inputs, recipe: Recipe) -> LossModel:
        """The model, or one of the same form if it has yet to be fitted."""
        return recipe.build(inputs)


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def as_date(value: Any) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        sweep = " To try several, put the key under [sweep]." * isinstance(value, list)
        raise ValueError(f"{value!r:.60} is not a date such as 2016-04-01.{sweep}") from None


def as_whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(as_whole)]
"""An integer, which may be written 1e6."""
