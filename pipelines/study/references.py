"""A key that takes a user's function, class or object: itself, or as "file.py:name"."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from ...estimators.user_code import call
from ..errors import InputError
from ..inputs.code import UserCode
from ..inputs.given import Given, GivenLaw, GivenList, as_given, objects_in
from ..inputs.paths import locate
from ..inputs.shipping import Shipped
from ..records import content_key

Reference = str | Given


class KeyedError(ValueError):
    """A mistake in the setting at some keys."""

    def __init__(self, cause: str, *keys: str) -> None:
        super().__init__(cause, *keys)
        self.keys = keys

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def at_key(*keys: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyedError):
        raise
    except (TypeError, ValueError) as error:
        raise KeyedError(str(error), *keys) from error


def is_reference(value: Any) -> bool:
    return isinstance(value, Given) or (isinstance(value, str) and ".py:" in value.lower())


def checked_reference(reference: Any, example: str) -> Reference:
    if not isinstance(reference, Given):
        file, _, name = str(reference).rpartition(":")
        if not (file.lower().endswith(".py") and name.isidentifier()):
            raise ValueError(
                f'"{reference}" should name a file and a function, as "{example}" does.'
            )
    return reference  # type: ignore[no-any-return]


def code_of(
    reference: Reference, folder: Path, depends: Sequence[str] = (), parameters: Any = None
) -> Shipped:
    """Texts among the `parameters` may name files that it reads."""
    watched = [locate(folder, path) for path in depends]
    if isinstance(reference, Given):
        return reference.code.depending_on(watched)
    file, _, name = reference.rpartition(":")
    return UserCode(locate(folder, file), name, watched, texts_in(parameters))


def texts_in(value: Any) -> list[str]:
    return list(objects_in(value, str))


def has_objects(reference: Reference, parameters: Mapping[str, Any]) -> bool:
    """A file's function gets arrays as lists, just as it would from a study file."""
    kinds = Given | GivenLaw | GivenList if isinstance(reference, Given) else Given | GivenLaw
    return any(True for _ in objects_in(dict(parameters), kinds))


@dataclass(frozen=True, eq=False)
class Bound:
    """A reference with its parameters."""

    code: Shipped
    parameters: Shipped | Mapping[str, Any]

    @classmethod
    def read(
        cls,
        reference: Reference,
        parameters: Mapping[str, Any],
        folder: Path,
        depends: Sequence[str] = (),
    ) -> Self:
        code = code_of(reference, folder, depends, parameters)
        if not has_objects(reference, parameters):
            return cls(code, parameters)
        first = next(objects_in(dict(parameters), Given | GivenLaw | GivenList))
        place = (first if isinstance(first, Given) else first.original).place
        return cls(code, Given(as_given(dict(parameters)), place).code)

    @property
    def codes(self) -> list[Shipped]:
        return [each for each in (self.code, self.parameters) if isinstance(each, Shipped)]

    @property
    def key(self) -> str:
        own = self.parameters
        return content_key(self.code.key, own.key if isinstance(own, Shipped) else own)

    @property
    def keywords(self) -> dict[str, Any]:
        own = self.parameters
        return dict(own.value if isinstance(own, Shipped) else own)

    def takes(self, name: str) -> bool:
        """Whether it is a class or a function with such an argument."""
        try:
            arguments = inspect.signature(self.code.value).parameters
        except (TypeError, ValueError):
            return False
        return name in arguments or any(p.kind is p.VAR_KEYWORD for p in arguments.values())

    def made(self, kind: type, keywords: Mapping[str, Any]) -> Any:
        """The object itself if it is of the kind, or else what it returns for the keywords."""
        value = self.code.value
        if isinstance(value, kind) or not callable(value):
            if keywords:
                raise ValueError(
                    f"{self.code.name} is made already, so it cannot take {next(iter(keywords))}. "
                    "Give its class, or a function that makes it."
                )
            return value
        try:
            inspect.signature(value).bind(**keywords)
        except TypeError as error:
            raise ValueError(
                f"{self.code.name} is no ts.{kind.__name__}, and none can be made by calling it: "
                f"{error}."
            ) from None
        return call(self.code.name, partial(value, **keywords))
