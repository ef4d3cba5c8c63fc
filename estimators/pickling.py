"""Pickling a user's code by value, so that another process gets it as this one has it."""

import functools
import io
import marshal
import sys
import threading
import types
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle

from .user_code import is_installed

_PACKAGE = __name__.partition(".")[0]
_registering = threading.Lock()  # cloudpickle has one registry for the process


class CodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the names of the files that code came from, so that an error can point at them."""

    def __init__(self, file: io.BytesIO, key: str) -> None:
        """`key` names the content."""
        super().__init__(file)
        self._key = key

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, functools._lru_cache_wrapper) and (
            value.__module__ in {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            or value.__module__ not in sys.modules
        ):  # it would go by name, from a module that the other process does not have
            return _cached, (value.__wrapped__, value.cache_parameters())
        if _is_compiled(value) and not is_installed(value.py_func.__code__.co_filename):
            # A process keeps what it has compiled by this id, with the globals of that time.
            states = value._reduce_states()
            return _compiled, (type(value), states | {"uuid": states["uuid"] + self._key})
        if _would_be_made_anew(type(value)):
            return object.__new__, (type(value),), value.__getstate__()
        return super().reducer_override(value)


def by_value(value: Any, key: str) -> bytes:
    """With what it needs of the user's own modules, or with their names if that is impossible."""
    with _registering, ExitStack() as registered, suppress(Exception):
        _OwnModulesPickler(buffer := io.BytesIO(), key, registered).dump(value)
        return buffer.getvalue()
    CodePickler(buffer := io.BytesIO(), key).dump(value)
    return buffer.getvalue()


class _OwnModulesPickler(CodePickler):
    def __init__(self, file: io.BytesIO, key: str, registered: ExitStack) -> None:
        super().__init__(file, key)
        self._registered, self._seen = registered, cloudpickle.list_registry_pickle_by_value()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            self._register(value.__name__)
        elif isinstance(value, type | types.FunctionType | functools._lru_cache_wrapper):
            self._register(str(value.__module__))
        return super().reducer_override(value)

    def _register(self, name: str) -> None:
        if name in self._seen or name.partition(".")[0] == _PACKAGE:
            return
        self._seen.add(name)
        file = getattr(module := sys.modules.get(name), "__file__", None) or ""
        if file.endswith(".py") and not is_installed(file):
            cloudpickle.register_pickle_by_value(module)
            self._registered.callback(cloudpickle.unregister_pickle_by_value, module)


def _is_compiled(value: Any) -> bool:
    """By Numba, which is not imported only to ask."""
    module = sys.modules.get("numba.core.dispatcher")
    return module is not None and isinstance(value, module.Dispatcher)


def _would_be_made_anew(kind: type) -> bool:
    """Unpickling calls `__new__` with no arguments, which makes a `scipy.stats.Normal` standard."""
    if any(hasattr(kind, name) for name in ("__getnewargs__", "__getnewargs_ex__")):
        return False
    makers = [vars(base)["__new__"] for base in kind.__mro__[:-1] if "__new__" in vars(base)]
    usual = all(
        getattr(kind, name) is getattr(object, name) for name in ("__reduce__", "__reduce_ex__")
    )
    return usual and bool(makers) and all(isinstance(each, staticmethod) for each in makers)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    cached: Callable[..., Any] = functools.lru_cache(**parameters)(function)
    return cached


def _compiled(kind: Any, states: dict[str, Any]) -> Any:
    return kind._rebuild(**states)
