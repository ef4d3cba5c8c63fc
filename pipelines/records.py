"""Dataclasses of numbers and arrays as strict JSON and back, and the keys that name content.

Floats survive to the last bit. JSON has no infinity or NaN, so those are written as strings.
"""

import dataclasses
import hashlib
import json
import math
import types
import typing
from collections.abc import Mapping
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


def content_key(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(plain(parts), sort_keys=True).encode()).hexdigest()[:24]


def array_key(array: np.ndarray) -> str:
    digest = hashlib.sha256(np.ascontiguousarray(array, "<f8").ravel().data).hexdigest()
    return content_key(array.shape, digest)


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else repr(value)
    if isinstance(value, list) and all(type(item) is float for item in value):
        return [item if math.isfinite(item) else repr(item) for item in value]
    if isinstance(value, np.ndarray):
        flat = value.ravel().tolist()
        values = flat if np.isfinite(value).all() else plain(flat)
        return {"dtype": value.dtype.name, "shape": value.shape, "values": values}
    if dataclasses.is_dataclass(value):
        fields = (f for f in dataclasses.fields(value) if f.metadata.get("stored", True))
        return {f.name: plain(getattr(value, f.name)) for f in fields}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | frozenset):
        return [plain(item) for item in (sorted(value) if isinstance(value, frozenset) else value)]
    return value.isoformat() if isinstance(value, date | time) else value


def restore(kind: type[Record], value: Any) -> Record:
    """The inverse of `plain`, led by the type."""
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    result: Any
    if value is None or kind is Any:
        result = value
    elif origin in (types.UnionType, typing.Union):  # only `X | None`
        result = restore(arguments[0], value)
    elif origin in (tuple, frozenset):
        result = cast(Any, origin)(restore(arguments[0], item) for item in value)
    elif origin is dict:
        result = {key: restore(arguments[1], item) for key, item in value.items()}
    elif dataclasses.is_dataclass(kind):
        result = kind(**{name: restore(_hints(kind)[name], item) for name, item in value.items()})
    elif isinstance(value, list):  # a named tuple
        result = kind(*map(restore, typing.get_type_hints(kind).values(), value))
    elif isinstance(value, dict):
        result = np.array(value["values"], value["dtype"]).reshape(value["shape"])
    else:
        result = cast(Any, kind)(value)
    return cast(Record, result)


_hints = cache(typing.get_type_hints)
