"""The pilot run of a named estimator, or of each candidate when the name is `auto`.

Candidates are compared by relative variance times a count of work, and never by the clock, so the
choice is the same at any machine's speed. A proposal that misses a part of the event looks all the
better for it, so a candidate is set aside when its trial saw too little, or came out too low.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Vector
from ..measures import Curve, Targets
from ..measures.estimate import ENOUGH_SAMPLES, standard_error
from ..models import Additive, FactorDefaults, Model
from ..points import Draws, Sobol
from .credit import MixturePlan, ModeSearch
from .goals import HARMLESS, USUAL_SAMPLES, Goals
from .method import check_options
from .plan import Plan
from .survey import survey
from .table import METHODS

AUTO = "auto"

_TRIALS = 8
_CLEARLY_BETTER = 1.5  # the factor by which a later candidate must win
_CLEARLY_LOWER = 6.0  # in standard errors
_NOTES = ("", "saw too few events", "may miss a part of the event", "came out too low", "saw none")


@dataclass(frozen=True)
class Choice:
    estimator: str
    plan: Plan
    reason: str = ""


def options_of(name: str) -> dict[str, Any]:
    if name != AUTO and name not in METHODS:
        raise ValueError(f"Unknown estimator {name!r}. Choose from {AUTO}, {', '.join(METHODS)}.")
    return {"pilot_samples": int} if name == AUTO else METHODS[name].options


def check_fit(name: str, model: Model, targets: Targets, options: Mapping[str, Any]) -> None:
    """Raises ValueError unless the estimator can run on this model, and give what is asked."""
    check_options(options, options_of(name))
    if model.moments.only_mean and (targets.losses or targets.levels):
        raise ValueError("With a control variate only the expected loss can be estimated.")
    if targets.contributions and not isinstance(model, Additive):
        raise ValueError("This loss is not a sum of components, so it has no contributions.")
    if name != AUTO and not METHODS[name].fits(model):
        fitting = ", ".join(key for key, each in METHODS.items() if each.fits(model))
        raise ValueError(f'The estimator "{name}" does not fit this model. These do: {fitting}.')
    if name != AUTO and (check := METHODS[name].check):
        check(model, options)


def run_pilot(
    name: str, model: Model, targets: Targets, seed: int, options: Mapping[str, Any]
) -> Choice:
    check_fit(name, model, targets, options)
    if name != AUTO:
        return Choice(name, METHODS[name].calibrate(model, targets, seed, **options))
    support = model.support
    in_tail = any(support.low <= x < support.high for x in targets.losses) or targets.levels
    if support.low == support.high or not (in_tail or model.moments.mean is None):
        plan = METHODS["plain"].calibrate(model, targets, seed, **options)
        return Choice("plain", plan, "every answer is known exactly")
    shared = [ModeSearch(model, seed)] if isinstance(model, FactorDefaults) else []
    plans = {
        key: method.calibrate(
            model, targets, seed, *shared * (method.plan is MixturePlan), **options
        )
        for key, method in METHODS.items()
        if method.tried and method.tried(model)
    }
    if len(plans) == 1:
        return Choice(*plans.popitem(), "no other is made for this model")
    return _compare(model, targets, seed, plans, options.get("pilot_samples", 2048))


def _compare(
    model: Model, targets: Targets, seed: int, plans: dict[str, Plan], samples: int
) -> Choice:
    n = max(samples // (8 if isinstance(model, FactorDefaults) else 2), 16)
    curves = [_trial(model, name, plan, seed, n) for name, plan in plans.items()]
    goals = Goals.on(curves[0], targets, model)
    means, errors, events = np.stack([_read(curve, goals).T for curve in curves], axis=1)

    sizes = np.maximum(np.abs(means).max(axis=0), 1e-300)
    costs = np.square(errors / sizes).sum(axis=1) * [plan.work for plan in plans.values()]
    gaps = means[:, None] - means + _CLEARLY_LOWER * np.hypot(errors[:, None], errors)
    doubts = [
        any(plan.missed.at(x, USUAL_SAMPLES) > HARMLESS for x in goals.points)
        for plan in plans.values()
    ]
    if not isinstance(model, FactorDefaults):  # plain sampling has no search of its own to tell it
        found = survey(model, targets, seed, samples)
        hidden = found.doubtful_from(np.ones(len(found.importance)))
        doubts[list(plans).index("plain")] = hidden < math.inf
    seen = events.max(axis=0) > 0
    too_few = ((events < ENOUGH_SAMPLES / 4) & seen).any(axis=1)
    one_sided = ~goals.mean | (model.support.low > -math.inf)  # a missed gain raises a mean
    too_low = ((gaps < -1e-3 * sizes) & one_sided).any(axis=(1, 2)) & ~too_few
    counts = np.maximum(events, 1)  # one lucky hit proves little
    sure = (np.abs(means) * special.gammaincinv(counts, 1e-3) / counts).max(axis=0)
    dwarfed = (means >= 0) & (means < sure / 10) & (errors < sure / 30)
    too_low |= (dwarfed & seen & one_sided).any(axis=1)
    blind = ((events == 0) & seen).any(axis=1)
    faults = (np.column_stack([too_few, doubts, too_low, blind]) * [1, 2, 3, 4]).max(axis=1)

    best = 0
    for k in range(1, len(plans)):
        if (faults[k], _CLEARLY_BETTER * costs[k]) < (faults[best], costs[best]):
            best = k
    name = list(plans)[best]
    notes = [
        f"{other} {_note(faults[k], costs[k], costs[best])}"
        for k, other in enumerate(plans)
        if k != best
    ]
    return Choice(name, plans[name], "; ".join(notes))


def _trial(model: Model, name: str, plan: Plan, seed: int, n: int) -> Curve:
    draws = (Draws.pilot(Sobol, seed, number, n, "trial") for number in range(_TRIALS))
    return Curve([METHODS[name].simulate(model, plan, each) for each in draws], model.support)


def _read(curve: Curve, goals: Goals) -> Vector:
    """For each goal its mean, standard error and effective number of events."""
    rows = []
    for x, premium, mean in zip(goals.points, goals.premium, goals.mean, strict=True):
        reading = curve.stop_loss(x) if premium else curve.survival(x)
        values = curve.means() if mean else reading.values
        error = standard_error(values)
        rows.append((values.mean(), error, curve.effective_samples(x)))
    return np.reshape(rows, (-1, 3))


def _note(fault: int, cost: float, best: float) -> str:
    if fault:
        return _NOTES[fault]
    return f"would take {cost / best:.2g} times the work" if best else "could do no better"
