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

    def tail(self, replication: int, edges: Vector) -> Tail:
        table = self.tables[replication - self.span.replications.start]
        return Tail(edges, table, len(self.span.samples))


class TailShelf:
    """An array counts once its metadata is there, which is written after its chunk."""

    def __init__(self, files: Files, folder: str) -> None:
        self._files, self.folder = files, folder

    def spans(self) -> list[Span]:
        """What is stored, damaged or not."""
        spans = []
        for name in self._files.names(self.folder):
            if match := _NAME.fullmatch(name):
                first, last, start, stop = map(int, match.groups())
                spans.append(Span(range(first, last), range(start, stop)))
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
        metadata["attributes"] |= {"chunk_bytes": len(chunk), "chunk_crc32": zlib.crc32(chunk)}
        self._files.put(self._key(piece.span, _CHUNK), chunk)
        self._files.put(self._key(piece.span, _METADATA), json.dumps(metadata).encode())

    def load(self, span: Span) -> Piece | None:
        """None if any part is missing or fails its checksum."""
        parts = {name: self._files.get(self._key(span, name)) for name in (_METADATA, _CHUNK)}
        if not all(parts.values()):
            return None
        encoded: dict[str, Any] = {k: Buffer.from_bytes(v) for k, v in parts.items() if v}
        try:
            array = zarr.open_array(encoded, mode="r", zarr_format=3)
            return Piece(span, np.asarray(array[...]), np.array(array.attrs["cpu_seconds"]))
        except (ValueError, KeyError, TypeError, RuntimeError):
            return None

    def looks_whole(self, span: Span) -> bool:
        """A check of the chunk that is much cheaper than loading it."""
        try:
            metadata = json.loads(self._files.get(self._key(span, _METADATA)) or b"")
            size, crc32 = (metadata["attributes"][f"chunk_{name}"] for name in ("bytes", "crc32"))
        except (ValueError, KeyError, TypeError):
            return False
        return self._files.matches(self._key(span, _CHUNK), size, crc32)

    def delete(self, span: Span) -> None:
        self._files.delete(f"{self.folder}/{span.name}")

    def _key(self, span: Span, name: str) -> str:
        return f"{self.folder}/{span.name}/{name}"
