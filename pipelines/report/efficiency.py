"""Estimators side by side: variance reduction, and the time that a given error would take."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...estimators.arrays import Vector
from ...estimators.measures import Flag
from .snapshot import Cells, Quantity, Snapshot
from .text import label

RTOL = 0.01
_MOST_RIVALS = 12
_HARMLESS = {Flag.TOLERANCE, Flag.THINNED, Flag.FIT}  # the others put the error itself in doubt


@dataclass(frozen=True)
class Efficiency:
    """Of one quantity, by cell. NaN where it is exact, or where its error cannot be trusted."""

    variance_reduction: Vector
    seconds: Vector
    """The pilot, and enough samples for the error, if that falls as 1 / sqrt(n) from the run's."""


def rivals(run: Snapshot, cells: Cells) -> dict[str, Cells]:
    """The cells by estimator, and by the other swept keys of [simulation] while those are few."""
    swept = _simulation_settings(run)
    chooser = next((name for name in swept if name.endswith("estimator")), None)
    estimators = run.setting(chooser) if chooser else run.by_cell("estimator_used")
    others = [name for name in swept if name != chooser]
    for names in (others, [name for name in others if name.endswith("points")]):
        groups: dict[str, list[int]] = {}
        values = {name: run.setting(name).tolist() for name in names}
        for cell in cells:
            parts = [_part(name, own[cell]) for name, own in values.items()]
            groups.setdefault(", ".join(filter(None, [estimators[cell], *parts])), []).append(cell)
        if len(groups) <= _MOST_RIVALS:
            break
    return {name: np.array(group) for name, group in groups.items()}


def efficiency(run: Snapshot, quantity: Quantity, rtol: float = RTOL) -> Efficiency:
    """`rtol` is the half-width of the 95 % interval over the estimate, as in a study."""
    numbers, pilots = run.numbers(quantity), run.by_cell("pilot_seconds")
    trusted = np.array([set(flags.split()) <= _HARMLESS for flags in numbers["flags"]])
    with np.errstate(divide="ignore", invalid="ignore"):
        error = (numbers["high"] - numbers["low"]) / 2 / np.abs(numbers["value"])
        seconds = pilots + (run.by_cell("cpu_seconds") - pilots) * (error / rtol) ** 2
    reduction = np.where(trusted, numbers["variance_reduction"], np.nan)
    return Efficiency(
        reduction, np.where(trusted & (error > 0) & (error < np.inf), seconds, np.nan)
    )


def _simulation_settings(run: Snapshot) -> list[str]:
    """The coordinates that stand for keys of [simulation]."""
    keys = [key for key in _keys(run.study.get("sweep", {})) if key.startswith("simulation.")]
    names = [name for key in keys for name in (key.replace(".", "_"), key.rpartition(".")[2])]
    return [name for name in run.manifest.coordinates if name in names]


def _keys(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """The dotted keys of a sweep, with those under `zip` and `cases`."""
    for key, value in table.items():
        if not prefix and key in ("zip", "cases"):
            for inner in value if key == "cases" else [value]:
                yield from _keys(inner)
        elif isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")
        else:
            yield prefix + key


def _part(name: str, value: object) -> str:
    if value != value:  # a case that leaves it out
        return ""
    return value if isinstance(value, str) else f"{name} = {label(value)}"
