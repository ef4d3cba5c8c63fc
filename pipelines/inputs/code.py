"""A user's function, from a Python file.

Its key comes from reading files, so that no command but `run` and `check` ever executes it. It goes
to workers by value, with the modules beside it and the data that its file has loaded.
"""

import ast
import contextlib
import hashlib
import importlib
import io
import marshal
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from ...estimators.models.function import described
from ..errors import InputError
from .names import listing, suggestion
from .text import read_text

_NEVER_LOCAL = ("__main__", "tailsweep")
_executing = threading.Lock()  # the working folder and the import path belong to the process


class UserCode:
    def __init__(self, path: Path, name: str, depends: Sequence[Path] = ()) -> None:
        self._path, self._name, self._source = path, name, read_text(path)
        self._folder = path.parent.resolve()
        sources = {path.resolve(): self._source}
        data = set(self._follow(path, sources)) | {each.resolve() for each in depends}
        contents = [text.encode() for text in sources.values()]
        for file in sorted(data - set(sources)):
            try:
                contents.append(file.read_bytes())
            except OSError as error:
                raise InputError(f"{file}: this cannot be read. {error.strerror}.") from None
        digests = (hashlib.sha256(content).digest() for content in [name.encode(), *contents])
        self.key = hashlib.sha256(b"".join(digests)).hexdigest()
        watched = listing([file.name for file in [*sources, *sorted(data - set(sources))]])
        self.note = f"loss: {name} in {path}; stored work is tied to {watched}"

    @cached_property
    def function(self) -> Callable[..., Any]:
        """In the driver too it is the copy that workers get, so that its faults show early."""
        function: Callable[..., Any] = cloudpickle.loads(self._pickled)
        return function

    def __getstate__(self) -> dict[str, Any]:
        return {"key": self.key, "_pickled": self._pickled}

    @cached_property
    def _pickled(self) -> bytes:
        module = types.ModuleType(f"_{self._path.stem}_{self.key[:8]}")
        module.__file__ = str(self._folder / self._path.name)
        with _executing, self._own_modules(module) as modules:
            try:
                exec(compile(self._source, self._path, "exec"), vars(module))
            except (Exception, SystemExit) as error:
                raise InputError(f"{self._path} raised {described(error)}") from error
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

    @contextlib.contextmanager
    def _own_modules(self, module: types.ModuleType) -> Iterator[Callable[[], list[Any]]]:
        """Import afresh from the file's folder, and leave the process as it was."""

        def local() -> list[str]:
            return [name for name in list(sys.modules) if self._is_local(name)]

        before = {name: sys.modules.pop(name) for name in local()}
        sys.modules[module.__name__], writing = module, sys.dont_write_bytecode
        sys.path.insert(0, str(self._folder))
        sys.dont_write_bytecode = True  # it would hide an edit made within the same second
        importlib.invalidate_caches()
        try:
            with contextlib.chdir(self._folder), contextlib.redirect_stdout(sys.stderr):
                yield lambda: [module, *(sys.modules[name] for name in local())]
        finally:
            for name in [module.__name__, *local()]:
                del sys.modules[name]
            sys.modules.update(before)
            sys.path.remove(str(self._folder))
            sys.dont_write_bytecode = writing

    def _is_local(self, name: str) -> bool:
        top = name.partition(".")[0]
        attributes = getattr(sys.modules.get(top), "__dict__", {})
        places = [attributes.get("__file__"), *(attributes.get("__path__") or ())]
        own = str(self._folder / top), str(self._folder / f"{top}.py")
        return top not in _NEVER_LOCAL and any(place in own for place in places)

    def _follow(self, path: Path, sources: dict[Path, str]) -> Iterator[Path]:
        """Add the modules that a file imports from the folder. Yield the files that it names."""
        try:
            nodes = list(ast.walk(ast.parse(sources[path.resolve()])))
        except (SyntaxError, ValueError) as error:
            line, cause = getattr(error, "lineno", 1), getattr(error, "msg", error)
            raise InputError(f"{path}, line {line}: this is not valid Python: {cause}.") from None
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
        yield from _files_named(texts, self._folder)
        for node in nodes:
            for file in _files_imported(node, self._folder, path.resolve()):
                if file not in sources:
                    sources[file] = read_text(file) if file.stat().st_size else ""
                    yield from self._follow(file, sources)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the names of the files that code came from, so that an error can point at them."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _files_imported(node: ast.AST, folder: Path, importer: Path) -> Iterator[Path]:
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        folder = (
            importer.parents[node.level - 1] if 0 < node.level < len(importer.parents) else folder
        )
    else:
        return
    for name in names:
        parts = [part for part in name.split(".") if part]
        for depth in range(1, len(parts) + 1) if parts[0] not in _NEVER_LOCAL else ():
            place = folder.joinpath(*parts[:depth])
            for file in (place / "__init__.py", place.parent / f"{place.name}.py"):
                if file.is_file():
                    yield file.resolve()


def _files_named(texts: list[str], folder: Path) -> Iterator[Path]:
    """Texts that are paths from the folder, alone or after another one that names a subfolder."""
    paths = [text for text in set(texts) if 0 < len(text) < 200 and text.isprintable()]
    starts = [folder, *(folder / text for text in paths if _holds((folder / text).is_dir))]
    files = (start / text for start in starts for text in paths)
    return (file.resolve() for file in files if _holds(file.is_file))


def _holds(test: Callable[[], bool]) -> bool:
    try:
        return test()
    except OSError:  # a text that the system does not take for a path
        return False
