"""Dataclasses of numbers and arrays as strict JSON and back, and the keys that name content.

Floats survive to the last bit. JSON has no infinity or NaN, so those are written as strings. A
`packed` record has the numbers of its arrays apart, in one vector.
"""

import dataclasses
import hashlib
import json
import math
import types
import typing
from collections.abc import Callable, Mapping
from datetime import date, time
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

Record = TypeVar("Record")


def to_json(value: Any) -> bytes:
    return json.dumps(plain(value), allow_nan=False, separators=(",", ":")).encode()


def from_json(kind: type[Record], text: bytes) -> Record:
    """Raises ValueError if the text is cut short or describes something else."""
    try:
        return restore(kind, json.loads(text))
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"not a {kind.__name__}: {error!r}") from error


def packed(record: Any) -> tuple[Any, np.ndarray]:
    """In JSON's types, with each array of floats as its `start` in the vector."""
    vectors, size = [np.empty(0)], 0

    def place(array: np.ndarray) -> dict[str, Any]:
        nonlocal size
        if array.dtype.kind != "f":
            return _listed(array)
        vectors.append(array.ravel())
        size += array.size
        return {"dtype": array.dtype.name, "shape": array.shape, "start": size - array.size}

    return plain(record, place), np.concatenate(vectors, dtype=np.float64)


def unpacked(value: Any, vector: np.ndarray | None = None) -> Any:
    """With arrays in place of their descriptions, from `packed` or from `plain`."""
    if isinstance(value, list):
        return [unpacked(item, vector) for item in value]
    if not isinstance(value, dict):
        return value
    if not (isinstance(value.get("dtype"), str) and "shape" in value):
        return {key: unpacked(item, vector) for key, item in value.items()}
    if vector is None or "start" not in value:
        return restore(np.ndarray, value)
    numbers = vector[value["start"] : value["start"] + math.prod(value["shape"])]
    return numbers.astype(value["dtype"], copy=False).reshape(value["shape"])


def content_key(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(plain(parts), sort_keys=True).encode()).hexdigest()[:24]


def array_key(array: np.ndarray) -> str:
    digest = hashlib.sha256(np.ascontiguousarray(array, "<f8").ravel().data).hexdigest()
    return content_key(array.shape, digest)


def _listed(array: np.ndarray) -> dict[str, Any]:
    flat = array.ravel().tolist()
    values = flat if np.isfinite(array).all() else plain(flat)
    return {"dtype": array.dtype.name, "shape": array.shape, "values": values}


def plain(value: Any, array_as: Callable[[np.ndarray], Any] = _listed) -> Any:
    """`value` in the types that JSON has."""
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else repr(value)
    if isinstance(value, list | tuple | frozenset):
        items = sorted(value) if isinstance(value, frozenset) else value
        return [plain(item, array_as) for item in items]
    if isinstance(value, np.ndarray):
        return array_as(value)
    if dataclasses.is_dataclass(value):
        kind: Any = type(value)
        return {name: plain(getattr(value, name), array_as) for name in _stored(kind)}
    if isinstance(value, Mapping):
        return {key: plain(item, array_as) for key, item in value.items()}
    return value.isoformat() if isinstance(value, date | time) else value


def restore(kind: type[Record], value: Any) -> Record:
    """The inverse of `plain`, led by the type."""
    return cast(Record, _restorer(cast(Any, kind))(value))


@cache
def _restorer(kind: Any) -> Callable[[Any], Any]:
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    hints = typing.get_type_hints(kind) if isinstance(kind, type) else {}

    def restorer(value: Any) -> Any:
        if value is None or kind is Any or type(value) is kind is not np.ndarray:
            return value
        if origin in (types.UnionType, typing.Union):  # only `X | None`
            return restore(arguments[0], value)
        if origin in (tuple, frozenset):
            return origin(map(_restorer(arguments[0]), value))
        if origin is dict:
            return dict(zip(value, map(_restorer(arguments[1]), value.values()), strict=True))
        if isinstance(value, np.ndarray):
            return np.require(value, requirements=["C", "W"])  # as compiled kernels expect it
        if dataclasses.is_dataclass(kind):
            return origin(**{name: _restorer(hints[name])(item) for name, item in value.items()})
        if isinstance(value, list):  # a named tuple
            return kind(*map(restore, hints.values(), value))
        if isinstance(value, dict):
            return np.array(value["values"], value["dtype"]).reshape(value["shape"])
        return kind(value)

    return restorer


@cache
def _stored(kind: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(kind) if f.metadata.get("stored", True)]
