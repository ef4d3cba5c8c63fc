"""A user's function, from a Python file.

Its key comes from reading files, so that no command but `run` and `check` ever executes it. It goes
to workers by value, with the modules beside it and the data that its file has loaded.
"""

import contextlib
import functools
import hashlib
import importlib
import io
import marshal
import platform
import socket
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from ...cluster.python import other_python, python_mismatch
from ...estimators.models.function import described, is_installed
from ..errors import InputError
from .dependencies import NEVER_LOCAL, files_in, files_named, files_read, follow
from .names import listing, suggestion
from .text import read_text

_executing = threading.Lock()  # the working folder and the import path belong to the process


class UserCode:
    def __init__(
        self, path: Path, name: str, depends: Sequence[Path] = (), texts: Sequence[str] = ()
    ) -> None:
        """`depends` are files or folders. `texts` are given to the function, and may name files."""
        self._path, self._name, self._source = path, name, read_text(path)
        self.name, self._python = f"{name} in {path}", platform.python_version()
        self._folder = path.parent.resolve()
        sources = {path.resolve(): self._source}
        data = {*follow(path, self._folder, sources), *files_named(list(texts), self._folder)}
        data |= {file.resolve() for each in depends for file in files_in(each)}
        self._watched = {*sources, *data}
        contents = [text.encode() for text in sources.values()]
        for file in sorted(data - set(sources)):
            try:
                contents.append(file.read_bytes())
            except OSError as error:
                raise InputError(f"{file}: this cannot be read. {error.strerror}.") from None
        digests = (hashlib.sha256(content).digest() for content in [name.encode(), *contents])
        self.key = hashlib.sha256(b"".join(digests)).hexdigest()
        watched = listing([file.name for file in [*sources, *sorted(data - set(sources))]])
        self.note = f"loss: {self.name}; stored work is tied to {watched}"

    @cached_property
    def function(self) -> Callable[..., Any]:
        """In a trial too it is the copy that workers get, so that its faults show early."""
        # A worker that has just joined can be given a task before the driver has checked it.
        if other_python(self._python) and self.has_bytecode:
            here = f"a worker on {socket.gethostname()} has Python {platform.python_version()}"
            raise python_mismatch(self._python, here)
        pickled = self._pickled
        try:
            function: Callable[..., Any] = cloudpickle.loads(pickled)
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be rebuilt on a worker: {error}. Make that "
                "object inside the function, or install its package there."
            ) from error
        return function

    @property
    def has_bytecode(self) -> bool:
        """False for a function that the file only imports from a package, which goes by name."""
        # As `_Pickler` writes code, and as Numba does in the pickles that it nests in ours.
        return b"marshal" in self._pickled or b"CodeType" in self._pickled

    def adopt(self, loaded: "UserCode") -> None:
        """Take the function from a copy that has executed the file in another process."""
        vars(self)["_pickled"] = loaded._pickled

    def __getstate__(self) -> dict[str, Any]:
        if "_pickled" not in vars(self):  # on its way to the process that executes the file
            return vars(self)
        # No Path, whose pickle differs between versions of Python.
        return {name: getattr(self, name) for name in ("key", "name", "_pickled", "_python")}

    @cached_property
    def _pickled(self) -> bytes:
        module = types.ModuleType(f"_{self._path.stem}_{self.key[:8]}")
        module.__file__ = str(self._folder / self._path.name)
        with _executing, self._own_modules(module) as modules:
            try:
                with files_read() as read:
                    exec(compile(self._source, self._path, "exec"), vars(module))
            except (Exception, SystemExit) as error:
                raise InputError(f"{self._path} raised {described(error)}") from error
            self._refuse_unwatched([*read, *(getattr(m, "__file__", None) for m in modules())])
            if not callable(function := vars(module).get(self._name)):
                known = [name for name, value in vars(module).items() if callable(value)]
                hint = suggestion(self._name, known)
                raise InputError(f'{self._path} has no function "{self._name}".{hint}')
            with contextlib.ExitStack() as stack:
                for each in modules():
                    cloudpickle.register_pickle_by_value(each)
                    stack.callback(cloudpickle.unregister_pickle_by_value, each)
                try:
                    _Pickler(buffer := io.BytesIO()).dump(function)
                    return buffer.getvalue()
                except Exception as error:
                    raise InputError(
                        f"{self._path}: {self._name} cannot be sent to workers: {error}. Make "
                        "that object inside the function."
                    ) from error

    def _refuse_unwatched(self, used: list[str | None]) -> None:
        """An edit to such a file would change the loss, and leave the old results standing."""
        files = {Path(file).resolve() for file in used if file and self._is_own(file)}
        missed = sorted(
            file.relative_to(self._folder).as_posix()
            for file in files - self._watched
            if file.is_relative_to(self._folder) and file.is_file()
            if "__pycache__" not in file.parts
        )
        if missed:
            raise InputError(
                f"{self._path} reads {listing(missed)}, so an edit there must invalidate stored "
                "work. Name each file, or its folder, in depends."
            )

    @contextlib.contextmanager
    def _own_modules(self, module: types.ModuleType) -> Iterator[Callable[[], list[Any]]]:
        """Import afresh from the file's folder, and leave the process as it was."""

        def local() -> list[str]:
            return [name for name in list(sys.modules) if self._is_local(name, known)]

        known, search_path = set(sys.modules), list(sys.path)
        before = {name: sys.modules.pop(name) for name in local()}
        sys.modules[module.__name__], writing = module, sys.dont_write_bytecode
        sys.path.insert(0, str(self._folder))
        sys.dont_write_bytecode = True  # it would hide an edit made within the same second
        importlib.invalidate_caches()
        try:
            with contextlib.chdir(self._folder), contextlib.redirect_stdout(sys.stderr):
                yield lambda: [sys.modules[name] for name in {module.__name__, *local()}]
        finally:
            for name in {module.__name__, *local()}:
                del sys.modules[name]
            sys.modules.update(before)
            sys.path[:] = search_path
            sys.dont_write_bytecode = writing

    def _is_own(self, place: str) -> bool:
        return Path(place).resolve().is_relative_to(self._folder) and not is_installed(place)

    def _is_local(self, name: str, known: set[str]) -> bool:
        """Beside the file, or newly imported from a folder below it."""
        top = name.partition(".")[0]
        attributes = getattr(sys.modules.get(top), "__dict__", {})
        places = [attributes.get("__file__"), *(attributes.get("__path__") or ())]
        own = str(self._folder / top), str(self._folder / f"{top}.py")
        return top not in NEVER_LOCAL and any(
            place in own or (top not in known and Path(place).is_absolute() and self._is_own(place))
            for place in places
            if isinstance(place, str)
        )


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the names of the files that code came from, so that an error can point at them."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, functools._lru_cache_wrapper) and (
            value.__module__ in cloudpickle.list_registry_pickle_by_value()
        ):  # it would go by name, from a module that workers do not have
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    cached: Callable[..., Any] = functools.lru_cache(**parameters)(function)
    return cached
