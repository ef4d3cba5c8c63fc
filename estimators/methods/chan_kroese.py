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
from ..models import FactorDefaults, Obligors
from ..points import Draws, Sobol
from .credit import shock
from .credit.names import ways_to
from .criterion import Assessment
from .estimands import Estimands, binned, scales_of
from .normals import GaussianMixture
from .pilot import PILOT_SAMPLES
from .plan import Plan
from .shares import DEFENSIVE_SHARE, powers_of_two

WORK = 10  # times that of a plain sample, for sorting the critical values
_ROUNDS = 3  # of cross-entropy updates


@dataclass(frozen=True, eq=False, kw_only=True)
class ShockPlan(Plan):
    proposal: GaussianMixture


@dataclass(frozen=True, eq=False)
class ShockPilot:
    """The fitted mixture, and a weighted sample from it with the shock integrated out."""

    mixture: GaussianMixture
    curve: Curve
    estimands: Estimands
    scores: Matrix
    masses: Vector
    payoffs: Matrix
    missed: MissedMass

    @property
    def relative(self) -> Matrix:
        return self.payoffs / scales_of(self.payoffs, self.masses)


def check(model: FactorDefaults, options: Mapping[str, Any]) -> None:
    if not (model.obligors.shocked and model.obligors.simple):
        raise ValueError(
            "Integrating the shock out needs a t copula, fixed losses given default and no pools."
        )


def calibrate(
    model: FactorDefaults, targets: Targets, seed: int, *, pilot_samples: int = PILOT_SAMPLES
) -> ShockPlan:
    pilot = explore(model, targets, seed, pilot_samples)
    assessment = Assessment.of(pilot.relative, pilot.masses, pilot.mixture.weights(pilot.scores))
    return ShockPlan.design(
        model,
        targets,
        pilot.curve,
        work=WORK * model.work,
        weight_bound=1 / DEFENSIVE_SHARE,
        missed=pilot.missed | assessment.missed_mass(pilot.estimands),
        proposal=pilot.mixture,
    )


def replicate(model: FactorDefaults, plan: ShockPlan, draws: Draws) -> Tail:
    return shock.tail_of(model.obligors, *_draw(plan.proposal, draws), plan.tally(), draws)


def explore(model: FactorDefaults, targets: Targets, seed: int, samples: int) -> ShockPilot:
    """Cross-entropy updates of a mixture that starts at the modes of the factors."""
    book, edges = model.obligors, survey_edges(model.support, targets)

    def curve_of(mixture: GaussianMixture, draws: Draws) -> tuple[Curve, Estimands]:
        tail = shock.tail_of(book, *_draw(mixture, draws), Tally(edges), draws)
        curve = Curve([tail], model.support)
        return curve, Estimands.of(targets, model, *binned(curve))

    first, *streams = (Draws.pilot(Sobol, seed, k, samples, "shock") for k in range(_ROUNDS + 1))
    curve, estimands = curve_of(GaussianMixture.around(np.zeros((1, book.factors + 1))), first)
    mixture, doubtful = _at_modes(book, estimands, seed)
    for draws in streams:
        scores, weights = _draw(mixture, draws)
        payoffs, masses = shock.payoffs_of(book, scores, estimands, draws), weights / samples
        if (potentials := np.hypot.reduce(payoffs / scales_of(payoffs, masses), axis=1)).any():
            mixture = mixture.fitted(scores, potentials * masses, np.ones(samples), potentials)
            mixture = replace(mixture, shares=powers_of_two(mixture.shares))
        sampled = estimands, scores, masses, payoffs
        curve, estimands = curve_of(mixture, draws)
    if doubtful < math.inf:
        doubtful = min(doubtful, curve.quantile(10 * curve.survival(doubtful).mean))
    return ShockPilot(mixture, curve, *sampled, MissedMass.unknown_from(doubtful))


def _at_modes(book: Obligors, estimands: Estimands, seed: int) -> tuple[GaussianMixture, float]:
    """A first proposal, and the least loss at which the search for modes is in doubt."""
    means, doubtful = [np.zeros(book.factors + 1)], math.inf
    for x in np.unique(estimands.points)[::-1]:
        ways, trusted = ways_to(book, book.units_to_exceed(x), seed)
        for landscape, modes in ways:
            means += [np.append(mode.factors, 0.0) for mode in modes]
            # The noise of a single large name is not tilted, so the shock must bring it down.
            trusted &= landscape.names_in_sight(modes[0])
        doubtful = doubtful if trusted else float(x)
    proposal = GaussianMixture.around(np.unique(np.round(means), axis=0))
    return replace(proposal, shares=powers_of_two(proposal.shares)), doubtful


def _draw(proposal: GaussianMixture, draws: Draws) -> tuple[Matrix, Vector]:
    scores = proposal.draw(draws.points(proposal.means.shape[1] + 1))
    return scores, proposal.weights(scores)
