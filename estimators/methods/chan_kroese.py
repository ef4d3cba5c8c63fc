"""Conditional Monte Carlo over the shock of a t copula, with cross-entropy importance sampling.

Fits t books with fixed losses. Chan and Kroese (2010), as in Lam (2021), section 3.2.2.2. Where
they shift all factors alike and all noise alike, here each factor has a mean of its own, the noise
is shifted in proportion to the exposures, and several such shifts may be mixed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Matrix, Vector
from ..measures import Curve, MissedMass, Tail, Targets
from ..measures.edges import survey_edges
from ..measures.tail import Tally
from ..models import FactorDefaults
from ..points import Draws, Sobol
from .credit import ModeSearch, factor_modes, shock
from .goals import HARMLESS, USUAL_SAMPLES, Goals
from .plan import Plan
from .shares import powers_of_two
from .survey import PLAIN_SHARE, Normals

_ROUNDS = 3
_ENOUGH = 20  # effective samples, for the last round to be trusted


@dataclass(frozen=True, eq=False, kw_only=True)
class ShockPlan(Plan):
    proposal: Normals


@dataclass(frozen=True)
class Fit:
    proposal: Normals
    curve: Curve
    goals: Goals
    doubtful_from: float


def check(model: FactorDefaults, options: Mapping[str, Any]) -> None:
    shock.check(model)


def calibrate(
    model: FactorDefaults, targets: Targets, seed: int, *, pilot_samples: int = 2048
) -> ShockPlan:
    found = fit(model, targets, seed, pilot_samples)
    return ShockPlan.design(
        model,
        targets,
        found.curve,
        work=10 * model.work,
        weight_bound=1 / PLAIN_SHARE,
        missed=MissedMass.unknown_from(found.doubtful_from),
        proposal=found.proposal,
    )


def replicate(model: FactorDefaults, plan: ShockPlan, draws: Draws) -> Tail:
    return shock.tail_of(model, *_draw(plan.proposal, draws), plan.tally(), draws)


def fit(model: FactorDefaults, targets: Targets, seed: int, samples: int) -> Fit:
    book, edges = model, survey_edges(model.support, targets)

    def look(proposal: Normals, draws: Draws) -> tuple[Curve, Goals]:
        tail = shock.tail_of(book, *_draw(proposal, draws), Tally(edges), draws)
        return (curve := Curve([tail], model.support)), Goals.on(curve, targets, model)

    first, *streams = (Draws.pilot(Sobol, seed, k, samples, "shock") for k in range(_ROUNDS + 1))
    curve, goals = look(Normals.around(np.zeros((1, book.factor_law.normals + 1))), first)
    proposal, doubtful = _at_modes(book, goals, seed)
    for draws in streams:
        scores, weights = _draw(proposal, draws)
        relative = shock.payoffs_of(book, scores, goals.payoffs, draws) * weights[:, None]
        relative /= np.maximum(relative.sum(axis=0), 1e-300)
        spread = np.square(relative).sum(axis=0)
        thin = goals.points[(spread == 0) | (spread > 1 / _ENOUGH)]
        if (wanted := np.linalg.norm(relative, axis=1)).any():
            proposal = proposal.refitted(scores, wanted, np.ones(len(wanted)))
            proposal = replace(proposal, shares=powers_of_two(proposal.shares))
        curve, goals = look(proposal, draws)
    if (doubtful := min(doubtful, thin.min(initial=math.inf))) < math.inf:
        doubtful = min(doubtful, curve.quantile(10 * curve.survival(doubtful).mean))
    return Fit(proposal, curve, goals, doubtful)


def _at_modes(book: FactorDefaults, goals: Goals, seed: int) -> tuple[Normals, float]:
    """A first proposal, and the least goal at which the search for modes is in doubt."""
    means, doubtful = [np.zeros(book.factor_law.normals + 1)], math.inf
    search = ModeSearch(book, seed)
    for x in np.unique(goals.points)[::-1]:
        normals, missed = factor_modes(search, x)
        means += list(np.pad(normals, ((0, 0), (0, 1))))
        doubtful = float(x) if missed.at(x, USUAL_SAMPLES) > HARMLESS else doubtful
    proposal = Normals.around(np.unique(np.round(means), axis=0))
    return replace(proposal, shares=powers_of_two(proposal.shares)), doubtful


def _draw(proposal: Normals, draws: Draws) -> tuple[Matrix, Vector]:
    scores = proposal.draw(draws.points(proposal.means.shape[1] + 1))
    return scores, proposal.weights(scores)
