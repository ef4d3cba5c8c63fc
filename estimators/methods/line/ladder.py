"""The pilot's climb into the tail, one rung at a time.

A rung is a loss at which lines are aimed. Its samples describe the tail for a few powers of ten
beyond it, which shows where the next rung goes. So the pilot reaches any level without ever needing
to see the event by chance.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...measures import Curve, Tail, Targets
from ...measures.edges import survey_edges
from ...measures.tail import merge
from ...measures.targets import exceedance
from ...models import FactorDefaults
from ...points import Draws, Sobol
from .names import split_by_names
from .sampling import Line
from .tuning import Trial, first_line, refit, try_line

_SERVES = 10  # a rung serves targets down to this many times rarer than itself
_STRIDE = 1000  # and the next one is at most this many times rarer
_HEADROOM = 1.5  # a rung for a VaR is this much more likely than the level's own probability
_MAX_RUNGS = 64
_ROUNDS = 2


@dataclass(frozen=True)
class Rung:
    threshold: float
    lines: list[Line]
    trials: list[Trial]
    curve: Curve
    trusted: bool

    @property
    def probability(self) -> float:
        return self.curve.survival(self.threshold).mean


class Ladder:
    """`rungs` run upwards from the lowest target. `serving` says which of them have a target."""

    def __init__(self, model: FactorDefaults, targets: Targets, seed: int, samples: int) -> None:
        self._model, self._seed, self._samples = model, seed, samples
        self._streams = itertools.count()
        self._edges = survey_edges(model.support, targets)
        self.rungs: list[Rung] = []
        self.serving: list[bool] = []
        self.complete = self._climb(targets)

    def curve(self) -> Curve:
        """The whole pilot as one curve, each rung's samples covering the losses up to the next."""
        table = _pooled(self.rungs[0].trials).table
        for rung in self.rungs[1:]:
            above = self._edges >= rung.threshold
            table[above] = _pooled(rung.trials).table[above]
        return Curve([Tail(self._edges, table, self._samples)], self._model.support)

    def _climb(self, targets: Targets) -> bool:
        support = self._model.support
        losses = [x for x in targets.losses if support.low <= x < support.high]
        levels = [exceedance(level) for level in targets.levels]
        premiums = bool(levels) or any(x in losses for x in targets.deductibles)
        threshold = support.low if levels or not losses else losses[0]
        premium = math.inf
        for _ in range(_MAX_RUNGS):
            rung = self._build(threshold)
            curve, probability = rung.curve, rung.probability
            served = probability / _SERVES
            left = [x for x in losses if x > threshold and curve.survival(x).mean <= served]
            # Beyond a large atom the probability may drop at once. Then the VaR is that atom, and
            # takes a rung on either side.
            deeper = [p for p in levels if p < served]
            near = any(p >= served or self._below(curve, p) <= threshold for p in levels)
            serving = near or len(left) < len(losses) or not (losses or levels or self.rungs)
            if serving or self.rungs:
                self.rungs.append(rung)
                self.serving.append(serving)
            if serving:
                premium = curve.stop_loss(threshold).mean / _SERVES
            losses, levels = left, deeper

            following = self._above(curve, probability / _STRIDE, threshold)
            if losses or levels:
                wanted = [*losses[:1], *(self._below(curve, p) for p in levels[:1])]
                if min(wanted) <= threshold:
                    following = self._above(curve, levels[0], threshold)
                elif curve.survival(min(wanted)).mean > probability / _STRIDE / _SERVES:
                    following = min(wanted)
                following = min([following, *losses[:1]])
            # A premium can hide in losses far rarer than its deductible, if they are large enough.
            elif not premiums or probability * (support.high - threshold) < premium:
                return True
            if following >= support.high:
                break
            threshold = following
        if not any(self.serving) or levels:
            if not self.rungs:
                self.rungs.append(rung)
                self.serving.append(True)
            self.serving[-1] = True
        return following >= support.high

    def _below(self, curve: Curve, probability: float) -> float:
        """The last edge that is safely below the quantile."""
        j = curve.crossing(_HEADROOM * probability, curve.pooled)
        return float(self._edges[max(j, 0)])

    def _above(self, curve: Curve, probability: float, threshold: float) -> float:
        """The first edge beyond the quantile, and beyond `threshold`."""
        j = max(curve.crossing(probability, curve.pooled), curve.bin_of(threshold)) + 1
        return float(self._edges[j]) if j < len(self._edges) else math.inf

    def _build(self, threshold: float) -> Rung:
        obligors = self._model.obligors
        step = round(self._model.support.step * obligors.scale)
        beyond = threshold * obligors.scale - obligors.certain_units
        aim = max((math.floor(beyond / step + 1e-9) + 1) * step, float(obligors.units.min()))
        landscapes, trusted = split_by_names(obligors, aim)
        rng = np.random.default_rng(int(self._draws().noise_keys()[0]))
        lines, trials = [], []
        for landscape in landscapes:
            modes, exhausted = landscape.modes(rng)
            trusted &= exhausted
            for mode in modes:
                line = first_line(landscape, mode, [other for other in modes if other is not mode])
                trial = try_line(obligors, line, threshold, self._edges, self._draws())
                for _ in range(_ROUNDS):
                    line = refit(obligors, line, trial)
                    trial = try_line(obligors, line, threshold, self._edges, self._draws())
                lines.append(line)
                trials.append(trial)
        return Rung(
            threshold, lines, trials, Curve([_pooled(trials)], self._model.support), trusted
        )

    def _draws(self) -> Draws:
        return Draws.pilot(Sobol, self._seed, next(self._streams), self._samples)


def _pooled(trials: list[Trial]) -> Tail:
    """The lines of a rung each estimate a part, so their tails add while their samples do not."""
    tail = merge([trial.tail for trial in trials])
    return Tail(tail.edges, tail.table.copy(), trials[0].tail.samples)
