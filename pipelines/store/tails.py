"""The tails of one random stream, each stretch of them an array."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...estimators.arrays import Vector
from ...estimators.measures import Tail
from ...estimators.measures.tail import COLUMNS
from ...estimators.methods import LEAF
from .arrays import StoredArray
from .files import Files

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
    parts: np.ndarray
    cpu_seconds: Vector
    edges_key: str

    @classmethod
    def of(cls, span: Span, tails: list[Tail], seconds: list[float], edges_key: str) -> Self:
        tables, parts = np.stack([t.table for t in tails]), np.stack([t.parts for t in tails])
        return cls(span, tables, parts, np.array(seconds), edges_key)

    def tail(self, replication: int, edges: Vector) -> Tail:
        place = replication - self.span.replications.start
        return Tail(edges, self.tables[place], len(self.span.samples), self.parts[place])


class TailShelf:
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

    def paths(self, span: Span) -> tuple[str, str]:
        """Of the tails, and of their parts."""
        return self.path(span), f"{self.path(span)}_parts"

    def save(self, piece: Piece) -> None:
        tables, parts = self._arrays(piece.span, piece.edges_key)
        if piece.parts.size:
            parts.save(piece.parts, ["replication", "section", "component"])
        tables.save(
            piece.tables,
            ["replication", "bin", "column"],
            columns=list(COLUMNS),
            cpu_seconds=piece.cpu_seconds.tolist(),
            parts=bool(piece.parts.size),
        )

    def load(self, span: Span, edges_key: str) -> Piece | None:
        """None if any part is missing, fails its checksum or was made for other bins."""
        tables, parts = self._arrays(span, edges_key)
        if (loaded := tables.load()) is None:
            return None
        values, attributes = loaded
        found = parts.load() if attributes["parts"] else (np.zeros((len(values), 0, 0)), {})
        return found and Piece(
            span, values, found[0], np.array(attributes["cpu_seconds"]), edges_key
        )

    def looks_whole(self, span: Span, edges_key: str) -> bool:
        tables, parts = self._arrays(span, edges_key)
        attributes = tables.attributes_if_whole()
        return bool(attributes and (not attributes["parts"] or parts.attributes_if_whole()))

    def delete(self, span: Span) -> None:
        for path in self.paths(span):
            self._files.delete(path)

    def _arrays(self, span: Span, edges_key: str) -> list[StoredArray]:
        return [StoredArray(self._files, path, edges_key) for path in self.paths(span)]
