"""The tails of one random stream, each stretch of them an array.

An array that does not name its plan may have been made under another than the store's own. So its
contents are checked against the plan's bins before it is used.
"""

import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ...estimators.arrays import Vector
from ...estimators.measures import Flag, Tail
from ...estimators.measures.tail import COLUMNS, GREATEST, LEAST
from ...estimators.methods import LEAF
from ...estimators.methods.method import State
from .arrays import PLAN_KEY, StoredArray
from .contents import Pilot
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
    flags: list[frozenset[Flag]]
    cpu_seconds: Vector

    @classmethod
    def of(cls, span: Span, tails: list[Tail], seconds: list[float]) -> Self:
        tables, parts = np.stack([t.table for t in tails]), np.stack([t.parts for t in tails])
        return cls(span, tables, parts, [tail.flags for tail in tails], np.array(seconds))

    def tail(self, replication: int, edges: Vector) -> Tail:
        place = replication - self.span.replications.start
        samples = len(self.span.samples)
        return Tail(edges, self.tables[place], samples, self.parts[place], self.flags[place])


@dataclass(frozen=True)
class Checkpoint:
    """A long branch after some of its stages."""

    span: Span
    stages: int = 0
    state: State = field(default_factory=dict)
    cpu_seconds: float = 0.0


class TailStore:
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

    def save(self, piece: Piece, pilot: Pilot) -> None:
        tables, parts = self._arrays(piece.span, pilot)
        if piece.parts.size:
            parts.save(piece.parts, ["replication", "section", "component"])
        tables.save(
            piece.tables,
            ["replication", "bin", "column"],
            columns=list(COLUMNS),
            cpu_seconds=piece.cpu_seconds.tolist(),
            flags=[sorted(flags) for flags in piece.flags],
            parts=bool(piece.parts.size),
        )

    def load(self, span: Span, pilot: Pilot) -> Piece | None:
        """None if any part is missing, fails its checksum or was made under another plan."""
        tables, parts = self._arrays(span, pilot)
        if (loaded := tables.load()) is None:
            return None
        values, attributes = loaded
        found = parts.load() if attributes["parts"] else (np.zeros((len(values), 0, 0)), {})
        flags = [frozenset(map(Flag, names)) for names in attributes["flags"]]
        seconds = np.array(attributes["cpu_seconds"])
        if found and (PLAN_KEY in attributes or _fits_bins(values, found[0], pilot)):
            return Piece(span, values, found[0], flags, seconds)
        return None

    def looks_whole(self, span: Span, pilot: Pilot) -> bool:
        """Without loading the tails, if they name their plan."""
        attributes = self._attributes_if_whole(span, pilot)
        return bool(attributes and (PLAN_KEY in attributes or self.load(span, pilot)))

    def is_mislabelled(self, span: Span, pilot: Pilot) -> bool:
        """Whether tails are whole and claim the pilot's bins, but were made for others."""
        attributes = self._attributes_if_whole(span, pilot)
        return bool(attributes and PLAN_KEY not in attributes and not self.load(span, pilot))

    def stages_path(self, span: Span) -> str:
        return f"{self.path(span)}_stages"

    def save_checkpoint(self, checkpoint: Checkpoint, pilot: Pilot) -> None:
        """The one before goes only once this one is whole."""
        folder = self.stages_path(checkpoint.span)
        about = {"names": list(checkpoint.state), "cpu_seconds": checkpoint.cpu_seconds}
        for name, values in checkpoint.state.items():
            array = StoredArray(self._files, f"{folder}/{checkpoint.stages}/{name}", pilot)
            array.save(values, [f"{name}_{axis}" for axis in range(values.ndim)], **about)
        self._files.delete(f"{folder}/{checkpoint.stages - 1}")

    def checkpoint(self, span: Span, pilot: Pilot) -> Checkpoint:
        """The latest one that is whole, or else the start."""
        folder = self.stages_path(span)
        for stages in sorted(
            map(int, filter(str.isdigit, self._files.names(folder))), reverse=True
        ):
            paths = {n: f"{folder}/{stages}/{n}" for n in self._files.names(f"{folder}/{stages}")}
            loaded = {n: StoredArray(self._files, path, pilot).load() for n, path in paths.items()}
            state = {name: found[0] for name, found in loaded.items() if found}
            about = next((found[1] for found in loaded.values() if found), None)
            if not about or set(about["names"]) != set(state):
                continue
            if PLAN_KEY in about or _fits_bins(state["table"], state["parts"], pilot):
                return Checkpoint(span, stages, state, about["cpu_seconds"])
        return Checkpoint(span)

    def drop_checkpoints(self, span: Span) -> None:
        self._files.delete(self.stages_path(span))

    def unfinished(self) -> list[str]:
        """The folders of all checkpoints."""
        folders = sorted({self._folder, self._beyond})
        return [f"{f}/{n}" for f in folders for n in self._files.names(f) if n.endswith("_stages")]

    def delete(self, span: Span) -> None:
        for path in self.paths(span):
            self._files.delete(path)

    def _attributes_if_whole(self, span: Span, pilot: Pilot) -> dict[str, Any] | None:
        tables, parts = self._arrays(span, pilot)
        found = tables.attributes_if_whole()
        return found if found and (not found["parts"] or parts.attributes_if_whole()) else None

    def _arrays(self, span: Span, pilot: Pilot) -> list[StoredArray]:
        return [StoredArray(self._files, path, pilot) for path in self.paths(span)]


def _fits_bins(tables: np.ndarray, parts: np.ndarray, pilot: Pilot) -> bool:
    """Whether the shapes are the plan's, and each bin's least and greatest loss lie within it."""
    plan = pilot.common_plan()
    empty, upper = plan.tally().tail(0), np.append(plan.edges[1:], np.inf)
    if (tables.shape[-2:], parts.shape[-2:]) != (empty.table.shape, empty.parts.shape):
        return False
    least, greatest = tables[..., LEAST], tables[..., GREATEST]
    is_empty = least > greatest
    return bool(np.all(is_empty | ((least > plan.edges) & (greatest <= upper))))
