"""Removing the work that the store's current study does not need."""

from dataclasses import dataclass

from .contents import Entry, Manifest
from .evaluations import evaluations_folder
from .files import PARTIAL
from .layout import (
    CELLS,
    FITS,
    Store,
    failure_path,
    fit_path,
    outcome_path,
    pilot_path,
    start_path,
)
from .tails import Span


@dataclass(frozen=True)
class Surplus:
    keys: list[str]
    """Files, and folders to remove whole."""
    bytes: int
    kept_bytes: int


def find_surplus(store: Store, manifest: Manifest) -> Surplus:
    needed = {path for entry in manifest.cells for path in _needed(store, entry, manifest)}
    needed |= {path(entry) for entry in manifest.all_draws for path in (outcome_path, failure_path)}
    folders = {path.rsplit("/", depth)[0] for path in needed for depth in (1, 2)}
    keys, surplus, kept = set(), 0, 0
    for key, (size, _) in store.files.listing(CELLS).items():
        parts = [CELLS, *key.split("/")]
        paths = ("/".join(parts[:depth]) for depth in range(2, len(parts) + 1))
        top = next(path for path in paths if path not in folders)
        if top in needed and not key.endswith(PARTIAL):
            kept += size
        else:
            keys.add(f"{CELLS}/{key}" if top in needed else top)
            surplus += size
    fits = {fit_path(key) for model in manifest.fits for key in model.keys}
    for name, (size, _) in store.files.listing(FITS).items():
        top = f"{FITS}/{name.partition('/')[0]}"
        if (is_needed := top.removesuffix(".json") in fits) and not name.endswith(PARTIAL):
            kept += size
        else:
            keys.add(f"{FITS}/{name}" if is_needed else top)
            surplus += size
    keys.update(name for name in store.files.names() if name.endswith(PARTIAL))
    return Surplus(sorted(keys), surplus, kept)


def prune(store: Store, surplus: Surplus) -> None:
    for key in surplus.keys:
        store.files.delete(key)


def _needed(store: Store, entry: Entry, manifest: Manifest) -> list[str]:
    """A finished cell needs the tails at the sizes it went through; any other, all it could use."""
    outcome, tail_store = store.outcome(entry), store.tails(entry)
    largest = outcome.n if outcome else entry.sizes[-1]

    def is_wanted(span: Span) -> bool:
        return span.replications.start < entry.replications and span.samples.stop <= largest

    records = [outcome_path(entry)] + [pilot_path(entry)] * (manifest.keeps_pilots or not outcome)
    paths = [failure_path(entry), *records, *(f"{record}.json" for record in records)]
    paths += [] if outcome else [start_path(entry), *tail_store.unfinished()]
    paths += [evaluations_folder(entry)] * bool(entry.evaluations)  # whole, for any other budget
    for span in filter(is_wanted, tail_store.spans()):
        is_whole = span.samples.start == 0 and span.samples.stop in (*entry.sizes, largest)
        if outcome is None or (is_whole and manifest.keep != "results"):
            paths += tail_store.paths(span)
    if manifest.keep == "samples":
        paths += map(tail_store.samples_path, filter(is_wanted, tail_store.sample_spans()))
    return paths
