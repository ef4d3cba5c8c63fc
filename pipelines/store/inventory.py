"""What a store holds of a study, from one listing of its files and from its index.

To know that a cell is finished takes its outcome, its pilot and the checksums of its tails. The
index spares that. For each cell that was found or made whole, it has a digest of the sizes and the
versions of its files, and a cell whose files still give that digest is not read. The index is only
a short cut: whatever it lacks or gets wrong is looked at in full.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from .contents import DrawEntry, Entry, Failure, Manifest, Outcome
from .files import PARTIAL, Listed
from .journal import Journal
from .layout import CELLS, Store, failure_path, folder_of, outcome_path, record_keys
from .tails import Span
from .tree import Tree

INDEX = "index.json"

State = Outcome | Failure | None

_AT_ONCE = 500  # cells whose records are fetched together


@dataclass(frozen=True)
class Published:
    """The datasets as they were written."""

    digest: str = ""
    """Of their files, the root and the manifest."""
    complete: int = 0
    """How many cells and draws they hold."""
    variables: tuple[str, ...] = ()
    """Those of `results`, in order."""


@dataclass(frozen=True)
class Index:
    cells: dict[str, str] = field(default_factory=dict)
    """Digests, by the key of the outcome."""
    published: Published = Published()
    samples: str = ""
    """The digest of the dataset `samples`."""


def index_of(store: Store) -> Index:
    return store.read(Index, INDEX) or Index()


def digest_of(listing: Mapping[str, Listed], *more: object) -> str:
    content = repr((sorted((key, *about) for key, about in listing.items()), more))
    return hashlib.blake2b(content.encode(), digest_size=8).hexdigest()


class Inventory:
    """As the store was when this was made, and as it is told of changes since."""

    def __init__(self, store: Store, manifest: Manifest) -> None:
        self.store, self.manifest, self.index = store, manifest, index_of(store)
        self._folders = self._listed()
        self._finished: dict[str, bool] = {}
        self._states: dict[str, State] = {}
        self.is_changed = False

    def files_of(self, entry: Entry) -> dict[str, Listed]:
        """All that lie beside a cell's pilot, by key."""
        return self._folders.get(folder_of(entry), {})

    def is_indexed(self, entry: Entry) -> bool:
        digest = self.index.cells.get(entry.outcome)
        return digest is not None and digest == self._digest(entry, self._folders)

    def is_finished(self, entry: Entry) -> bool:
        """Whether a cell has its outcome, and all behind it that the study keeps."""
        if (key := entry.outcome) not in self._finished:
            self._finished[key] = self.is_indexed(entry) or self._is_whole(entry)
        return self._finished[key]

    def state(self, entry: Entry) -> State:
        return self.states([entry])[0]

    def states(self, entries: Sequence[Entry] | None = None) -> list[State]:
        """By default of all cells. An outcome counts even if the tails behind it are lost."""
        entries = self.manifest.cells if entries is None else entries
        unread = [entry for entry in entries if entry.outcome not in self._states]
        for first in range(0, len(unread), _AT_ONCE):
            some = unread[first : first + _AT_ONCE]
            keys = [key for entry in some for key in self._record_keys(entry)]
            keys += [failure_path(entry) for entry in some if self.has_failure(entry)]
            fetched = Store(Journal(self.store.files.get_many(keys)), self.store.name)
            for entry in some:
                self._states[entry.outcome] = self._state(entry, fetched)
        return [self._states[entry.outcome] for entry in entries]

    def has_failure(self, entry: Entry) -> bool:
        return failure_path(entry) in self.files_of(entry)

    def note(self, entry: Entry, state: State) -> None:
        """What a run has made of a cell."""
        self._states[entry.outcome], self.is_changed = state, True
        self._finished[entry.outcome] = isinstance(state, Outcome)

    def save_index(self, published: Published | None = None, samples: str | None = None) -> None:
        """Nothing is written if it would be the same."""
        folders = self._listed() if self.is_changed else self._folders
        cells = {
            entry.outcome: self._digest(entry, folders)
            for entry in self.manifest.entries
            if self.is_finished(entry) and self._may_be_whole(entry, folders)
        }
        samples = self.index.samples if samples is None else samples
        if (index := Index(cells, published or self.index.published, samples)) != self.index:
            self.store.write(INDEX, index)
            self.index = index

    def _listed(self) -> dict[str, dict[str, Listed]]:
        folders = defaultdict[str, dict[str, Listed]](dict)
        for key, about in self.store.files.listing(CELLS).items():
            if not key.endswith(PARTIAL):
                folders[f"{CELLS}/{key.partition('/')[0]}"][f"{CELLS}/{key}"] = about
        return dict(folders)

    def _digest(self, entry: Entry, folders: Mapping[str, dict[str, Listed]]) -> str:
        kept = self.manifest.keep, self.manifest.keeps_pilots
        return digest_of(folders.get(folder_of(entry), {}), *kept)

    def _record_keys(self, entry: Entry) -> list[str]:
        files = self.files_of(entry)
        return [key for key in record_keys(outcome_path(entry)) if key in files]

    def _state(self, entry: Entry, fetched: Store) -> State:
        outcome = fetched.outcome(entry) if self._record_keys(entry) else None
        if outcome and math.isnan(outcome.pilot_seconds) and (pilot := self.store.pilot(entry)):
            return replace(outcome, pilot_seconds=pilot.cpu_seconds)
        return outcome or fetched.failure(entry)

    def _may_be_whole(self, entry: Entry, folders: Mapping[str, dict[str, Listed]]) -> bool:
        """Whether a new listing still has a finished cell's arrays.

        A shared file system may be slow to show them, and `prune` may have run since.
        """
        files = folders.get(folder_of(entry), {})
        if files == self.files_of(entry) and not self.is_changed:
            return True
        if not any(key in files for key in record_keys(outcome_path(entry))):
            return False
        if isinstance(entry, DrawEntry):
            return True
        outcome = self._states.get(entry.outcome)
        if self.manifest.keep == "results" or not isinstance(outcome, Outcome):
            return self.manifest.keep == "results" or files.keys() >= self.files_of(entry).keys()
        tails = Store(Journal(dict.fromkeys(files, b"")), "").tails(entry)
        return Tree(entry.sizes[0], tails.spans()).is_complete(span_of(outcome))

    def _is_whole(self, entry: Entry) -> bool:
        if not (self._record_keys(entry) and isinstance(outcome := self.state(entry), Outcome)):
            return False
        if not self.manifest.keeps_pilots or isinstance(entry, DrawEntry):
            return True
        if (pilot := self.store.pilot(entry)) is None or self.manifest.keep == "results":
            return pilot is not None
        tails, wanted = self.store.tails(entry), span_of(outcome)
        if self.manifest.keep == "samples":
            sound = [span for span in tails.sample_spans() if tails.has_samples(span, pilot)]
            if not Tree(entry.sizes[0], sound).is_complete(wanted):
                return False
        return tails.has_whole(wanted, pilot)


def span_of(outcome: Outcome) -> Span:
    return Span(range(outcome.replications), range(outcome.n))
