"""A user's function, class or object on its way to workers: by value, and named by its content."""

import contextlib
import functools
import io
import marshal
import platform
import socket
import types
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import cloudpickle
from numba.core.dispatcher import Dispatcher

from ...cluster.python import other_python, python_mismatch
from ...estimators.user_code import is_installed
from ..errors import InputError


class Shipped:
    key: str
    note: str
    doubt = ""
    """If the key may miss a change, the message that refuses a store."""
    _pickled: bytes

    def __init__(self, name: str) -> None:
        self.name, self._python = name, platform.python_version()

    @property
    def may_crash(self) -> bool:
        """Whether to try it out in a process of its own."""
        return True

    @cached_property
    def value(self) -> Any:
        """In a trial too it is the copy that workers get, so that its faults show early."""
        # A worker that has just joined can be given a task before the driver has checked it.
        if other_python(self._python) and self.has_bytecode:
            here = f"a worker on {socket.gethostname()} has Python {platform.python_version()}"
            raise python_mismatch(self._python, here)
        pickled = self._pickled
        try:
            return cloudpickle.loads(pickled)
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be rebuilt on a worker: {error}. Make that "
                "object inside the function, or install its package there."
            ) from error

    @property
    def has_bytecode(self) -> bool:
        """False for data, and for what is imported from a package, which goes by name."""
        # As `_Pickler` writes code, and as Numba does in the pickles that it nests in ours.
        return b"marshal" in self._pickled or b"CodeType" in self._pickled

    def adopt(self, tried: "Shipped") -> None:
        """Take the pickle from a copy that has been tried out in another process."""
        vars(self)["_pickled"] = tried._pickled

    def __getstate__(self) -> dict[str, Any]:
        if "_pickled" not in vars(self):  # on its way to the process that executes its file
            return vars(self)
        # No Path, whose pickle differs between versions of Python.
        return {name: getattr(self, name) for name in ("key", "name", "_pickled", "_python")}


def pickled(value: Any, modules: Iterable[types.ModuleType], name: str, key: str) -> bytes:
    """With all that it needs of these modules. `key` names its content."""
    with contextlib.ExitStack() as stack:
        for each in modules:
            if each.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(each)
                stack.callback(cloudpickle.unregister_pickle_by_value, each)
        try:
            _Pickler(buffer := io.BytesIO(), key).dump(value)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to workers: {error}. Make that object inside the function."
            ) from error
    return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the names of the files that code came from, so that an error can point at them."""

    def __init__(self, file: io.BytesIO, key: str) -> None:
        super().__init__(file)
        self._key = key

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, functools._lru_cache_wrapper) and (
            value.__module__ in {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        ):  # it would go by name, from a module that workers do not have
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, Dispatcher) and not is_installed(value.py_func.__code__.co_filename):
            # A process keeps what it has compiled by this id, with the globals of that time.
            states = value._reduce_states()  # type: ignore[attr-defined]
            return _compiled, (type(value), states | {"uuid": states["uuid"] + self._key})
        if _would_be_made_anew(type(value)):
            return object.__new__, (type(value),), value.__getstate__()
        return super().reducer_override(value)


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
