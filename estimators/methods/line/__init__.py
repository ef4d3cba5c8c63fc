"""Integrating the index out: conditional Monte Carlo along a line through the factors.

Fits books whose defaults are independent given Gaussian factors, with or without a t shock.

Write the factors as Z = t b + Z'. Given Z', the shock and the obligors' own noise, each obligor
defaults on one side of a critical value of t, so the loss is a step function of t, and one sample
yields the whole tail curve. What remains is sampled, and importance-sampled: the shock from a
scaled law, Z' from a stretched one, and the noise with the exponential twist of Glasserman and Li
(2005). docs/estimators.md has the derivation.

    ladder      the pilot: which losses to aim at
    names       splitting such a loss into cases, by the defaults of a few large names
    case        one of those cases
    modes       the likeliest ways to reach it, a line for each
    tuning      fitting a line to pilot samples
    sampling    the proposal and weights of a line
    kernel      the compiled loop over obligors
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...measures import Tail, Targets
from ...measures.edges import design_edges
from ...measures.tail import Tally
from ...models import FactorDefaults
from ...points import Draws
from ..plan import Plan
from .ladder import Ladder
from .sampling import WEIGHT_BOUND, Line, dimension, follow

_BRIDGE = 1 / 8  # the claim on samples of a rung without a target of its own


@dataclass(frozen=True, eq=False, kw_only=True)
class LinePlan(Plan):
    lines: tuple[Line, ...] = ()
    shares: Vector
    """Of the samples, by line: falling powers of two, so that each line gets a net of its own."""
    bands: Matrix
    """By line, the losses (above, up to) that it is responsible for."""


def calibrate(
    model: FactorDefaults, targets: Targets, seed: int, *, pilot_samples: int = 1024
) -> LinePlan:
    """`pilot_samples` is per line and round of tuning."""
    if not len(model.obligors):
        return LinePlan(edges=np.array([-np.inf]), shares=np.empty(0), bands=np.empty((0, 2)))
    ladder = Ladder(model, targets, seed, pilot_samples)
    tops = [rung.threshold for rung in ladder.rungs[1:]] + [math.inf]
    lines, bands, claims = [], [], []
    for rung, top in zip(ladder.rungs, tops, strict=True):
        lines += rung.lines
        bands += [(rung.threshold, top)] * len(rung.lines)
        parts = np.array([t.shares / (rung.probability or 1.0) for t in rung.trials])
        # Neyman's allocation, with a floor because the pilot's deviations are rough.
        deviations = parts.std(axis=1) + 0.3 * parts.mean(axis=1) + 0.01
        claims += list(deviations / math.sqrt(deviations.sum()) * (1 if rung.serving else _BRIDGE))
    shares = _powers_of_two(np.array(claims))
    order = np.argsort(-shares, kind="stable")
    return LinePlan(
        edges=design_edges(ladder.curve(), targets, floor=ladder.rungs[0].threshold),
        weight_bound=WEIGHT_BOUND / float(shares.min()),
        doubtful_from=ladder.doubtful_from(),
        lines=tuple(lines[i] for i in order),
        shares=shares[order],
        bands=np.array(bands)[order],
    )


def replicate(model: FactorDefaults, plan: LinePlan, draws: Draws) -> Tail:
    obligors = model.obligors
    points, keys = draws.points(dimension(obligors)), draws.noise_keys()
    tally = Tally(plan.edges)
    # The first coordinate picks the line, and is then stretched back to the unit interval.
    starts = np.cumsum(plan.shares) - plan.shares
    for line, start, share, band in zip(plan.lines, starts, plan.shares, plan.bands, strict=True):
        position = (points[:, 0] - start) / share
        rows = (position >= 0) & (position < 1)
        own_points = np.column_stack([position[rows], points[rows, 1:]])
        for block in follow(obligors, line, own_points, keys[rows]):
            tally.add(block.losses, block.weights / share, *band)
    return tally.tail(len(draws))


def _powers_of_two(claims: Vector) -> Vector:
    """Shares that add up to exactly 1, in rough proportion to the claims."""
    wanted = np.maximum(claims / claims.sum(), 1 / (8 * len(claims)))
    wanted /= wanted.sum()
    shares: Vector = 2.0 ** np.floor(np.log2(wanted))
    while (room := 1 - shares.sum()) > 0:
        shares[np.where(shares <= room, wanted / shares, 0).argmax()] *= 2
    return shares
