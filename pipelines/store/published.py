"""Whether the published datasets are still as they were written. If so, that takes no xarray."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..records import content_key
from .inventory import Inventory, Published
from .layout import DATASETS, MANIFEST, ROOT, Store


@dataclass(frozen=True)
class Verdict:
    damaged: tuple[str, ...] = ()
    """The paths in the store that are missing, or do not hold what they should."""
    behind: bool = False
    """Whether the datasets are not written yet, or lack cells that have finished since."""

    def complaint(self, store: Store) -> str:
        more = f" (and {len(self.damaged) - 1:,} more)" * (len(self.damaged) > 1)
        return (
            f"{store.name.rstrip('/')}/{self.damaged[0]}{more}: this is missing or damaged, so "
            "xarray may read wrong values there. `tailsweep show` and `ts.open` are not affected, "
            "as they read the cells' own records. Run the study again to mend it."
        )


def verdict_of(inventory: Inventory) -> Verdict:
    store, manifest, published = inventory.store, inventory.manifest, inventory.index.published
    if as_published(store, published) is None:
        from .draws import datasets_of
        from .verification import verify

        return verify(store, datasets_of(inventory))
    return Verdict(behind=sum(map(inventory.is_finished, manifest.entries)) > published.complete)


def as_published(store: Store, published: Published) -> dict[str, bytes] | None:
    """The datasets' files, unless any has changed or the store has gone on to another study."""
    if not published.digest:
        return None
    keys = [f"{name}/{key}" for name in DATASETS for key in store.files.listing(name)]
    content = store.files.get_many([ROOT, MANIFEST, *keys])
    return content if digest_of_datasets(content) == published.digest else None


def digest_of_datasets(content: Mapping[str, bytes]) -> str:
    return content_key({key: zlib.crc32(value) for key, value in content.items()})


def root_entries(name: str, group: dict[str, Any]) -> dict[str, Any]:
    """How the store's root lists a dataset and its arrays, given the dataset's own metadata."""
    consolidated = group["consolidated_metadata"]
    itself = {name: group | {"consolidated_metadata": consolidated | {"metadata": {}}}}
    return itself | {f"{name}/{key}": value for key, value in consolidated["metadata"].items()}
