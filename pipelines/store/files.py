"""Bytes under keys, in a folder or at an fsspec URL. A key has all of a write or none of it."""

import errno
import math
import os
import shutil
import sys
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

from ..errors import InputError
from ..inputs.paths import from_home

Location = str | os.PathLike[str]

PARTIAL = ".partial"
"""The suffix of a write that is under way, or was when its process died."""

_VERSIONS = "ETag", "etag", "mtime", "last_modified", "created"  # as file systems call them
_NO_SPACE = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class StoreError(OSError):
    """A store cannot be read or changed. The message names the path, and says what to check."""


class AccessDenied(StoreError, PermissionError):
    """The store is read-only, or is not open to this user."""


class Listed(NamedTuple):
    size: int
    version: object
    """Changes when the file is written: a time, or the tag that an object store gives it."""


class Files:
    """An object store, where a put is atomic by itself.

    Whatever goes wrong is a StoreError. The libraries behind fsspec have errors of their own, of
    which many are not OSErrors, and some would be taken for a cell's own failure.
    """

    _ADVICE = "Check the URL, the credentials and the connection."

    def __init__(self, filesystem: fsspec.AbstractFileSystem, root: str, name: str) -> None:
        self._filesystem, self._root, self._name = filesystem, root.rstrip("/"), name.rstrip("/")

    @property
    def location(self) -> str:
        """By which another process may find it."""
        return self._name

    def get(self, key: str) -> bytes | None:
        with self._errors(key, "read"):
            try:
                return bytes(self._filesystem.cat_file(self._path(key)))
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def put(self, key: str, content: bytes, *, durable: bool = False) -> None:
        """A `durable` write survives a power cut too. Others are checked when they are read."""
        with self._errors(key, "written"):
            self._put(self._path(key), content, durable)

    def get_many(self, keys: Sequence[str]) -> dict[str, bytes]:
        """Those that are there. An object store is asked for many at once."""
        if not (self._filesystem.async_impl and keys):
            return {key: content for key in keys if (content := self.get(key)) is not None}
        with self._errors(keys[0], "read"):
            paths = list(map(self._path, keys))
            found = self._filesystem.cat_ranges(paths, None, None, on_error="return")
        for key, content in zip(keys, found, strict=True):
            if isinstance(content, Exception) and not isinstance(content, FileNotFoundError):
                with self._errors(key, "read"):
                    raise content
        return {
            k: bytes(x) for k, x in zip(keys, found, strict=True) if not isinstance(x, Exception)
        }

    def put_many(self, contents: Mapping[str, bytes]) -> None:
        """In no certain order."""
        if self._filesystem.async_impl and contents:
            with self._errors(next(iter(contents)), "written"):
                self._filesystem.pipe({self._path(key): each for key, each in contents.items()})
        else:
            for key, content in contents.items():
                self.put(key, content)

    def free_bytes(self) -> float:
        return math.inf

    def is_mine(self, key: str) -> bool:
        """Whether a file is there, and what this process writes will have the same owner."""
        return self.get(key) is not None

    def check_writable(self) -> None:
        """By a trial, since permission bits say nothing of a mount or of a bucket's policy."""
        key = f"{uuid.uuid4().hex}{PARTIAL}"
        with self._errors("", "written"):
            self._put(self._path(key), b"", durable=False)
        self.delete(key)

    def matches(self, key: str, size: int, crc32: int) -> bool:
        """By size alone, which spares a download: an object store has checksums of its own."""
        with self._errors(key, "read"):
            try:
                return bool(self._filesystem.size(self._path(key)) == size)
            except FileNotFoundError:
                return False

    def listing(self, folder: str = "") -> dict[str, Listed]:
        """Every file under a folder, by key relative to it."""
        path = self._path(folder)
        with self._errors(folder, "read"):
            found = self._filesystem.find(path, detail=True) if self.names(folder) else {}
        folders = {
            name.rsplit("/", up)[0] for name in found for up in range(name.count("/"), 0, -1)
        }
        return {
            name[len(path) + 1 :]: Listed(
                entry["size"], next(filter(None, map(entry.get, _VERSIONS)), None)
            )
            for name, entry in found.items()
            if not _is_marker(entry, folders)
        }

    def names(self, folder: str = "") -> list[str]:
        """What is directly inside a folder. A file shows as holding itself."""
        path = self._path(folder)
        with self._errors(folder, "read"):
            self._filesystem.invalidate_cache()
            try:
                entries = self._filesystem.ls(path, detail=True)
            except FileNotFoundError:
                return []
        return [
            name.rpartition("/")[2]
            for entry in entries
            if (name := entry["name"].rstrip("/")) != path or not _is_marker(entry, {path})
        ]

    def delete(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""
        with self._errors(key, "removed"), suppress(FileNotFoundError):
            self._filesystem.rm(self._path(key), recursive=True)

    def _put(self, path: str, content: bytes, durable: bool) -> None:
        with suppress(FileExistsError):
            if not self._filesystem.async_impl:  # those have real folders
                self._filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        self._filesystem.pipe_file(path, content)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    @contextmanager
    def _errors(self, key: str, done: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except Exception as error:
            number = getattr(error, "errno", None)
            cause = str(getattr(error, "strerror", None) or error) or type(error).__name__
            kind, advice = StoreError, "Make room for it." if number in _NO_SPACE else self._ADVICE
            forbidden = cause.startswith("Forbidden")  # gcsfs's only sign of a status of 403
            if isinstance(error, PermissionError) or number == errno.EROFS or forbidden:
                kind, advice = AccessDenied, "Check your access to it, or use another store."
            place = f"{self._name}/{key}".rstrip("/")
            failure = kind(f"{place}: this cannot be {done}. {cause.rstrip('. ')}. {advice}")
            failure.errno = number
            raise failure from error


class Folder(Files):
    """A local or mounted folder, which another run may be changing at the same time."""

    _ADVICE = "Check the path and its disk."

    @property
    def location(self) -> str:
        return self._root

    def get(self, key: str) -> bytes | None:
        try:
            with open(self._path(key), "rb", buffering=0) as file:  # noqa: PTH123, for speed
                return file.read()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except OSError:
            with self._errors(key, "read"):
                raise

    def free_bytes(self) -> float:
        path = Path(self._root)
        with self._errors("", "read"):
            return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free

    def is_mine(self, key: str) -> bool:
        path = Path(self._path(key))
        return path.exists() and (sys.platform == "win32" or path.stat().st_uid == os.getuid())

    def matches(self, key: str, size: int, crc32: int) -> bool:
        return zlib.crc32(self.get(key) or b"") == crc32

    def names(self, folder: str = "") -> list[str]:
        path = Path(self._path(folder))
        with self._errors(folder, "read"):
            try:
                return [inner.name for inner in path.iterdir()]
            except (FileNotFoundError, NotADirectoryError):
                return [path.name] * path.exists()

    def listing(self, folder: str = "") -> dict[str, Listed]:
        top, found, waiting = self._path(folder), {}, [""]
        with self._errors(folder, "read"):
            for inner in waiting:
                try:
                    entries = list(os.scandir(f"{top}/{inner}"))
                except (FileNotFoundError, NotADirectoryError):
                    continue
                for entry in entries:
                    if entry.is_dir():
                        waiting.append(f"{inner}{entry.name}/")
                        continue
                    with suppress(FileNotFoundError):
                        about = entry.stat()
                        found[inner + entry.name] = Listed(about.st_size, about.st_mtime_ns)
        return found

    def delete(self, key: str) -> None:
        path = Path(self._path(key))
        with self._errors(key, "removed"):
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)

    def _put(self, path: str, content: bytes, durable: bool) -> None:
        for attempts_left in (2, 1, 0):
            try:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
                write_atomically(Path(path), content, durable=durable)
                return
            except (FileNotFoundError, FileExistsError):  # the other run removed the folder
                if not attempts_left:
                    raise


def write_atomically(
    path: Path, content: bytes, *, durable: bool = False, mode: int | None = None
) -> None:
    """Replace a file, or leave it as it was."""
    partial = path.with_name(f"{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            if mode is not None:
                partial.chmod(mode)
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def files_at(location: Location) -> Files:
    name = os.fspath(location)
    if "://" not in name:
        return Folder(LocalFileSystem(), from_home(name).absolute().as_posix(), name)
    try:
        filesystem, root = fsspec.url_to_fs(name)
    except Exception as error:  # some file systems connect at once
        raise InputError(f"{location}: this URL cannot be opened. {error}") from None
    if isinstance(filesystem, LocalFileSystem):
        return Folder(filesystem, root, name)
    if set(root) & set("*?["):  # fsspec would take them for a pattern, also when it deletes
        raise InputError(f"{location}: a store's URL cannot hold *, ? or [. Choose another name.")
    return Files(filesystem, root, name)


def _is_marker(entry: dict[str, Any], folders: set[str]) -> bool:
    """Whether an object stands for a folder, as those that consoles and mounts of buckets make."""
    return entry["name"].endswith("/") or (entry["name"] in folders and not entry["size"])
