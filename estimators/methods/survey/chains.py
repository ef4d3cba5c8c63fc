"""Climbing into the tail by subset simulation (Au and Beck, 2001).

Each level keeps the largest quarter of the losses, and grows them back to the full number by Markov
chains that stay above the level. The estimates are rough, and serve only to build a proposal.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Vector
from ...measures import Targets
from ...measures.targets import exceedance
from ...models import Model
from ..goals import Goals
from .terrain import Cloud, losses_at
from .walkers import Walkers, fresh_keys

_GROWTH = 4
_RAREST = 1e-40
_LEFT_OUT = 0.02  # of a premium, above the last level
_MOST_STEPS = 16  # for the walkers to forget as much as one `_FORGET`
_FORGET = 0.6


def climb(model: Model, targets: Targets, rng: np.random.Generator, count: int) -> Cloud:
    """Points from the whole law, about as many for each level as for the first."""
    scores, keys = rng.standard_normal((count, model.dimension)), fresh_keys(rng, count)
    top = Cloud(scores, keys, losses_at(model, scores, keys), np.full(count, 1 / count))
    walkers, passed = Walkers(model, rng), list[Cloud]()
    while True:
        level = float(np.quantile(top.losses, 1 - 1 / _GROWTH, method="lower"))
        if level == top.losses.max():  # an atom, which is the next level if anything is below it
            level = float(np.nextafter(level, -np.inf))
        above = top.losses > level
        if above.all() or top.masses.sum() < _RAREST or _is_enough(model, targets, passed, top):
            return Cloud.joined([*passed, top])
        passed.append(top.part(~above))
        seeds = np.resize(rng.permutation(np.flatnonzero(above)), math.ceil(count / _GROWTH))
        states = [top.part(seeds)]
        walkers.start(states[0])
        for _ in range(_GROWTH - 1):
            walkers.walk(partial(_is_above, level))
            states.append(Cloud(walkers.scores, walkers.keys, walkers.losses, states[0].masses))
        masses = np.full(len(seeds) * _GROWTH, top.masses[above].sum() / len(seeds) / _GROWTH)
        top = replace(Cloud.joined(states), masses=masses)


def loosen(model: Model, goals: Goals, cloud: Cloud, rng: np.random.Generator, count: int) -> Cloud:
    """Replace the points that count for some goal by others that have forgotten their ancestors.

    After many levels all points descend from a few, and would pass for so many ways to the loss.
    """
    height = goals.importance(cloud.losses, cloud.masses)
    wanted = height(cloud.losses) * cloud.masses
    if not wanted.any():
        return cloud
    size, total = math.ceil(count / _GROWTH), wanted.sum()
    picks = np.searchsorted(np.cumsum(wanted), total * (np.arange(size) + 0.5) / size)
    walkers, states = Walkers(model, rng), []
    state = cloud.part(picks)
    for _ in range(2 + _GROWTH):
        walkers.start(state, stiff=True)
        goal = walkers.forgotten + _FORGET
        for _ in range(_MOST_STEPS):
            if walkers.forgotten < goal:
                walkers.walk(height)
        masses = total / (size * _GROWTH) / height(walkers.losses)
        states.append(state := Cloud(walkers.scores, walkers.keys, walkers.losses, masses))
    return Cloud.joined([cloud.part(wanted == 0), *states[-_GROWTH:]])


def _is_above(level: float, losses: Vector) -> Vector:
    return (losses > level).astype(np.float64)


def _is_enough(model: Model, targets: Targets, passed: list[Cloud], top: Cloud) -> bool:
    """Whether the top level lies beyond every target, and holds little of any premium."""
    if top.masses.sum() > min(map(exceedance, targets.levels), default=1.0):
        return False
    losses = np.concatenate([cloud.losses for cloud in (*passed, top)])
    masses = np.concatenate([cloud.masses for cloud in (*passed, top)])
    goals = Goals.of(targets, model, losses, masses)
    shares = top.masses @ goals.relative(losses, masses)[-len(top.losses) :]
    reached = np.mean(top.losses[:, None] > goals.points, axis=0) > 0.5
    return bool((reached & (~goals.premium | (shares < _LEFT_OUT))).all())
