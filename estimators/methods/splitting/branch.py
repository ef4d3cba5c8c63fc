"""One branch: n paths that are split at fixed times, for each threshold in turn.

Algorithms 8 and 9 of Lam (2021). A branch goes stage by stage, so that it can be stored between
them. Its survivors' weights estimate the whole tail above the threshold without bias.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Vector
from ...measures import Flag, Tail
from ...models import Monotone, MonotoneForm
from ...points import Draws
from ..method import State
from ..plan import Plan
from ..sample import Sample
from .process import Paths, blocks_of, increments, inputs_of, origin, parents_of, paths_at

_CROWDED = 8  # times n: the most paths that a fixed factor may lead to
_MISHAPS = Flag.EXTINCT, Flag.THINNED


@dataclass(frozen=True, eq=False)
class Rung:
    threshold: float
    times: Vector
    """Rising to 1."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SplittingPlan(Plan):
    rungs: tuple[Rung, ...]
    """Each answers for the losses up to the next one's threshold."""
    factor: int
    """The children of each survivor, or 0 for a fixed effort of n."""


@dataclass(frozen=True)
class Population:
    paths: Paths
    weight: float
    """Of each path, such that the weights add up to n times the probability so far."""
    thinned: bool = False


def replicate(model: Monotone, plan: SplittingPlan, draws: Draws) -> Tail:
    state: State | Tail = {}
    while not isinstance(state, Tail):
        state = advance(model, plan, draws, state)
    return state


def advance(model: Monotone, plan: SplittingPlan, draws: Draws, state: State) -> State | Tail:
    """One time level further. A branch begins with an empty state, and ends as its tail."""
    rising, tail = model.monotone_form, plan.tally().tail(len(draws))
    number, level, weight, *mishaps = state["place"].tolist() if state else (0, 0, len(draws), 0, 0)
    number, level = int(number), int(level)
    paths = Paths(state["clocks"], state["heights"]) if level else origin(rising.dimension)
    tail = replace(tail, table=state["table"], parts=state["parts"]) if state else tail
    rung, stream = plan.rungs[number], draws.branch(number, level)
    now = split(rising, rung, level, Population(paths, weight), plan.factor, stream)
    mishaps = [mishaps[0] or not len(now.paths), mishaps[1] or now.thinned]

    place = number, level + 1, now.weight
    if level + 1 == len(rung.times) or not len(now.paths):
        top = plan.rungs[number + 1].threshold if number + 1 < len(plan.rungs) else math.inf
        found = as_sample(rising, now.paths.part(now.paths.heights <= top), now.weight)
        tail += replace(found.tail(plan.tally()), samples=0)
        place, now = (number + 1, 0, len(draws)), Population(origin(0), 0.0)
    if place[0] == len(plan.rungs):
        flags = frozenset(flag for flag, seen in zip(_MISHAPS, mishaps, strict=True) if seen)
        return replace(tail, flags=flags)
    return {
        "place": np.array([*place, *mishaps], np.float64),
        "clocks": now.paths.clocks,
        "heights": now.paths.heights,
        "table": tail.table,
        "parts": tail.parts,
    }


def split(
    rising: MonotoneForm, rung: Rung, level: int, old: Population, factor: int, draws: Draws
) -> Population:
    """The survivors at one of a rung's times, from those at the time before."""
    wanted = factor * len(old.paths) if factor and level else len(draws)
    count = min(wanted, _CROWDED * len(draws))  # fewer children weigh more, which keeps the mean
    parents = parents_of(len(old.paths), count, draws.generator())
    duration = float(np.diff(rung.times, prepend=0.0)[level])
    points, kept = draws.point_set_of(rising.dimension), []
    for rows in blocks_of(count, rising.dimension // 16 + 1):
        before = old.paths.part(parents[rows])
        uniforms = points.points(len(before), rows.start)
        clocks = before.clocks + increments(duration, uniforms)
        paths = paths_at(rising, clocks, level + 1 == len(rung.times), before.heights)
        kept.append(paths.part(paths.heights > rung.threshold))
    paths = Paths(
        np.concatenate([p.clocks for p in kept]), np.concatenate([p.heights for p in kept])
    )
    return Population(paths, old.weight * len(old.paths) / count, count < wanted)


def as_sample(rising: MonotoneForm, paths: Paths, weight: float) -> Sample:
    parts = rising.parts or rising.states
    weights = np.full(len(paths), weight)
    return Sample(paths.heights, weights, lambda rows: parts(inputs_of(paths.clocks[rows])))
