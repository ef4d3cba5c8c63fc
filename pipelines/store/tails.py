"""The tails of one random stream, as Zarr arrays of one chunk each."""

import json
import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer.cpu import Buffer

from ...estimators.arrays import Vector
from ...estimators.measures import Tail
from ...estimators.measures.tail import COLUMNS
from ...estimators.methods.table import LEAF
from .files import Files

_METADATA, _CHUNK = "zarr.json", "c.0.0.0"
_NAME = re.compile(r"r(\d+)-(\d+)_n(\d+)-(\d+)")


@dataclass(frozen=True)
class Span:
    """A stretch of samples in each of a run of replications."""

    replications: range
    samples: range

    @property
    def name(self) -> str:
        replications, samples = self.replications, self.samples
        return f"r{replications.start}-{replications.stop}_n{samples.start}-{samples.stop}"

    @property
    def size(self) -> int:
        return len(self.replications) * len(self.samples)

    def within(self, other: "Span") -> bool:
        pairs = (self.replications, other.replications), (self.samples, other.samples)
        return all(
            outer.start <= inner.start and inner.stop <= outer.stop for inner, outer in pairs
        )


@dataclass(frozen=True)
class Piece:
    """The tails of a span, one for each of its replications."""

    span: Span
    tables: np.ndarray
    cpu_seconds: Vector
    edges_key: str

    def tail(self, replication: int, edges: Vector) -> Tail:
        table = self.tables[replication - self.span.replications.start]
        return Tail(edges, table, len(self.span.samples))


class TailShelf:
    """An array counts once its metadata is there, which is written after its chunk."""

    def __init__(self, files: Files, folder: str, sizes: tuple[int, ...]) -> None:
        self._files, self._folder, self._first_n = files, folder, sizes[0]
        # Doubling follows the common tree of samples from a power of two of at least a leaf. From
        # any other n it makes a tree of its own, whose nodes must not be taken for common ones.
        common = len(sizes) == 1 or (sizes[0] >= LEAF and sizes[0].bit_count() == 1)
        self._beyond = folder if common else f"{folder}-from-{sizes[0]}"

    def path(self, span: Span) -> str:
        return f"{self._beyond if span.samples.stop > self._first_n else self._folder}/{span.name}"

    def spans(self) -> list[Span]:
        """What is stored, damaged or not."""
        spans = []
        for folder in sorted({self._folder, self._beyond}):
            for match in filter(None, map(_NAME.fullmatch, self._files.names(folder))):
                first, last, start, stop = map(int, match.groups())
                span = Span(range(first, last), range(start, stop))
                if self.path(span) == f"{folder}/{span.name}":
                    spans.append(span)
        return spans

    def holding(self, wanted: Span) -> list[Span]:
        """The stored spans with just these samples, of these replications or more."""
        return [s for s in self.spans() if s.samples == wanted.samples and wanted.within(s)]

    def save(self, piece: Piece) -> None:
        encoded: dict[str, Any] = {}
        zarr.create_array(
            encoded,
            data=piece.tables,
            chunks=piece.tables.shape,
            fill_value=np.nan,
            compressors=[BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=["replication", "bin", "column"],
            attributes={"columns": list(COLUMNS), "cpu_seconds": piece.cpu_seconds.tolist()},
        )
        chunk, metadata = encoded[_CHUNK].to_bytes(), json.loads(encoded[_METADATA].to_bytes())
        metadata["attributes"] |= {
            "chunk_bytes": len(chunk),
            "chunk_crc32": zlib.crc32(chunk),
            "edges_key": piece.edges_key,
        }
        metadata["attributes"]["crc32"] = zlib.crc32(json.dumps(metadata).encode())
        self._files.put(self._key(piece.span, _CHUNK), chunk)
        self._files.put(self._key(piece.span, _METADATA), json.dumps(metadata).encode())

    def load(self, span: Span, edges_key: str) -> Piece | None:
        """None if any part is missing, fails its checksum or was made for other bins."""
        metadata, chunk = (
            self._metadata(span, edges_key),
            self._files.get(self._key(span, _CHUNK)) or b"",
        )
        if metadata is None or zlib.crc32(chunk) != metadata["attributes"]["chunk_crc32"]:
            return None
        parts = {_METADATA: json.dumps(metadata).encode(), _CHUNK: chunk}
        encoded: dict[str, Any] = {name: Buffer.from_bytes(part) for name, part in parts.items()}
        array = zarr.open_array(encoded, mode="r", zarr_format=3)
        return Piece(span, np.asarray(array[...]), np.array(array.attrs["cpu_seconds"]), edges_key)

    def looks_whole(self, span: Span, edges_key: str) -> bool:
        """A check of the chunk that is much cheaper than loading it."""
        if (metadata := self._metadata(span, edges_key)) is None:
            return False
        size, crc32 = (metadata["attributes"][f"chunk_{name}"] for name in ("bytes", "crc32"))
        return self._files.matches(self._key(span, _CHUNK), size, crc32)

    def delete(self, span: Span) -> None:
        self._files.delete(self.path(span))

    def _metadata(self, span: Span, edges_key: str) -> dict[str, Any] | None:
        try:
            metadata: dict[str, Any] = json.loads(
                self._files.get(self._key(span, _METADATA)) or b""
            )
            crc32 = metadata["attributes"].pop("crc32")
        except (ValueError, KeyError, TypeError):
            return None
        sound = zlib.crc32(json.dumps(metadata).encode()) == crc32
        return metadata if sound and metadata["attributes"]["edges_key"] == edges_key else None

    def _key(self, span: Span, name: str) -> str:
        return f"{self.path(span)}/{name}"
