"""The variables that a bootstrap adds to the results: the draws' estimates, and their intervals."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ...estimators.arrays import Array
from ...estimators.fitting.bootstrap import ENOUGH_DRAWS, percentile_ends
from ...estimators.measures import Flag
from ...estimators.measures.rows import REPLICATIONS
from .contents import DRAW, DRAW_REPLICATIONS, SCENARIO, Failure, Labels, Manifest, Outcome
from .datasets import assemble
from .fit_flags import FAILED, FEW, NOISY
from .inventory import Inventory, State

_MOST_NOISE = 1 / 3  # of the draws' spread, which it then widens by 6 %
_NORMAL_IQR = 1.349
_USUAL = {Flag.TOLERANCE, Flag.FIT}  # among draws: NOISY and draw_fit_failures say more


def datasets_of(inventory: Inventory) -> dict[str, xr.Dataset]:
    """`results` and `replications`, with the cells and the draws that are finished."""
    manifest = inventory.manifest
    datasets = assemble(manifest, manifest.measures, inventory.states())
    if manifest.bootstrap:
        datasets["results"] = _with_draws(datasets["results"], inventory)
    return datasets


def _with_draws(results: xr.Dataset, inventory: Inventory) -> xr.Dataset:
    manifest, numbers = inventory.manifest, range(inventory.manifest.bootstrap)
    inventory.states(manifest.all_draws)  # which reads many at once
    pairs = product(numbers, manifest.draws)
    states = [inventory.state(own.draw(k)) if own else None for k, own in pairs]
    outcomes = [state if isinstance(state, Outcome) else None for state in states]
    # The cells' own outcomes go in front, so that the labels and the variables are those of theirs.
    both = [*inventory.states(), *outcomes]
    drawn = assemble(_by_draw(manifest), manifest.measures, list(map(_numbers_of, both)))["results"]

    def by_draw(values: list[Any], kind: type) -> xr.Variable:
        cells = results["complete"]
        array: np.ndarray = np.array(values, kind).reshape(len(numbers), -1).T
        return xr.Variable([*cells.dims, DRAW], array.reshape(*cells.shape, -1).copy())

    def of(name: str) -> np.ndarray:
        return np.moveaxis(drawn.variables[name].values[1:], 0, -1).copy()

    added, complete = {}, by_draw([each is not None for each in outcomes], bool)
    for name in (str(name) for name in results.variables if f"{name}_stderr" in results):
        value, finished = results.variables[name], complete.all(DRAW)
        if name.endswith("_change") and manifest.scenarios:
            finished = finished & finished.isel({SCENARIO: 0})
        known = (value.notnull() & finished).transpose(*value.dims).values
        found = _interval(of(name), of(f"{name}_stderr"), of(f"{name}_flags"), known)
        for part, array in zip(("low", "high", "flags"), found, strict=True):
            added[f"{name}_fit_{part}"] = xr.Variable(value.dims, array)
        added[f"{name}_draws"] = xr.Variable([*value.dims, DRAW], of(name))
    failures = ["\n".join(o.fit_failures) if o and o.estimates else "" for o in outcomes]
    added |= {
        "draw_complete": complete,
        "draw_error": by_draw(list(map(_error_of, states)), object),
        "draw_fit_failures": by_draw(failures, object),
        "draw_cpu_seconds": by_draw([o.cpu_seconds if o else np.nan for o in outcomes], float),
    }
    return results.assign_coords({DRAW: np.array(numbers)}).assign(added)


def _numbers_of(state: State) -> Outcome | None:
    """With as many replications as a draw has, at most."""
    if not (isinstance(state, Outcome) and state.estimates):
        return None
    columns = REPLICATIONS + DRAW_REPLICATIONS
    estimates = {name: rows[:, :columns] for name, rows in state.estimates.items()}
    return replace(state, estimates=estimates, amounts={})


def _by_draw(manifest: Manifest) -> Manifest:
    """That of a study which sweeps over the draws too, with one more in front of them."""
    count, some = manifest.bootstrap + 1, next(filter(None, manifest.draws))
    return replace(
        manifest,
        coordinates={DRAW: Labels(DRAW, "int", tuple(range(count)))} | manifest.coordinates,
        cells=tuple(own or some for own in manifest.draws) * count,
        cell_components=manifest.cell_components * count,
        cell_labellings=manifest.cell_labellings * count,
        fits=(),
        cell_fits=(),
        notes=(),
    )


def _error_of(state: State) -> str:
    if isinstance(state, Failure):
        return state.message
    return state.fit_failures[0] if state and not state.estimates else ""


def _interval(
    draws: Array, errors: Array, flags: np.ndarray, known: np.ndarray
) -> tuple[Array, Array, np.ndarray]:
    """Both ends and the flags, which include those of the two draws that are the ends."""
    places = percentile_ends(draws)
    ends = np.take_along_axis(draws, places, axis=-1)
    ends = np.where(known[..., None], np.where(np.isnan(ends), [-np.inf, np.inf], ends), np.nan)
    inherited, texts = np.take_along_axis(flags, places, axis=-1), np.full(known.shape, "", object)
    for place in map(tuple, np.argwhere(known)):
        own = {
            FAILED: np.isnan(draws[place]).any(),
            FEW: draws.shape[-1] < ENOUGH_DRAWS,
            NOISY: _is_noisy(draws[place], errors[place]),
        }
        names = set(" ".join(inherited[place]).split()) - _USUAL
        texts[place] = " ".join(sorted(names.union(name for name in own if own[name])))
    return ends[..., 0].copy(), ends[..., 1].copy(), texts


def _is_noisy(draws: Array, errors: Array) -> bool:
    if not (finite := np.isfinite(draws) & ~np.isnan(errors)).any():
        return False
    lower, upper = np.quantile(draws[finite], [0.25, 0.75])
    return bool(np.median(errors[finite]) > _MOST_NOISE * (upper - lower) / _NORMAL_IQR)
