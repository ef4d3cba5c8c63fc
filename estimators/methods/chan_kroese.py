"""Conditional Monte Carlo over the shock of a t copula, with cross-entropy importance sampling.

Fits t books with fixed losses. Given the factors and the noise, each obligor defaults on one side
of a critical value of the shock, so the loss is a step function of it, which is integrated exactly.
Chan and Kroese (2010), as in Lam (2021), section 3.2.2.2. Where they shift all factors alike and
all noise alike, here each factor has a mean of its own, the noise is shifted in proportion to the
exposures, and several such shifts may be mixed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..measures import Curve, Tail, Targets
from ..measures.edges import survey_edges
from ..measures.tail import Tally
from ..models import FactorDefaults, Obligors
from ..numerics.gamma import shock_cdf
from ..points import Draws, Sobol
from .credit.kernel import deposit_parts
from .credit.names import ways_to
from .goals import Goals
from .plan import Plan
from .shares import powers_of_two
from .survey import Normals

_PLAIN = 1 / 16
_ROUNDS = 3
_ENOUGH = 20  # effective samples, for the last round to be trusted


@dataclass(frozen=True, eq=False, kw_only=True)
class ShockPlan(Plan):
    proposal: Normals
    """For the factors, and last for the noise's score along the exposures."""


@dataclass(frozen=True)
class _Steps:
    """Some samples' losses, and their weights, by interval of the shock from the largest down."""

    scores: Matrix
    losses: Matrix
    weights: Matrix
    order: Indices
    """The obligors, as they change state from one interval to the next."""


def check(model: FactorDefaults) -> None:
    if not (model.obligors.shocked and model.obligors.simple):
        raise ValueError("chan-kroese needs a t copula, fixed losses given default and no pools.")


def calibrate(
    model: FactorDefaults, targets: Targets, seed: int, *, pilot_samples: int = 2048
) -> ShockPlan:
    book, edges = model.obligors, survey_edges(model.support, targets)
    proposal = Normals.around(np.zeros((1, book.factors + 1)))
    if not len(book):
        return ShockPlan.design(model, targets, None, proposal=proposal)
    streams = [Draws.pilot(Sobol, seed, k, pilot_samples, "shock") for k in range(_ROUNDS + 1)]
    curve = Curve([_sample(book, proposal, Tally(edges), streams[0])], model.support)
    goals, doubtful = Goals.on(curve, targets), math.inf
    means = [proposal.means[0]]
    for x in np.unique(goals.points)[::-1]:
        ways, trusted = ways_to(book, book.units_to_exceed(x), seed)
        for landscape, modes in ways:
            means += [np.append(mode.factors, 0.0) for mode in modes]
            # The noise of a single large name is not tilted, so the shock must bring it down.
            trusted &= landscape.names_in_sight(modes[0])
        doubtful = doubtful if trusted else float(x)
    proposal = Normals.around(np.unique(np.round(means), axis=0))

    for draws in streams[1:]:
        tally, scores, payoffs = Tally(edges), [], []
        for steps in _follow(book, replace(proposal, shares=powers_of_two(proposal.shares)), draws):
            tally.add(steps.losses, steps.weights)
            each = goals.payoffs(steps.losses.ravel()).reshape(*steps.losses.shape, -1)
            payoffs.append(np.einsum("ij,ijg->ig", steps.weights, each))
            scores.append(steps.scores)
        relative = np.concatenate(payoffs)
        relative /= np.maximum(relative.sum(axis=0), 1e-300)
        if (wanted := np.linalg.norm(relative, axis=1)).any():
            proposal = proposal.refitted(np.concatenate(scores), wanted, np.ones(len(wanted)))
        curve = Curve([tally.tail(len(draws))], model.support)
        thin = goals.points[
            ~((spread := np.square(relative).sum(axis=0)) > 0) | (spread > 1 / _ENOUGH)
        ]
        goals = Goals.on(curve, targets)
    doubtful = min(doubtful, thin.min(initial=math.inf))
    return ShockPlan.design(
        model,
        targets,
        curve,
        work=10 * model.work,
        weight_bound=1 / _PLAIN,
        doubtful_from=curve.quantile(10 * curve.survival(doubtful).mean)
        if doubtful < math.inf
        else doubtful,
        proposal=replace(proposal, shares=powers_of_two(proposal.shares)),
    )


def replicate(model: FactorDefaults, plan: ShockPlan, draws: Draws) -> Tail:
    return _sample(model.obligors, plan.proposal, plan.tally(), draws)


def _sample(book: Obligors, proposal: Normals, tally: Tally, draws: Draws) -> Tail:
    loans = book.loans
    for steps in _follow(book, proposal, draws):
        tally.add(steps.losses, steps.weights)
        if tally.sections is not None:
            sections = np.where(steps.weights > 0, tally.sections.of(steps.losses), -1)
            cells = (np.argsort(steps.order, axis=1) + 1).astype(np.uint32)
            by_loan = loans.owner, loans.component, loans.units / book.scale
            deposit_parts(tally.parts, sections, steps.weights, cells, book.barrier < 0, *by_loan)
    return tally.tail(len(draws))


def _follow(book: Obligors, proposal: Normals, draws: Draws) -> Iterator[_Steps]:
    scores, rng = proposal.draw(draws.points(book.factors + 2), _PLAIN), draws.generator()
    weights: Vector = proposal.weights(scores, _PLAIN)
    along = book.units / (np.linalg.norm(book.units) or 1.0)
    jumps = np.where(book.barrier < 0, -book.units, book.units)
    first = book.certain_units + book.units[book.barrier < 0].sum()
    for rows, systematic in book.systematic(scores[:, :-1]):
        noise = rng.standard_normal(systematic.shape)
        noise += np.outer(scores[rows, -1] - noise @ along, along)
        barrier = np.where(book.barrier == 0, 1e-300, book.barrier)
        critical = np.maximum((systematic + book.own * noise) / barrier, 0)
        order = np.argsort(-critical, axis=1)
        below = shock_cdf(book.df, np.take_along_axis(critical, order, axis=1))
        masses = np.maximum(-np.diff(below, axis=1, prepend=1.0, append=0.0), 0)
        units = np.pad(np.cumsum(jumps[order], axis=1), ((0, 0), (1, 0))) + first
        yield _Steps(scores[rows], units / book.scale, masses * weights[rows, None], order)
