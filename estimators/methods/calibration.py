"""From a fitted proposal to a plan: its trial, its defence if it needs one, and the bins."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..measures import Curve, Targets
from ..models import FactorDefaults, LossModel
from ..points import Draws, Sobol
from .credit import missed_by
from .criterion import MIXTURE_GAIN, Assessment
from .pilot import PILOT_SAMPLES, Particles, PilotSample, explore
from .plan import Unsuited, tallied
from .proposal import Proposal, ProposalPlan
from .sample import Sample, curve_of


@dataclass(frozen=True)
class Trial:
    """A proposal, and what the pilot knows of it."""

    proposal: Proposal
    assessment: Assessment
    work: int
    cost: float
    curves: list[Curve]
    """By output and then by treaty, or none if the pilot sample showed that another is better."""


def calibrate(
    fit: Callable[..., Proposal],
    kind: type[ProposalPlan],
    model: LossModel,
    targets: Targets,
    seed: int,
    *,
    pilot_samples: int = PILOT_SAMPLES,
    **options: Any,
) -> ProposalPlan:
    """The whole pilot of a general method."""
    pilot = explore(model, targets, seed, pilot_samples)
    trial = trial_of(model, pilot, fit(model, pilot, **options))
    if defended := trial.proposal.defended(pilot.mixture):
        # A variant that the user has spelt out stays pure, unless it is far from fit.
        bound = trial.assessment.second_moment / (MIXTURE_GAIN if options else 1)
        if trial_of(model, pilot, defended, to_beat=0.0).assessment.second_moment < bound:
            trial = min(trial, trial_of(model, pilot, defended), key=lambda each: each.cost)
    return plan_of(kind, model, pilot, trial)


def adopt(
    model: LossModel, targets: Targets, seed: int, plan: ProposalPlan, options: Mapping[str, Any]
) -> ProposalPlan:
    """Another model's proposal, with bins of this one's. Raises Unsuited.

    The proposal's own samples cannot show a failure region that only this model has. So the model
    is explored, and only the fits and the trials of the candidates are spared.
    """
    pilot = explore(model, targets, seed, options.get("pilot_samples", PILOT_SAMPLES))
    trial = trial_of(model, pilot, plan.proposal)
    if trial.assessment.mostly_missed and trial.cost > 2 * plan.cost:
        raise Unsuited("would miss a part of the event")
    plan.check_cost(trial.cost)
    return plan_of(type(plan), model, pilot, trial)


def trial_of(
    model: LossModel, pilot: PilotSample, proposal: Proposal, to_beat: float = math.inf
) -> Trial:
    """Assessed on the pilot sample, and by a trial unless that already puts it above `to_beat`."""
    points = Particles.joined([pilot.failing, pilot.held_out])
    relative = pilot.estimands.payoffs(points.losses) / pilot.scales
    assessment = Assessment.of(relative, points.masses, proposal.weights(model, points.scores))
    work, curves = model.work + proposal.work(model), list[Curve]()
    if assessment.cost(work / model.work) < to_beat:
        curves = trial_curves(model, pilot.targets, proposal, pilot.seed, 2 * pilot.size)
        assessment = assessment.with_trial(curves, pilot.estimands, pilot.scales)
    return Trial(proposal, assessment, work, assessment.cost(work / model.work), curves)


def plan_of(
    kind: type[ProposalPlan], model: LossModel, pilot: PilotSample, trial: Trial
) -> ProposalPlan:
    proposal, estimands = trial.proposal, pilot.estimands
    missed = [trial.assessment.missed_mass(estimands, k) for k in range(len(trial.curves))]
    if isinstance(model, FactorDefaults):  # whose idiosyncratic noise no such proposal moves
        losses = estimands.points[~estimands.mean]
        missed[0] |= missed_by(model, partial(proposal.weights, model), losses, pilot.seed)
    return kind.for_outputs(
        model,
        pilot.targets,
        trial.curves,
        missed,
        work=trial.work,
        cost=trial.cost,
        weight_bound=proposal.weight_bound,
        facts=proposal.facts,
        proposal=proposal,
    )


def trial_draws(seed: int, samples: int) -> list[Draws]:
    """Eight short replications, with so many samples in all."""
    return [Draws.pilot(Sobol, seed, k, max(samples // 8, 1), "trial") for k in range(8)]


def trial_curves(
    model: LossModel, targets: Targets, proposal: Proposal, seed: int, samples: int
) -> list[Curve]:
    """By output and then by treaty, from the trial's replications, which are one batch."""
    streams = trial_draws(seed, samples)
    points = np.concatenate([proposal.points(model, draws) for draws in streams])
    whole = proposal.sample(model, points, np.concatenate([each.noise_keys() for each in streams]))
    samples_by_loss = [
        *map(whole.of_output, range(len(model.each_output))),
        *whole.recoveries(model),
    ]

    def runs_of(sample: Sample) -> list[Sample]:
        return list(
            map(Sample, *(np.split(x, len(streams)) for x in (sample.losses, sample.weights)))
        )

    pairs = zip(samples_by_loss, tallied(model, targets), strict=True)
    return [curve_of(runs_of(sample), *aim) for sample, aim in pairs]
