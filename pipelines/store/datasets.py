"""The `results` and `replications` datasets, made from the outcomes of cells."""

import itertools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...estimators.measures import MEASURES, Asked, Estimate, Flag, LossEstimates, by_component
from .contents import ONLY_OUTPUT, Failure, Manifest, Outcome
from .layout import FORMAT_KEY

State = Outcome | Failure | None

_REDUCTIONS = "variance_reduction", "variance_reduction_low", "variance_reduction_high"
_NUMBERS = "stderr", "low", "high", *_REDUCTIONS


def coordinates_of(asked: Asked) -> dict[str, list[Any]]:
    """Measures that share a dimension are all given at every value that any of them asks for."""
    merged: dict[str, set[Any]] = {}
    for name, arguments in asked.items():
        if dimension := MEASURES[name].along:
            merged.setdefault(dimension, set()).update(arguments)
    return {dimension: sorted(values) for dimension, values in merged.items()}


def measure(
    outputs: Sequence[LossEstimates], asked: Asked, rtol: float | None = None
) -> dict[str, tuple[Estimate, ...]]:
    """Each measure along its coordinate. `rtol` applies where the measure itself was asked for."""
    coordinates = coordinates_of(asked)
    measured: dict[str, list[Estimate]] = {name: [] for name in asked}
    for loss, (name, arguments) in itertools.product(outputs, asked.items()):
        read, about = getattr(loss, name), MEASURES[name]
        if about.along is None:
            measured[name].append(read().held_to(rtol))
            continue
        for x in coordinates[about.along]:
            each = read(x) if about.by_component else (read(x),)
            # A part is held to the average one at least, and a difference of VaRs to the VaR, or
            # tiny ones would never do.
            whole = [loss.value_at_risk(x)] if name == "diversification" else each
            size = abs(sum(estimate.value for estimate in whole)) / len(whole)
            measured[name] += [e.held_to(rtol if x in arguments else None, size) for e in each]
    return {name: tuple(found) for name, found in measured.items()}


def assemble(manifest: Manifest, asked: Asked, states: Sequence[State]) -> dict[str, xr.Dataset]:
    """Both datasets, by name. A cell without an outcome is NaN and not `complete`."""
    outcomes = [state if isinstance(state, Outcome) else None for state in states]
    layout = _Placing(manifest, asked, outcomes)
    results, replications = dict[str, xr.Variable](), {}
    for name in asked:
        variables, replications[name] = layout.measure(name)
        results |= variables
    if "expected_loss" in asked:
        results["expected_loss"].attrs["long_name"] = manifest.wording.mean
    about = _of_cells(manifest, states, outcomes) | _of_fits(manifest, outcomes)
    results |= {name: layout.variable(values) for name, values in about.items()}

    coordinates = sweep_coordinates(manifest) | layout.coordinates
    attributes = {
        "study": manifest.study,
        "versions": json.dumps(manifest.versions),
        FORMAT_KEY: manifest.tailsweep_format,
    }
    numbered = coordinates | {"replication": np.arange(layout.replications)}
    # The measure `layer` has the name of its dimension. As an index, its values would be labels.
    return {
        name: xr.Dataset(variables, own, attributes).drop_indexes("layer", errors="ignore")
        for name, variables, own in [
            ("results", results, coordinates),
            ("replications", replications, numbered),
        ]
    }


