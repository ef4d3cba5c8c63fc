"""Where each thing lives in a store, and how a store is told from anything else.

Everything under `cells/` and `fits/` is named by what decides it and is written whole, so no
change to a study overwrites earlier work.
"""

import json
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from ..errors import InputError
from ..records import from_json, restore, to_json
from .contents import Entry, Failure, Manifest, Outcome, Pilot, Start
from .files import PARTIAL, Files, Folder, Location, StoreError, files_at
from .fits import ColumnFit, CopulaFit, FitKeys, Fits
from .tails import TailStore

FORMAT = 1
FORMAT_KEY = "tailsweep_format"
ROOT, MANIFEST, CELLS, FITS = "zarr.json", "study.json", "cells", "fits"
_FOLDERS = {CELLS, FITS, "results", "replications"}

Record = TypeVar("Record")


class Store:
    def __init__(self, files: Files, name: str) -> None:
        self.files, self.name = files, name

    @classmethod
    def open(cls, location: Location, *, may_be_new: bool = False) -> Self:
        """Nothing is written. Raises InputError unless this is a store that can be read."""
        store = cls(files_at(location), str(location))
        with as_bad_input():
            names = [name for name in store.files.names() if not name.endswith(PARTIAL)]
            found = store._format() if names else None
            in_bucket = not isinstance(store.files, Folder)
            if in_bucket and set(names) <= _FOLDERS and not store.files.sizes():
                names = []  # only the folder markers of a store whose files were removed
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
        """Mark the place as a store, and record the study that is about to run, if that is new."""
        if self.files.get(MANIFEST) != (text := to_json(manifest)):
            self.write_root()  # without the datasets, which are not this study's yet
            self.files.put(MANIFEST, text, durable=True)

    def exists(self) -> bool:
        return self._format() is not None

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
        text = self._unsealed(pilot_path(entry))
        return None if text is None else restore(Pilot, Pilot.upgraded(json.loads(text)))

    def outcome(self, entry: Entry) -> Outcome | None:
        return self._read(Outcome, outcome_path(entry))

    def failure(self, entry: Entry) -> Failure | None:
        return self._read(Failure, failure_path(entry))

    def start(self, entry: Entry) -> Start | None:
        return self._read(Start, start_path(entry))

    def tails(self, entry: Entry) -> TailStore:
        return TailStore(self.files, f"{CELLS}/{entry.pilot}/{entry.points}", entry.sizes)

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
        self.files.delete(start_path(entry))

    def save_failure(self, entry: Entry, failure: Failure) -> None:
        self._write(failure_path(entry), failure)
        self.files.delete(start_path(entry))

    def save_start(self, entry: Entry, start: Start) -> None:
        """It takes the place of an earlier failure."""
        self._write(start_path(entry), start)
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


@contextmanager
def as_bad_input() -> Iterator[None]:
    """Before any work is done, a store that cannot be used is the user's to correct."""
    try:
        yield
    except StoreError as error:
        raise InputError(str(error)) from error


def pilot_path(entry: Entry) -> str:
    return f"{CELLS}/{entry.pilot}/pilot.json"


def outcome_path(entry: Entry) -> str:
    return f"{CELLS}/{entry.pilot}/outcome-{entry.outcome}.json"


def failure_path(entry: Entry) -> str:
    return f"{CELLS}/{entry.pilot}/failure-{entry.outcome}.json"


def start_path(entry: Entry) -> str:
    return f"{CELLS}/{entry.pilot}/start-{entry.outcome}.json"


def fit_path(key: str) -> str:
    return f"{FITS}/{key}.json"


def _sealed(text: bytes) -> bytes:
    return b'{"crc32":%d,"record":%s}' % (zlib.crc32(text), text)


def _root_group(children: dict[str, Any]) -> bytes:
    """It lists only the datasets, which keeps readers out of the intermediates."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": children}
    group = {"zarr_format": 3, "node_type": "group", "attributes": {FORMAT_KEY: FORMAT}}
    return json.dumps(group | {"consolidated_metadata": consolidated}).encode()
