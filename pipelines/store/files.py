"""Bytes under keys, in a folder or at an fsspec URL. A key has all of a write or none of it."""

import os
import shutil
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from ..errors import InputError
from ..inputs.paths import from_home

Location = str | os.PathLike[str]

PARTIAL = ".partial"
"""The suffix of a write that is under way, or was when its process died."""


class Files:
    """An object store, where a put is atomic by itself."""

    def __init__(self, filesystem: fsspec.AbstractFileSystem, root: str) -> None:
        self._filesystem, self._root = filesystem, root.rstrip("/")

    def get(self, key: str) -> bytes | None:
        try:
            return bytes(self._filesystem.cat_file(self._path(key)))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def put(self, key: str, content: bytes, *, durable: bool = False) -> None:
        """A `durable` write survives a power cut too. Others are checked when they are read."""
        with suppress(FileExistsError):
            if not self._filesystem.async_impl:  # those have real folders
                self._filesystem.makedirs(self._path(key).rpartition("/")[0], exist_ok=True)
        self._filesystem.pipe_file(self._path(key), content)

    def matches(self, key: str, size: int, crc32: int) -> bool:
        """By size alone, which spares a download: an object store has checksums of its own."""
        try:
            return bool(self._filesystem.size(self._path(key)) == size)
        except FileNotFoundError:
            return False

    def sizes(self, folder: str = "") -> dict[str, int]:
        """The size of everything under a folder, by key relative to it."""
        path = self._path(folder)
        self._filesystem.invalidate_cache()
        found = self._filesystem.find(path, detail=True) if self.names(folder) else {}
        return {name[len(path) + 1 :]: entry["size"] for name, entry in found.items()}

    def names(self, folder: str = "") -> list[str]:
        """What is directly inside a folder. A file shows as holding itself."""
        self._filesystem.invalidate_cache()
        try:
            paths = self._filesystem.ls(self._path(folder), detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def delete(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""
        with suppress(FileNotFoundError):
            self._filesystem.rm(self._path(key), recursive=True)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")


class Folder(Files):
    """A local or mounted folder, which another run may be changing at the same time."""

    def put(self, key: str, content: bytes, *, durable: bool = False) -> None:
        path = Path(self._path(key))
        partial = path.with_name(f"{uuid.uuid4().hex}{PARTIAL}")
        for attempts_left in (2, 1, 0):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with partial.open("wb") as file:
                    file.write(content)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                partial.replace(path)
                return
            except (FileNotFoundError, FileExistsError):  # the other run removed the folder
                if not attempts_left:
                    raise
            finally:
                with suppress(OSError):
                    partial.unlink()

    def matches(self, key: str, size: int, crc32: int) -> bool:
        return zlib.crc32(self.get(key) or b"") == crc32

    def names(self, folder: str = "") -> list[str]:
        path = Path(self._path(folder))
        try:
            return [inner.name for inner in path.iterdir()]
        except (FileNotFoundError, NotADirectoryError):
            return [path.name] * path.exists()

    def sizes(self, folder: str = "") -> dict[str, int]:
        top, sizes = self._path(folder), {}
        for parent, _, names in os.walk(top):
            for path in (Path(parent, name) for name in names):
                with suppress(FileNotFoundError):
                    sizes[path.as_posix()[len(top) + 1 :]] = path.stat().st_size
        return sizes

    def delete(self, key: str) -> None:
        path = Path(self._path(key))
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def files_at(location: Location) -> Files:
    name = os.fspath(location)
    if "://" not in name:
        return Folder(LocalFileSystem(), from_home(name).absolute().as_posix())
    try:
        filesystem, root = fsspec.url_to_fs(name)
    except (ImportError, ValueError) as error:
        raise InputError(f"{location}: this URL cannot be opened. {error}") from None
    if isinstance(filesystem, LocalFileSystem):
        return Folder(filesystem, root)
    if set(root) & set("*?["):  # fsspec would take them for a pattern, also when it deletes
        raise InputError(f"{location}: a store's URL cannot hold *, ? or [. Choose another name.")
    return Files(filesystem, root)