class _Placing:
    """Where each cell's estimates go among the outputs and components of all cells."""

    def __init__(self, manifest: Manifest, asked: Asked, outcomes: list[Outcome | None]) -> None:
        self._sizes, self._asked, self._count = manifest.sizes, asked, len(outcomes)
        self._done = {cell: outcome for cell, outcome in enumerate(outcomes) if outcome}
        self._along = coordinates_of(asked)
        self.replications = max(entry.replications for entry in manifest.cells)
        names = {
            cell: outcome.components or manifest.components[manifest.cell_components[cell]]
            for cell, outcome in self._done.items()
            if by_component(asked)
        }
        self._components = _positions(*manifest.components, *dict.fromkeys(names.values()))
        columns = {own: [self._components[name] for name in own] for own in set(names.values())}
        self._columns = {cell: columns[own] for cell, own in names.items()}
        self._outputs = _positions(manifest.outputs, *(o.outputs for o in self._done.values()))
        if self._outputs and not all(outcome.outputs for outcome in self._done.values()):
            self._outputs.setdefault(ONLY_OUTPUT, len(self._outputs))

    @property
    def coordinates(self) -> dict[str, Any]:
        own = {"output": _texts(list(self._outputs))} if self._outputs else {}
        labels: dict[str, Any] = own | self._along
        if layers := labels.pop("layer", None):
            attachments, limits = np.array(layers).T
            labels |= {"attachment": ("layer", attachments), "limit": ("layer", limits)}
        if by_component(self._asked):
            labels["component"] = _texts(list(self._components))
        return labels

    def variable(self, values: Any, *dimensions: str | None) -> xr.Variable:
        """From an array by cell and by these dimensions. One without a name has the length 1."""
        array = np.asarray(values)
        inner = {d: size for d, size in zip(dimensions, array.shape[1:], strict=True) if d}
        sizes = self._sizes | inner
        return xr.Variable(list(sizes), array.reshape(list(sizes.values())))

    def measure(self, name: str) -> tuple[dict[str, xr.Variable], xr.Variable]:
        """Its variables in the results, and its replications."""
        about = MEASURES[name]
        inner = "output" if self._outputs else None, about.along, "component" * about.by_component
        points = len(self._along.get(about.along or "", [0]))
        components = len(self._components) if about.by_component else 1
        shape = self._count, len(self._outputs) or 1, points, components
        numbers = np.full((*shape, 1 + len(_NUMBERS)), np.nan)
        flags, each = np.full(shape, "", object), np.full((*shape, self.replications), np.nan)
        for cell, outcome in self._done.items():
            outputs = [self._outputs.get(own, 0) for own in outcome.outputs or [ONLY_OUTPUT]]
            columns = self._columns[cell] if about.by_component else [0]
            of_fit = [Flag.FIT] * bool(outcome.fit_failures)
            places = itertools.product([cell], outputs, range(points), columns)
            for place, found in zip(places, outcome.estimates[name], strict=True):
                own = found.value, found.stderr, found.low, found.high, found.variance_reduction
                numbers[place] = *own, *found.variance_reduction_interval
                flags[place] = " ".join(sorted([*found.flags, *of_fit]))
                each[place][: len(found.replications)] = found.replications
        names = [name, *(f"{name}_{part}" for part in _NUMBERS)]
        variables = {own: self.variable(numbers[..., k], *inner) for k, own in enumerate(names)}
        variables[f"{name}_flags"] = self.variable(flags, *inner)
        arguments = [str(x) if isinstance(x, tuple) else x for x in self._asked[name]]
        variables[name].attrs = {"asked": arguments} | ({"note": about.note} if about.note else {})
        return variables, self.variable(each, *inner, "replication")


def _positions(*lists: Sequence[str]) -> dict[str, int]:
    return {name: k for k, name in enumerate(dict.fromkeys(itertools.chain(*lists)))}


def _of_cells(
    manifest: Manifest, states: Sequence[State], outcomes: list[Outcome | None]
) -> dict[str, Any]:
    """The variables that say how each cell was run."""
    variables: dict[str, Any] = {
        "samples": [o.n * o.replications if o else 0 for o in outcomes],
        "cpu_seconds": [o.cpu_seconds if o else np.nan for o in outcomes],
        "pilot_seconds": [o.pilot_seconds if o else np.nan for o in outcomes],
        "complete": [o is not None for o in outcomes],
        "estimator_used": _texts([o.estimator if o else "" for o in outcomes]),
        "estimator_reason": _texts([o.reason if o else "" for o in outcomes]),
    }
    for name in sorted({name for outcome in outcomes if outcome for name in outcome.facts}):
        facts = [float(o.facts.get(name, np.nan)) if o else np.nan for o in outcomes]
        variables[f"pilot_{name}"] = facts
    variables["error"] = _texts([s.message if isinstance(s, Failure) else "" for s in states])
    if any(notes := manifest.notes_by_cell):
        variables["data_notes"] = _texts(["\n".join(lines) for lines in notes])
    return variables


def sweep_coordinates(manifest: Manifest) -> dict[str, Any]:
    return {
        name: (labels.dimension, np.array(labels.values, labels.kind.replace("str", "object")))
        for name, labels in manifest.coordinates.items()
    }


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


def _texts(values: list[str]) -> np.ndarray:
    return np.array(values, dtype=object)  # fixed-width strings have no stable form in Zarr 3
