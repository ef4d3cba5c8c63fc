"""A study, and its cells with their keys."""

from dataclasses import dataclass
from functools import cached_property

from ...estimators.laws import LAWS_VERSION
from ...estimators.measures import ESTIMATES_VERSION
from ...estimators.measures.rounding import TAILS_VERSION
from ...estimators.methods import AUTO, AUTO_VERSION, METHODS, OWN_VERSION
from ...estimators.methods.surrogate import SURROGATE, SURROGATE_VERSION, Budget
from ...estimators.models import MODEL_CLASSES
from ...estimators.points import POINTS_VERSION
from ..inputs.shipping import Shipped
from ..records import content_key
from ..store.contents import DRAW_REPLICATIONS, DrawEntry, Entry, Wording
from .checks import Findings
from .document import Document
from .fit_specs import FITS_VERSION
from .own_estimator import OwnEstimator
from .recipe import Inputs, Recipe
from .settings import Settings
from .sweep import Axis
from .uncertainty import DRAWS_VERSION

_ON_FAILURE = "timeout", "on_failure"  # the settings that change no value which a function gives


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of the sweep. Its keys hash what decides its numbers, and nothing else."""

    settings: Settings
    inputs: Inputs
    recipe: Recipe
    own_estimator: OwnEstimator | None = None
    findings: Findings = Findings()  # noqa: RUF009
    base: "Cell | None" = None
    """The cell of which this is a scenario, if that has another model."""

    @property
    def estimator(self) -> str | OwnEstimator:
        return self.own_estimator or self.settings.simulation.built_in

    @property
    def budget(self) -> Budget | None:
        """Once its model has been tried out."""
        own = self.settings.simulation.max_evaluations, self.settings.simulation.replications
        return next(
            (x for x in self.findings.budgets if (x.evaluations, x.replications) == own), None
        )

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
        if self.settings.simulation.max_evaluations:
            methods = {f"estimator {SURROGATE}": SURROGATE_VERSION}
        models = {f"model {each.__name__}": each.version for each in classes}
        common = {"points": POINTS_VERSION, "laws": LAWS_VERSION, "tails": TAILS_VERSION}
        return common | models | methods

    @property
    def versions(self) -> dict[str, int]:
        """All that enter its keys."""
        fits = {"fits": FITS_VERSION} if self.inputs.fit_specs else {}
        fits |= {"draws": DRAWS_VERSION} if self.settings.uncertainty else {}
        return self.tail_versions | fits | {"estimates": ESTIMATES_VERSION}

    @cached_property
    def evaluations_key(self) -> str:
        """Shared by cells that differ only in their budgets, or in how they treat a failure."""
        if not self.settings.simulation.max_evaluations:
            return ""
        own = {key: x for key, x in self.recipe.settings.items() if key not in _ON_FAILURE}
        model = self.inputs.key, own, self.findings.files
        return content_key(model, self.settings.targets, self.settings.seed, self.tail_versions)

    @cached_property
    def pilot_key(self) -> str:
        """Shared by cells that differ only in their points or in how many they take."""
        settings, simulation = self.settings, self.settings.simulation
        if self.evaluations_key:  # whose pilot may be cut short
            budget = simulation.max_evaluations, simulation.replications
            return content_key(self.evaluations_key, self.recipe.key, budget)
        name = self.own_estimator.key if self.own_estimator else simulation.estimator
        method = name, simulation.own_options, simulation.per_target
        own = self.recipe.key, settings.targets, method, settings.seed, self.tail_versions
        return content_key(*own, self.base.pilot_key) if self.base else content_key(*own)

    @cached_property
    def outcome_key(self) -> str:
        simulation = self.settings.simulation
        effort = simulation.points, simulation.sizes, simulation.replications, simulation.rtol
        return content_key(self.pilot_key, effort, self.settings.measures.asked, ESTIMATES_VERSION)

    @cached_property
    def entry(self) -> Entry:
        simulation = self.settings.simulation
        effort = simulation.points, tuple(simulation.sizes), simulation.replications
        return Entry(self.pilot_key, self.outcome_key, *effort, self.evaluations_key)

    @cached_property
    def draws(self) -> DrawEntry | None:
        """The keys do not depend on how many draws there are, so more build on those before."""
        uncertainty, specs = self.settings.uncertainty, self.inputs.fit_specs
        if uncertainty is None or specs is None:
            return None
        simulation, asked = self.settings.simulation, self.settings.measures.asked
        effort = simulation.points, uncertainty.sizes(simulation), DRAW_REPLICATIONS
        how = specs.origins_key, uncertainty.reflect_shape, DRAWS_VERSION
        pilot = content_key(self.pilot_key, how)
        outcome = content_key(pilot, effort, uncertainty.rtol, asked, ESTIMATES_VERSION)
        return DrawEntry(pilot, outcome, *effort)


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
    def scenarios(self) -> int:
        """How many there are, with the base."""
        return len(self.axes[-1].changes) if self.document.content.get("scenarios") else 0

    @property
    def bootstrap(self) -> int:
        """How many draws a cell has."""
        uncertainty = self.cells[0].settings.uncertainty
        return uncertainty.bootstrap if uncertainty else 0

    @property
    def versions(self) -> dict[str, int]:
        return {name: number for cell in self.cells for name, number in cell.versions.items()}

    @property
    def codes(self) -> list[Shipped]:
        return list(dict.fromkeys(code for cell in self.cells for code in cell.codes))

    @property
    def packages(self) -> tuple[str, ...]:
        return tuple(sorted({name for cell in self.cells for name in cell.settings.model.packages}))
