"""The `results` and `replications` datasets, made from the outcomes of cells."""

import itertools
import json
import random
import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from ...estimators.measures import BY_COMPONENT, MEASURES, Estimate, Estimates, Flag
from .contents import Failure, Manifest, Outcome
from .files import StoreError
from .layout import FORMAT_KEY, Store

Asked = Mapping[str, tuple[float, ...]]
State = Outcome | Failure | None

_NUMBERS = ("value", "stderr", "low", "high", "variance_reduction")
_ATTEMPTS = 12
_MISSING_TEXT = "missing-chunk"


def coordinates_of(asked: Asked) -> dict[str, list[float]]:
    """Measures that share a dimension are all given at every value that any of them asks for."""
    merged: dict[str, set[float]] = {}
    for name, arguments in asked.items():
        if dimension := MEASURES[name]:
            merged.setdefault(dimension, set()).update(arguments)
    return {dimension: sorted(values) for dimension, values in merged.items()}


def measure(
    estimates: Estimates, asked: Asked, rtol: float | None = None
) -> dict[str, tuple[Estimate, ...]]:
    """Each measure along its coordinate. `rtol` applies where the measure itself was asked for."""
    coordinates = coordinates_of(asked)
    measured: dict[str, tuple[Estimate, ...]] = {}
    for name, arguments in asked.items():
        read, dimension = getattr(estimates, name), MEASURES[name]
        if dimension is None:
            measured[name] = (read().held_to(rtol),)
            continue
        found: list[Estimate] = []
        for x in coordinates[dimension]:
            each = read(x) if name == BY_COMPONENT else (read(x),)
            # A contribution is held to the average one at least, or tiny ones would never do.
            size = abs(sum(estimate.value for estimate in each)) / len(each)
            found += [estimate.held_to(rtol if x in arguments else None, size) for estimate in each]
        measured[name] = tuple(found)
    return measured


def assemble(manifest: Manifest, asked: Asked, states: Sequence[State]) -> dict[str, xr.Dataset]:
    """Both datasets, by name. A cell without an outcome is NaN and not `complete`."""
    done = {cell: state for cell, state in enumerate(states) if isinstance(state, Outcome)}
    along = coordinates_of(asked)
    count = max(entry.replications for entry in manifest.cells)

    def variable(values: Any, *dimensions: str | None, **attributes: Any) -> xr.Variable:
        array = np.asarray(values)
        inner = {d: size for d, size in zip(dimensions, array.shape[1:], strict=True) if d}
        sizes = manifest.sizes | inner
        return xr.Variable(list(sizes), array.reshape(list(sizes.values())), attributes)

    components = list(dict.fromkeys(name for names in manifest.components for name in names))
    positions = {name: position for position, name in enumerate(components)}
    columns = [[positions[name] for name in names] for names in manifest.components]

    results, replications = {}, {}
    for name, arguments in asked.items():
        inner = MEASURES[name], "component" if name == BY_COMPONENT else None
        shape = len(states), len(along.get(inner[0] or "", [0])), len(components) if inner[1] else 1
        numbers = np.full((*shape, len(_NUMBERS)), np.nan)
        flags, each = np.full(shape, "", dtype=object), np.full((*shape, count), np.nan)
        for cell, outcome in done.items():
            own = columns[manifest.cell_components[cell]] if inner[1] else [0]
            of_fit = [Flag.FIT] * bool(outcome.fit_failures)
            places = itertools.product([cell], range(shape[1]), own)
            for place, estimate in zip(places, outcome.estimates[name], strict=True):
                numbers[place] = [getattr(estimate, part) for part in _NUMBERS]
                flags[place] = " ".join(sorted([*estimate.flags, *of_fit]))
                each[place][: len(estimate.replications)] = estimate.replications
        results[name] = variable(numbers[..., 0], *inner, asked=list(arguments))
        for column, part in enumerate(_NUMBERS[1:], start=1):
            results[f"{name}_{part}"] = variable(numbers[..., column], *inner)
        results[f"{name}_flags"] = variable(flags, *inner)
        replications[name] = variable(each, *inner, "replication")

    if "expected_loss" in asked:
        results["expected_loss"].attrs["long_name"] = manifest.wording.mean
    outcomes = [done.get(cell) for cell in range(len(states))]
    results["samples"] = variable([o.n * o.replications if o else 0 for o in outcomes])
    results["cpu_seconds"] = variable([o.cpu_seconds if o else np.nan for o in outcomes])
    results["complete"] = variable([o is not None for o in outcomes])
    results["estimator_used"] = variable(_texts([o.estimator if o else "" for o in outcomes]))
    results["estimator_reason"] = variable(_texts([o.reason if o else "" for o in outcomes]))
    for name in sorted({name for outcome in done.values() for name in outcome.facts}):
        facts = [float(o.facts.get(name, np.nan)) if o else np.nan for o in outcomes]
        results[f"pilot_{name}"] = variable(facts)
    errors = [state.message if isinstance(state, Failure) else "" for state in states]
    results["error"] = variable(_texts(errors))
    if any(notes := manifest.notes_by_cell):
        results["data_notes"] = variable(_texts(["\n".join(lines) for lines in notes]))
    results |= {name: variable(values) for name, values in _of_fits(manifest, outcomes).items()}

    coordinates = sweep_coordinates(manifest)
    coordinates |= along | ({"component": _texts(components)} if BY_COMPONENT in asked else {})
    attributes = {
        "study": manifest.study,
        "versions": json.dumps(manifest.versions),
        FORMAT_KEY: manifest.tailsweep_format,
    }
    numbered = coordinates | {"replication": np.arange(count)}
    return {
        "results": xr.Dataset(results, coordinates, attributes),
        "replications": xr.Dataset(replications, numbered, attributes),
    }


def sweep_coordinates(manifest: Manifest) -> dict[str, Any]:
    return {
        name: (labels.dimension, np.array(labels.values, labels.kind.replace("str", "object")))
        for name, labels in manifest.coordinates.items()
    }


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


def _of_fits(manifest: Manifest, outcomes: list[Outcome | None]) -> dict[str, np.ndarray]:
    """The variables that only a study of data has."""
    if not manifest.fits:
        return {}
    variables = {
        "copula_used": _texts([o.copula if o else "" for o in outcomes]),
        "fit_failures": _texts(["\n".join(o.fit_failures) if o else "" for o in outcomes]),
        "fit_cautions": _texts(["\n".join(o.fit_cautions) if o else "" for o in outcomes]),
    }
    if any(manifest.realised):
        variables["realised_date"] = _texts([r.date if r else "" for r in manifest.realised])
        variables["realised_loss"] = np.array([r.loss if r else np.nan for r in manifest.realised])
    return variables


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


def _texts(values: list[str]) -> np.ndarray:
    return np.array(values, dtype=object)  # fixed-width strings have no stable form in Zarr 3
