"""The pilot that builds a mixture of proposals level by level, and the replications that sample it.

A level's pilot runs describe the tail for a few powers of ten beyond its threshold, and so show
where the next level goes. The samples of the main run are divided among all proposals of all
levels by their deviations in the pilot.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...arrays import Matrix, Vector
from ...measures import Curve, MissedMass, Tail, Targets
from ...measures.edges import pilot_edges
from ...measures.missed import RUN_SIZES
from ...measures.tail import merge
from ...models import FactorDefaults
from ...points import Draws, Sobol
from ..levels import Level, climb
from ..plan import Plan
from ..shares import allot, powers_of_two
from .missed import missed_share
from .modes import MAX_CENTRES, SELDOM, Mode, Modes, ModeSearch, TailBound
from .proposal import (
    ENOUGH_TO_FIT,
    WEIGHT_BOUND,
    FactorProposal,
    PilotRun,
    pilot_run,
    proposal_at,
    refitted,
    sample,
    without_newton,
)

_STRIDE = 1000  # the twisted samples of a level still show a loss that is this many times rarer
_UNTARGETED = 1 / 8  # the samples of a level that only leads to the next, beside a target's
_LEAST_EFFECTIVE = 1 / 200  # of a level's pilot samples, below which its proposals have failed


@dataclass(frozen=True)
class Variant:
    """What tells `line`, `glasserman-li` and `twist` apart."""

    samples: int
    """For each pilot run of a proposal."""
    integrate: bool = False
    """Whether to integrate an index out where that pays, and to refit the proposals."""
    centres: Callable[[TailBound, list[Mode]], list[Mode]] | None = None
    """Other points to sample around than the modes."""
    shifts: bool = True
    """Whether the factors follow the loss into the tail, so that a small run sees every level."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MixturePlan(Plan):
    proposals: tuple[FactorProposal, ...] = ()
    shares: Vector
    thresholds: Vector
    """Of the levels. A band is the losses from one up to the next."""
    band_weights: Matrix
    """By proposal and band, how much its samples count there."""


@dataclass(frozen=True, eq=False)
class _FittedLevel(Level):
    """Its losses are the upper edges of the pilot's bins."""

    modes: Modes
    proposals: list[FactorProposal]
    runs: list[PilotRun]
    tail: Tail
    curve: Curve


def calibrate(
    model: FactorDefaults, targets: Targets, seed: int, search: ModeSearch | None, variant: Variant
) -> MixturePlan:
    support = model.support
    if support.constant:
        idle = {"shares": np.ones(1), "thresholds": np.empty(0), "band_weights": np.empty((0, 0))}
        return MixturePlan.design(model, targets, None, -math.inf, **idle)
    pilot = _LevelSampler(model, targets, seed, search or ModeSearch(model, seed), variant)
    losses = [x for x in targets.losses if support.low <= x < support.high]
    farthest = targets.farthest(unlimited=bool(targets.levels or targets.deductibles))
    levels, schedule = climb(
        pilot.level_at,
        targets,
        pilot.support,
        start=losses[0] if losses and not targets.levels else support.low,
        stride=_STRIDE,
        premiums_to=farthest if variant.shifts else -math.inf,
        worst_case=True,  # a level's samples show nothing of a large, safe obligor
        headroom=1.5,
    )
    first = schedule.targeted.index(True)
    levels, counts = levels[first:], [len(level.runs) for level in levels[first:]]
    shares = _allocation(levels, schedule.targeted[first:])
    by_level = np.split(shares, np.cumsum(counts)[:-1])
    missed = np.array([pilot.missed_at(*each) for each in zip(levels, by_level, strict=True)])
    if not schedule.complete:
        missed[-1] = 1.0
    curve = pilot.joined(levels)
    return MixturePlan.design(
        model,
        targets,
        curve,
        floor=levels[0].threshold,
        work=model.work * 4,
        weight_bound=WEIGHT_BOUND / float(shares.min()),
        missed=_missed_mass(levels, missed, curve),
        proposals=tuple(proposal for level in levels for proposal in level.proposals),
        shares=shares,
        thresholds=np.array([level.threshold for level in levels]),
        band_weights=np.repeat(_band_weights(levels, by_level), counts, axis=0),
    )


