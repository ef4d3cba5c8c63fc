"""Lines that share the samples of a replication, each answering for a band of losses."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...measures import MissedMass, Tail, Targets
from ...models import FactorDefaults
from ...points import Draws
from ..plan import Plan
from ..shares import allot, powers_of_two
from .ladder import Ladder, Rung, Tactics
from .sampling import WEIGHT_BOUND, Line, dimension, follow

_BRIDGE = 1 / 8  # the claim on samples of a rung without a target of its own
_WELL_SEEN = 30  # effective samples of a trial in another rung's band


@dataclass(frozen=True, eq=False, kw_only=True)
class MixturePlan(Plan):
    lines: tuple[Line, ...] = ()
    shares: Vector
    steps: Vector
    """The losses at which the bands begin."""
    duties: Matrix
    """By line and band, how much the line's samples count there."""


def calibrate(model: FactorDefaults, targets: Targets, seed: int, tactics: Tactics) -> MixturePlan:
    if not len(model.obligors):
        idle = {"shares": np.ones(1), "steps": np.empty(0), "duties": np.empty((0, 0))}
        return MixturePlan.design(model, targets, None, -math.inf, **idle)
    ladder = Ladder(model, targets, seed, tactics)
    claims = []
    for rung in ladder.rungs:
        parts = np.array([t.shares / (rung.probability or 1.0) for t in rung.trials])
        # Neyman's allocation, with a floor because the pilot's deviations are rough.
        deviations = parts.std(axis=1) + 0.3 * parts.mean(axis=1) + 0.01
        claims += list(deviations / math.sqrt(deviations.sum()) * (1 if rung.serving else _BRIDGE))
    shares, counts = powers_of_two(np.array(claims)), [len(rung.lines) for rung in ladder.rungs]
    duties = _duties(ladder.rungs, shares[np.cumsum(counts) - 1])
    return MixturePlan.design(
        model,
        targets,
        ladder.curve(),
        floor=ladder.rungs[0].threshold,
        work=model.work * 4,
        weight_bound=WEIGHT_BOUND / float(shares.min()),
        missed=MissedMass.unknown_from(ladder.doubtful_from()),
        lines=tuple(line for rung in ladder.rungs for line in rung.lines),
        shares=shares,
        steps=np.array([rung.threshold for rung in ladder.rungs]),
        duties=np.repeat(duties, counts, axis=0),
    )


def replicate(model: FactorDefaults, plan: MixturePlan, draws: Draws) -> Tail:
    obligors, tally = model.obligors, plan.tally()
    points, keys = draws.points(dimension(obligors)), draws.noise_keys()
    chosen, points[:, 0] = allot(plan.shares, points[:, 0])
    tops = np.append(plan.steps[1:], math.inf)
    for number, (line, duties) in enumerate(zip(plan.lines, plan.duties, strict=True)):
        rows = np.flatnonzero(chosen == number) if len(plan.lines) > 1 else slice(None)
        bands = np.flatnonzero(duties)
        above, up_to = plan.steps[bands[0]], tops[bands[-1]]
        helps = (duties[bands[0] : bands[-1] + 1] < 1).any()
        for block in follow(obligors, line, points[rows], keys[rows], plan.shares[number]):
            losses, weights = block.losses, block.weights
            if helps:
                weights *= duties[np.searchsorted(plan.steps, losses) - 1]
            tally.add(losses, weights, above, up_to)
            if tally.sections is not None:
                block.add_parts(tally, losses, weights * ((above < losses) & (losses <= up_to)))
    return tally.tail(len(draws))


def _duties(rungs: list[Rung], shares: Vector) -> Matrix:
    """By rung and band. A rung answers for its own band, and may help with those near it.

    One twist with no index integrated out sees well for some powers of ten on either side. Such
    rungs share a band in proportion to their precision there, if their trials agree on it.
    """
    lone = [
        len(r.lines) == 1 and r.lines[0].nodes == 1 and not r.lines[0].case.names.size
        for r in rungs
    ]
    ends = [rungs[0].curve.bin_of(rung.threshold) for rung in rungs] + [-1]
    masses = -np.diff([rung.curve.pooled[ends] for rung in rungs])
    squares = -np.diff([rung.curve.squares[ends] for rung in rungs])
    own = masses.diagonal()
    helps = np.outer(lone, lone) & (np.abs(masses - own) < own / 2)
    helps &= (masses**2 > _WELL_SEEN * squares) & (squares > 0)
    helps = (helps & helps.diagonal()) | np.eye(len(rungs), dtype=bool)
    relative = np.divide(
        squares.diagonal(), squares, np.ones_like(squares), where=helps & (squares > 0)
    )
    precisions = helps * shares[:, None] * relative
    return np.asarray(precisions / precisions.sum(axis=0))
