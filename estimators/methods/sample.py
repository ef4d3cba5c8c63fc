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

LEAF = 4096
"""The most samples that a method sees at once, so that memory does not grow with n."""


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


def curve_of(runs: Sequence[Sample], model: Model, targets: Targets) -> Curve:
    """Of independent runs of one size, on bins that suit them."""
    edges = edges_among(np.concatenate([run.losses for run in runs]), model.support, targets)
    return Curve([run.tail(Tally(edges)) for run in runs], model.support)
