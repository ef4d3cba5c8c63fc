"""Writing the `results` and `replications` datasets into a store, for other programs to read."""

import json
import math
import random
import time
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer.cpu import Buffer

from .arrays import METADATA
from .evaluation_dataset import EVALUATION
from .files import StoreError
from .inventory import Published
from .layout import MANIFEST, ROOT, Store, root_group
from .published import digest_of_datasets, root_entries

_ATTEMPTS = 12
_AT_ONCE = 16  # files that are read back
_MISSING_TEXT = "missing-chunk"
# A chunk holds whole cells: so many, or in a very large sweep this share of them, within a size.
_CHUNK_CELLS, _CHUNK_SHARE, _CHUNK_VALUES = 256, 1 / 16, 2**21
_CHUNK_COMPONENTS = 8192  # so that a cell with very many needs little memory at a time
_CHUNK_EVALUATIONS = 2**16


def publish(
    store: Store,
    datasets: Mapping[str, xr.Dataset],
    study: bytes = b"",
    others: Mapping[str, Any] | None = None,
) -> Published:
    """Replace the store's datasets. A reader finds the old ones, the new ones, or none.

    `study` is the manifest that they belong to. The root also lists the `others`,
    which are given by their metadata.
    """
    results = datasets["results"]
    sweep = results["complete"].sizes if "complete" in results else {}
    content = {
        f"{name}/{key}": value
        for name in datasets
        for key, value in encode(datasets[name], sweep).items()
    }
    groups = {name: json.loads(content[f"{name}/{METADATA}"]) for name in datasets}
    children: dict[str, Any] = {}
    for name, group in (groups | dict(others or {})).items():
        children |= root_entries(name, group)

    def is_whole() -> bool:
        present = {f"{name}/{key}" for name in datasets for key in store.files.listing(name)}
        if present != set(content) or not store.has_root(children):
            return False
        keys = list(content)
        some = (keys[first : first + _AT_ONCE] for first in range(0, len(keys), _AT_ONCE))
        return all(store.files.get_many(own) == {k: content[k] for k in own} for own in some)

    # Another run may publish at the same time. The last one to look leaves its own datasets whole.
    attempt, took = 0, 0.0
    while not is_whole():
        if (attempt := attempt + 1) > _ATTEMPTS:
            cause = "the results do not stay as written. Is another run using it?"
            raise StoreError(f"{store.name}: {cause}")
        # For a random time, or two runs in step would spoil each other's every attempt.
        time.sleep(took * random.SystemRandom().uniform(0, 4 * attempt))
        began = time.monotonic()
        _replace(store, list(datasets), content, children)
        took = time.monotonic() - began
    complete = sum(int(results[x].sum()) for x in ("complete", "draw_complete") if x in results)
    digest = digest_of_datasets(content | {ROOT: root_group(children), MANIFEST: study})
    return Published(digest, complete, tuple(map(str, results.variables)))


def decode(content: Mapping[str, bytes], name: str, order: tuple[str, ...] = ()) -> xr.Dataset:
    """One of the datasets as it was given to `publish`, from the files of all."""
    own = ((key.partition("/"), value) for key, value in content.items())
    files: dict[str, Any] = {key[2]: Buffer.from_bytes(x) for key, x in own if key[0] == name}
    read = xr.open_zarr(files, zarr_format=3, chunks=None, decode_timedelta=False).drop_encoding()
    variables = {str(key): each.to_base_variable().load() for key, each in read.variables.items()}
    texts = {key: x.astype(object) for key, x in variables.items() if x.dtype.kind in "TU"}
    variables = {key: texts.get(key, variables[key]) for key in order or variables}
    labels = {key: variables.pop(key) for key in list(variables) if key in read.coords}
    return xr.Dataset(variables, labels, read.attrs).drop_indexes("layer", errors="ignore")


def _replace(
    store: Store, names: list[str], content: dict[str, bytes], children: dict[str, Any]
) -> None:
    store.write_root()
    for name in names:
        store.files.delete(f"{name}/{METADATA}")
        store.files.delete(name)
    groups = {f"{name}/{METADATA}" for name in names}
    arrays = {key for key in content if key.endswith(METADATA)} - groups
    for keys in content.keys() - arrays - groups, arrays, groups:
        store.files.put_many({key: content[key] for key in sorted(keys)})
    store.write_root(children)


def encode(dataset: xr.Dataset, sweep: Mapping[Any, int]) -> dict[str, bytes]:
    """The files of a dataset, whose chunks divide the dimensions of the `sweep`."""
    encoded: dict[str, Any] = {}
    cells = math.prod(sweep.values())
    largest = max((each.size // cells for each in dataset.data_vars.values()), default=1)
    most = min(max(_CHUNK_CELLS, int(cells * _CHUNK_SHARE)), _CHUNK_VALUES // (largest or 1))
    labelled = (name for name in dataset.sizes if dataset[name].dtype == object)
    chunks = {name: min(dataset.sizes[name], _CHUNK_COMPONENTS) or 1 for name in labelled}
    if EVALUATION in dataset.dims:
        sweep, chunks[EVALUATION] = {}, min(dataset.sizes[EVALUATION], _CHUNK_EVALUATIONS)
    for dimension, size in reversed(list(sweep.items())):
        chunks[dimension] = max(min(size, most), 1)
        most //= size
    encoding = {
        name: _encoding(each, {} if _is_label(dataset, name) else chunks)
        for name, each in dataset.variables.items()
    }
    with warnings.catch_warnings():
        # Zarr warns when consolidated metadata is written, and xarray when it is missing.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        dataset.to_zarr(
            encoded, zarr_format=3, consolidated=True, encoding=encoding, write_empty_chunks=True
        )
    return {key: encoded.pop(key).to_bytes() for key in list(encoded)}


def _is_label(dataset: xr.Dataset, name: Any) -> bool:
    return name in dataset.coords and name != "layer" and EVALUATION not in dataset[name].dims


def _encoding(variable: xr.Variable, chunks: Mapping[Any, int]) -> dict[str, Any]:
    """Damage to a chunk is an error in any reader of Zarr.

    A chunk that is gone reads as the fill value. For text that is not "", which means no flags.
    """
    encoding: dict[str, Any] = {"compressors": (ZstdCodec(), Crc32cCodec())}
    if variable.ndim:
        sizes = variable.sizes.items()
        encoding["chunks"] = tuple(chunks.get(name, size) or 1 for name, size in sizes)
    if variable.dtype == object and variable.size:  # xarray takes an empty one for floats
        encoding["fill_value"] = _MISSING_TEXT
    return encoding
