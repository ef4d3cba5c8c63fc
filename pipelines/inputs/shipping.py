"""A user's function, class or object on its way to workers: by value, and named by its content."""

import contextlib
import io
import platform
import socket
import types
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import cloudpickle

from ...cluster.python import other_python, python_mismatch
from ...estimators.pickling import CodePickler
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
        # As `CodePickler` writes code, and as Numba does in the pickles that it nests in ours.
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
            CodePickler(buffer := io.BytesIO(), key).dump(value)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to workers: {error}. Make that object inside the function."
            ) from error
    return buffer.getvalue()