def replicate(model: FactorDefaults, plan: MixturePlan, draws: Draws) -> Tail:
    tally, points, keys = plan.tally(), draws.points(1 + model.dimension), draws.noise_keys()
    chosen, points[:, 0] = allot(plan.shares, points[:, 0])
    tops = np.append(plan.thresholds[1:], math.inf)
    for number, (proposal, by_band) in enumerate(
        zip(plan.proposals, plan.band_weights, strict=True)
    ):
        rows = np.flatnonzero(chosen == number) if len(plan.proposals) > 1 else slice(None)
        lowest, highest = np.flatnonzero(by_band)[[0, -1]]
        above, up_to = plan.thresholds[lowest], tops[highest]
        is_shared = (by_band[lowest : highest + 1] < 1).any()
        loss, share = model.conditional_loss(proposal.stratum), plan.shares[number]
        for block, weights, _ in sample(loss, proposal, points[rows], keys[rows], share):
            losses = block.losses
            if is_shared:
                weights *= by_band[np.searchsorted(plan.thresholds, losses) - 1]
            tally.add(losses, weights, above, up_to)
            if tally.sections is not None:
                weights *= (above < losses) & (losses <= up_to)
                sections = np.where(weights > 0, tally.sections.of(losses), -1)
                block.add_parts(tally.parts, sections, weights)
    return tally.tail(len(draws))


class _LevelSampler:
    """Fits the proposals of a level at any threshold, and samples them."""

    def __init__(
        self,
        model: FactorDefaults,
        targets: Targets,
        seed: int,
        search: ModeSearch,
        variant: Variant,
    ) -> None:
        self._seed, self._search, self._variant = seed, search, variant
        self.support = replace(model.support, high=min(model.support.high, model.support.ceiling))
        self._edges, self._streams = pilot_edges(self.support, targets), itertools.count()

    def level_at(self, threshold: float) -> _FittedLevel:
        modes = self._search.at(threshold)
        fits = [fit for stratum in modes.strata for fit in self._fitted(*stratum)]
        proposals, runs = [proposal for proposal, _ in fits], [run for _, run in fits]
        # Each proposal estimates a part, so their tails add while their samples do not.
        tail = replace(merge([run.tail for run in runs]), samples=self._variant.samples)
        curve = Curve([tail], self.support)
        filled = (self._edges >= threshold) & (curve.mass > 0)
        losses = np.append(self._edges[1:], self.support.high)[filled]
        return _FittedLevel(
            threshold, losses, curve.mass[filled], modes, proposals, runs, tail, curve
        )

    def joined(self, levels: list[_FittedLevel]) -> Curve:
        """The whole pilot as one curve, with each band from its own level."""
        table = levels[0].tail.table.copy()
        for level in levels[1:]:
            above = self._edges >= level.threshold
            table[above] = level.tail.table[above]
        return Curve([Tail(self._edges, table, self._variant.samples)], self.support)

    def missed_at(self, level: _FittedLevel, shares: Vector) -> Vector:
        """The share of a level's event that a run would miss, by its size.

        A sample of the nearest proposal gets as far as a mode with the probability Phi(-distance),
        and the twist then takes it past the threshold about half the time.
        """
        effective = level.curve.effective_samples(level.threshold) / self._variant.samples
        if not level.modes.complete or (self._variant.shifts and effective <= _LEAST_EFFECTIVE):
            return np.ones(len(RUN_SIZES))
        log_masses, chances = [], []
        for bound, modes in level.modes.strata:
            own = [k for k, p in enumerate(level.proposals) if p.stratum is bound.loss.stratum]
            for mode in modes:
                gap, k = min((level.proposals[k].gap(bound.law, mode.position), k) for k in own)
                log_masses.append(mode.log_mass)
                chances.append(shares[k] * special.ndtr(-math.sqrt(2 * gap)) / 2)
        return missed_share(np.array(log_masses), np.array(chances))

    def _fitted(
        self, bound: TailBound, modes: list[Mode]
    ) -> Iterator[tuple[FactorProposal, PilotRun]]:
        loss, variant = bound.loss, self._variant
        if variant.integrate:  # a line may reach an auxiliary centre that a shift would not
            lines = [proposal_at(loss, mode, [], True) for mode in modes if not mode.auxiliary]
            modes = [
                mode
                for mode in modes
                if not mode.auxiliary or all(p.gap(loss.law, mode.position) > SELDOM for p in lines)
            ]
        modes = modes[:MAX_CENTRES]
        modes = variant.centres(bound, modes) if variant.centres else modes
        for mode in modes:
            others = [other for other in modes if other is not mode]
            proposal = proposal_at(loss, mode, others, variant.integrate)
            run = pilot_run(loss, proposal, self._edges, self._draws(1))
            # An error in a line's direction costs much where little other variance is left, so
            # the run to which it is last fitted is longer.
            longer = 4 if proposal.line and loss.law.normals > 1 else 1
            for times in (longer, 1) if variant.integrate else ():
                proposal = refitted(loss, proposal, run)
                run = pilot_run(loss, proposal, self._edges, self._draws(times))
            yield without_newton(loss, mode, proposal, run), run

    def _draws(self, times: int) -> Draws:
        return Draws.pilot(Sobol, self._seed, next(self._streams), times * self._variant.samples)


