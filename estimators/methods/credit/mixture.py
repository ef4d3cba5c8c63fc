"""Lines that share the samples of a replication, each answering for a band of losses."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...measures import Tail, Targets
from ...models import FactorDefaults
from ...points import Draws
from ..plan import Plan
from ..shares import allot, powers_of_two
from .ladder import Ladder, Tactics
from .sampling import WEIGHT_BOUND, Line, dimension, follow

_BRIDGE = 1 / 8  # the claim on samples of a rung without a target of its own


@dataclass(frozen=True, eq=False, kw_only=True)
class MixturePlan(Plan):
    lines: tuple[Line, ...] = ()
    shares: Vector
    bands: Matrix
    """By line, the losses (above, up to) that it is responsible for."""


def calibrate(model: FactorDefaults, targets: Targets, seed: int, tactics: Tactics) -> MixturePlan:
    if not len(model.obligors):
        return MixturePlan.design(model, targets, None, shares=np.ones(1), bands=np.empty((0, 2)))
    ladder = Ladder(model, targets, seed, tactics)
    tops = [rung.threshold for rung in ladder.rungs[1:]] + [math.inf]
    lines, bands, claims = [], [], []
    for rung, top in zip(ladder.rungs, tops, strict=True):
        lines += rung.lines
        bands += [(rung.threshold, top)] * len(rung.lines)
        parts = np.array([t.shares / (rung.probability or 1.0) for t in rung.trials])
        # Neyman's allocation, with a floor because the pilot's deviations are rough.
        deviations = parts.std(axis=1) + 0.3 * parts.mean(axis=1) + 0.01
        claims += list(deviations / math.sqrt(deviations.sum()) * (1 if rung.serving else _BRIDGE))
    shares = powers_of_two(np.array(claims))
    return MixturePlan.design(
        model,
        targets,
        ladder.curve(),
        floor=ladder.rungs[0].threshold,
        work=model.work * 4,
        weight_bound=WEIGHT_BOUND / float(shares.min()),
        doubtful_from=ladder.doubtful_from(),
        lines=tuple(lines),
        shares=shares,
        bands=np.array(bands),
    )


def replicate(model: FactorDefaults, plan: MixturePlan, draws: Draws) -> Tail:
    obligors, tally = model.obligors, plan.tally()
    points, keys = draws.points(dimension(obligors)), draws.noise_keys()
    chosen, points[:, 0] = allot(plan.shares, points[:, 0])
    for number, (line, (above, up_to)) in enumerate(zip(plan.lines, plan.bands, strict=True)):
        rows = chosen == number
        for block in follow(obligors, line, points[rows], keys[rows]):
            losses, weights = block.losses, block.weights / plan.shares[number]
            tally.add(losses, weights, above, up_to)
            if tally.sections is not None:
                block.add_parts(tally, losses, weights * ((above < losses) & (losses <= up_to)))
    return tally.tail(len(draws))
