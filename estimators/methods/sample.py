"""Samples that have one loss and one weight each, as most methods draw them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array, Indices, Matrix, Vector, Words
from ..measures import Curve, Tail, Targets
from ..measures.edges import edges_among
from ..measures.tail import Tally
from ..models import Additive, Ceding, LossModel
from ..models.capabilities import PartsOf

LEAF = 4096
"""The most samples that a method sees at once, so that memory does not grow with n."""


def _no_columns(rows: Indices) -> Matrix:
    return np.empty((len(rows), 0))


@dataclass(frozen=True)
class Sample:
    losses: Array
    """A vector, or for a model with outputs a matrix."""
    weights: Vector
    parts_of: PartsOf = _no_columns
    drivers_of: Callable[[Indices], Matrix] = _no_columns
    causes_of: PartsOf = _no_columns

    @classmethod
    def at(cls, model: LossModel, inputs: Matrix, keys: Words, weights: Vector) -> Self:
        def drivers_of(rows: Indices) -> Matrix:
            return model.drivers(inputs[rows])

        if not isinstance(model, Additive):
            return cls(model.losses(inputs, keys), weights, _no_columns, drivers_of)
        losses, parts_of = model.with_parts(inputs, keys)
        return cls(
            losses, weights, parts_of, drivers_of, lambda x: model.cause_parts(inputs[x], keys[x])
        )

    def of_output(self, k: int) -> "Sample":
        if self.losses.ndim == 1:
            return self
        return Sample(
            np.ascontiguousarray(self.losses[:, k]),
            self.weights,
            lambda rows: self.parts_of(rows)[:, k].copy(),
            causes_of=lambda rows: self.causes_of(rows)[:, k].copy(),
        )

    def recoveries(self, model: LossModel) -> list["Sample"]:
        """What each of the model's treaties pays."""
        if not (isinstance(model, Ceding) and model.recoveries):
            return []
        paid = model.recoveries_in(self.parts_of(np.arange(len(self.weights))))
        return [Sample(each, self.weights) for each in paid.T.copy()]

    def tail(self, tally: Tally, output: int = 0) -> Tail:
        """Of one output. A tally that keeps the samples gets the losses of all."""
        own = self.of_output(output)
        tally.add(own.losses[:, None], own.weights[:, None])
        tally.add_parts(own.losses, own.weights, own.parts_of)
        tally.add_causes(own.losses, own.weights, own.causes_of)
        tally.add_drivers(own.losses, own.weights, self.drivers_of)
        tally.keep(self.losses, self.weights, self.drivers_of)
        return tally.tail(len(self.losses))


def curve_of(runs: Sequence[Sample], model: LossModel, targets: Targets) -> Curve:
    """Of independent runs of one size, on bins that suit them."""
    edges = edges_among(np.concatenate([run.losses for run in runs]), model.support, targets)
    return Curve([run.tail(Tally(edges)) for run in runs], model.support)
