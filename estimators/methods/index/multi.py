"""The estimator `multi-index`: algorithm 8 of Taniguchi (2017)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Matrix, Vector
from ...measures import MissedMass, Tail, Targets
from ...models import Model
from ...numerics.logits import logit, normal_of
from ...points import Draws, Sobol
from ..plan import Plan
from ..sample import Sample, rehearse
from ..survey import Normals, survey
from .directions import as_given, by_derivative, check_given
from .frame import Frame
from .gaussians import Gaussians, Shape, propose, resampled
from .guard import guard_for, guarded

MOST_INDICES = 12
_MATTERS = 0.015  # the share of the gradients along a direction that earns it an index
_FITTED_POINTS = 2048


@dataclass(frozen=True, eq=False, kw_only=True)
class MultiIndexPlan(Plan):
    frame: Frame
    law: Gaussians
    guard: Normals | None


def check(model: Model, options: Mapping[str, Any]) -> None:
    if "directions" in options:
        check_given(model, options["directions"])
    count, most = len(options.get("directions", ())), min(MOST_INDICES, model.dimension)
    if count and options.get("indices", count) != count:
        raise ValueError(f"indices is {options['indices']}, but {count} directions are given.")
    if options.get("indices", count) > most:
        raise ValueError(f"There can be at most {most} indices here.")


def calibrate(
    model: Model,
    targets: Targets,
    seed: int,
    *,
    directions: list[list[float]] | None = None,
    indices: int | None = None,
    proposal: Shape = "mixture",
    resample: bool = False,
    pilot_samples: int = 2048,
) -> MultiIndexPlan:
    """With `resample`, the proposal is fitted to equally weighted points, as in the thesis."""
    found = survey(model, targets, seed, pilot_samples)
    axes, shares = by_derivative(model, found)
    count = len(directions or ()) or indices or int(np.sum(shares > _MATTERS))
    count = int(np.clip(count, 1, min(MOST_INDICES, len(shares))))
    leading = as_given(model, directions, found) if directions else axes[:, :count]
    frame = Frame.along(leading, axes[:, count:])
    known = found.cloud.scores @ frame.axes[:, :count]

    law = Gaussians(np.ones(1), np.zeros((1, count)), np.eye(count)[None])
    if found.importance.any():
        points, weights = known[found.importance > 0], found.importance[found.importance > 0]
        if resample:
            points, weights = resampled(points, weights, _FITTED_POINTS), np.ones(_FITTED_POINTS)
        stride = -(-len(points) // (2 * _FITTED_POINTS))
        beside_tail = model.moments.mean is None and bool(targets.losses or targets.levels)
        rng = Draws.pilot(Sobol, seed, 0, 0, "multi-index").generator()
        plain_share = 1 / 8 if beside_tail else 1 / 32
        law = propose(points[::stride], weights[::stride], proposal, plain_share, rng)
    guard, doubtful_from = guard_for(found, law.weights(known))
    draw = partial(_draw, model, frame, law, guard)
    return MultiIndexPlan.design(
        model,
        targets,
        rehearse(model, targets, draw, seed, 2 * pilot_samples),
        work=model.work
        + 100
        + 5 * len(law.shares)
        + (20 + model.dimension // 20) * model.dimension,
        weight_bound=2 / float(law.shares[-1]),
        missed=MissedMass.unknown_from(doubtful_from),
        guard=guard,
        facts={
            "indices": count,
            "gradient_share": _share(frame, count, axes, shares),
            "guarded": float(bool(guard)),
        },
        frame=frame,
        law=law,
    )


def replicate(model: Model, plan: MultiIndexPlan, draws: Draws) -> Tail:
    return _draw(model, plan.frame, plan.law, plan.guard, draws).tail(plan.tally())


def _draw(
    model: Model, frame: Frame, law: Gaussians, guard: Normals | None, draws: Draws
) -> Sample:
    count = law.means.shape[1]

    def draw(points: Matrix) -> tuple[Matrix, Vector]:
        index = law.draw(points[:, :count])
        scores = frame.scores(np.hstack([index, normal_of(logit(points[:, count:]))]))
        return scores, law.weights(index)

    def weigh(scores: Matrix) -> Vector:
        return law.weights(scores @ frame.axes[:, :count])

    return guarded(model, draw, weigh, guard, False, draws)


def _share(frame: Frame, count: int, axes: Matrix, shares: Vector) -> float:
    """Of the gradients, that lies along the indices."""
    return float(np.square(frame.axes[:, :count].T @ axes).sum(axis=0) @ shares)
