"""Writing the `results` and `replications` datasets into a store, for other programs to read."""

import json
import random
import time
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from .files import StoreError
from .layout import Store

_ATTEMPTS = 12
_MISSING_TEXT = "missing-chunk"


def publish(store: Store, datasets: Mapping[str, xr.Dataset]) -> None:
    """Replace the store's datasets. A reader finds the old ones, the new ones, or none."""
    content = {
        f"{name}/{key}": value
        for name in datasets
        for key, value in _encode(datasets[name]).items()
    }
    children: dict[str, Any] = {}
    for name in datasets:
        children |= root_entries(name, json.loads(content[f"{name}/zarr.json"]))

    def is_whole() -> bool:
        present = {f"{name}/{key}" for name in datasets for key in store.files.sizes(name)}
        same = (store.files.get(key) == value for key, value in content.items())
        return present == set(content) and all(same) and store.has_root(children)

    # Another run may publish at the same time. The last one to look leaves its own datasets whole.
    if is_whole():
        return
    for attempt in range(1, _ATTEMPTS + 1):
        began = time.monotonic()
        store.write_root()
        for name in datasets:
            store.files.delete(f"{name}/zarr.json")
            store.files.delete(name)
        for key in sorted(content, key=lambda key: (key.endswith("zarr.json"), -key.count("/"))):
            store.files.put(key, content[key])
        store.write_root(children)
        if is_whole():
            return
        # For a random time, or two runs in step would spoil each other's every attempt.
        time.sleep((time.monotonic() - began) * random.SystemRandom().uniform(0, 4 * attempt))
    raise StoreError(f"{store.name}: the results do not stay as written. Is another run using it?")


def root_entries(name: str, group: dict[str, Any]) -> dict[str, Any]:
    """How the store's root lists a dataset and its arrays, given the dataset's own metadata."""
    consolidated = group["consolidated_metadata"]
    itself = {name: group | {"consolidated_metadata": consolidated | {"metadata": {}}}}
    return itself | {f"{name}/{key}": value for key, value in consolidated["metadata"].items()}


def _encode(dataset: xr.Dataset) -> dict[str, bytes]:
    encoded: dict[str, Any] = {}
    encoding = {name: _encoding(variable) for name, variable in dataset.variables.items()}
    with warnings.catch_warnings():
        # Zarr warns when consolidated metadata is written, and xarray when it is missing.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        dataset.to_zarr(
            encoded, zarr_format=3, consolidated=True, encoding=encoding, write_empty_chunks=True
        )
    return {key: value.to_bytes() for key, value in encoded.items()}


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """One chunk, whose damage is an error in any reader of Zarr.

    A chunk that is gone reads as the fill value. For text that is not "", which means no flags.
    """
    encoding: dict[str, Any] = {"compressors": (ZstdCodec(), Crc32cCodec())}
    if variable.ndim:
        encoding["chunks"] = variable.shape
    if variable.dtype == object:
        encoding["fill_value"] = _MISSING_TEXT
    return encoding
