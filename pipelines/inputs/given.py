"""The Python objects in a study that is given as a dict, as they stand among its TOML values."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from ...estimators.description import brief

if TYPE_CHECKING:
    from .code import UserObject


class Given:
    """An object that TOML has no type for. `place` is the dotted key at which it first stands."""

    def __init__(self, value: Any, place: str) -> None:
        self.value, self.place = value, place

    @cached_property
    def code(self) -> "UserObject":
        from .code import UserObject

        return UserObject(self.value, str(self), self.place)

    def __str__(self) -> str:
        """All that a store says of it."""
        return brief(self.value)

    def __repr__(self) -> str:
        """Tells it from the study's other objects."""
        return f"{self} {id(self):x}"

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        """The object itself travels only as its `code`."""
        return {"value": None, "place": self.place}


class GivenFrame(Given):
    """A DataFrame, or what has a method `to_pandas`, in place of a file."""

    def __str__(self) -> str:
        return f"the DataFrame in {self.place}"


class GivenList(list[Any]):
    """The items of an array or a Series, with the latter's index unless it is 0, 1, 2, ..."""

    original: Given
    labels: list[str]


class GivenLaw(dict[str, Any]):
    """One of the laws of scipy.stats, as the table in which a study file names it."""

    original: Given


class Position(int):
    """Of a line, from 0, in a treaty that was given as an object. It cannot be meant as a name."""


def objects_in(value: Any, kinds: Any = Given | GivenLaw) -> Iterator[Any]:
    if isinstance(value, kinds):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from objects_in(item, kinds)


def as_given(value: Any) -> Any:
    """With each object back in the form in which the user gave it."""
    if isinstance(value, GivenList | GivenLaw):
        return value.original.value
    if isinstance(value, dict):
        return {key: as_given(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_given, value))
    return value.value if isinstance(value, Given) else value


def as_shown(value: Any) -> Any:
    """With a description in place of each object."""
    if isinstance(value, dict):
        return {key: as_shown(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_shown, value))
    return f"<{str(value).strip('<>')}>" if isinstance(value, Given) else value
