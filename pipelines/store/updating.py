"""Bringing the datasets and the index up to date with the cells."""

import xarray as xr

from ..records import to_json
from .draws import datasets_of
from .inventory import Inventory
from .layout import MANIFEST, ROOT, SAMPLES
from .published import as_published
from .publishing import decode, publish
from .samples import SampleSet


def update_datasets(inventory: Inventory) -> xr.Dataset:
    """Return `results`. Nothing is written that is there already."""
    store, manifest, published = inventory.store, inventory.manifest, inventory.index.published
    samples, study = SampleSet(inventory), to_json(manifest)
    if not (group := samples.group()):
        samples.remove()
    if published.complete == len(manifest.entries) and not inventory.is_changed:
        content = as_published(store, published) or {}
        lists_samples = f'"{SAMPLES}/'.encode() in content.get(ROOT, b"")
        if content.get(MANIFEST) == study and lists_samples == bool(group):
            inventory.save_index(samples=samples.digest())
            return decode(content, "results", published.variables)
    datasets = datasets_of(inventory)
    published = publish(store, datasets, study, {SAMPLES: group} if group else {})
    inventory.save_index(published, samples.digest())
    return datasets["results"]
