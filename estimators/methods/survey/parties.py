"""Adding to a proposal the ways to the loss that the chains missed.

Where one party of scouts finds several ways that matter there may be more, so a fresh one goes out.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ...arrays import Matrix, Vector
from ...models import Model
from ..goals import Goals
from .normals import Normals
from .scouts import Scouts
from .terrain import Cloud

_PARTIES, _SEVERAL = 5, 3
_MOST_COMPONENTS = 256
_SCOUTED_APART = 100  # thresholds that are scouted differ this much in probability
_SLIGHT, _GRAVE = 1e-4, 5e-3  # shares of a goal: too small for a component, too large to miss
_HIDDEN = 9.0  # the misfit at which a usual run would have about one sample near a point
_KNOWN = 4.0  # the squared distance within which a point is no new way


def with_scouts(
    model: Model, proposal: Normals, goals: Goals, chains: Cloud, rng: np.random.Generator, n: int
) -> tuple[Normals, float]:
    """The proposal with more components, and the loss from which on it may still lack some."""
    added, unexplored_from = np.empty((0, model.dimension)), math.inf
    for _ in range(_PARTIES):
        found, grave = [], list[float]()
        for threshold, points, shares in _sightings(Scouts(model, rng, n), goals, chains):
            # A shift that is off by a distance g has the misfit g^2 / 2, and exp(g^2) the variance.
            misfits = np.log(proposal.weights(points)) + np.square(points).sum(axis=1) / 2
            gaps = np.square(points[:, None] - added).sum(axis=2).min(axis=1, initial=math.inf)
            wanted = (shares > np.maximum(np.exp(-np.maximum(misfits, 0)), _SLIGHT)) & (
                gaps > _KNOWN
            )
            found.append(points[wanted])
            grave += [threshold] * int(np.sum(wanted & (shares > _GRAVE) & (misfits > _HIDDEN)))
        most = (_MOST_COMPONENTS - len(added)) // max(len(found), 1)
        added = np.vstack([added, *(points[:most] for points in found)])
        if len(grave) < _SEVERAL:
            break
    else:
        unexplored_from = goals.below(min(grave), chains.losses, chains.masses)
    shares = np.append(proposal.shares, np.full(len(added), 1 / max(len(added), 1)))
    means = np.vstack([proposal.means, added])
    return replace(proposal, means=means, shares=shares / shares.sum()), unexplored_from


def _sightings(
    scouts: Scouts, goals: Goals, chains: Cloud
) -> Iterator[tuple[float, Matrix, Vector]]:
    """Thresholds, with the points beyond each and the share of a goal that may lie behind those.

    Scouts go out for goals that are well apart, and to the far end, where a premium may lie.
    """
    far_end = [np.sort(chains.losses)[-20:][0]] if goals.premium.any() else []
    last = math.inf
    for threshold in np.unique([*goals.points, *far_end]):
        probability = float(chains.masses @ (chains.losses > threshold))
        if probability * _SCOUTED_APART > last and threshold < goals.points.max():
            continue
        points, last = scouts.points(threshold), probability
        # A point lies up to a mark beyond the threshold.
        shares = special.ndtr(0.3 - np.linalg.norm(points, axis=1))
        yield threshold, points, shares / max(probability, shares.max(initial=1e-300))
    if far_end:  # a loss that is rarer still, but so large that it counts
        points, shares = scouts.steepest(goals.importance(chains.losses, chains.masses))
        yield far_end[0], points, shares / shares.max(initial=1.0)
