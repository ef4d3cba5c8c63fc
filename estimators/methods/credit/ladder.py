"""The pilot's climb into the tail, one rung at a time.

A rung is a loss at which lines are aimed. Its samples describe the tail for a few powers of ten
beyond it, which shows where the next rung goes. So the pilot reaches any level without ever needing
to see the event by chance.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...measures import Curve, Tail, Targets
from ...measures.edges import survey_edges
from ...measures.tail import merge
from ...measures.targets import exceedance
from ...models import FactorDefaults
from ...points import Draws, Sobol
from .landscape import Landscape, Mode
from .names import ways_to
from .sampling import Line
from .tuning import Trial, first_line, needed, refit, spare_newton, try_line

_SERVES = 10  # a rung serves targets down to this many times rarer than itself
_STRIDE = 1000  # and the next one is at most this many times rarer
_HEADROOM = 1.5  # a rung for a VaR is this much more likely than the level's own probability
_MARGIN = 1.2  # and if it turns out less so than this, the rung before it is kept
_MAX_RUNGS = 64
_DECISIVE = 4  # times the samples, for the trial that a line is last fitted to


@dataclass(frozen=True)
class Tactics:
    """What tells the estimators apart."""

    samples: int
    """For each trial of a line."""
    integrate: bool = False
    rounds: int = 0
    """Of fitting a line to its trial."""
    aim: Callable[[Landscape, list[Mode]], tuple[list[Mode], bool]] | None = None
    """Other places to sample around than the modes, and whether those will do."""
    follows: bool = True
    """Whether its factors follow the loss into the tail, so that a small trial sees each rung."""


@dataclass
class Rung:
    threshold: float
    lines: list[Line]
    trials: list[Trial]
    curve: Curve
    trusted: bool
    serving: bool = False
    """Whether a target depends on it. The others only bridge gaps."""

    @property
    def probability(self) -> float:
        return self.curve.survival(self.threshold).mean


class Ladder:
    """`rungs` run upwards from the lowest target."""

    def __init__(
        self, model: FactorDefaults, targets: Targets, seed: int, tactics: Tactics
    ) -> None:
        self._model, self._seed, self._tactics = model, seed, tactics
        self._samples = tactics.samples
        self._streams = itertools.count()
        self._edges = survey_edges(model.support, targets)
        self.rungs: list[Rung] = []
        self._climb(targets)
        if tactics.follows and (targets.levels or targets.deductibles):
            self._secure_premiums()
        while not self.rungs[0].serving:
            del self.rungs[0]

    def doubtful_from(self) -> float:
        """The loss from which on estimates lean on a rung whose search may have failed."""
        for rung in self.rungs:
            if not rung.trusted:
                leaning = self.curve().quantile(_STRIDE * rung.probability)
                return (
                    -math.inf
                    if leaning <= self.rungs[0].threshold
                    else min(leaning, rung.threshold)
                )
        return math.inf

    def curve(self) -> Curve:
        """The whole pilot as one curve, each rung's samples covering the losses up to the next."""
        table = _pooled(self.rungs[0].trials).table
        for rung in self.rungs[1:]:
            above = self._edges >= rung.threshold
            table[above] = _pooled(rung.trials).table[above]
        return Curve([Tail(self._edges, table, self._samples)], self._model.support)

    def _climb(self, targets: Targets) -> None:
        """Add rungs until every target has one that serves it."""
        support = self._model.support
        losses = [x for x in targets.losses if support.low <= x < support.high]
        levels = [exceedance(level) for level in targets.levels]
        threshold = support.low if levels or not losses else losses[0]
        while True:
            self.rungs.append(rung := self._build(threshold))
            curve, reach = rung.curve, rung.probability / _SERVES
            # A VaR needs the tail on both its sides. This rung has overshot it, or an atom.
            if levels and levels[0] * _MARGIN > rung.probability and len(self.rungs) > 1:
                self._support_from_below(levels[0])
            waiting = len(losses) + len(levels)
            losses = [x for x in losses if x > threshold and curve.survival(x).mean <= reach]
            levels = [p for p in levels if p < reach]
            rung.serving = len(losses) + len(levels) < waiting
            if not (losses or levels):
                break
            threshold = self._following(rung, losses, levels)
            if threshold >= support.high or len(self.rungs) == _MAX_RUNGS:
                rung.trusted &= threshold >= support.high
                break
        rung.serving = True

    def _support_from_below(self, level: float) -> None:
        """Have a rung serve the side of a VaR that lies under the last one."""
        lower, upper = self.rungs[-2:]
        if lower.probability > _SERVES * level > upper.probability > 0:
            drops = np.log(lower.probability / np.array([_SERVES * level / 2, upper.probability]))
            guess = lower.threshold + (upper.threshold - lower.threshold) * drops[0] / drops[1]
            between = float(self._edges[lower.curve.bin_of(guess)])
            if (
                lower.threshold < between
                and lower.curve.survival(between).mean < lower.probability / 2
            ):
                self.rungs.insert(-1, middle := self._build(between))
                middle.serving = True
                if middle.probability > _MARGIN * level:
                    return
        lower.serving = True

    def _following(self, rung: Rung, losses: list[float], levels: list[float]) -> float:
        """The next target's own threshold, or a stride towards it if that is out of sight."""
        wanted = losses[:1]
        if levels:
            below = self._below(rung.curve, levels[0])
            wanted.append(below if below > rung.threshold else self._above(rung, levels[0]))
        nearest = min(wanted)
        if rung.curve.survival(nearest).mean > rung.probability / _STRIDE / _SERVES:
            return nearest
        return min(nearest, self._above(rung, rung.probability / _STRIDE))

    def _secure_premiums(self) -> None:
        """Climb on while losses far rarer than the last target could still weigh in its premium."""
        rung, high = self.rungs[-1], self._model.support.high
        negligible = rung.curve.stop_loss(rung.threshold).mean / _SERVES
        while rung.probability * (high - rung.threshold) > negligible:
            threshold = self._above(rung, rung.probability / _STRIDE)
            if threshold >= high or len(self.rungs) >= _MAX_RUNGS:
                break
            self.rungs.append(rung := self._build(threshold))

    def _below(self, curve: Curve, probability: float) -> float:
        """The last edge that is safely below the quantile."""
        j = curve.crossing(_HEADROOM * probability, curve.pooled)
        return float(self._edges[max(j, 0)])

    def _above(self, rung: Rung, probability: float) -> float:
        """The first edge beyond the quantile, and beyond the rung."""
        curve = rung.curve
        j = max(curve.crossing(probability, curve.pooled), curve.bin_of(rung.threshold)) + 1
        return float(self._edges[j]) if j < len(self._edges) else math.inf

    def _build(self, threshold: float) -> Rung:
        obligors, tactics = self._model.obligors, self._tactics
        ways, trusted = ways_to(obligors, obligors.units_to_exceed(threshold), self._seed)
        lines, trials = [], []
        for landscape, found in ways:
            modes, suitable = tactics.aim(landscape, found) if tactics.aim else (found, True)
            trusted &= suitable
            modes = needed(landscape, modes) if tactics.integrate else modes
            for mode in modes:
                others = [other for other in modes if other is not mode]
                line = first_line(landscape, mode, others, tactics.integrate)
                trial = try_line(obligors, line, threshold, self._edges, self._draws())
                for left in reversed(range(tactics.rounds)):
                    line = refit(obligors, line, trial)
                    # An error in the direction costs much where little other variance is left.
                    decisive = left == 1 and line.nodes > 1 and obligors.factors > 1
                    draws = self._draws(_DECISIVE if decisive else 1)
                    trial = try_line(obligors, line, threshold, self._edges, draws)
                lines.append(spare_newton(landscape, mode, line, trial))
                trials.append(trial)
        curve = Curve([_pooled(trials)], self._model.support)
        if tactics.follows:
            trusted &= curve.effective_samples(threshold) > self._samples / 200
        return Rung(threshold, lines, trials, curve, trusted)

    def _draws(self, times: int = 1) -> Draws:
        return Draws.pilot(Sobol, self._seed, next(self._streams), times * self._samples)


def _pooled(trials: list[Trial]) -> Tail:
    """The lines of a rung each estimate a part, so their tails add while their samples do not."""
    tail = merge([trial.tail for trial in trials])
    return Tail(tail.edges, tail.table.copy(), trials[0].tail.samples)
