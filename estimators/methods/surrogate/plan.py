"""What the pilot hands to the main run, and the tails of that run's evaluations."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import Array, Matrix, Vector
from ...counting import Count
from ...measures import MissedMass, Tail, Targets
from ...measures.missed import RUN_SIZES
from ...measures.tail import stacked
from ...models import CopulaRisks, KnownLoss, Moments
from ...models.risks import HUGE
from ...numerics.logits import logit_of_normal
from ...points import Draws, Sobol
from ..figures import figures_of
from ..plan import Plan
from ..runs import Run, Runs
from ..sample import Sample, curve_of
from .reliability import reliability_of
from .selection import Candidates, Selection

SURROGATE = "surrogate"
SURROGATE_VERSION = 1
"""Raise it when the same function would be evaluated at other points."""

_TRIALS = 16  # parts of the pool, whose spread is about that of a short main run
# Beside a kink or a jump a surrogate is sure of values that are wrong. On test problems, that left
# a part of the event of about this multiple of its doubt to samples of so many times the usual
# weight. A short run lacks them, and its interval allows for that.
_OVERLOOKED, _HEAVY = 0.25, 50
_TOLERATED = 0.05  # without a flag, since no such part is known to exist


@dataclass(frozen=True, eq=False, kw_only=True)
class SurrogatePlan(Plan):
    selection: Selection
    rounds: int
    settled: bool
    """Whether the pilot ended by itself, and not for lack of evaluations."""
    unbounded: bool = False
    """Whether a point of the pilot failed, and so has an infinite loss."""

    @classmethod
    def of(
        cls,
        model: CopulaRisks,
        targets: Targets,
        selection: Selection,
        pool: Candidates,
        losses: Matrix,
        rounds: int,
        settled: bool,
        doubt: float,
    ) -> Self:
        """With bins that suit the `losses` which the surrogate has drawn for a pool.

        Its `doubt` is its deviation of the payoffs, integrated, over their means.
        """
        overlooked = min(_OVERLOOKED * doubt, 0.5)
        shares = overlooked / (1 + RUN_SIZES * overlooked / _HEAVY)
        missed = MissedMass(np.array([-np.inf]), shares[None], _TOLERATED)
        weights = np.split(pool.weights, _TRIALS)
        curves = [
            curve_of(list(map(Sample, np.split(own.copy(), _TRIALS), weights)), output, targets)
            for own, output in zip(losses.T, model.each_output, strict=True)
        ]
        chances, _ = selection.chances(model, pool, Draws.pilot(Sobol, 0, 0, 1, "bound"))
        return cls.for_outputs(
            model,
            targets,
            curves,
            [missed] * len(curves),
            weight_bound=float((pool.masses / chances).max()),
            facts={"rounds": float(rounds), "settled": float(settled), "doubt": doubt},
            selection=selection,
            rounds=rounds,
            settled=settled,
        )


def values_of(model: CopulaRisks, scores: Matrix) -> Matrix:
    """The rows that the function takes."""
    return model.drivers(logit_of_normal(scores))


def failures_in(parts: Array) -> int:
    """How many of the points count as exceeding every threshold."""
    return int((parts >= HUGE).all(axis=(1, 2)).sum())


def tail_of(model: CopulaRisks, plan: Plan, scores: Matrix, weights: Vector, parts: Array) -> Tail:
    """Of some samples of a replication, from their parts by output and component."""
    own = parts if model.outputs else parts[:, 0]
    losses = np.clip(own.sum(axis=-1), -HUGE, HUGE)
    sample = Sample(losses, weights, own.__getitem__, lambda rows: values_of(model, scores[rows]))
    tail = stacked([sample.tail(each.tally(), k) for k, each in enumerate(plan.each_output)])
    return replace(tail, count=Count(failed=failures_in(parts)))


def runs_of(model: CopulaRisks, targets: Targets, plan: SurrogatePlan) -> Runs:
    reason = "" if plan.settled else "the pilot stopped before its surrogate was sure"
    known = tuple(map(KnownLoss.of, model.each_output))
    if plan.unbounded:
        known = tuple(replace(own, moments=Moments(np.inf, tail_index=0.0)) for own in known)
    run = Run(SURROGATE, reason, plan, known)
    found = reliability_of(model, plan.selection, targets.thresholds)
    figures = (
        replace(figures_of(output, targets), reliability=own)
        for output, own in zip(model.each_output, found, strict=True)
    )
    return Runs((run,), model.outputs, figures=tuple(figures))
