"""A study, checked and expanded into cells."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from pydantic import ValidationError

from ...estimators.measures import ESTIMATES_VERSION
from ...estimators.methods import AUTO, METHODS, choose
from ..limits import MAX_RESULTS
from ..records import content_key
from .document import Document, Source, read_document
from .mistakes import explain
from .recipe import Inputs, Recipe
from .settings import Settings
from .sweep import Axis, Changes, changed, read_axes


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of the sweep. Its keys hash what decides its numbers, and nothing else."""

    settings: Settings
    inputs: Inputs
    recipe: Recipe

    @cached_property
    def pilot_key(self) -> str:
        """Shared by cells that differ only in their points or in how many they take."""
        settings, estimator = self.settings, self.settings.simulation.estimator
        versions = {name: m.version for name, m in METHODS.items() if estimator in (AUTO, name)}
        method = estimator, versions, settings.simulation.options
        return content_key(self.recipe.key, settings.measures.targets, method, settings.seed)

    @cached_property
    def outcome_key(self) -> str:
        simulation = self.settings.simulation
        effort = simulation.points, simulation.sizes, simulation.replications, simulation.rtol
        return content_key(self.pilot_key, effort, self.settings.measures.asked, ESTIMATES_VERSION)


@dataclass(frozen=True)
class Study:
    document: Document
    axes: list[Axis]
    cells: list[Cell]
    """In the order of a C array over the axes."""


def load_study(source: Source) -> Study:
    """Read a study and all its inputs, or raise InputError at the first mistake in any cell."""
    document = read_document(source)
    axes = read_axes(document)
    every = [
        _validate(document, {key: value for part in parts for key, value in part.items()})
        for parts in itertools.product(*(axis.changes for axis in axes))
    ]
    _check_size(document, every)
    if axes:  # the cases, if there are any, are the last axis
        along = every[: len(axes[-1].changes)] if axes[-1].unlabelled else []
        axes[-1] = axes[-1].labelled([each.model_dump(exclude_none=True) for each in along])
    read: dict[str, Inputs] = {}
    tried: set[tuple[str, str]] = set()
    cells = []
    for settings in every:
        model = settings.model
        if (reading := model.reading) not in read:
            read[reading] = model.read(document.folder)
        cells.append(Cell(settings, read[reading], model.recipe(read[reading])))
        if (pair := (reading, settings.simulation.estimator)) not in tried:
            tried.add(pair)
            _try_model(document, cells[-1])
    return Study(document, axes, cells)


def _validate(document: Document, changes: Changes) -> Settings:
    try:
        return Settings.model_validate(changed(document.content, changes), context=changes.keys())
    except ValidationError as error:
        keys, cause = explain(error, Settings)
        dotted = ".".join(keys) + "."
        swept = (key for key in changes if dotted.startswith(f"{key}.") or key.startswith(dotted))
        raise document.error(_in_sweep(next(swept, None), keys), cause) from None


def _in_sweep(swept: str | None, keys: tuple[str, ...]) -> tuple[str, ...]:
    return keys if swept is None else ("sweep", max(swept, ".".join(keys), key=len))


def _check_size(document: Document, every: Collection[Settings]) -> None:
    targets = sum(len(at) or 1 for at in next(iter(every)).measures.asked.values())
    replications = max(settings.simulation.replications for settings in every)
    if len(every) * targets * replications > MAX_RESULTS:
        raise document.error(
            [],
            f"{len(every):,} cells x {targets:,} estimates x {replications:,} replications are "
            f"over the limit of {MAX_RESULTS:,} results. Split the study.",
        )


def _try_model(document: Document, cell: Cell) -> None:
    settings = cell.settings
    try:
        model = cell.recipe.build(cell.inputs)
        choose(settings.simulation.estimator, model, settings.measures.targets)
    except ValueError as error:
        raise document.error(["model"], str(error)) from None
