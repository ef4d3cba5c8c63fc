"""The estimator `index`: algorithms 5 and 6 of Taniguchi (2017)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, cast

import numpy as np

from ...arrays import Matrix, Vector
from ...measures import MissedMass, Tail, Targets
from ...models import FactorDefaults, Model
from ...numerics.logits import logit, normal_of
from ...points import Draws, PseudoRandom, Sobol
from .. import chan_kroese
from ..credit import shock
from ..plan import Plan
from ..sample import Sample, rehearse
from ..survey import Normals, Survey, survey
from ..survey.terrain import losses_at
from . import directions
from .frame import Frame, mixing_df, mixing_root
from .guard import guard_for, guarded
from .law import IndexLaw, Shape, propose
from .profile import Profile, explained

Direction = Literal["average-derivative", "sliced", "drift"] | list[float]
Form = Literal["auto", "normal", "t", "skew-t"]

_PICTURED = 1024


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexPlan(Plan):
    frame: Frame
    law: IndexLaw
    guard: Normals | None = None
    stratified: bool
    conditional: bool = False
    """Whether a t book's shock is integrated out, as `chan-kroese` does."""
    picture: Matrix
    """The index and the loss of some of the pilot's samples, as two rows."""


def check(model: Model, options: Mapping[str, Any]) -> None:
    if options.get("form") in ("t", "skew-t") and math.isinf(mixing_df(model)):
        raise ValueError(f'An index of the form "{options["form"]}" needs a t or skew-t copula.')
    if options.get("conditional"):
        if not isinstance(model, FactorDefaults) or {"direction", "form"} & options.keys():
            raise ValueError("conditional is for a t book, and finds its own direction.")
        chan_kroese.check(model, options)
    if isinstance(direction := options.get("direction"), list):
        directions.check_given(model, [direction])


