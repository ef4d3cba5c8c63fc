"""What every pilot hands to the main run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..arrays import Vector
from ..measures import Curve, Estimates, MissedMass, Sections, Tail, Targets
from ..measures.edges import design_cuts, design_edges
from ..measures.tail import Tally
from ..models import Additive, Known, Model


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

    @classmethod
    def design(
        cls,
        model: Model,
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
                cuts = design_cuts(pilot, edges, targets.contributions, len(components))
            fields["sections"] = Sections(cuts, components)
        fields.setdefault("work", model.work)
        return cls(edges=edges, **fields)

    def tally(self) -> Tally:
        return Tally(self.edges, self.sections)

    def estimates(self, tails: Sequence[Tail], known: Known) -> Estimates:
        return Estimates(
            tails,
            known.support,
            known.moments,
            known.accuracy,
            weight_bound=self.weight_bound,
            missed=self.missed,
            sections=self.sections,
            stages=self.stages,
        )
