"""What the general methods have in common: a proposal q for the inputs, with the weights p / q.

Such a method is one function, `fit(model, pilot_sample, **options) -> Proposal`. Its trial, its
error estimate, its plan and its replications are the same for all.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arrays import Matrix, Vector, Words
from ..measures import Tail
from ..measures.tail import stacked
from ..models import LossModel
from ..numerics.logits import logit_of_normal
from ..points import Draws
from .normals import GaussianMixture
from .plan import Plan
from .sample import Sample
from .shares import DEFENSIVE_SHARE, allot


class Proposal(ABC):
    """A frozen dataclass of plain arrays and numbers, so that it can be stored."""

    @abstractmethod
    def points(self, model: Any, draws: Draws) -> Matrix:
        """The uniforms that `sample` reads."""

    @abstractmethod
    def sample(self, model: Any, points: Matrix, keys: Words) -> Sample:
        """With one call of the loss."""

    @abstractmethod
    def weights(self, model: Any, scores: Matrix) -> Vector:
        """p / q at any normal scores of the inputs. Only the pilot asks, so it may be rough."""

    @abstractmethod
    def work(self, model: Any) -> int:
        """The cost of drawing a sample, counted as the model counts that of its loss."""

    @property
    def weight_bound(self) -> float:
        return 1 / DEFENSIVE_SHARE

    @property
    def facts(self) -> dict[str, float]:
        return {}

    def defended(self, mixture: GaussianMixture) -> Self | None:
        """This proposal with half of its samples from the pilot's mixture, if it can be so."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class ProposalPlan(Plan):
    """A method narrows the type of `proposal`, by which a stored plan is read."""

    proposal: Proposal


def replicate(model: LossModel, plan: ProposalPlan, draws: Draws) -> Tail:
    points = plan.proposal.points(model, draws)
    sample = plan.proposal.sample(model, points, draws.noise_keys())
    tallies, count = [own.tally() for own in plan.each_output], len(model.each_output)
    tails = [sample.tail(tally, k) for k, tally in enumerate(tallies[:count])]
    return stacked([*tails, *map(Sample.tail, sample.recoveries(model), tallies[count:])])


@dataclass(frozen=True, eq=False, kw_only=True)
class Defensible(Proposal):
    """A proposal q_1 that rests on an assumption, such as that one index explains the loss.

    Where the pilot sample contradicts that, it becomes q = (q_1 + q_2) / 2, with q_2 the pilot's
    mixture of normals, whose weights are then at most twice those of the better of the two.
    """

    defence: GaussianMixture | None = None

    @abstractmethod
    def own_draw(self, points: Matrix) -> tuple[Matrix, Vector]:
        """Normal scores from q_1, and p / q_1 there."""

    @abstractmethod
    def own_weights(self, scores: Matrix) -> Vector: ...

    def points(self, model: LossModel, draws: Draws) -> Matrix:
        return draws.points(model.dimension + bool(self.defence))

    def sample(self, model: LossModel, points: Matrix, keys: Words) -> Sample:
        if self.defence is None:
            scores, weights = self.own_draw(points)
        else:
            chosen, points[:, 0] = allot(np.full(2, 0.5), points[:, 0])
            scores = np.empty((len(points), model.dimension))
            scores[chosen == 0] = self.own_draw(points[chosen == 0, :-1])[0]
            scores[chosen == 1] = self.defence.draw(points[chosen == 1])
            weights = self.weights(model, scores)
        return Sample.at(model, logit_of_normal(scores), keys, weights)

    def weights(self, model: LossModel, scores: Matrix) -> Vector:
        own = self.own_weights(scores)
        if self.defence is None:
            return own
        others = self.defence.weights(scores)
        return 2 * others * (own / np.maximum(own + others, 1e-300))

    def work(self, model: LossModel) -> int:
        own = 100 + (20 + model.dimension // 20) * model.dimension
        return own + (self.defence.work if self.defence else 0)

    @property
    def facts(self) -> dict[str, float]:
        return {"guarded": float(bool(self.defence))}

    def defended(self, mixture: GaussianMixture) -> Self:
        return replace(self, defence=mixture)
