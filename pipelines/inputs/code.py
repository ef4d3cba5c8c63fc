"""A user's function, class or object: from a Python file, or as a notebook has it.

A file's key comes from reading files, so that no command but `run` and `check` ever executes it. It
goes to workers by value, with the modules beside it and the data that it has loaded.
"""

import contextlib
import hashlib
import importlib
import sys
import threading
import types
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ...estimators.user_code import described, is_installed
from ..errors import InputError
from ..records import content_key
from .dependencies import NEVER_LOCAL, files_in, files_named, files_read, follow
from .fingerprint import VERSION_ATTRIBUTE, fingerprint
from .names import listing, suggestion
from .shipping import Shipped, pickled
from .text import read_text

_executing = threading.Lock()  # the working folder and the import path belong to the process


class UserCode(Shipped):
    def __init__(
        self, path: Path, name: str, depends: Sequence[Path] = (), texts: Sequence[str] = ()
    ) -> None:
        """`depends` are files or folders. `texts` are given to the function, and may name files."""
        self._path, self._name, self._source = path, name, read_text(path)
        super().__init__(f"{name} in {path}")
        self._folder = path.parent.resolve()
        sources = {path.resolve(): self._source}
        data = {*follow(path, self._folder, sources), *files_named(list(texts), self._folder)}
        data |= {file.resolve() for each in depends for file in files_in(each)}
        self._watched = {*sources, *data}
        texts = [name, *sources.values()]
        self.key = content_key(texts, digests_of(sorted(data - set(sources))))
        watched = listing([file.name for file in [*sources, *sorted(data - set(sources))]])
        self.note = f"{self.name}; stored work is tied to {watched}"

    @cached_property
    def _pickled(self) -> bytes:  # type: ignore[override]
        module = types.ModuleType(f"_{self._path.stem}_{self.key[:8]}")
        module.__file__ = str(self._folder / self._path.name)
        with _executing, self._own_modules(module) as modules:
            try:
                with files_read() as read:
                    exec(compile(self._source, self._path, "exec"), vars(module))
            except (Exception, SystemExit) as error:
                raise InputError(f"{self._path} raised {described(error)}") from error
            self._refuse_unwatched([*read, *(getattr(m, "__file__", None) for m in modules())])
            if self._name not in vars(module):
                known = [name for name, value in vars(module).items() if callable(value)]
                hint = suggestion(self._name, known)
                raise InputError(f'{self._path} has no function "{self._name}".{hint}')
            name = f"{self._path}: {self._name}"
            return pickled(vars(module)[self._name], modules(), name, self.key)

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


class UserObject(Shipped):
    """As it is now: later changes to it, or to the globals that it reads, reach no worker."""

    def __init__(self, value: Any, name: str, place: str) -> None:
        super().__init__(name)
        found = fingerprint(value)
        self.key = uuid.uuid4().hex if found.doubt else found.key
        self._pickled = pickled(value, found.modules, f"the study, {place}: {name}", self.key)
        self.note = f"{name}; stored work is tied to its content"
        if found.doubt:
            self.doubt = (
                f"the study, {place}: {name} {found.doubt}, so a store cannot tell when it has "
                "changed. Run without a store; or pass it plain values; or give the function or "
                f'class an attribute {VERSION_ATTRIBUTE} = "1", and change that when they do.'
            )

    @property
    def may_crash(self) -> bool:
        return self.has_bytecode

    def depending_on(self, places: Sequence[Path]) -> "UserObject":
        """Tied to these files or folders too."""
        if not places:
            return self
        other = object.__new__(UserObject)
        files = sorted(file for place in places for file in files_in(place))
        vars(other).update(vars(self), key=content_key(self.key, digests_of(files)))
        return other


def digests_of(files: Iterable[Path]) -> list[str]:
    digests = []
    for file in files:
        try:
            with file.open("rb") as stream:
                digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
        except OSError as error:
            raise InputError(f"{file}: this cannot be read. {error.strerror}.") from None
    return digests
