"""The records that a store keeps as JSON."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from ...estimators.measures import Estimate, MissedMass
from ...estimators.methods import METHODS, Plan
from ...estimators.models import Accuracy, Moments, Support
from ..records import content_key, restore
from .fits import FitKeys

_RENAMED = {"least_premiums": "stop_loss_bounds", "blur": "rounding", "unresolved": "extrapolated"}


@dataclass(frozen=True)
class Pilot:
    """All that is needed to go on from a pilot run, and to read tails without the model."""

    estimator: str
    reason: str
    """Why `auto` chose it."""
    plan: dict[str, Any]
    """As JSON has it, so that a fresh plan and a stored one are the same to the last bit."""
    support: Support
    cpu_seconds: float
    moments: Moments = field(default_factory=Moments)
    accuracy: Accuracy = field(default_factory=Accuracy)

    @staticmethod
    def upgraded(record: dict[str, Any]) -> dict[str, Any]:
        """A record of tailsweep 0.1.0 has the moments and the accuracy inside `support`."""
        if "moments" in record:
            return record
        flat = {_RENAMED.get(name, name): value for name, value in record["support"].items()}
        kinds = {"support": Support, "moments": Moments, "accuracy": Accuracy}
        return record | {
            name: {each.name: flat[each.name] for each in fields(kind) if each.name in flat}
            for name, kind in kinds.items()
        }

    @cached_property
    def key(self) -> str:
        """Of the plan's content. On another processor, the same problem may get another plan."""
        return content_key(self.estimator, self.plan)

    @cached_property
    def edges_key(self) -> str:
        """Of the bins alone, which is all that older tails record of their plan."""
        return content_key(self.plan["edges"], (self.plan["sections"] or {}).get("cuts"))

    @property
    def work(self) -> int:
        return int(self.plan["work"])

    @property
    def stages(self) -> int:
        return int(self.plan["stages"])

    def full_plan(self) -> Plan:
        return restore(METHODS[self.estimator].plan, self.plan)

    def common_plan(self) -> Plan:
        """The part that every method's plan has, which outlives the method's own form."""
        plan = restore(Plan, {k: v for k, v in self.plan.items() if k in Plan.__dataclass_fields__})
        if "missed" in self.plan:
            return plan
        # tailsweep 0.1.0 kept only the loss from which on its pilot was in doubt.
        return replace(plan, missed=MissedMass.unknown_from(float(self.plan["doubtful_from"])))


@dataclass(frozen=True)
class Outcome:
    """A finished cell."""

    estimator: str
    reason: str
    facts: dict[str, float]
    n: int
    replications: int
    cpu_seconds: float
    estimates: dict[str, tuple[Estimate, ...]]
    """By measure, along its coordinate, and within that by component."""
    copula: str = ""
    """The family that was fitted, if one was."""
    fit_failures: tuple[str, ...] = ()
    fit_cautions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Failure:
    message: str
    traceback: str


@dataclass(frozen=True)
class Start:
    """A run has taken up a cell. Nothing records whether that run is still alive."""

    time: float
    """In seconds since 1970."""


@dataclass(frozen=True)
class Entry:
    """Where a cell's work lives, and how much of it is wanted."""

    pilot: str
    outcome: str
    points: str
    sizes: tuple[int, ...]
    replications: int


@dataclass(frozen=True)
class Labels:
    dimension: str
    kind: str
    """`int`, `float` or `str`."""
    values: tuple[Any, ...]


@dataclass(frozen=True)
class Realised:
    """The loss that a forecast was for."""

    date: str
    loss: float


@dataclass(frozen=True)
class Wording:
    """How reports speak of a kind of model."""

    title: str = "Study"
    mean: str = "E(L)"
    """What the expected loss is called."""
    loss: str = ""
    """What the loss is, where that needs saying."""


@dataclass(frozen=True)
class Manifest:
    """The study that was run last: what `results` describes."""

    tailsweep_format: int
    study: str
    """As JSON."""
    versions: dict[str, str]
    measures: dict[str, tuple[float, ...]]
    coordinates: dict[str, Labels]
    cells: tuple[Entry, ...]
    components: tuple[tuple[str, ...], ...]
    """The distinct lists of components' names, if contributions are asked for."""
    cell_components: tuple[int, ...]
    """Which of those each cell has."""
    fits: tuple[FitKeys, ...] = ()
    """Of the distinct models that are fitted to data."""
    cell_fits: tuple[int | None, ...] = ()
    realised: tuple[Realised | None, ...] = ()
    """Both by cell, if any model is fitted."""
    wording: Wording = Wording()
    notes: tuple[tuple[str, ...], ...] = ()
    """The distinct accounts of how the inputs were read."""
    cell_notes: tuple[int, ...] = ()
    """Which of those each cell has."""
    key_versions: dict[str, int] = field(default_factory=dict)
    """The versions of the numerical code that are in the cells' keys. tailsweep 0.1.0 has none."""

    @property
    def notes_by_cell(self) -> list[tuple[str, ...]]:
        """A store of tailsweep 0.1.0 has only those of fitted models."""
        if self.notes:
            return [self.notes[number] for number in self.cell_notes]
        return [() if number is None else self.fits[number].notes for number in self.cell_fits]

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions of the sweep, in order."""
        return {labels.dimension: len(labels.values) for labels in self.coordinates.values()}
