"""Some of a store's files in memory, with the changes that are made to them."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .files import Files, Listed


@dataclass
class Changes:
    """They are applied in this order, so that nothing goes before what replaces it is there."""

    written: dict[str, bytes] = field(default_factory=dict)
    deleted: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.written or self.deleted)

    def apply(self, files: Files) -> None:
        files.put_many(self.written)
        for key in self.deleted:
            files.delete(key)


class Journal(Files):
    """What a task sees of the store. A file that it writes and deletes again never gets there."""

    def __init__(self, contents: Mapping[str, bytes]) -> None:
        self._contents, self._stored, self._changes = dict(contents), set(contents), Changes()

    def take_changes(self) -> Changes:
        """Those since the last call."""
        changes, self._changes = self._changes, Changes()
        self._stored.update(changes.written)
        return changes

    def get(self, key: str) -> bytes | None:
        return self._contents.get(key)

    def get_many(self, keys: Sequence[str]) -> dict[str, bytes]:
        return {key: self._contents[key] for key in keys if key in self._contents}

    def put(self, key: str, content: bytes, *, durable: bool = False) -> None:
        self._contents[key] = self._changes.written[key] = content
        self._changes.deleted = [path for path in self._changes.deleted if not _holds(path, key)]

    def put_many(self, contents: Mapping[str, bytes]) -> None:
        for key, content in contents.items():
            self.put(key, content)

    def matches(self, key: str, size: int, crc32: int) -> bool:
        return zlib.crc32(self.get(key) or b"") == crc32

    def listing(self, folder: str = "") -> dict[str, Listed]:
        inside = (item for item in self._contents.items() if item[0].startswith(f"{folder}/"))
        return {key[len(folder) + 1 :]: Listed(len(content), None) for key, content in inside}

    def names(self, folder: str = "") -> list[str]:
        return list(dict.fromkeys(key.partition("/")[0] for key in self.listing(folder)))

    def delete(self, key: str) -> None:
        inside = [each for each in self._contents if _holds(key, each)]
        for each in inside:
            del self._contents[each]
            self._changes.written.pop(each, None)
        if not inside or not self._stored.isdisjoint(inside):
            self._changes.deleted.append(key)


def _holds(path: str, key: str) -> bool:
    return key == path or key.startswith(f"{path}/")
