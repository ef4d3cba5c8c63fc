"""Checking the published `results` and `replications` against the outcomes that they copy.

Tailsweep itself reads the outcomes. Other programs read the datasets, and to Zarr a chunk that is
gone is one of fill values.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd
from zarr.core.buffer.cpu import Buffer

from ...estimators.measures import MEASURES
from .files import StoreError
from .layout import ROOT, Store
from .publishing import root_entries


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


def verify(store: Store, expected: Mapping[str, xr.Dataset]) -> Verdict:
    """`expected` holds the datasets as the outcomes give them now."""
    root = store.files.get(ROOT)
    try:
        listed = dict(json.loads(root or b"")["consolidated_metadata"]["metadata"])
    except (ValueError, KeyError, TypeError):
        return Verdict((ROOT,))
    if not listed:  # as while they are being replaced
        return Verdict(behind=True)
    damaged = [name for name in expected if not _is_as_listed(store, name, listed)]
    found = {path: _variable(store, path) for path in listed if "/" in path}
    damaged += sorted(path for path, variable in found.items() if variable is None)
    verdict = Verdict(tuple(damaged)) if damaged else _compare(found, expected)
    if verdict.damaged and store.files.get(ROOT) != root:  # a run has begun to replace them
        return Verdict(behind=True)
    return verdict


def _is_as_listed(store: Store, name: str, listed: dict[str, Any]) -> bool:
    try:
        entries = root_entries(name, json.loads(store.files.get(f"{name}/{ROOT}") or b""))
    except (ValueError, KeyError, TypeError, AttributeError):
        return False
    return entries == {path: each for path, each in listed.items() if path.split("/")[0] == name}


def _variable(store: Store, path: str) -> xr.Variable | None:
    """None unless its metadata and its one chunk are there, and can be decoded."""
    text = store.files.get(f"{path}/{ROOT}") or b""
    try:
        metadata = json.loads(text)
        size, name = math.prod(metadata["shape"]), "c" + "/0" * len(metadata["shape"])
        chunk = store.files.get(f"{path}/{name}") or b""
        # Given a damaged count of strings, the decoder would fill gigabytes before it noticed.
        if size and metadata["data_type"] == "string" and _count_of(chunk, metadata) != size:
            return None
        parts: dict[str, Any] = {ROOT: Buffer.from_bytes(text), name: Buffer.from_bytes(chunk)}
        values = np.asarray(zarr.open_array(parts, mode="r", zarr_format=3)[...])
        values = values.astype(object) if values.dtype.kind in "TU" else values
        return xr.Variable(metadata.get("dimension_names") or (), values)
    except StoreError:
        raise
    except Exception:  # a decoder can raise anything at damaged input
        return None


def _count_of(chunk: bytes, metadata: dict[str, Any]) -> int:
    frame = chunk[:-4] if metadata["codecs"][-1]["name"] == "crc32c" else chunk
    return int.from_bytes(Zstd().decode(frame)[:4], "little")


def _compare(
    found: Mapping[str, xr.Variable | None], expected: Mapping[str, xr.Dataset]
) -> Verdict:
    """In the cells that both hold. The chunks that tailsweep 0.1.0 wrote have no checksum."""
    published, finished = found.get("results/complete"), expected["results"]["complete"].variable
    if published is None or published.sizes != finished.sizes:
        return Verdict(("results",))
    both = published.values.astype(bool) & finished.values
    damaged = []
    for name, dataset in expected.items():
        for key, wanted in dataset.variables.items():
            if (own := found.get(f"{name}/{key}")) is None:  # newer than the published ones
                continue
            is_label = key in dataset.coords and key not in MEASURES
            cells = ... if is_label else both  # the sweep's dimensions come first
            if own.sizes != wanted.sizes or not _same(own.values[cells], wanted.values[cells]):
                damaged.append(f"{name}/{key}")
    return Verdict(tuple(sorted(damaged)), behind=bool((finished.values & ~both).any()))


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f")
