"""From nothing to a mixture that covers every way to the targets."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from ...arrays import Vector
from ...measures import Targets
from ...models import Model
from ...points import Draws, Sobol
from ..goals import Goals
from ..shares import powers_of_two
from .chains import climb, loosen
from .normals import Normals, clustered
from .scouts import Scouts
from .terrain import Cloud, losses_at

_CLUSTERS = 24
_MOST_COMPONENTS = 256
_ALIKE = 4.0  # points of the chains that say no more than one independent point
_ROUNDS = 3
_SCOUTED_APART = 100  # thresholds that are scouted differ this much in probability
_PLAIN = 1 / 16


@dataclass(frozen=True, eq=False)
class Survey:
    proposal: Normals
    goals: Goals
    cloud: Cloud
    """All the points that were drawn."""

    @cached_property
    def importance(self) -> Vector:
        """Each point's mass under the best proposal, up to a factor."""
        return _importance(self.goals, self.cloud)

    def doubtful_from(self, weights: Vector) -> float:
        """For a proposal that would give these weights to the points."""
        return self.goals.doubtful_from(self.cloud.losses, self.cloud.masses, weights)


@lru_cache(maxsize=1)  # `auto` tries several methods that all begin here
def survey(model: Model, targets: Targets, seed: int, samples: int) -> Survey:
    """`samples` is the number for each level of the climb, and half that for each update."""
    rng = Draws.pilot(Sobol, seed, 0, samples, "survey").generator()
    cloud = climb(model, targets, rng, samples)
    goals = Goals.of(targets, model.support, cloud.losses, cloud.masses)
    clouds = [cloud := loosen(model, goals, cloud, rng, samples)]
    proposal = Normals.around(np.zeros((1, model.dimension)))
    if len(picks := cloud.scores[_importance(goals, cloud) > 0]):
        proposal = Normals.around(clustered(picks, _CLUSTERS, 1 / _ALIKE, rng))
        proposal = _updated(proposal, goals, cloud, len(cloud.losses))
    proposal = _with_scouts(proposal, goals, cloud, Scouts(model, rng, samples))

    for number in range(1, _ROUNDS + 1):
        draws = Draws.pilot(Sobol, seed, number, 2 * samples, "survey")
        even = replace(proposal, shares=powers_of_two(proposal.shares**0.7))
        clouds.append(_draw(model, even, draws))
        cloud = _pooled(clouds, goals)
        goals = Goals.of(targets, model.support, cloud.losses, cloud.masses)
        proposal = _updated(proposal, goals, cloud, len(clouds[0].losses))
    return Survey(replace(proposal, shares=powers_of_two(proposal.shares)), goals, cloud)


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


def _with_scouts(proposal: Normals, goals: Goals, chains: Cloud, scouts: Scouts) -> Normals:
    """With a component at each point that matters, and that the proposal would serve badly.

    They go out for goals that are well apart, and to the far end, where a premium may lie.
    """
    far_end = [np.sort(chains.losses)[-20:][0]] if goals.premium.any() else []
    found, last = [], math.inf
    for threshold in np.unique([*goals.points, *far_end]):
        probability = float(chains.masses @ (chains.losses > threshold))
        if probability * _SCOUTED_APART > last and threshold < goals.points.max():
            continue
        points, last = scouts.points(threshold), probability
        radii = np.linalg.norm(points, axis=1)
        shares = special.ndtr(0.3 - radii)  # a point lies up to a mark beyond the threshold
        shares /= max(probability, shares.max(initial=1e-300))
        # A shift that is off by a distance g multiplies the variance by exp(g^2).
        misfits = np.log(proposal.weights(points, _PLAIN)) + radii**2 / 2
        found.append(points[(shares > 1e-4) & (shares**2 > np.exp(-2 * np.maximum(misfits, 0)))])
    most = _MOST_COMPONENTS // max(len(found), 1)
    means = np.vstack([proposal.means, *(points[:most] for points in found)])
    added = len(means) - len(proposal.means)
    shares = np.append(proposal.shares, np.full(added, 1 / max(added, 1)))
    return replace(proposal, means=means, shares=shares / shares.sum())


def _draw(model: Model, proposal: Normals, draws: Draws) -> Cloud:
    scores = proposal.draw(draws.points(model.dimension + 1), _PLAIN)
    keys, masses = draws.noise_keys(), proposal.weights(scores, _PLAIN) / len(draws)
    return Cloud(scores, keys, losses_at(model, scores, keys), masses)
