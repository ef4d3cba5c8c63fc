"""A hash of all that decides what a Python object computes, which is the same in a new process.

A function counts with its code, its defaults, its closure and the globals that it reads, but not
with its name, file or line. A class counts with its members, and an instance with what a pickle of
it would hold. What is installed counts by its name, and a package that is not part of the numerical
stack also by the hashes of its files.

Where in doubt, more is hashed. That may repeat work, but never passes old work off as new.
"""

import copyreg
import dis
import hashlib
import os
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np

from ...estimators.user_code import is_installed

VERSION_ATTRIBUTE = "tailsweep_version"
"""By which a user answers for all in a function, class or object that cannot be hashed."""

_PLAIN = {type(None), bool, int, float, complex, str, bytes, range, slice, type(...)}
_STACK = {"numba", "numpy", "pandas", "scipy", "tailsweep", "xarray", *sys.stdlib_module_names}
_HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time
# What reaches values that no code names, or things outside the process.
_DYNAMIC = {"eval", "exec", "globals", "__import__"}
_OUTSIDE = {"environ", "getenv", "system", "popen", "import_module", "modules"}
_CONNECTING = {
    *("cffi", "ctypes", "duckdb", "h5py", "http", "netCDF4", "requests", "socket", "sqlite3"),
    *("subprocess", "urllib"),
}
# What looks at files without Python's `open`, which is all that a trial sees.
_UNSEEN_READS = {
    *("exists", "glob", "is_file", "isfile", "iterdir", "listdir", "rglob", "scandir"),
    *("load_dataset", "open_dataarray", "open_dataset", "open_zarr", "read_feather", "read_hdf"),
    *("read_orc", "read_parquet", "read_sql", "read_table", "scan_parquet"),
}
# Members of classes and modules that Python derives from the rest, or that say where they stand.
_DERIVED = {
    *("__abstractmethods__", "__annotate__", "__annotations__", "__builtins__", "__cached__"),
    *("__dataclass_fields__", "__dataclass_params__", "__dict__", "__doc__", "__file__"),
    *("__firstlineno__", "__loader__", "__module__", "__orig_bases__", "__package__", "__path__"),
    *("__slotnames__", "__spec__", "__warningregistry__", "__weakref__", "_abc_impl"),
}


@dataclass(frozen=True)
class Fingerprint:
    key: str
    doubt: str
    """Why the key may miss a change, if it may."""
    modules: tuple[types.ModuleType, ...]
    """The user's own that the object needs, and that workers may lack or have in another state."""


def fingerprint(value: Any) -> Fingerprint:
    hasher = _Hasher()
    try:
        digest = hasher.digest(value)
    except RecursionError:
        digest, hasher.doubt = b"", "is nested too deeply"
    return Fingerprint(digest.hex(), hasher.doubt, tuple(hasher.modules))


