"""Where each thing lives in a store, and how a store is told from anything else.

Everything under `cells/` and `fits/` is named by what decides it and is written whole, so no
change to a study overwrites earlier work.
"""

import json
import zlib
from collections.abc import Container
from typing import Any, Self, TypeVar

from ..errors import InputError
from ..records import from_json, to_json
from .contents import Entry, Failure, Manifest, Outcome, Pilot
from .files import PARTIAL, Files, Location, files_at
from .fits import ColumnFit, CopulaFit, FitKeys, Fits
from .tails import TailShelf

FORMAT = 1
FORMAT_KEY = "tailsweep_format"
ROOT, MANIFEST, CELLS, FITS = "zarr.json", "study.json", "cells", "fits"

Record = TypeVar("Record")


class Store:
    def __init__(self, files: Files, name: str) -> None:
        self.files, self.name = files, name

    @classmethod
    def open(cls, location: Location, *, may_be_new: bool = False) -> Self:
        """Nothing is written. Raises InputError unless this is a store that can be read."""
        store = cls(files_at(location), str(location))
        try:
            names = [name for name in store.files.names() if not name.endswith(PARTIAL)]
            found = store._format() if names else None
        except Exception as error:  # each file system has errors of its own
            raise InputError(f"{location}: the store cannot be read. {error}") from error
        if not names and not may_be_new:
            raise InputError(f"{location}: there is no store here. `tailsweep run` makes one.")
        if names and found is None:
            cure = (
                ", and is left as it is. Name a store, or a new or empty folder."
                if may_be_new
                else ". Name the folder that `tailsweep run` made, such as study.zarr."
            )
            raise InputError(f"{location}: this holds something other than a tailsweep store{cure}")
        if found is not None and found > FORMAT:
            raise InputError(
                f"{location}: the store has format {found}, and this tailsweep reads up to format "
                f"{FORMAT}. Upgrade tailsweep to open it."
            )
        return store

    def begin(self, manifest: Manifest) -> None:
        """Mark the place as a store, and record the study that is about to run."""
        try:
            if self._format() is None:
                self.write_root()
            self.files.put(MANIFEST, to_json(manifest), durable=True)
        except OSError as error:
            raise InputError(f"{self.name}: the store cannot be written. {error}") from error

    def write_root(self, children: dict[str, Any] | None = None) -> None:
        self.files.put(ROOT, _root_group(children or {}), durable=True)

    def has_root(self, children: dict[str, Any]) -> bool:
        return self.files.get(ROOT) == _root_group(children)

    def manifest(self) -> Manifest:
        try:
            return from_json(Manifest, self.files.get(MANIFEST) or b"")
        except ValueError:
            raise InputError(f"{self.name}: the store records no study. Run it again.") from None

    def pilot(self, entry: Entry) -> Pilot | None:
        return self._read(Pilot, pilot_path(entry))

    def outcome(self, entry: Entry) -> Outcome | None:
        return self._read(Outcome, outcome_path(entry))

    def failure(self, entry: Entry) -> Failure | None:
        return self._read(Failure, failure_path(entry))

    def tails(self, entry: Entry) -> TailShelf:
        return TailShelf(self.files, f"{CELLS}/{entry.pilot}/{entry.points}", entry.sizes)

    def has_fit(self, key: str) -> bool:
        return self._unsealed(fit_path(key)) is not None

    def column_fit(self, key: str) -> ColumnFit | None:
        return self._read(ColumnFit, fit_path(key))

    def fits(self, keys: FitKeys) -> Fits | None:
        """None unless all of them are there."""
        columns = {name: fit for name, key in keys.columns.items() if (fit := self.column_fit(key))}
        copulas = [one for key in keys.copulas if (one := self._read(CopulaFit, fit_path(key)))]
        if len(columns) + len(copulas) < len(keys.keys):
            return None
        ranked = tuple(sorted(copulas, key=lambda fit: fit.aic))
        return Fits(columns, ranked)

    def save_fit(self, key: str, fit: ColumnFit | CopulaFit) -> None:
        self._write(fit_path(key), fit)

    def save_pilot(self, entry: Entry, pilot: Pilot) -> None:
        self._write(pilot_path(entry), pilot)

    def save_outcome(self, entry: Entry, outcome: Outcome) -> None:
        self._write(outcome_path(entry), outcome)

    def save_failure(self, entry: Entry, failure: Failure) -> None:
        self._write(failure_path(entry), failure)

    def clear_failure(self, entry: Entry) -> None:
        self.files.delete(failure_path(entry))

    def clear_outcomes(self, pilot: str, keep: Container[str]) -> None:
        """All that are stored beside a pilot, but for those with the keys to keep."""
        for name in self.files.names(f"{CELLS}/{pilot}"):
            if name.startswith("outcome-") and name[len("outcome-") : -len(".json")] not in keep:
                self.files.delete(f"{CELLS}/{pilot}/{name}")

    def _write(self, key: str, record: object) -> None:
        self.files.put(key, _sealed(to_json(record)))

    def _read(self, kind: type[Record], key: str) -> Record | None:
        text = self._unsealed(key)
        return None if text is None else from_json(kind, text)

    def _unsealed(self, key: str) -> bytes | None:
        """None for a record that is missing or damaged: either way it has to be made again."""
        content = self.files.get(key) or b""
        text = content.partition(b'"record":')[2][:-1]
        return text if content == _sealed(text) else None

    def _format(self) -> int | None:
        """It stands in two files, so that damage to one does not orphan the store."""
        for key in (ROOT, MANIFEST):
            try:
                content = json.loads(self.files.get(key) or b"")
                # A dataset has the format too, and may be a user's own copy. It also has a study.
                if "study" not in content.get("attributes", ()):
                    return int(content.get("attributes", content)[FORMAT_KEY])
            except (ValueError, KeyError, TypeError, AttributeError):
                continue
        return None


def pilot_path(entry: Entry) -> str:
    return f"{CELLS}/{entry.pilot}/pilot.json"


def outcome_path(entry: Entry) -> str:
    return f"{CELLS}/{entry.pilot}/outcome-{entry.outcome}.json"


def failure_path(entry: Entry) -> str:
    return f"{CELLS}/{entry.pilot}/failure-{entry.outcome}.json"


def fit_path(key: str) -> str:
    return f"{FITS}/{key}.json"


def _sealed(text: bytes) -> bytes:
    return b'{"crc32":%d,"record":%s}' % (zlib.crc32(text), text)


def _root_group(children: dict[str, Any]) -> bytes:
    """It lists only the datasets, which keeps readers out of the intermediates."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": children}
    group = {"zarr_format": 3, "node_type": "group", "attributes": {FORMAT_KEY: FORMAT}}
    return json.dumps(group | {"consolidated_metadata": consolidated}).encode()
