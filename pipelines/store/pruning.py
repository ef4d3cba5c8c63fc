"""Removing the work that the store's current study does not need."""

from dataclasses import dataclass

from .contents import Entry, Manifest
from .files import PARTIAL
from .layout import CELLS, FITS, Store, failure_path, fit_path, outcome_path, pilot_path, start_path


@dataclass(frozen=True)
class Surplus:
    keys: list[str]
    """Files, and folders to remove whole."""
    bytes: int
    kept_bytes: int


def find_surplus(store: Store, manifest: Manifest) -> Surplus:
    needed = {path for entry in manifest.cells for path in _needed(store, entry)}
    folders = {path.rsplit("/", depth)[0] for path in needed for depth in (1, 2)}
    keys, surplus, kept = set(), 0, 0
    for key, size in store.files.sizes(CELLS).items():
        parts = [CELLS, *key.split("/")]
        paths = ("/".join(parts[:depth]) for depth in range(2, len(parts) + 1))
        top = next(path for path in paths if path not in folders)
        if top in needed and not key.endswith(PARTIAL):
            kept += size
        else:
            keys.add(f"{CELLS}/{key}" if top in needed else top)
            surplus += size
    fits = {fit_path(key) for model in manifest.fits for key in model.keys}
    for name, size in store.files.sizes(FITS).items():
        if (key := f"{FITS}/{name}") in fits:
            kept += size
        else:
            keys.add(key)
            surplus += size
    return Surplus(sorted(keys), surplus, kept)


def prune(store: Store, surplus: Surplus) -> None:
    for key in surplus.keys:
        store.files.delete(key)


def _needed(store: Store, entry: Entry) -> list[str]:
    """A finished cell needs the tails at the sizes it went through; any other, all it could use."""
    outcome, tail_store = store.outcome(entry), store.tails(entry)
    largest = outcome.n if outcome else entry.sizes[-1]
    spans = [
        span
        for span in tail_store.spans()
        if span.replications.start < entry.replications
        and span.samples.stop <= largest
        and (outcome is None or (span.samples.start == 0 and span.samples.stop in entry.sizes))
    ]
    records = [pilot_path(entry), outcome_path(entry), failure_path(entry)]
    records += [] if outcome else [start_path(entry), *tail_store.unfinished()]
    return records + [path for span in spans for path in tail_store.paths(span)]