def _allocation(levels: list[_FittedLevel], targeted: list[bool]) -> Vector:
    """Neyman's, for the sum of the levels' relative variances."""
    wanted = []
    for level, has_target in zip(levels, targeted, strict=True):
        parts = np.array([run.exceedances / (level.probability or 1.0) for run in level.runs])
        deviations = parts.std(axis=1) + 0.3 * parts.mean(axis=1) + 0.01  # a pilot's are rough
        wanted.append(deviations / math.sqrt(deviations.sum()) * (1 if has_target else _UNTARGETED))
    return powers_of_two(np.concatenate(wanted))


def _band_weights(levels: list[_FittedLevel], shares: list[Vector]) -> Matrix:
    """By level and band. A level answers for its own band, and may help with those near it.

    A level of one proposal with no line and no fixed obligors samples the whole loss, and well for
    some powers of ten on either side. Such levels share a band in proportion to their precision
    there, if their pilot runs agree on its probability.
    """
    whole = [
        not (others or first.line or first.stratum.obligors.size)
        for first, *others in (level.proposals for level in levels)
    ]
    ends = [levels[0].curve.bin_of(level.threshold) for level in levels] + [-1]
    masses = -np.diff([level.curve.pooled[ends] for level in levels])
    squares = -np.diff([level.curve.squares[ends] for level in levels])
    helps = np.outer(whole, whole) & (np.abs(masses - masses.diagonal()) < masses.diagonal() / 2)
    helps &= (masses**2 > ENOUGH_TO_FIT * squares) & (squares > 0)
    helps = (helps & helps.diagonal()) | np.eye(len(levels), dtype=bool)
    relative = np.divide(
        squares.diagonal(), squares, np.ones_like(squares), where=helps & (squares > 0)
    )
    precisions = helps * np.array([each[:1] for each in shares]) * relative
    return np.asarray(precisions / precisions.sum(axis=0))


def _missed_mass(levels: list[_FittedLevel], missed: Matrix, curve: Curve) -> MissedMass:
    """From the levels' own shares. Beyond x lie a part of its band, and all the higher bands.

    It is tabulated at each threshold, and below it where P(L > x) is 4, 16, ... times as large.
    """
    thresholds = np.array([level.threshold for level in levels])
    tails = np.array([curve.survival(x).mean for x in thresholds])
    below = [curve.quantile(p) for p in np.outer(tails, 4.0 ** np.arange(1, 6)).ravel()]
    losses = np.unique(np.maximum([*thresholds, *below], thresholds[0]))
    survivals = np.maximum([curve.survival(x).mean for x in losses], 1e-300)[:, None]
    band = np.searchsorted(thresholds, losses, side="right") - 1
    higher = (np.arange(len(levels)) > band[:, None]) * -np.diff(tails, append=0.0) / survivals
    return MissedMass(losses, np.minimum(missed[band] + higher @ missed, 1.0))