class _Hasher:
    def __init__(self) -> None:
        self.doubt = ""
        self.modules: dict[types.ModuleType, None] = {}
        self._seen: dict[int, tuple[Any, bytes]] = {}  # the value is kept, so that its id is too
        self._depth = self._excused = 0

    def digest(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(repr(value).encode(errors="surrogatepass")).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle %d" % self._depth
            version, before = _version_of(value), self._excused
            self._depth, self._excused = self._depth + 1, before + (version is not None)
            hashed = hashlib.sha256(repr(version).encode())
            for part in self._parts(value):
                hashed.update(self.digest(part))
            self._depth, self._excused = self._depth - 1, before
            self._seen[id(value)] = value, hashed.digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return [repr(value)] if set(map(type, value)) <= _PLAIN else [kind.__name__, *value]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self.digest, value))]
        if kind in (dict, types.MappingProxyType):
            return ["dict", list(value), list(value.values())]
        if kind in (np.ndarray, np.memmap):
            is_flat = not value.dtype.hasobject and value.dtype.kind != "T"
            content = hashlib.sha256(value.tobytes()).digest() if is_flat else value.tolist()
            return ["array", str(value.dtype), value.shape, content]
        if kind is types.CodeType:
            return _of_code(value)
        if kind is types.FunctionType:
            return self._of_function(value)
        if isinstance(value, types.ModuleType):
            return self._of_module(value)
        if isinstance(value, type):
            return self._of_class(value)
        if kind in (staticmethod, classmethod, types.MethodType):
            return [kind.__name__, value.__func__, getattr(value, "__self__", None)]
        if kind is property:
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        return self._of_instance(value)

    def _of_function(self, function: types.FunctionType) -> Iterator[Any]:
        home = function.__globals__.get("__name__", "")
        if is_library := self._is_library(home):
            yield from (home, function.__qualname__, _release(home))
            if function is os.getenv:
                self._doubt("uses getenv")
            if _is_found_by_name(function):
                return
        yield from (function.__defaults__, function.__kwdefaults__, vars(function))
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:
                yield "an empty cell"
        if is_library:
            return
        yield function.__code__
        steps = list(_instructions(function.__code__))
        names = sorted(
            {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        )
        known = {name: function.__globals__[name] for name in names if name in function.__globals__}
        yield known
        imported = {step.argval.split(".")[0] for step in steps if step.opname == "IMPORT_NAME"}
        used = imported | {x.__name__ for x in known.values() if isinstance(x, types.ModuleType)}
        named = {step.argval for step in steps if step.opcode in dis.hasname}
        reaching = (_DYNAMIC & (set(names) - known.keys())) | (imported & _CONNECTING)
        reaching |= _OUTSIDE & named if used & {"os", "sys", "importlib"} else set()
        for name in sorted(reaching | (_UNSEEN_READS & named)):
            self._doubt(f"uses {name}, in {function.__name__}")
        for name in sorted(imported):  # a worker would import it, and may have an older copy
            if name in _STACK or _is_installed_package(name):
                yield _release(name)
            else:
                self._doubt(f"imports {name or 'a module'} inside {function.__name__}")

    def _of_module(self, module: types.ModuleType) -> Iterable[Any]:
        if self._is_library(name := module.__name__):
            return [name, _release(name)]
        if name == "__main__":
            self._doubt("uses the whole module __main__")
            return [name]
        file = getattr(module, "__file__", None) or ".py"
        return [name, _members(module) if file.endswith(".py") else Path(file).read_bytes()]

    def _of_class(self, kind: type) -> Iterable[Any]:
        is_library = self._is_library(kind.__module__)
        if is_library and (_is_found_by_name(kind) or not kind.__flags__ & _HEAP_TYPE):
            return [kind.__module__, kind.__qualname__, _release(kind.__module__)]
        return [kind.__name__, kind.__bases__, _members(kind)]

    def _of_instance(self, value: Any) -> Iterable[Any]:
        kind, package = type(value), type(value).__module__.partition(".")[0]
        if value is os.environ:
            self._doubt("uses the environment")
            return []
        if package == "pandas" and (parts := _of_pandas(value)):
            return parts
        if package in ("numba", "functools") and hasattr(value, "__wrapped__"):
            signatures = None if getattr(value, "_can_compile", True) else str(value.signatures)
            return [kind, value.__wrapped__, getattr(value, "targetoptions", None), signatures]
        if kind is np.vectorize:
            return [kind, value.pyfunc, value.otypes, value.signature, value.excluded]
        if kind in (types.MemberDescriptorType, types.GetSetDescriptorType):
            return [value.__name__]
        try:
            reducer = copyreg.dispatch_table.get(kind)
            reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # a class may refuse with any error
            self._doubt(f"holds a {kind.__name__}, whose state is hidden")
            return [kind]
        if isinstance(reduced, str):  # a name in a module
            home = getattr(value, "__module__", None) or kind.__module__
            return [kind, reduced, sys.modules.get(home, home)]
        make, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if isinstance(state, dict):
            state = {key: state[key] for key in sorted(state, key=str) if _is_state(kind, key)}
        return [kind, make, arguments, state, list(items or ()), list(pairs or ())]

    def _is_library(self, name: str) -> bool:
        top, module = name.partition(".")[0], sys.modules.get(name)
        file = getattr(module, "__file__", None)
        if top == "tailsweep" or (
            top != "__main__" and (is_installed(file) if file else top in _STACK)
        ):
            if top in _CONNECTING:
                self._doubt(f"uses {top}")
            return True
        if module and top != "__main__" and (file or ".py").endswith(".py"):
            self.modules[module] = None
        return False

    def _doubt(self, cause: str) -> None:
        if not self._excused:
            self.doubt = self.doubt or cause


def _of_code(code: types.CodeType) -> list[Any]:
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    steps = sys.implementation.cache_tag, code.co_code, code.co_exceptiontable
    return [counts, code.co_flags & 0x2C, names, steps, code.co_consts]  # *args, **keywords, yield


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _of_pandas(value: Any) -> list[Any]:
    """By their values, and not by how pandas happens to hold them."""
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        return [value.columns, value.index, value.attrs, *(column for _, column in value.items())]
    if not isinstance(value, pd.Series | pd.Index):
        return []
    is_series = isinstance(value, pd.Series)
    labels = (value.name, value.index, value.attrs) if is_series else list(value.names)
    kinds = str(value.dtype), getattr(value.dtype, "categories", None)
    return [labels, kinds, value.to_numpy()]


def _members(owner: Any) -> dict[str, Any]:
    return {name: value for name, value in sorted(vars(owner).items()) if name not in _DERIVED}


def _is_state(kind: type, name: Any) -> bool:
    """False for what a library only caches in an instance, or keeps for drawing from a law."""
    if type(member := getattr(kind, str(name), None)) is cached_property:
        return not member.func.__module__.startswith(("tailsweep.", "scipy."))
    in_scipy = any(base.__module__.startswith("scipy.") for base in kind.__mro__)
    return not (in_scipy and str(name).endswith(("_cache", "_methods", "_random_state", "__doc__")))


def _version_of(value: Any) -> Any:
    owners = [value, *(value if isinstance(value, type) else type(value)).__mro__]
    members = (getattr(owner, "__dict__", None) for owner in owners)
    found = (own.get(VERSION_ATTRIBUTE) for own in members if isinstance(own, Mapping))
    return next((str(version) for version in found if version is not None), None)


def _is_installed_package(name: str) -> bool:
    try:
        spec = util.find_spec(name)
    except (ImportError, ValueError):  # it is relative, or was made at run time
        return False
    return bool(spec and spec.origin and is_installed(spec.origin))


def _is_found_by_name(value: Any) -> bool:
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value or getattr(found, "__func__", None) is value


@cache
def _release(module: str) -> str:
    """The hashes of the installed files, so that a new build of the same version counts too."""
    if (top := module.partition(".")[0]) in _STACK:
        return ""
    parts = []
    for each in map(metadata.distribution, _distributions().get(top, ())):
        own = (file for file in each.files or () if file.parts[0].partition(".")[0] == top)
        parts += [each.version, *(file.hash.value for file in own if file.hash)]
    return hashlib.sha256("".join(sorted(parts)).encode()).hexdigest()


_distributions = cache(metadata.packages_distributions)
