"""Subset simulation (Au and Beck, 2001), and the Markov kernel by which it samples.

Each level starts chains from the points of the level before that exceed its threshold, and keeps
every state that they visit. The probabilities that result are rough, and only guide a proposal.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Matrix, Vector, Words
from ...measures import Targets
from ...models import LossModel, Support
from ..estimands import Potential, output_of
from ..levels import Level, climb
from .sample import Particles, losses_at, resampled, unit

STRIDE = 8  # a level is this many times rarer than the one before, and has chains of this length
_RAREST = 1e-40  # beyond it the scores are so large that a loss function seldom makes sense
_ACCEPTANCE = 0.35  # the rate at which the step sizes aim
_SWAPS = 0.2  # the share of the steps that try another failure region
_DECORRELATED = 0.6  # minus the log-autocorrelation between the states that `moved` keeps
_BURN_IN, _KEPT, _MOST_STEPS = 2, 3, 24  # states of `moved`, and the steps from one to the next


class Chains:
    """Parallel Metropolis chains for the density potential(L(z)) phi(z), one batch for each step.

    Every proposed move is reversible for phi, so it is accepted by the ratio of the potentials.
    """

    def __init__(self, model: LossModel, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._step_sizes = {False: 0.6, True: 0.9}  # by whether an axis is held
        self.decorrelation = 0.0
        """Minus the logarithm of the chains' correlation with their start, roughly."""

    def step(self, state: Particles, potential: Potential, held: Matrix | None = None) -> Particles:
        """A preconditioned Crank-Nicolson step, z' = sqrt(1 - s^2) z + s e (Cotter et al., 2013).

        With the unit row vector `held`, the step is orthogonal to it. The event constrains the
        chains least across their mean, so that longer steps are accepted there.
        """
        rng, old, count, is_held = self._rng, state.scores, len(state), held is not None
        sizes = np.minimum(self._step_sizes[is_held] * 2 ** rng.uniform(-1, 1, (count, 1)), 1)
        pulls = 1 - np.sqrt(1 - sizes**2)
        moves = sizes * rng.standard_normal(old.shape) - pulls * old
        scores = old + (moves if held is None else moves - (moves @ held.T) @ held)
        local = is_held | (rng.random(count) > _SWAPS)
        scores[~local] = _swapped(old[~local], rng)
        keys = np.where(rng.random(count) < 0.5, _fresh_keys(rng, count), state.keys)
        losses = losses_at(self._model, scores, keys)
        accepted = potential(losses) > rng.random(count) * potential(state.losses)

        rate = np.sum(accepted & local) / max(local.sum(), 1)
        self._step_sizes[is_held] = min(self._step_sizes[is_held] * math.exp(rate - _ACCEPTANCE), 2)
        self.decorrelation += float(np.mean((accepted & local) * pulls.T))
        return Particles(
            np.where(accepted[:, None], scores, old),
            np.where(accepted, keys, state.keys),
            np.where(accepted, losses.T, state.losses.T).T,
            state.masses,
        )


@dataclass(frozen=True, eq=False)
class Subset(Level):
    particles: Particles


def subsets(
    model: LossModel,
    targets: Targets,
    first: Particles,
    rng: np.random.Generator,
    output: int = 0,
    sign: int = 1,
) -> list[Subset]:
    """Levels with about as many points as the `first`, which is a sample of the whole law.

    They are levels of one output times a `sign`, and their particles have the losses of all.
    """
    chains, count = Chains(model, rng), math.ceil(len(first) / STRIDE)
    source = first

    def sample(threshold: float) -> Subset:
        nonlocal source

        def inside(losses: Array) -> Vector:
            return np.where(sign * output_of(losses, output) > threshold, 1.0, 0.0)

        found = source.part(inside(source.losses) > 0)
        if (probability := found.masses.sum()) < _RAREST:
            found = found.part(slice(0))
        elif len(found) < len(source):
            states = [found.part(np.resize(rng.permutation(len(found)), count))]
            while len(states) < STRIDE:
                states.append(chains.step(states[-1], inside))
            masses = np.full(count * STRIDE, probability / count / STRIDE)
            source = found = replace(Particles.joined(states), masses=masses)
        return Subset(threshold, sign * output_of(found.losses, output), found.masses, found)

    own = model.each_output[output]
    bounded = (targets.thresholds or targets.layers) and not (
        targets.levels or targets.deductibles or targets.variance
    )
    unlimited = not bounded or (targets.mean and own.moments.mean is None)
    farthest = targets.farthest(unlimited and own.moments.tail_index > 1)
    support = own.support if sign > 0 else Support(-own.support.high, -own.support.low)
    levels, _ = climb(
        sample, targets, support, start=-math.inf, stride=STRIDE, premiums_to=farthest
    )
    return [level for level in levels if level.probability]


def pooled(levels: list[Subset]) -> Particles:
    """As one sample, with each level's points up to the next one's threshold."""
    tops = [level.threshold for level in levels[1:]] + [math.inf]
    pairs = zip(levels, tops, strict=True)
    return Particles.joined([level.particles.part(level.losses <= top) for level, top in pairs])


def moved(
    model: LossModel,
    particles: Particles,
    potential: Potential,
    count: int,
    rng: np.random.Generator,
) -> Particles:
    """Resample and move (Gilks and Berzuini, 2001): `count` chains for potential(L(z)) phi(z).

    After many levels all points descend from a few, and would pass for so many failure regions.
    """
    weights = potential(particles.losses) * particles.masses
    chains, states = Chains(model, rng), [particles.part(resampled(weights, count))]
    for _ in range(_BURN_IN + _KEPT):
        state, goal = states[-1], chains.decorrelation + _DECORRELATED
        for number in range(_MOST_STEPS):
            axis = unit(state.scores.mean(axis=0, keepdims=True))
            state = chains.step(state, potential, axis if number % 2 else None)
            if chains.decorrelation > goal:
                break
        states.append(state)
    kept = Particles.joined(states[-_KEPT:])
    return replace(kept, masses=weights.sum() / len(kept) / potential(kept.losses))


def _swapped(scores: Matrix, rng: np.random.Generator) -> Matrix:
    """The largest score changes places with another, perhaps with both negated, or all are."""
    rows, kinds = np.arange(len(scores)), rng.integers(5, size=len(scores))
    first, second = np.abs(scores).argmax(axis=1), rng.integers(scores.shape[1], size=len(scores))
    new, signs = scores.copy(), np.where(kinds == 0, -1.0, 1.0)
    new[rows, first], new[rows, second] = signs * scores[rows, second], signs * scores[rows, first]
    return np.where(kinds[:, None] == 1, -scores, new)


def _fresh_keys(rng: np.random.Generator, count: int) -> Words:
    return rng.integers(2**64, size=count, dtype=np.uint64)
