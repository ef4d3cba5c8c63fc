"""One reading of a store, with its cells in a flat list: what the figures and the page draw on."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimators.measures import MEASURES, Layer
from ...estimators.measures.table import parts_of_name
from ..errors import InputError
from ..store import Store, StoredRun, open
from ..store.contents import Labels, Manifest
from ..store.files import Location
from ..store.fits import Fits
from ..store.reading import dataset_of
from .draws import FIT_PARTS
from .rows import by_output, place_of, variables_in
from .text import label

Cells = NDArray[np.intp]
"""Positions in the flat list."""

PARTS = ("value", "stderr", "low", "high", "variance_reduction", "flags")


@dataclass(frozen=True)
class Quantity:
    """A measure at one threshold, deductible, layer or level."""

    measure: str
    at: Any
    title: str


class Snapshot:
    """Where a model has outputs, each counts as a cell, and `output` as the last swept setting."""

    def __init__(self, store: Store, manifest: Manifest) -> None:
        self.store, self.results = store, dataset_of(store, manifest)
        self._by_output = by_output(self.results)
        has_outputs = self._by_output is not self.results
        self.outputs: list[str] = self.results["output"].values.tolist() if has_outputs else []
        self.manifest = _with_outputs(manifest, self.outputs)
        self.study: dict[str, Any] = json.loads(self.manifest.study)
        self.sizes = self.manifest.sizes
        self.complete = self.by_cell("complete")
        places = np.indices(tuple(self.sizes.values())).reshape(-1, len(self.complete))
        self.places = dict(zip(self.sizes, places, strict=True))
        """Each cell's position along each dimension of the sweep."""

    @property
    def name(self) -> str:
        """The store's, without its folder: that is private, and a URL may hold a password."""
        last = re.split(r"[/\\]", self.store.name.rstrip("/\\"))[-1]
        return last.removesuffix(".zarr").strip(".") or "report"

    def by_cell(self, name: str) -> np.ndarray:
        values: np.ndarray = self._by_output.variables[name].values
        return values.reshape(len(self.manifest.cells), *values.shape[len(self.sizes) :])

    def total(self, name: str, cells: Cells) -> Any:
        """Of what goes by cell, which the outputs of one share."""
        return self.results[name].values.ravel()[np.unique(cells // (len(self.outputs) or 1))].sum()

    def setting(self, name: str) -> np.ndarray:
        """Each cell's value of a swept setting."""
        if name not in self.manifest.coordinates:
            swept = ", ".join(self.manifest.coordinates) or "nothing"
            raise InputError(f'"{name}" is not swept. The study sweeps {swept}.')
        values: np.ndarray = self.results[name].values[self.places[self.dimension(name)]]
        return values

    def dimension(self, setting: str) -> str:
        return self.manifest.coordinates[setting].dimension

    @cached_property
    def settings(self) -> list[str]:
        """Those that name a cell: a case goes by its name, and a zipped one by its values."""
        return [
            name
            for name, labels in self.manifest.coordinates.items()
            if (name == labels.dimension) != (labels.dimension == "combination")
        ]

    def labels(self, cell: int) -> dict[str, str]:
        known = self.manifest.coordinates
        values = {n: known[n].values[self.places[known[n].dimension][cell]] for n in self.settings}
        return {name: label(value) for name, value in values.items()}

    def describe(self, cell: int, without: str | None = None) -> str:
        """A cell by its settings, but for those along one dimension and those with one value."""
        return ", ".join(
            f"{name} = {value}"
            for name, value in self.labels(cell).items()
            if self.dimension(name) != without and self.sizes[self.dimension(name)] > 1
        )

    def select(self, labels: Mapping[str, Any]) -> Cells:
        """The finished cells with these values of settings, each one value or a list."""
        cells = self.matching(labels)
        if not self.complete[cells].any():
            raise InputError(f"{self.store.name}: no {'such ' * bool(labels)}cell is finished.")
        return np.extract(self.complete[cells], cells)

    def lines(self, dimension: str, cells: Cells) -> list[Cells]:
        """The cells in groups that differ only along one dimension."""
        grid = np.arange(len(self.complete)).reshape(list(self.sizes.values()))
        along = np.moveaxis(grid, list(self.sizes).index(dimension), -1)
        rows = along.reshape(-1, self.sizes[dimension])
        return [row[own] for row, own in zip(rows, np.isin(rows, cells), strict=True) if own.any()]

    def last_fits(self, labels: Mapping[str, Any]) -> tuple[int, Fits] | None:
        """The last of the cells so labelled whose fits are stored, and those fits."""
        for cell in self.matching(labels)[::-1] if self.manifest.fits else ():
            number = self.manifest.cell_fits[cell]
            if number is not None and (fits := self.store.fits(self.manifest.fits[number])):
                return int(cell), fits
        return None

    @cached_property
    def quantities(self) -> list[Quantity]:
        """What the study asks for, apart from what goes by label."""
        measures = [name for name in self.variables if not parts_of_name(name)[1]]
        return [quantity for measure in measures for quantity in self.asked(measure)]

    @cached_property
    def allocations(self) -> list[str]:
        """The variables that go by component, group, candidate or driver."""
        labelled = (name for name in self.variables if parts_of_name(name)[1])
        return [name for name in labelled if not MEASURES[parts_of_name(name)[0]].output]

    @cached_property
    def variables(self) -> list[str]:
        return variables_in(self.results)

    def labels_along(self, variable: str) -> np.ndarray:
        """Of one of the `allocations`."""
        return self.results[parts_of_name(variable)[1]].values

    def asked(self, measure: str, at: Any = None) -> list[Quantity]:
        """A measure at all the values that the study names, or at one of them."""
        if measure not in self.variables:
            known = ", ".join(self.variables)
            raise InputError(f'The study does not ask for "{measure}", but for {known}.')
        about = MEASURES[name := parts_of_name(measure)[0]]
        values = self.manifest.measures[about.follows or name] if about.along else ()
        at = Layer.of(at) if isinstance(at, list | tuple) else at
        if at is not None and at not in values:
            known = f"at {', '.join(map(label, values))}" if values else "with no argument"
            raise InputError(f"The study asks for {measure} {known}, not at {label(at)}.")
        chosen = [at] if at is not None or not values else values
        return [Quantity(measure, x, self.title(measure, x)) for x in chosen]

    def title(self, measure: str, at: Any = None) -> str:
        if measure == "layer":
            return "layer" + (f" {at.limit:,.15g} xs {at.attachment:,.15g}" if at else "")
        if (parts := parts_of_name(measure))[0] != measure:
            return f"{self.title(parts[0], at)} by {parts[1]}"
        x = "x" if at is None else f"{at:,.15g}"
        level = "" if at is None else f" {percent(at)}"
        return {
            "tail_probability": f"P(L > {x})",
            "stop_loss": f"E(L \N{MINUS SIGN} {x})\N{SUPERSCRIPT PLUS SIGN}",
            "shortfall_contribution": f"contribution to ES{level}",
            "value_at_risk_contribution": f"contribution to VaR{level}",
            "capital_contribution": f"contribution to capital{level}",
            "incremental_shortfall": f"incremental ES{level}",
            "tail_scenario": f"mean beyond VaR{level}",
            "standalone_value_at_risk": f"standalone VaR{level}",
            "expected_loss": self.manifest.wording.mean,
        }.get(measure) or MEASURES[measure].title.replace(" {at}", level)

    def numbers(self, quantity: Quantity) -> dict[str, np.ndarray]:
        """The `PARTS` of an estimate, by cell; a contribution's by cell and component."""
        name, along = quantity.measure, MEASURES[parts_of_name(quantity.measure)[0]].along
        parts = PARTS + FIT_PARTS * bool(self.manifest.bootstrap)
        arrays = {p: self.by_cell(name if p == "value" else f"{name}_{p}") for p in parts}
        if along is None:
            return arrays
        place = place_of(self.results, name, quantity.at)
        return {part: array[:, place] for part, array in arrays.items()}

    def matching(self, labels: Mapping[str, Any]) -> Cells:
        """Like `select`, but finished or not."""
        chosen = np.ones_like(self.complete)
        for name, wanted in labels.items():
            own = np.array([label(value) for value in self.setting(name).tolist()])
            texts = [label(value) for value in np.ravel(np.array(wanted, object))]
            if missing := [text for text in texts if text not in own]:
                known = ", ".join(dict.fromkeys(own))
                raise InputError(f"No cell has {name} = {missing[0]}. There are {known}.")
            chosen &= np.isin(own, texts)
        return np.flatnonzero(chosen)


def _with_outputs(manifest: Manifest, outputs: list[str]) -> Manifest:
    if not outputs:
        return manifest
    by_cell = "cells", "cell_components", "cell_fits", "realised", "cell_notes", "cell_labellings"
    repeated: dict[str, Any] = {
        name: tuple(each for each in getattr(manifest, name) for _ in outputs) for name in by_cell
    }
    labels = {"output": Labels("output", "str", tuple(outputs))}
    return replace(manifest, coordinates=manifest.coordinates | labels, **repeated)


Source = Location | StoredRun | Snapshot


def snapshot_of(store: Source) -> Snapshot:
    if isinstance(store, Snapshot):
        return store
    if not isinstance(store, StoredRun | str | os.PathLike):
        raise TypeError(f"Pass a store's path or ts.open(store), not a {type(store).__name__}.")
    stored = store if isinstance(store, StoredRun) else open(store)
    return Snapshot(stored.store, stored.manifest)


def percent(level: float) -> str:
    return f"{(Decimal(repr(float(level))) * 100).normalize():f}\N{NO-BREAK SPACE}%"


def spread(scores: np.ndarray, most: int) -> Cells:
    """The positions of all the scores, or of `most`, evenly by rank from greatest to least."""
    if len(scores) <= most:
        return np.arange(len(scores))
    ranked = np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable")
    return ranked.take(np.linspace(0, len(scores) - 1, most).round().astype(np.intp))
