"""What every pilot hands to the main run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..arrays import Vector
from ..measures import Curve, MissedMass, Sections, Tail, TailEstimates, Targets
from ..measures.edges import design_cuts, design_edges
from ..measures.tail import Tally
from ..measures.treaties import treaty_targets
from ..models import Additive, Ceding, Components, Known, LossModel

# A plan serves another model up to this many times the variance that it has on its own. A pilot
# knows either only to a factor of two or so.
_COST_RATIO = 8


class Unsuited(Exception):
    """A plan would serve another model badly. The argument says why."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Plain arrays and numbers, so that it can be stored. A method's own plan extends it."""

    edges: Vector
    """The bins that all replications share."""
    sections: Sections | None = None
    work: int = 1
    """The rough cost of a sample, counted as the model counts its own."""
    stages: int = 1
    """How many times the loss is worked out for a sample."""
    weight_bound: float = 1.0
    """The most that one sample can weigh."""
    facts: dict[str, float] = field(default_factory=dict)
    """What the pilot found out that a user may want to know."""
    missed: MissedMass = field(default_factory=MissedMass)
    further: tuple["Plan", ...] = ()
    """The bins, and what is missed, of each output after the first, and then of each treaty."""
    targets: Vector = field(default_factory=lambda: np.empty(0))
    """The edges that the study names, at which rounding changes nothing."""
    inputs: int = 0
    """The model's dimension."""
    cost: float = math.nan
    """The relative variance that the pilot found, on a scale of the method's own. A plan that has
    one can be tried on another model."""
    keeps_samples: bool = field(default=False, metadata={"stored": False})

    @classmethod
    def design(
        cls,
        model: LossModel,
        targets: Targets,
        pilot: Curve | None,
        floor: float = -math.inf,
        **fields: Any,
    ) -> Self:
        """With bins from `floor` up, to suit a pilot's curve. A constant loss needs no pilot."""
        targets = replace(targets, causes=targets.for_loss(model).causes)
        edges = np.array([floor]) if pilot is None else design_edges(pilot, targets, floor)
        if columns := sum((sections := _sections_for(model, targets, edges[:1])).widths):
            if pilot is not None and pilot.mass.any():
                sections = replace(sections, cuts=design_cuts(pilot, edges, targets, columns))
            fields["sections"] = sections
        fields.setdefault("work", model.work)
        named = np.array([*targets.losses, *(layer.exhaustion for layer in targets.layers)])
        return cls(edges=edges, targets=named, inputs=model.dimension, **fields)

    @classmethod
    def for_outputs(
        cls,
        model: LossModel,
        targets: Targets,
        pilots: Sequence[Curve],
        missed: Sequence[MissedMass],
        **fields: Any,
    ) -> Self:
        """From a pilot's curve and what is missed, both for each loss that is `tallied`."""
        first, *others = zip(tallied(model, targets), pilots, missed, strict=True)
        shared = {"weight_bound": fields.get("weight_bound", 1.0)}
        further = (Plan.design(*aim, c, missed=m, **shared) for aim, c, m in others)
        return cls.design(*first[0], first[1], missed=first[2], further=tuple(further), **fields)

    @property
    def each_output(self) -> tuple["Plan", ...]:
        return self, *self.further

    def check_cost(self, cost: float) -> None:
        """Raises Unsuited, given the plan's cost on another model."""
        if not cost <= _COST_RATIO * self.cost:
            ratio = cost / self.cost if self.cost else math.inf
            raise Unsuited(f"would have {ratio:.2g} times its variance")

    def tally(self) -> Tally:
        return Tally(self.edges, self.sections, self.keeps_samples)

    def estimates(self, tails: Sequence[Tail], known: Known) -> TailEstimates:
        return TailEstimates(
            tails,
            known.support,
            known.moments,
            known.accuracy,
            weight_bound=self.weight_bound,
            missed=self.missed,
            sections=self.sections,
            stages=self.stages,
        )


def tallied(model: LossModel, targets: Targets) -> list[tuple[LossModel, Targets]]:
    """The losses that have a tail, with their targets: the outputs, and what each treaty pays."""
    caps = model.treaty_caps if isinstance(model, Ceding) and model.recoveries else ()
    treaties = zip(model.recoveries, map(treaty_targets, caps), strict=True)
    return [*((own, targets) for own in model.each_output), *treaties]


def _sections_for(model: LossModel, targets: Targets, cuts: Vector) -> Sections:
    """With the columns that the targets call for."""
    components = Components(np.empty(0), np.empty(0))
    if targets.contributions and isinstance(model, Additive):
        components = model.components
    drivers = model.driver_count if targets.tail_scenarios else 0
    candidates = model.candidates if targets.increments else 0
    causes = model.causes if targets.causes and isinstance(model, Additive) else None
    return Sections(cuts, components, drivers, candidates, causes=causes)
