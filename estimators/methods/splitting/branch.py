"""One branch: n paths that are split at fixed times, for each threshold in turn.

Algorithms 8 and 9 of Lam (2021). A branch goes stage by stage, so that it can be stored between
them. Its survivors' weights estimate the whole tail above the threshold without bias.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Indices, Mask, Matrix, Singles, Vector
from ...measures import Flag, Tail
from ...models import Monotone, MonotoneForm
from ...models.monotone import NotMonotone
from ...numerics.gamma import log_gamma_quantile
from ...numerics.logits import logit
from ...points import Draws
from ..method import State
from ..plan import Plan
from ..sample import Sample

MAX_GROWTH = 8  # times n: the most paths that a fixed factor may lead to, which bounds the memory
_EARLIEST = 1e-26  # inputs start at this tail probability, and not at infinity
_BLOCK_VALUES = 2**15  # paths x inputs that stay in the cache
_FLAGS = Flag.EXTINCT, Flag.THINNED


@dataclass(frozen=True, eq=False)
class SplittingTimes:
    threshold: float
    times: Vector
    """Rising to 1."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SplittingPlan(Plan):
    timings: tuple[SplittingTimes, ...]
    """Each answers for the losses up to the next one's threshold."""
    factor: int
    """The children of each survivor, or 0 for a fixed effort of n."""


@dataclass(frozen=True)
class GammaPaths:
    """Paths of the gamma process at one time."""

    gammas: Singles
    """G by path and input."""
    losses: Vector
    """The loss, or before time 1 the model's bound on it."""

    def __len__(self) -> int:
        return len(self.losses)

    def part(self, rows: Indices | Mask) -> "GammaPaths":
        return GammaPaths(self.gammas[rows], self.losses[rows])


@dataclass(frozen=True)
class Population:
    paths: GammaPaths
    weight: float
    """Of each path, such that the weights add up to n times the probability so far."""
    thinned: bool = False


def replicate(model: Monotone, plan: SplittingPlan, draws: Draws) -> Tail:
    state: State | Tail = {}
    while not isinstance(state, Tail):
        state = advance(model, plan, draws, state)
    return state


def advance(model: Monotone, plan: SplittingPlan, draws: Draws, state: State) -> State | Tail:
    """One stage further. A branch begins with an empty state, and ends as its tail."""
    form, tail = model.monotone_form, plan.tally().tail(len(draws))
    number, stage, weight, *flagged = state["place"].tolist() if state else (0, 0, len(draws), 0, 0)
    number, stage = int(number), int(stage)
    paths = GammaPaths(state["clocks"], state["heights"]) if stage else origin(form.dimension)
    if state:
        kept = (state["kept"],) if "kept" in state else ()
        tail = replace(tail, table=state["table"], parts=state["parts"], kept=kept)
    timing, stream = plan.timings[number], draws.branch(number, stage)
    now = split(form, timing, stage, Population(paths, weight), plan.factor, stream)
    flagged = [flagged[0] or not len(now.paths), flagged[1] or now.thinned]

    place = number, stage + 1, now.weight
    if stage + 1 == len(timing.times) or not len(now.paths):
        top = plan.timings[number + 1].threshold if number + 1 < len(plan.timings) else math.inf
        found = as_sample(form, now.paths.part(now.paths.losses <= top), now.weight)
        tail += replace(found.tail(plan.tally()), samples=0)
        place, now = (number + 1, 0, len(draws)), Population(origin(0), 0.0)
    if place[0] == len(plan.timings):
        flags = frozenset(flag for flag, seen in zip(_FLAGS, flagged, strict=True) if seen)
        return replace(tail, flags=flags)
    following: State = {  # the keys are part of the format of a store
        "place": np.array([*place, *flagged], np.float64),
        "clocks": now.paths.gammas,
        "heights": now.paths.losses,
        "table": tail.table,
        "parts": tail.parts,
    }
    return following | {"kept": np.concatenate(tail.kept)} if tail.kept else following


def split(
    form: MonotoneForm,
    timing: SplittingTimes,
    stage: int,
    old: Population,
    factor: int,
    draws: Draws,
) -> Population:
    """The survivors at one of a threshold's times, from those at the time before."""
    wanted = factor * len(old.paths) if factor and stage else len(draws)
    count = min(wanted, MAX_GROWTH * len(draws))  # fewer children weigh more, which keeps the mean
    parents = parents_of(len(old.paths), count, draws.generator())
    duration = float(np.diff(timing.times, prepend=0.0)[stage])
    points, kept = draws.point_set_of(form.dimension), []
    for rows in blocks_of(count, form.dimension // 16 + 1):
        before = old.paths.part(parents[rows])
        uniforms = points.points(len(before), rows.start)
        gammas = before.gammas + increments(duration, uniforms)
        paths = paths_at(form, gammas, stage + 1 == len(timing.times), before.losses)
        kept.append(paths.part(paths.losses > timing.threshold))
    paths = GammaPaths(
        np.concatenate([p.gammas for p in kept]), np.concatenate([p.losses for p in kept])
    )
    return Population(paths, old.weight * len(old.paths) / count, count < wanted)


def as_sample(form: MonotoneForm, paths: GammaPaths, weight: float) -> Sample:
    parts = form.parts or form.states
    weights = np.full(len(paths), weight)
    return Sample(
        paths.losses,
        weights,
        lambda rows: parts(inputs_of(paths.gammas[rows])),
        lambda rows: form.drivers(inputs_of(paths.gammas[rows])),
    )


def origin(dimension: int) -> GammaPaths:
    return GammaPaths(np.zeros((1, dimension), np.float32), np.array([np.inf]))


def inputs_of(gammas: Singles) -> Matrix:
    return -np.log(np.expm1(np.clip(gammas.astype(np.float64), _EARLIEST, 700)))


def increments(duration: float, uniforms: Matrix) -> Singles:
    out = np.empty(uniforms.shape, np.float32)
    for rows in blocks_of(*uniforms.shape):
        out[rows] = np.exp(np.maximum(log_gamma_quantile(duration, logit(uniforms[rows])), -80))
    return out


def paths_at(form: MonotoneForm, gammas: Singles, final: bool, before: Vector) -> GammaPaths:
    """`before` are the losses that the same paths had earlier, which they must not exceed."""
    loss_of = form.losses if final else form.majorant or form.losses
    blocks = (loss_of(inputs_of(gammas[rows])) for rows in blocks_of(len(gammas), form.dimension))
    losses = np.concatenate([np.empty(0), *blocks])
    # A few may be down to rounding.
    if np.sum(losses > before + 1e-4 * np.abs(before)) > 2 + len(losses) / 200:
        raise NotMonotone("far in the tail it fell as they rose")
    return GammaPaths(gammas, losses)


def blocks_of(count: int, dimension: int) -> list[slice]:
    size = max(_BLOCK_VALUES // dimension, 16)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def parents_of(survivors: int, children: int, rng: np.random.Generator) -> Indices:
    """Each survivor has as many children as any other on average, and within one of that."""
    places = (np.arange(children) + rng.random()) * (survivors / children)
    return rng.permutation(survivors)[np.minimum(places.astype(np.int64), survivors - 1)]
