"""Numba's cache on disk, made safe to lose: an entry that cannot be used is compiled afresh.

Numba itself passes on any error in reading or writing its cache, and executes whatever machine code
it finds there. It also writes the index before the data, so after a full disk, or a race between
two workers, the index can point to the code of another signature or of an older source.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFile(
            self._cache_file, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # a damaged index would stop the new entry from being saved
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _CheckedFile:
    """Numba's index and data files, with a checksum in each entry, and what it was compiled for."""

    def __init__(self, file: Any, source_stamp: Any) -> None:
        self._file, self._source_stamp = file, source_stamp

    def save(self, key: Any, data: Any) -> None:
        content = dumps((self._source_stamp, key, data))
        self._file.save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        if (entry := self._file.load(key)) is None or entry[0] != zlib.crc32(entry[1]):
            return None
        source_stamp, saved_key, data = pickle.loads(entry[1])
        return data if (source_stamp, saved_key) == (self._source_stamp, key) else None

    def flush(self) -> None:
        self._file.flush()
