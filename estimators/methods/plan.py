"""What every pilot hands to the main run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..arrays import Vector
from ..measures import Curve, MissedMass, Sections, Tail, TailEstimates, Targets
from ..measures.edges import design_cuts, design_edges
from ..measures.tail import Tally
from ..models import Additive, Known, LossModel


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
    """The bins, and what is missed, of each output after the first."""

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
        edges = np.array([floor]) if pilot is None else design_edges(pilot, targets, floor)
        if targets.contributions and isinstance(model, Additive):
            components, cuts = model.components, edges[:1]
            if pilot is not None and pilot.mass.any():
                cuts = design_cuts(pilot, edges, targets, len(components))
            fields["sections"] = Sections(cuts, components)
        fields.setdefault("work", model.work)
        return cls(edges=edges, **fields)

    @classmethod
    def for_outputs(
        cls,
        model: LossModel,
        targets: Targets,
        pilots: Sequence[Curve],
        missed: Sequence[MissedMass],
        **fields: Any,
    ) -> Self:
        """From a pilot's curve and what is missed, both by output."""
        first, *others = zip(model.each_output, pilots, missed, strict=True)
        shared = {"weight_bound": fields.get("weight_bound", 1.0)}
        further = (Plan.design(own, targets, c, missed=m, **shared) for own, c, m in others)
        return cls.design(
            first[0], targets, first[1], missed=first[2], further=tuple(further), **fields
        )

    @property
    def each_output(self) -> tuple["Plan", ...]:
        return self, *self.further

    def tally(self) -> Tally:
        return Tally(self.edges, self.sections)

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
