"""The thresholds to aim at, and the times at which to split (Lam, 2021, algorithms 10 and 11).

Times that adapt to the paths would bias the estimate, so they are found here and then frozen.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...measures import Targets
from ...measures.targets import exceedance
from ...models import Monotone, MonotoneForm
from ...points import Draws, Sobol
from ..sample import Sample, curve_of
from .branch import Rung, SplittingPlan, as_sample
from .process import Paths, increments, origin, parents_of, paths_at

MAX_INPUTS = 20_000
_MOST_LEVELS = 60
_BISECTIONS = 14
_SLACK = 1.2  # the factor by which a level's share of survivors may miss its aim
_SERVES = 12  # a rung serves targets down to this many times rarer than itself
_HEADROOM = 3  # a rung for a VaR is this much more likely than the level's own probability
_STRIDE = 40  # towards a VaR that is still out of sight


@dataclass(frozen=True)
class Trial:
    rung: Rung
    survivors: Paths
    probability: float

    def beyond(self, x: float) -> float:
        return (
            self.probability
            * float(np.sum(self.survivors.heights > x))
            / max(len(self.survivors), 1)
        )

    def below_quantile(self, probability: float) -> float:
        """A threshold beyond the rung's own with at least that probability, if there is one."""
        losses = self.survivors.heights
        quantile = np.quantile(losses, max(1 - probability / self.probability, 0), method="lower")
        under = losses[losses < quantile]
        return float(under.max() if under.size else quantile)


def check(model: Monotone, options: Mapping[str, Any]) -> None:
    """Raises ValueError, with the reason, unless the model is monotone."""
    if (count := model.monotone_form.dimension) > MAX_INPUTS:
        raise ValueError(f"Splitting takes at most {MAX_INPUTS:,} random inputs, not {count:,}.")


def calibrate(
    model: Monotone,
    targets: Targets,
    seed: int,
    *,
    scheme: Literal["fixed-effort", "fixed-factor"] = "fixed-effort",
    factor: int = 5,
    pilot_samples: int = 1024,
) -> SplittingPlan:
    """About one path in `factor` survives each level. Five is best in Lam's appendix B.2."""
    trials = _climb(model, targets, seed, max(factor, 2), max(pilot_samples, 8 * factor))
    rungs = tuple(trial.rung for trial in trials)
    tops = [rung.threshold for rung in rungs[1:]] + [math.inf]
    found = [
        as_sample(
            model.monotone_form,
            t.survivors.part(t.survivors.heights <= top),
            t.probability / max(len(t.survivors), 1),
        )
        for t, top in zip(trials, tops, strict=True)
    ]
    losses, masses = np.concatenate([(s.losses, s.weights) for s in found], axis=1)
    pooled = Sample(losses, masses * len(losses), found[0].parts_of)
    stages = sum(len(rung.times) for rung in rungs)
    return SplittingPlan.design(
        model,
        targets,
        curve_of([pooled], model, targets) if len(losses) else None,
        floor=rungs[0].threshold,
        work=stages * (model.work + 40 * model.monotone_form.dimension),
        stages=stages,
        rungs=rungs,
        factor=max(factor, 2) * (scheme == "fixed-factor"),
    )


def try_rung(rising: MonotoneForm, threshold: float, factor: int, draws: Draws) -> Trial:
    """Find the times at which about one path in `factor` is still above the threshold."""
    rng, count = draws.generator(), len(draws)
    paths, probability, times = origin(rising.dimension), 1.0, [0.0]
    while times[-1] < 1 and len(paths) and len(times) <= _MOST_LEVELS:
        early = paths.part(parents_of(len(paths), count, rng))
        steps = increments(1 - times[-1], Sobol(rising.dimension, rng).points(count))
        paths, time = paths_at(rising, early.clocks + steps, True, early.heights), 1.0
        if np.mean(paths.heights > threshold) * factor * _SLACK < 1:
            paths, time = _bisect(rising, threshold, factor, (early, paths), times[-1], rng)
        paths = paths.part(paths.heights > threshold)
        probability *= len(paths) / count
        times.append(time)
    if times[-1] < 1:  # the event is impossible, or as good as that
        return Trial(Rung(threshold, np.array([*times[1:], 1.0])), paths.part(np.arange(0)), 0.0)
    return Trial(Rung(threshold, np.array(times[1:])), paths, probability)


def _bisect(
    rising: MonotoneForm,
    threshold: float,
    factor: int,
    ends: tuple[Paths, Paths],
    start: float,
    rng: np.random.Generator,
) -> tuple[Paths, float]:
    """The paths at a time between their two ends, filled in by the gamma bridge."""
    (early, late), low, high = ends, start, 1.0
    for _ in range(_BISECTIONS):
        time = (low + high) / 2
        shares = rng.beta(time - low, high - time, early.clocks.shape).astype(np.float32)
        clocks = early.clocks + (late.clocks - early.clocks) * shares
        paths = paths_at(rising, clocks, False, early.heights)
        ratio = np.mean(paths.heights > threshold) * factor
        if 1 / _SLACK < ratio < _SLACK or (ratio > 1 and time > 0.999):
            break
        early, late, low, high = (
            (paths, late, time, high) if ratio > 1 else (early, paths, low, time)
        )
    return paths, time


def _climb(model: Monotone, targets: Targets, seed: int, factor: int, samples: int) -> list[Trial]:
    """Rungs upwards from the lowest target, until every target has one that serves it."""
    support = model.support
    losses = [x for x in targets.losses if support.low <= x < support.high]
    levels = [exceedance(level) for level in targets.levels]
    whole = not (losses or levels) or model.moments.mean is None  # the expected loss may be wanted
    threshold = -math.inf if levels or whole else losses[0]
    trials: list[Trial] = []
    serving: set[int] = {0} if whole else set()
    while True:
        draws = Draws.pilot(Sobol, seed, len(trials), samples, "splitting")
        trials.append(trial := try_rung(model.monotone_form, threshold, factor, draws))
        if levels and trial.probability < 2 * levels[0]:  # a VaR needs the tail on both its sides
            serving.add(max(len(trials) - 2, 0))
        reach, waiting = trial.probability / _SERVES, len(losses) + len(levels)
        losses = [x for x in losses if x > threshold and trial.beyond(x) <= reach]
        levels = [p for p in levels if p < reach]
        if len(losses) + len(levels) < waiting or not len(trial.survivors):
            serving.add(len(trials) - 1)
        if not (losses or levels) or not len(trial.survivors):
            break
        aims = [max(_HEADROOM * p, trial.probability / _STRIDE) for p in levels[:1]]
        threshold = min([*losses[:1], *map(trial.below_quantile, aims)])
        if threshold >= support.high:
            serving.add(len(trials) - 1)
            break
    return [trials[number] for number in sorted(serving)]
