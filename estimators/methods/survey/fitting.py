"""From nothing to a mixture that covers every way to the targets."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Vector
from ...measures import Targets
from ...models import FactorDefaults, Model
from ...points import Draws, Sobol
from ..credit import missed_by
from ..goals import HARMLESS, USUAL_SAMPLES, Goals
from ..shares import powers_of_two
from .chains import climb, loosen
from .normals import Normals, clustered
from .parties import with_scouts
from .terrain import Cloud, losses_at

_CLUSTERS = 24
_ALIKE = 4.0  # points of the chains that say no more than one independent point
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Survey:
    proposal: Normals
    goals: Goals
    cloud: Cloud
    """All the points that were drawn."""
    unexplored_from: float
    """The loss from which on the scouts kept finding new ways, or a book is known to have more."""

    @cached_property
    def importance(self) -> Vector:
        """Each point's mass under the best proposal, up to a factor."""
        return _importance(self.goals, self.cloud)

    def doubtful_from(self, weights: Vector) -> float:
        """For a proposal that would give these weights to the points."""
        hidden_from = self.goals.doubtful_from(self.cloud.losses, self.cloud.masses, weights)
        return min(hidden_from, self.unexplored_from)


@lru_cache(maxsize=1)  # `auto` tries several methods that all begin here
def survey(model: Model, targets: Targets, seed: int, samples: int) -> Survey:
    """`samples` is the number for each level of the climb, and half that for each update."""
    rng = Draws.pilot(Sobol, seed, 0, samples, "survey").generator()
    cloud = climb(model, targets, rng, samples)
    goals = Goals.of(targets, model, cloud.losses, cloud.masses)
    clouds = [cloud := loosen(model, goals, cloud, rng, samples)]
    proposal = Normals.around(np.zeros((1, model.dimension)))
    if len(picks := cloud.scores[_importance(goals, cloud) > 0]):
        proposal = Normals.around(clustered(picks, _CLUSTERS, 1 / _ALIKE, rng))
        proposal = _updated(proposal, goals, cloud, len(cloud.losses))
    proposal, unexplored_from = with_scouts(model, proposal, goals, cloud, rng, samples)

    for number in range(1, _ROUNDS + 1):
        draws = Draws.pilot(Sobol, seed, number, 2 * samples, "survey")
        even = replace(proposal, shares=powers_of_two(proposal.shares**0.7))
        clouds.append(_draw(model, even, draws))
        cloud = _pooled(clouds, goals)
        goals = Goals.of(targets, model, cloud.losses, cloud.masses)
        proposal = _updated(proposal, goals, cloud, len(clouds[0].losses))
    proposal = replace(proposal, shares=powers_of_two(proposal.shares))
    if isinstance(model, FactorDefaults):
        losses = goals.points[~goals.mean]
        missed = missed_by(model, proposal.weights, losses, seed)
        if at := [x for x in losses if missed.at(x, USUAL_SAMPLES) > HARMLESS]:
            below = goals.below(min(at), cloud.losses, cloud.masses)
            unexplored_from = min(unexplored_from, below)
    return Survey(proposal, goals, cloud, unexplored_from)


def _updated(proposal: Normals, goals: Goals, cloud: Cloud, from_chains: int) -> Normals:
    wanted = _importance(goals, cloud)
    rows = np.flatnonzero(wanted > 1e-7 * wanted.sum())
    for _ in range(2 * bool(rows.size)):
        noise = np.where(rows < from_chains, _ALIKE, 1.0)
        proposal = proposal.refitted(cloud.scores[rows], wanted[rows], noise)
    return proposal


def _pooled(clouds: list[Cloud], goals: Goals) -> Cloud:
    """Each counts by its effective number of points. The first is that of the chains."""
    wanted = [_importance(goals, cloud) for cloud in clouds]
    sizes = np.array([w.sum() ** 2 / (w @ w) if w.any() else 1.0 for w in wanted])
    sizes[0] /= _ALIKE
    parts = zip(clouds, sizes / sizes.sum(), strict=True)
    return Cloud.joined([replace(cloud, masses=cloud.masses * part) for cloud, part in parts])


def _importance(goals: Goals, cloud: Cloud) -> Vector:
    return goals.importance(cloud.losses, cloud.masses)(cloud.losses) * cloud.masses


def _draw(model: Model, proposal: Normals, draws: Draws) -> Cloud:
    scores = proposal.draw(draws.points(model.dimension + 1))
    keys, masses = draws.noise_keys(), proposal.weights(scores) / len(draws)
    return Cloud(scores, keys, losses_at(model, scores, keys), masses)