def calibrate(
    model: Model,
    targets: Targets,
    seed: int,
    *,
    direction: Direction = "average-derivative",
    proposal: Shape = "optimal",
    stratified: bool = True,
    form: Form = "auto",
    conditional: bool = False,
    pilot_samples: int = 2048,
) -> IndexPlan:
    if conditional:
        book = cast(FactorDefaults, model)
        return _calibrate_conditional(book, targets, seed, proposal, stratified, pilot_samples)
    found = survey(model, targets, seed, pilot_samples)
    frame, drift = _frame(model, found, direction, form)
    known = frame.index_of(found.cloud.scores)
    draws = Draws.pilot(Sobol, seed, 0, 4 * pilot_samples, "index")
    normals = _spread_over(known, found.importance, model.dimension, draws)
    losses = losses_at(model, frame.scores(normals), draws.noise_keys())
    relative = found.goals.relative(found.cloud.losses, found.cloud.masses)
    squares = relative * found.cloud.masses[:, None] * relative
    profile = Profile.of(normals[:, 0], found.goals.payoffs(losses), (known, squares))
    law, facts = propose(profile, proposal, stratified, _plain_share(model, targets), drift)

    ordinary = Draws.pilot(PseudoRandom, seed, 1, 2 * pilot_samples, "index")
    scores = normal_of(logit(ordinary.points(model.dimension)))
    plain_losses = losses_at(model, frame.scores(scores), ordinary.noise_keys())
    guard, doubtful_from = guard_for(found, law.weights(known))
    draw = partial(_draw, model, frame, law, guard, stratified)
    return IndexPlan.design(
        model,
        targets,
        rehearse(model, targets, draw, seed, 2 * pilot_samples),
        work=model.work + 100 + (20 + model.dimension // 20) * model.dimension,
        weight_bound=2 * float(law.weights(law.knots).max()),
        missed=MissedMass.unknown_from(doubtful_from),
        guard=guard,
        facts=facts
        | {"r_squared": explained(scores[:, 0], plain_losses), "guarded": float(bool(guard))},
        frame=frame,
        law=law,
        stratified=stratified,
        picture=np.array([normals[:, 0], losses])[:, :_PICTURED],
    )


def replicate(model: Model, plan: IndexPlan, draws: Draws) -> Tail:
    if not plan.conditional:
        return _draw(model, plan.frame, plan.law, plan.guard, plan.stratified, draws).tail(
            plan.tally()
        )
    points = draws.points(len(plan.frame.axes))
    points[:, 0] = draws.evenly(points[:, 0]) if plan.stratified else points[:, 0]
    book = cast(FactorDefaults, model)
    return shock.tail_of(book, *_scores(plan.frame, plan.law, points), plan.tally(), draws)


def _draw(
    model: Model, frame: Frame, law: IndexLaw, guard: Normals | None, stratified: bool, draws: Draws
) -> Sample:
    def weigh(scores: Matrix) -> Vector:
        return law.weights(frame.index_of(scores))

    return guarded(model, partial(_scores, frame, law), weigh, guard, stratified, draws)


def _scores(frame: Frame, law: IndexLaw, points: Matrix) -> tuple[Matrix, Vector]:
    normals = np.column_stack([law.quantile(points[:, 0]), normal_of(logit(points[:, 1:]))])
    return frame.scores(normals), law.weights(normals[:, 0])


def _frame(
    model: Model, found: Survey, direction: Direction, form: Form
) -> tuple[Frame, float | None]:
    """And the length of the drift, if that gave the direction."""
    axes, _ = directions.by_derivative(model, found)
    index, drift = axes[:, :1], None
    if isinstance(direction, list):
        index = directions.as_given(model, [direction], found)
    elif direction == "sliced":
        index = directions.by_slices(found)[0][:, :1]
    elif direction == "drift":
        index = directions.by_drift(model, found)[:, None]
        drift = float(np.linalg.norm(index))
    df = mixing_df(model)
    if math.isinf(df) or form == "normal" or (form == "auto" and drift is not None):
        return Frame.along(index, axes[:, 1:]), drift
    frame = Frame.along(index, axes[:, 1:], df)
    skewed = np.any(getattr(getattr(model, "copula", None), "gamma", 0))
    if form == "skew-t" or (form == "auto" and skewed):
        return Frame(frame.axes, df, _skew(model, found, frame)), None
    return frame, None


def _skew(model: Model, found: Survey, frame: Frame) -> float:
    """The coefficient of W that makes the loss's slopes those of a function of the index."""
    points, slopes = directions.gradients(model, found)
    root, ahead, behind = (mixing_root(frame.df, points.scores[:, 0] + d) for d in (0, 0.01, -0.01))
    along, rise = points.scores[:, 1:] @ frame.axes[:, 0], slopes[:, 1:] @ frame.axes[:, 0]
    with np.errstate(all="ignore"):
        each = (slopes[:, 0] / rise * root / ((ahead - behind) / 0.02) - along) / (2 * root)
    each = each[np.isfinite(each)]
    return float(np.clip(np.median(each), -50, 50)) if each.size and frame.df >= 0.5 else 0.0


def _spread_over(index: Vector, weights: Vector, dimension: int, draws: Draws) -> Matrix:
    """Standard normals, but for an index that evenly covers the weighted one and a margin."""
    low, high = -4.0, 4.0
    if weights.any():
        levels = [0.001, 0.16, 0.84, 0.999]
        first, lower, upper, last = np.quantile(
            index, levels, weights=weights, method="inverted_cdf"
        )
        margin = np.clip((upper - lower) / 2, 0.15, 1.0)
        low, high = first - 1.5 * margin, last + 1.5 * margin
    points = draws.points(dimension)
    return np.column_stack([low + (high - low) * points[:, 0], normal_of(logit(points[:, 1:]))])


def _plain_share(model: Model, targets: Targets) -> float:
    """Larger where the expected loss has to be estimated beside some tail."""
    return 1 / 8 if model.moments.mean is None and (targets.losses or targets.levels) else 1 / 64


def _calibrate_conditional(
    model: FactorDefaults, targets: Targets, seed: int, shape: Shape, stratified: bool, samples: int
) -> IndexPlan:
    """Taniguchi's 4.7.4. The direction is the mean of the cross-entropy proposal."""
    book, fit = model, chan_kroese.fit(model, targets, seed, samples)
    mean = fit.proposal.shares @ fit.proposal.means
    frame = Frame.along(mean[:, None], np.empty((len(mean), 0)))
    draws = Draws.pilot(Sobol, seed, 0, 2 * samples, "index")
    near = frame.index_of(fit.proposal.draw(draws.points(len(mean) + 1), 0.5))
    normals = _spread_over(near, np.ones(len(near)), len(mean), draws)
    payoffs = shock.payoffs_of(book, frame.scores(normals), fit.goals.payoffs, draws)
    law, facts = propose(Profile.of(normals[:, 0], payoffs), shape, stratified, 1 / 64, None)
    last = payoffs[:, -1] if payoffs.size else np.zeros(len(normals))
    return IndexPlan.design(
        model,
        targets,
        fit.curve,
        work=10 * model.work,
        weight_bound=float(law.weights(law.knots).max()),
        # Ways to the loss that lie far from the one direction would be missed.
        missed=MissedMass.unknown_from(
            fit.doubtful_from if _is_one_way(fit.proposal.means, mean) else -math.inf
        ),
        facts=facts | {"r_squared": explained(normals[:, 0], last)},
        frame=frame,
        law=law,
        stratified=stratified,
        conditional=True,
        picture=np.array([normals[:, 0], last])[:, :_PICTURED],
    )


def _is_one_way(means: Matrix, mean: Vector) -> bool:
    across = np.square(means).sum(axis=1) - (means @ mean) ** 2 / max(float(mean @ mean), 1e-300)
    return bool(across.max() < 6)
