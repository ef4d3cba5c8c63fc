"""The multilevel cross-entropy method, with a mixture of normals on the inputs' normal scores.

Fits every model. Lam (2021), section 2.3.1. A single normal that is refitted level by level locks
on to one way to the loss and misses the others without a sign, so here the levels are climbed by
Markov chains, and the family has a component for each way that is found.
"""

import math
from dataclasses import dataclass
from functools import partial

from ..measures import MissedMass, Tail, Targets
from ..models import Model
from ..numerics.logits import logit_of_normal
from ..points import Draws
from .plan import Plan
from .sample import Sample, rehearse
from .survey import PLAIN_SHARE, Normals, survey


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalsPlan(Plan):
    proposal: Normals


def calibrate(
    model: Model, targets: Targets, seed: int, *, pilot_samples: int = 2048
) -> NormalsPlan:
    """`pilot_samples` is per level."""
    found = survey(model, targets, seed, pilot_samples)
    proposal = found.proposal
    weights = proposal.weights(found.cloud.scores, _plain_share(model))
    pilot = rehearse(model, targets, partial(_draw, model, proposal), seed, 2 * pilot_samples)
    return NormalsPlan.design(
        model,
        targets,
        pilot,
        work=model.work + (30 + math.ceil(len(proposal.means) / 8)) * model.dimension,
        weight_bound=1 / _plain_share(model),
        missed=MissedMass.unknown_from(found.doubtful_from(weights)),
        proposal=proposal,
    )


def replicate(model: Model, plan: NormalsPlan, draws: Draws) -> Tail:
    return _draw(model, plan.proposal, draws).tail(plan.tally())


def _draw(model: Model, proposal: Normals, draws: Draws) -> Sample:
    share = _plain_share(model)
    scores = proposal.draw(draws.points(model.dimension + 1), share)
    weights = proposal.weights(scores, share)
    return Sample.at(model, logit_of_normal(scores), draws.noise_keys(), weights)


def _plain_share(model: Model) -> float:
    """Larger where the expected loss has to be estimated too."""
    return 2 * PLAIN_SHARE if model.moments.mean is None else PLAIN_SHARE
