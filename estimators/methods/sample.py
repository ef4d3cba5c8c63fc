"""Samples that have one loss and one weight each, as most methods draw them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from ..arrays import Indices, Matrix, Vector, Words
from ..measures import Curve, Tail, Targets
from ..measures.edges import edges_among
from ..measures.tail import Tally
from ..models import Additive, Model
from ..points import Draws, Sobol

_REHEARSALS = 8


@dataclass(frozen=True)
class Sample:
    losses: Vector
    weights: Vector
    parts_of: Callable[[Indices], Matrix]
    """Called only for a model that is additive."""

    @classmethod
    def at(cls, model: Model, inputs: Matrix, keys: Words, weights: Vector) -> Self:
        additive = cast(Additive, model)
        losses = model.losses(inputs, keys)
        return cls(losses, weights, lambda rows: additive.parts(inputs[rows], keys[rows]))

    def tail(self, tally: Tally) -> Tail:
        tally.add(self.losses[:, None], self.weights[:, None])
        tally.add_parts(self.losses, self.weights, self.parts_of)
        return tally.tail(len(self.losses))


def rehearse(
    model: Model, targets: Targets, draw: Callable[[Draws], Sample], seed: int, samples: int
) -> Curve:
    """A small run of a finished proposal, which shows where the bins should go."""
    n = max(samples // _REHEARSALS, 1)
    runs = [draw(Draws.pilot(Sobol, seed, number, n, "rehearsal")) for number in range(_REHEARSALS)]
    return curve_of(runs, model, targets)


def curve_of(runs: Sequence[Sample], model: Model, targets: Targets) -> Curve:
    edges = edges_among(np.concatenate([run.losses for run in runs]), model.support, targets)
    return Curve([run.tail(Tally(edges)) for run in runs], model.support)
