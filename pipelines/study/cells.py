"""A study, checked and expanded into cells."""

import itertools
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pydantic import BaseModel, ValidationError

from ...estimators.laws import LAWS_VERSION
from ...estimators.measures import ESTIMATES_VERSION, by_component
from ...estimators.methods import AUTO, AUTO_VERSION, METHODS, OWN_VERSION, options_of
from ...estimators.models import MODEL_CLASSES
from ...estimators.points import POINTS_VERSION
from ..errors import InputError
from ..inputs.shipping import Shipped
from ..limits import MAX_CONTRIBUTIONS, MAX_RESULTS
from ..records import content_key
from ..store.contents import Wording
from .checks import Findings, ModelCheck, check_models
from .document import Document, Source, read_document
from .fit_specs import FITS_VERSION
from .mistakes import explain, not_one_of
from .own_estimator import OwnEstimator
from .own_model import OwnModelSettings
from .recipe import Inputs, Recipe
from .references import Bound, KeyedError, is_reference
from .section import Opened
from .settings import KINDS, Settings, schema_for
from .simulation import ANY_OWN
from .sweep import Axis, Changes, changed, read_axes


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of the sweep. Its keys hash what decides its numbers, and nothing else."""

    settings: Settings
    inputs: Inputs
    recipe: Recipe
    own_estimator: OwnEstimator | None = None
    findings: Findings = Findings()  # noqa: RUF009

    @property
    def estimator(self) -> str | OwnEstimator:
        return self.own_estimator or self.settings.simulation.built_in

    @property
    def components(self) -> tuple[str, ...]:
        return self.findings.components or self.inputs.components

    @property
    def codes(self) -> list[Shipped]:
        return [*self.inputs.codes, *(self.own_estimator.bound.codes if self.own_estimator else ())]

    @property
    def tail_versions(self) -> dict[str, int]:
        """The versions of the code that decides the cell's pilot and tails, by name.

        Under `auto` they include every estimator that could be tried on this class of model. A
        whole model of the user's may be of any class, and a component that runs alone too.
        """
        known, name = self.recipe.model_class, self.settings.simulation.built_in
        classes = [known] if known else MODEL_CLASSES
        is_auto = name == AUTO or bool(self.settings.measures.standalone_value_at_risk)
        methods = {
            f"estimator {key}": method.version
            for key, method in METHODS.items()
            if key == name
            or (is_auto and method.tried and any(issubclass(c, method.needs) for c in classes))
        }
        methods |= {f"estimator {AUTO}": AUTO_VERSION} if is_auto else {}
        methods |= {"own estimators": OWN_VERSION} if self.own_estimator else {}
        models = {f"model {each.__name__}": each.version for each in classes}
        return {"points": POINTS_VERSION, "laws": LAWS_VERSION} | models | methods

    @property
    def versions(self) -> dict[str, int]:
        """All that enter its keys."""
        fits = {"fits": FITS_VERSION} if self.inputs.fit_specs else {}
        return self.tail_versions | fits | {"estimates": ESTIMATES_VERSION}

    @cached_property
    def pilot_key(self) -> str:
        """Shared by cells that differ only in their points or in how many they take."""
        settings, simulation = self.settings, self.settings.simulation
        name = self.own_estimator.key if self.own_estimator else simulation.estimator
        method = name, simulation.own_options, simulation.per_target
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
    def codes(self) -> list[Shipped]:
        return list(dict.fromkeys(code for cell in self.cells for code in cell.codes))

    @property
    def packages(self) -> tuple[str, ...]:
        return tuple(sorted({name for cell in self.cells for name in cell.settings.model.packages}))


def load_study(source: Source, *, build: bool = True) -> Study:
    """Read a study and all its inputs, or raise InputError at the first mistake in any cell.

    Without `build` no model is tried out, and so no code of the user's is executed.
    """
    document = read_document(source)
    axes = read_axes(document)
    each = [
        {key: value for part in parts for key, value in part.items()}
        for parts in itertools.product(*(axis.changes for axis in axes))
    ]
    estimators = (changes.get("simulation.estimator") for changes in each)
    marks = [ANY_OWN] * any(map(is_reference, estimators))
    every = [_validate(document, changes, marks) for changes in each]
    with _blamed_on_model(document):
        cells = _read_cells(document, every, is_swept=bool(marks))
        cells = _tried_out(cells) if build else cells
    if axes:
        axes = read_axes(document, _names_in_results(cells))
        along = every[: len(axes[-1].changes)] if axes[-1].unlabelled else []  # the cases are last
        axes[-1] = axes[-1].labelled([_dumped(settings) for settings in along])
    _check_size(document, cells)
    return Study(document, axes, cells)


def _read_cells(document: Document, every: list[Settings], is_swept: bool) -> list[Cell]:
    read: dict[Hashable, Inputs] = {}
    estimators: dict[Hashable, OwnEstimator] = {}
    opened: Opened = {}
    cells = []
    for settings in every:
        model, simulation = settings.model, settings.simulation
        if (reading := model.reading) not in read:
            read[reading] = model.read(document.folder, opened)
        options = {k: v for k, v in simulation.options.items() if k not in simulation.own_options}
        if (own := repr((simulation.estimator, options))) not in estimators and simulation.is_own:
            bound = Bound.read(simulation.estimator, options, document.folder)
            estimators[own] = OwnEstimator(bound, is_swept)
        inputs = read[reading]
        cells.append(Cell(settings, inputs, model.recipe(inputs), estimators.get(own)))
    return cells


def _validate(document: Document, changes: Changes, marks: list[str]) -> Settings:
    try:
        content = changed(document.content, changes)
    except LookupError as error:
        raise document.error(["sweep", error.args[0]], error.args[1]) from None
    schema = schema_for(next(iter(KINDS.values())))  # any will say that [model] is missing
    if is_reference(content.get("model")):
        content["model"] = {"kind": content["model"]}
    if isinstance(model := content.get("model"), dict):
        if is_reference(kind := model.get("kind")):
            schema = schema_for(OwnModelSettings)
        elif isinstance(kind, str) and kind in KINDS:
            schema = schema_for(KINDS[kind].form_for(model))
        else:
            cause = "this is missing." if kind is None else not_one_of(kind, KINDS)
            raise document.error(["model", "kind"], cause)
    try:
        return schema.model_validate(content, context=[*changes, *marks])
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
    outputs = max(len(cell.findings.outputs) for cell in cells) or 1
    levels = sum(len(asked[name]) for name in by_component(asked))
    parts = max(len(cell.components) for cell in cells) * levels * outputs
    if parts * replications > MAX_CONTRIBUTIONS:
        raise document.error(
            ["measures", by_component(asked)[0]],
            f"{parts:,} contributions x {replications:,} replications are over the limit of "
            f"{MAX_CONTRIBUTIONS:,}. Group the book with group_by.",
        )
    targets = parts + outputs * sum(len(at) or 1 for at in asked.values())
    if len(cells) * targets * replications > MAX_RESULTS:
        raise document.error(
            [],
            f"{len(cells):,} cells x {targets:,} estimates x {replications:,} replications are "
            f"over the limit of {MAX_RESULTS:,} results. Split the study.",
        )


def _tried_out(cells: list[Cell]) -> list[Cell]:
    """With a check for each model that differs, and for each copy of a user's code."""
    checks: dict[Hashable, ModelCheck] = {}
    keys = []
    for cell in cells:
        simulation, model = cell.settings.simulation, cell.settings.model
        method = cell.estimator, simulation.own_options, simulation.per_target
        keys.append(key := (model.check_key(cell.recipe), method[0], method[2], *cell.codes))
        if key not in checks:
            targets = cell.settings.targets
            checks[key] = ModelCheck(model, cell.inputs, cell.recipe, targets, *method)
    found = dict(zip(checks, check_models(list(checks.values())), strict=True))
    taken = {option for findings in found.values() for option in findings.options}
    taken |= {option for name in METHODS for option in options_of(name)}
    if unused := {key for cell in cells for key in cell.settings.simulation.options} - taken:
        raise KeyedError(f'no estimator takes "{min(unused)}".', "simulation", "options")

    def informed(cell: Cell, findings: Findings) -> Cell:
        key = content_key(cell.recipe.key, findings.files) if findings.files else cell.recipe.key
        return replace(cell, recipe=replace(cell.recipe, key=key), findings=findings)

    return [informed(cell, found[key]) for cell, key in zip(cells, keys, strict=True)]


def _names_in_results(cells: list[Cell]) -> list[str]:
    """Those that only some studies have."""
    asked = cells[0].settings.measures.asked
    names = [*asked, *["attachment", "limit"] * ("layer" in asked)]
    return names + ["output"] * any(cell.findings.outputs for cell in cells)


def _dumped(section: Any) -> Any:
    """With the user's objects as they are, which pydantic's own dump would not know."""
    if isinstance(section, BaseModel):
        return {key: _dumped(value) for key, value in section if value is not None}
    return section


@contextmanager
def _blamed_on_model(document: Document) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except KeyedError as error:
        raise document.error(error.keys, str(error)) from None
    except ValueError as error:
        raise document.error(["model"], str(error)) from None
    except MemoryError:
        cause = "its tables are over the limit of the memory that there is. Make them smaller."
        raise document.error(["model"], cause) from None
