"""The schedule of levels by which a pilot reaches the far tail.

A level is a threshold x with a weighted sample of the losses above it. That sample describes the
tail down to about P(L > x) / stride, and so shows where the next level goes: the pilot never has to
meet a rare event by chance. Subset simulation, the credit methods and splitting differ only in how
they sample a level, and in their stride.

The confidence levels of VaR and ES, `targets.levels`, appear here as their `chances`, 1 - level.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..arrays import Vector
from ..measures import Targets
from ..measures.targets import exceedance
from ..models import Support

_REACH = 10  # a level's samples estimate a target that is up to this many times rarer
_LAST_SHARE = 0.02  # of a premium, that may lie above the last level
_BOUND_SHARE = 0.1  # the same for a bound on what lies there, which is loose
_SLACK = 3  # by which levels that were made for another model may fall short of these rules
_VAR_MARGIN = 1.15  # times a VaR's chance, for a level that has its whole interval above it
_PROBED_MARGIN = 1.25  # the same with room for a level's own error, where that is small
_UNDERFLOW = 1e-300
_MOST_LEVELS = 64


@dataclass(frozen=True, eq=False)
class Level:
    """`masses` estimate the probabilities of the `losses`, which all exceed the threshold."""

    threshold: float
    losses: Vector
    masses: Vector

    @cached_property
    def probability(self) -> float:
        return float(self.masses.sum())

    def survival(self, x: float) -> float:
        return float(self.masses @ (self.losses > x))

    def premium(self, x: float) -> float:
        """E[(L - x)+; L > threshold]."""
        return float(self.masses @ np.maximum(self.losses - x, 0))

    @property
    def is_multimodal(self) -> bool:
        """Whether its event is known to come about in several ways."""
        return False

    def quantile(self, probability: float) -> float:
        """The largest loss that is exceeded with this probability at least, or else the least."""
        losses, places = np.unique(self.losses, return_inverse=True)
        beyond = np.cumsum(np.bincount(places, self.masses)[::-1])[::-1][1:]
        return float(losses[max(int(np.sum(beyond >= probability)) - 1, 0)])


L = TypeVar("L", bound=Level)


@dataclass(frozen=True)
class Schedule:
    targeted: list[bool]
    """For each level, whether a target depends on it. The others only lead to the next."""
    complete: bool
    """Whether the schedule ended by itself, and not at the most levels that it may have."""


def climb(
    sample: Callable[[float], L],
    targets: Targets,
    support: Support,
    *,
    start: float,
    stride: float,
    premiums_to: float = -math.inf,
    worst_case: bool = False,
    headroom: float = 2.0,
    probe: Callable[[float], Level] | None = None,
) -> tuple[list[L], Schedule]:
    """Rising levels from `start`, until each target is within reach of one.

    `sample` gives the level at a threshold. The thresholds rise from call to call, except that with
    a stride above 100 one may go back to just below a VaR. The level for a VaR is `headroom` times
    as likely as the VaR is to be exceeded: the rougher a level's probability, the more it needs.
    A `probe` samples a level cheaply. One that is made on the way shows better where the VaR is.

    Below `premiums_to`, the levels go on until the last holds a negligible share of every stop-loss
    premium, expected shortfall and variance: by its samples, or with `worst_case` even if all its
    mass lay at the greatest loss.
    """
    losses = [x for x in targets.losses if support.low <= x < support.high]
    chances = [exceedance(level) for level in targets.levels]
    levels, targeted, threshold = list[L](), list[bool](), start
    greatest = support.high if worst_case else math.inf
    margin = _PROBED_MARGIN if probe else (1 + headroom) / 2
    while threshold < support.high and len(levels) < _MOST_LEVELS:
        levels.append(level := sample(threshold))
        if chances and len(levels) > 1 and level.probability < margin * chances[0]:
            # This level overshot a VaR, whose interval needs samples on both sides. After a long
            # stride the level before it has too few there.
            if stride > _REACH**2 and (x := _between(levels[-2], level, chances[0])) is not None:
                levels.insert(-1, sample(x))
                targeted[-1] |= levels[-2].probability < headroom * chances[0]
                targeted.append(True)
            targeted[-1] = True
        waiting, rarest = len(losses) + len(chances), level.probability / _REACH
        losses = [x for x in losses if x > threshold and level.survival(x) <= rarest]
        chances = [p for p in chances if p < rarest]
        targeted.append(len(losses) + len(chances) < waiting)
        if level.probability < _UNDERFLOW:
            break
        is_rising = threshold < premiums_to and (
            _holds_premium(levels, targeted, min(greatest, premiums_to) if worst_case else greatest)
            or (targets.variance and _holds_square(levels))
        )
        if not (losses or chances or is_rising):
            break
        # A component may matter only at losses well beyond the VaR, through a mode of their own.
        is_allocated = targets.contributions and targeted[-1] and not (losses or chances)
        step = math.sqrt(stride) if is_allocated and level.is_multimodal else stride
        threshold = _next_threshold(level, losses[:1], [headroom * p for p in chances[:1]], step)
        if probe and chances and threshold == level.quantile(aim := headroom * chances[0]):
            threshold = min([_probed(level, aim, probe), *losses[:1]])
    if levels and (losses or chances or not any(targeted)):
        targeted[-1] = True
    return levels, Schedule(targeted, len(levels) < _MOST_LEVELS)


def are_in_reach(levels: list[L], targets: Targets, support: Support, premiums_to: float) -> bool:
    """Whether levels that `climb` chose for another model, with `worst_case`, serve this one."""
    reach, used = _SLACK * _REACH, [0]
    for x in (x for x in targets.losses if support.low <= x < support.high):
        k = max((k for k, level in enumerate(levels) if level.threshold <= x), default=-1)
        if k < 0 or levels[k].survival(x) < levels[k].probability / reach:
            return False
        used.append(k)
    for chance in map(exceedance, targets.levels):
        holds = [e.probability > _VAR_MARGIN * chance or e.threshold <= support.low for e in levels]
        k = int(np.flatnonzero(holds).max(initial=-1))
        if k < 0 or levels[k].probability > reach * chance:
            return False
        used.append(k)
    last, level = levels[-1], levels[max(used)]
    bound = last.probability * (min(support.high, premiums_to) - last.threshold)
    return not bound > _SLACK * _BOUND_SHARE * level.premium(level.threshold)


def _next_threshold(
    level: Level, losses: list[float], chances: list[float], stride: float
) -> float:
    """That of the nearest target, or else one stride towards it.

    The step to a target may be a third longer, in logarithms, to save a level just short of it.
    One that is under two strides away is reached in two equal steps.
    """
    rarest = level.probability / stride ** (4 / 3)
    near = [x for x in losses if level.survival(x) >= rarest]
    near += [level.quantile(p) for p in chances if p >= rarest]
    if not near:
        nearest = max([*map(level.survival, losses), *chances], default=0.0) / level.probability
        near = [level.quantile(level.probability * max(1 / stride, math.sqrt(nearest)))]
    return min(near + losses)


def _probed(level: Level, aim: float, probe: Callable[[float], Level]) -> float:
    """The loss that is exceeded with the probability `aim`, from a probe below it."""
    rough, x = level.quantile(aim), level.quantile(_REACH * aim)
    if not level.threshold < x < rough:
        return rough
    found = probe(x)
    return found.quantile(aim) if aim < found.probability < _REACH**3 * aim else rough


def _between(lower: Level, upper: Level, chance: float) -> float | None:
    """A threshold that has a VaR well within reach, by interpolating log P(L > x) linearly."""
    if not lower.probability > _REACH * chance > upper.probability > 0:
        return None
    part, whole = np.log(lower.probability / np.array([_REACH * chance / 2, upper.probability]))
    least = float(lower.losses.min())
    below = lower.losses[lower.losses <= least + (upper.threshold - least) * part / whole]
    x = float(below.max(initial=least))
    return x if x < upper.threshold and lower.survival(x) < lower.probability / 2 else None


def _holds_premium(levels: list[L], targeted: list[bool], greatest: float) -> bool:
    """Whether the last level may hold more than a negligible share of the last target's premium."""
    first = max((k for k, each in enumerate(targeted) if each), default=0)
    x, last = levels[first].threshold, levels[-1]
    x = x if x > -math.inf else float(levels[first].losses.min())
    if greatest < math.inf:
        return last.probability * (greatest - last.threshold) > _BOUND_SHARE * levels[
            first
        ].premium(x)
    return _is_in_last(levels[first:], lambda losses: losses - x)


def _holds_square(levels: list[L]) -> bool:
    """The same for the second moment."""
    centre = levels[0].quantile(levels[0].probability / 2) if len(levels[0].losses) else 0.0
    return _is_in_last(levels, lambda losses: (losses - centre) ** 2)


def _is_in_last(levels: list[L], payoff: Callable[[Vector], Vector]) -> bool:
    tops = [level.threshold for level in levels[1:]] + [math.inf]
    parts = [
        level.masses @ (payoff(level.losses) * (level.losses <= top))
        for level, top in zip(levels, tops, strict=True)
    ]
    return bool(parts[-1] > _LAST_SHARE * sum(parts))
