"""The files on which a user's code depends: those that it imports, names, or is seen to read."""

import ast
import contextlib
import functools
import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ...estimators.user_code import is_installed
from ..errors import InputError
from .text import read_text

NEVER_LOCAL = ("__main__", "tailsweep")
_CACHES = {"__pycache__", ".cache", ".config"}
_OURS = (
    Path(__file__).resolve().parents[2] / name for name in ("estimators", "pipelines", "cluster")
)
_NOT_DATA = [*map(Path, ("/etc", "/proc", "/sys", "/usr/lib", "/usr/share")), *_OURS]
_watch = threading.local()


def follow(path: Path, folder: Path, sources: dict[Path, str]) -> Iterator[Path]:
    """Add the modules that a file imports from the folder. Yield the files that it names."""
    try:
        nodes = list(ast.walk(ast.parse(sources[path.resolve()])))
    except (SyntaxError, ValueError) as error:
        line, cause = getattr(error, "lineno", 1), getattr(error, "msg", error)
        raise InputError(f"{path}, line {line}: this is not valid Python: {cause}.") from None
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    for start in {folder, path.resolve().parent}:
        yield from files_named(texts, start)
    for node in nodes:
        for file in _files_imported(node, folder, path.resolve()):
            if file not in sources:
                sources[file] = read_text(file) if file.stat().st_size else ""
                yield from follow(file, folder, sources)


@contextlib.contextmanager
def files_read() -> Iterator[list[str]]:
    """Those that this thread opens for reading meanwhile, but for any that it also writes."""
    _listen()
    watches = vars(_watch).setdefault("watches", [])
    watches.append((read := list[str](), set()))
    try:
        yield read
    finally:
        _, written = watches.pop()
        read[:] = [file for file in read if file not in written]


def data_among(files: Iterable[str]) -> list[Path]:
    """Without those of the system and of packages. Compiled modules stand for their sources."""
    found = set()
    for file in files:
        with contextlib.suppress(ValueError):
            file = importlib.util.source_from_cache(file)
        path = Path(file).resolve()
        if not (is_installed(str(path)) or _CACHES & set(path.parts)) and _holds(path.is_file):
            found |= set() if any(map(path.is_relative_to, _NOT_DATA)) else {path}
    return sorted(found)


@functools.cache  # a hook cannot be removed, so there is only one
def _listen() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            for read, written in getattr(_watch, "watches", ()):
                note = written.add if arguments[2] & (os.O_WRONLY | os.O_RDWR) else read.append
                note(str(Path(os.fsdecode(arguments[0])).absolute()))

    sys.addaudithook(hook)


def files_in(place: Path) -> list[Path]:
    if not place.is_dir():
        return [place]
    return [file for file in place.rglob("*") if file.is_file() and "__pycache__" not in file.parts]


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
        for depth in range(1, len(parts) + 1) if parts[0] not in NEVER_LOCAL else ():
            place = folder.joinpath(*parts[:depth])
            for file in (place / "__init__.py", place.parent / f"{place.name}.py"):
                if file.is_file():
                    yield file.resolve()


def files_named(texts: list[str], folder: Path) -> Iterator[Path]:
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
