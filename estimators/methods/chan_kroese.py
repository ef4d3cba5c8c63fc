"""Conditional Monte Carlo over the shock of a t copula, with cross-entropy importance sampling.

Fits t books with fixed losses. Chan and Kroese (2010), as in Lam (2021), section 3.2.2.2. Where
they shift all factors alike and all noise alike, here each factor has a mean of its own, the noise
is shifted in proportion to the exposures, and several such shifts may be mixed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Matrix, Vector
from ..measures import Curve, MissedMass, Tail, Targets
from ..measures.edges import pilot_edges
from ..measures.missed import RUN_SIZES
from ..measures.tail import Tally
from ..models import FactorDefaults
from ..points import Draws, Sobol
from .credit import ModeSearch, factor_modes, shock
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
    shock.check(model)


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
    return shock.tail_of(model, *_draw(plan.proposal, draws), plan.tally(), draws)


def explore(model: FactorDefaults, targets: Targets, seed: int, samples: int) -> ShockPilot:
    """Cross-entropy updates of a mixture that starts at the modes of the factors."""
    edges = pilot_edges(model.support, targets)

    def curve_of(mixture: GaussianMixture, draws: Draws) -> tuple[Curve, Estimands]:
        tail = shock.tail_of(model, *_draw(mixture, draws), Tally(edges), draws)
        curve = Curve([tail], model.support)
        return curve, Estimands.of(targets, model, *binned(curve))

    first, *streams = (Draws.pilot(Sobol, seed, k, samples, "shock") for k in range(_ROUNDS + 1))
    curve, estimands = curve_of(
        GaussianMixture.around(np.zeros((1, model.factor_law.normals + 1))), first
    )
    mixture, missed = _at_modes(model, estimands, seed)
    for draws in streams:
        scores, weights = _draw(mixture, draws)
        payoffs, masses = (
            shock.payoffs_of(model, scores, estimands.payoffs, draws),
            weights / samples,
        )
        if (potentials := np.hypot.reduce(payoffs / scales_of(payoffs, masses), axis=1)).any():
            mixture = mixture.fitted(scores, potentials * masses, np.ones(samples), potentials)
            mixture = replace(mixture, shares=powers_of_two(mixture.shares))
        sampled = estimands, scores, masses, payoffs
        curve, estimands = curve_of(mixture, draws)
    return ShockPilot(mixture, curve, *sampled, missed)


def _at_modes(
    model: FactorDefaults, estimands: Estimands, seed: int
) -> tuple[GaussianMixture, MissedMass]:
    """A first proposal, and what it misses of large obligors, whose noise it leaves alone."""
    search, means = ModeSearch(model, seed), [np.zeros((1, model.factor_law.normals))]
    points, shares = np.unique(estimands.points), []
    for x in points:
        normals, missed = factor_modes(search, x)
        means.append(normals)
        shares.append(missed.shares[0])
    centres = np.unique(np.round(np.concatenate(means)), axis=0)
    mixture = GaussianMixture.around(np.pad(centres, ((0, 0), (0, 1))))
    mixture = replace(mixture, shares=powers_of_two(mixture.shares))
    return mixture, MissedMass.around(points, np.reshape(shares, (-1, len(RUN_SIZES))))


def _draw(proposal: GaussianMixture, draws: Draws) -> tuple[Matrix, Vector]:
    scores = proposal.draw(draws.points(proposal.means.shape[1] + 1))
    return scores, proposal.weights(scores)
