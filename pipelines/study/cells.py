"""A study, checked and expanded into cells."""

import itertools
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from pydantic import ValidationError

from ...estimators.laws import LAWS_VERSION
from ...estimators.measures import BY_COMPONENT, ESTIMATES_VERSION
from ...estimators.methods import AUTO, AUTO_VERSION, METHODS
from ...estimators.points import POINTS_VERSION
from ..errors import InputError
from ..limits import MAX_CONTRIBUTIONS, MAX_RESULTS
from ..records import content_key
from ..store.contents import Wording
from .checks import ModelCheck, check_models
from .document import Document, Source, read_document
from .fit_specs import FITS_VERSION
from .mistakes import explain, not_one_of
from .own_laws import codes_in
from .recipe import Inputs, Recipe
from .section import Opened
from .settings import KINDS, Settings, schema_for
from .sweep import Axis, Changes, changed, read_axes


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of the sweep. Its keys hash what decides its numbers, and nothing else."""

    settings: Settings
    inputs: Inputs
    recipe: Recipe

    @property
    def tail_versions(self) -> dict[str, int]:
        """The versions of the code that decides the cell's pilot and tails, by name.

        Under `auto` they include every estimator that could be tried on this class of model.
        """
        model_class, estimator = self.recipe.model_class, self.settings.simulation.estimator
        methods = {
            f"estimator {name}": method.version
            for name, method in METHODS.items()
            if name == estimator
            or (estimator == AUTO and method.tried and issubclass(model_class, method.needs))
        }
        methods |= {f"estimator {AUTO}": AUTO_VERSION} if estimator == AUTO else {}
        model = {f"model {model_class.__name__}": model_class.version}
        return {"points": POINTS_VERSION, "laws": LAWS_VERSION} | model | methods

    @property
    def versions(self) -> dict[str, int]:
        """All that enter its keys."""
        fits = {"fits": FITS_VERSION} if self.inputs.fit_specs else {}
        return self.tail_versions | fits | {"estimates": ESTIMATES_VERSION}

    @cached_property
    def pilot_key(self) -> str:
        """Shared by cells that differ only in their points or in how many they take."""
        settings, simulation = self.settings, self.settings.simulation
        method = simulation.estimator, simulation.own_options
        return content_key(
            self.recipe.key, settings.targets, method, settings.seed, self.tail_versions
        )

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

    @property
    def wording(self) -> Wording:
        """That of its kind, unless it sweeps over several."""
        first, *others = {cell.settings.model.wording for cell in self.cells}
        return Wording() if others else first

    @property
    def versions(self) -> dict[str, int]:
        return {name: number for cell in self.cells for name, number in cell.versions.items()}

    @property
    def packages(self) -> tuple[str, ...]:
        return tuple(sorted({name for cell in self.cells for name in cell.settings.model.packages}))


def load_study(source: Source, *, build: bool = True) -> Study:
    """Read a study and all its inputs, or raise InputError at the first mistake in any cell.

    Without `build` no model is tried out, and so no code of the user's is executed.
    """
    document = read_document(source)
    axes = read_axes(document)
    every = [
        _validate(document, {key: value for part in parts for key, value in part.items()})
        for parts in itertools.product(*(axis.changes for axis in axes))
    ]
    if axes:  # the cases, if there are any, are the last axis
        along = every[: len(axes[-1].changes)] if axes[-1].unlabelled else []
        axes[-1] = axes[-1].labelled([each.model_dump(exclude_none=True) for each in along])
    read: dict[Hashable, Inputs] = {}
    opened: Opened = {}
    cells = []
    for settings in every:
        model = settings.model
        with _blamed_on_model(document):
            if (reading := model.reading) not in read:
                read[reading] = model.read(document.folder, opened)
            cells.append(Cell(settings, read[reading], model.recipe(read[reading])))
    if build:
        with _blamed_on_model(document):
            check_models(_checks(cells))
    _check_size(document, cells)
    return Study(document, axes, cells)


def _validate(document: Document, changes: Changes) -> Settings:
    try:
        content = changed(document.content, changes)
    except LookupError as error:
        raise document.error(["sweep", error.args[0]], error.args[1]) from None
    schema = schema_for(next(iter(KINDS.values())))  # any will say that [model] is missing
    if isinstance(model := content.get("model"), dict):
        if not isinstance(kind := model.get("kind"), str) or kind not in KINDS:
            cause = "this is missing." if kind is None else not_one_of(kind, KINDS)
            raise document.error(["model", "kind"], cause)
        schema = schema_for(KINDS[kind].form_for(model))
    try:
        return schema.model_validate(content, context=changes.keys())
    except ValidationError as error:
        keys, cause = explain(error, schema, changes)
        dotted = ".".join(keys) + "."
        swept = (key for key in changes if dotted.startswith(f"{key}.") or key.startswith(dotted))
        raise document.error(_in_sweep(next(swept, None), keys), cause) from None


def _in_sweep(swept: str | None, keys: tuple[str, ...]) -> tuple[str, ...]:
    return keys if swept is None else ("sweep", max(swept, ".".join(keys), key=len))


def _check_size(document: Document, cells: Collection[Cell]) -> None:
    asked = next(iter(cells)).settings.measures.asked
    replications = max(cell.settings.simulation.replications for cell in cells)
    parts = max(len(cell.inputs.components) for cell in cells) * len(asked.get(BY_COMPONENT, ()))
    if parts * replications > MAX_CONTRIBUTIONS:
        raise document.error(
            ["measures", BY_COMPONENT],
            f"{parts:,} contributions x {replications:,} replications are over the limit of "
            f"{MAX_CONTRIBUTIONS:,}. Group the book with group_by.",
        )
    targets = parts + sum(len(at) or 1 for at in asked.values())
    if len(cells) * targets * replications > MAX_RESULTS:
        raise document.error(
            [],
            f"{len(cells):,} cells x {targets:,} estimates x {replications:,} replications are "
            f"over the limit of {MAX_RESULTS:,} results. Split the study.",
        )


def _checks(cells: list[Cell]) -> list[ModelCheck]:
    """One for each model that differs, and for each copy of a user's code, which it loads."""
    checks: dict[Hashable, ModelCheck] = {}
    for cell in cells:
        simulation, model = cell.settings.simulation, cell.settings.model
        key = model.check_key(cell.recipe), simulation.estimator, *codes_in(cell.inputs)
        if key not in checks:
            method = simulation.estimator, simulation.own_options
            checks[key] = ModelCheck(
                model, cell.inputs, cell.recipe, cell.settings.targets, *method
            )
    return list(checks.values())


@contextmanager
def _blamed_on_model(document: Document) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise document.error(["model"], str(error)) from None
    except MemoryError:
        cause = "its tables are over the limit of the memory that there is. Make them smaller."
        raise document.error(["model"], cause) from None
