"""Zarr arrays of one chunk, which are either whole or not there.

An array counts once its metadata is there. That is written after the chunk, and holds checksums of
the chunk and of itself.
"""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .contents import Pilot
from .files import Files

PLAN_KEY = "plan_key"
"""The attribute that names the plan. Arrays of tailsweep 0.1.0 lack it."""

_METADATA = "zarr.json"


@dataclass(frozen=True)
class StoredArray:
    files: Files
    path: str
    pilot: Pilot
    """An array that names another plan, or other bins, counts as missing."""

    def save(self, values: np.ndarray, dimensions: Sequence[str], **attributes: Any) -> None:
        metadata, chunk = _encoded(values, dimensions)
        name, metadata["attributes"] = _chunk_name(values.ndim), attributes
        metadata["attributes"] |= {
            "chunk_bytes": len(chunk),
            "chunk_crc32": zlib.crc32(chunk),
            "edges_key": self.pilot.edges_key,
            PLAN_KEY: self.pilot.key,
        }
        metadata["attributes"]["crc32"] = zlib.crc32(json.dumps(metadata).encode())
        self.files.put(f"{self.path}/{name}", chunk)
        self.files.put(f"{self.path}/{_METADATA}", json.dumps(metadata).encode())

    def load(self) -> tuple[np.ndarray, dict[str, Any]] | None:
        """The values and the attributes, or None if any part is missing or fails its checksum."""
        import zarr  # not at the top, since workers import this module and never use a store
        from zarr.core.buffer.cpu import Buffer

        if (metadata := self._metadata()) is None:
            return None
        name = _chunk_name(len(metadata["shape"]))
        chunk = self.files.get(f"{self.path}/{name}") or b""
        if zlib.crc32(chunk) != metadata["attributes"]["chunk_crc32"]:
            return None
        parts = {_METADATA: json.dumps(metadata).encode(), name: chunk}
        encoded: dict[str, Any] = {key: Buffer.from_bytes(part) for key, part in parts.items()}
        array = zarr.open_array(encoded, mode="r", zarr_format=3)
        return np.asarray(array[...]), metadata["attributes"]

    def attributes_if_whole(self) -> dict[str, Any] | None:
        """By a check of the chunk that is much cheaper than loading it."""
        if (metadata := self._metadata()) is None:
            return None
        attributes: dict[str, Any] = metadata["attributes"]
        chunk = f"{self.path}/{_chunk_name(len(metadata['shape']))}"
        whole = self.files.matches(chunk, attributes["chunk_bytes"], attributes["chunk_crc32"])
        return attributes if whole else None

    def _metadata(self) -> dict[str, Any] | None:
        try:
            metadata: dict[str, Any] = json.loads(self.files.get(f"{self.path}/{_METADATA}") or b"")
            crc32 = metadata["attributes"].pop("crc32")
        except (ValueError, KeyError, TypeError, AttributeError):
            return None
        if zlib.crc32(json.dumps(metadata).encode()) != crc32:
            return None
        attributes, pilot = metadata["attributes"], self.pilot
        keys = attributes["edges_key"], attributes.get(PLAN_KEY, pilot.key)
        return metadata if keys == (pilot.edges_key, pilot.key) else None


def _encoded(values: np.ndarray, dimensions: Sequence[str]) -> tuple[dict[str, Any], bytes]:
    """As Zarr 3 has it. The library would encode it by way of two more threads, at a high cost."""
    import google_crc32c
    from numcodecs import Blosc

    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    blosc = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
    chunks = [max(size, 1) for size in values.shape]
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(values.shape),
        "data_type": values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN",
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": blosc | {"typesize": values.itemsize}},
            {"name": "crc32c"},
        ],
        "dimension_names": list(dimensions),
    }
    if not values.size:
        return metadata, b""
    chunk = Blosc("lz4", 5, Blosc.SHUFFLE).encode(values)
    return metadata, chunk + google_crc32c.value(chunk).to_bytes(4, "little")


def _chunk_name(dimensions: int) -> str:
    return "c" + ".0" * dimensions
