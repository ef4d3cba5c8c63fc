"""Importance sampling and stratification on the largest component of a copula sample.

Fits losses that are large only when at least one risk is far in its tail. Arbenz et al. (2018),
and Taniguchi (2017), chapter 3. Where the loss can also be made of many moderate risks, as with
light tails, the paper's proposal would never see that part. The first band is then drawn from the
mixture of `cross-entropy`.

    ladder      the pilot: how deep the thresholds go, and how many samples each gets
    proposal    drawing a sample whose largest component lies in a band, and its weight
    frailty     that draw for an Archimedean copula
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from ...measures import MissedMass, Tail, Targets
from ...models import CopulaRisks
from ...points import Draws
from ..plan import Plan
from ..sample import rehearse
from ..survey import survey
from .ladder import Ladder
from .proposal import Bands, draw
from .proposal import frailty_of as frailty_of


@dataclass(frozen=True, eq=False, kw_only=True)
class ThresholdPlan(Plan):
    bands: Bands
    stratified: bool


def calibrate_is(
    model: CopulaRisks,
    targets: Targets,
    seed: int,
    *,
    thresholds: Literal["stratified", "random"] = "stratified",
    pilot_samples: int = 2048,
) -> ThresholdPlan:
    """Algorithms 1 and 2. `pilot_samples` is for every eight thresholds."""
    return _calibrate(model, targets, seed, pilot_samples, True, thresholds == "stratified")


def calibrate_strata(
    model: CopulaRisks, targets: Targets, seed: int, *, pilot_samples: int = 2048
) -> ThresholdPlan:
    """Algorithm 3."""
    return _calibrate(model, targets, seed, pilot_samples, nested=False, stratified=True)


def replicate(model: CopulaRisks, plan: ThresholdPlan, draws: Draws) -> Tail:
    return draw(model, plan.bands, plan.stratified, draws).tail(plan.tally())


def _calibrate(
    model: CopulaRisks, targets: Targets, seed: int, samples: int, nested: bool, stratified: bool
) -> ThresholdPlan:
    found = survey(model, targets, seed, samples)
    ladder = Ladder(model, targets, seed, samples, found)
    bands = ladder.nested() if nested else ladder.strata()
    return ThresholdPlan.design(
        model,
        targets,
        rehearse(model, targets, partial(draw, model, bands, stratified), seed, 4 * samples),
        work=model.work + 200 + 30 * model.copula.dim,
        weight_bound=ladder.weight_bound(bands),
        missed=MissedMass.unknown_from(ladder.doubtful_from(bands)),
        bands=bands,
        stratified=stratified,
    )
