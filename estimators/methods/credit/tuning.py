"""From a mode to a line that fits the samples which actually cause the loss.

A mode describes one point, and in many dimensions typical samples are far from it. So the line is
refitted to the weighted moments of pilot samples, as in the cross-entropy method.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Matrix, Vector
from ...measures import Tail
from ...measures.tail import Tally
from ...models import Obligors
from ...points import Draws
from .landscape import Landscape, Mode
from .ridges import SELDOM
from .sampling import Line, dimension, follow

_NODES = 128
_MAX_MISMATCH = 0.5
_ENOUGH = 30  # effective samples, below which a trial teaches nothing
_MIN_SPREAD = 0.85  # a proposal much narrower than the model has unbounded weights


@dataclass(frozen=True)
class Trial:
    """What a pilot run along one line showed. Arrays are by sample."""

    tail: Tail
    shares: Vector
    """The weight beyond the threshold; its mean estimates this line's part of the probability."""
    index_moments: Matrix
    """The same weight times the index and times its square."""
    factors: Matrix
    shocks: Vector
    saddles: Matrix

    @property
    def effective_samples(self) -> float:
        if not self.shares.any():
            return 0.0
        relative = self.shares / self.shares.max()
        return float(relative.sum() ** 2 / (relative @ relative))


def needed(landscape: Landscape, modes: list[Mode]) -> list[Mode]:
    """Without the waypoints that a peak's samples reach once its index is integrated out."""
    kept = modes
    for peak in (mode for mode in modes if mode.is_peak):
        along = np.append(_direction(landscape, peak), 0.0)
        offsets = np.array([mode.position for mode in kept]) - peak.position
        gaps = landscape.rarity(offsets - np.outer(offsets @ along, along))
        kept = [mode for mode, gap in zip(kept, gaps, strict=True) if mode.is_peak or gap > SELDOM]
    return kept


def first_line(landscape: Landscape, mode: Mode, others: list[Mode], integrate: bool) -> Line:
    obligors, distance = landscape.obligors, float(np.linalg.norm(mode.factors))
    direction = _direction(landscape, mode) if integrate else np.zeros_like(mode.factors)
    integrate = bool(direction.any())
    frame = _frame(obligors, direction)
    return Line(
        case=landscape.case,
        modes=np.array([each.factors for each in (mode, *others)]),
        mode_shocks=np.array([each.shock for each in (mode, *others)]),
        direction=direction,
        frame=frame,
        shift=mode.factors @ frame,
        spread=np.eye(frame.shape[1]),
        shock_scale=mode.shock,
        nodes=_NODES if integrate else 1,
        centre=distance * integrate,
        width=1.0,
        saddle=np.array([[distance * integrate, mode.twist], [0.0, 0.0]]),
        steps=4,
    )


def try_line(
    obligors: Obligors, line: Line, threshold: float, edges: Vector, draws: Draws
) -> Trial:
    tally, columns = Tally(edges), []
    for block in follow(obligors, line, draws.points(dimension(obligors)), draws.noise_keys()):
        tally.add(block.losses, block.weights)
        beyond = np.where(block.losses > threshold, block.weights, 0.0)
        moments = beyond @ np.column_stack([block.index, block.index**2])
        columns.append((beyond.sum(axis=1), moments, block.factors, block.shocks, block.saddles))
    return Trial(tally.tail(len(draws)), *map(np.concatenate, zip(*columns, strict=True)))


def refit(obligors: Obligors, line: Line, trial: Trial) -> Line:
    effective = trial.effective_samples
    if effective < _ENOUGH:
        return line
    weights = trial.shares / trial.shares.sum()
    index, index_square = trial.index_moments.sum(axis=0) / trial.shares.sum()
    # Moments err by about this much. Changes that are no larger than their error are damped.
    noise = math.sqrt(max(1 / effective - 1 / len(weights), 0.0))
    across = weights @ trial.factors
    change = across - line.frame @ line.shift
    mean = across - change * _noise_share(change @ change, len(change) * noise**2)
    mean += index * line.direction
    integrated = line.nodes > 1
    direction = mean / np.linalg.norm(mean) if integrated and index > 0.3 else line.direction

    frame = _frame(obligors, direction)
    centred = (trial.factors - across) @ frame
    along = line.direction @ frame
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred + np.outer(along, along))
    error = 8 * len(variances) * noise**2
    variances -= (variances - 1) * np.array([_noise_share((v - 1) ** 2, error) for v in variances])
    deviations = np.sqrt(np.maximum(variances, _MIN_SPREAD**2))

    deviation = math.sqrt(max(index_square - index**2, 0.0))
    shocks = np.minimum(trial.shocks / line.shock_scale, 1e100)
    saddle = _regress(trial.saddles, shocks, weights)
    return replace(
        line,
        direction=direction,
        frame=frame,
        shift=mean @ frame,
        spread=(axes * deviations) @ axes.T,
        shock_scale=line.shock_scale * math.sqrt(weights @ shocks**2),
        # The weight starts where the loss passes the aim and decays from there like an exponential.
        centre=index - 0.8 * deviation,
        width=max(1.5 * deviation, 0.2),
        saddle=saddle / [[1.0], [line.shock_scale]],
        steps=1,
    )


def spare_newton(landscape: Landscape, mode: Mode, line: Line, trial: Trial) -> Line:
    """Without its Newton step, a quarter of the time, if the trial's first guesses were as good."""
    if line.steps != 1 or line.nodes == 1 or trial.effective_samples < _ENOUGH:
        return line
    guesses = line.saddle[0] + np.outer(np.minimum(trial.shocks, 1e100), line.saddle[1])
    weights = trial.shares / trial.shares.sum()
    anchor, twist = np.sqrt(weights @ (trial.saddles - guesses) ** 2)
    close = anchor < landscape.reach(mode, line.direction) / 2
    return replace(line, steps=0) if close and twist < weights @ guesses[:, 1] / 25 else line


def _direction(landscape: Landscape, mode: Mode) -> Vector:
    """Of the index to integrate out, or zero if that would not pay."""
    obligors, direction = landscape.obligors, mode.factors
    if np.linalg.norm(direction) <= 1e-3:  # the aim is not rare, so the likeliest factors are zero
        direction = obligors.loadings @ (obligors.units * obligors.counts)
    direction = direction / (np.linalg.norm(direction) or 1.0)
    # A frailty acts through no loading, so no line can stand in for drawing it.
    possible = obligors.simple and (direction @ obligors.loadings).any()
    return direction * bool(possible and landscape.mismatch(mode, direction) < _MAX_MISMATCH)


def _noise_share(observed: float, noise: float) -> float:
    return 1.0 if observed <= noise else noise / observed


def _frame(obligors: Obligors, direction: Vector) -> Matrix:
    """Orthonormal axes across `direction`: the factors' own, turned as little as possible.

    A loss is often nearly a sum over sectors, which RQMC integrates well only along their axes.
    Those that move the loss most come first, where the points are most even.
    """
    axes = np.eye(len(direction))
    if direction.any():  # Householder's reflection takes the nearest axis to the direction
        nearest = int(np.abs(direction).argmax())
        normal = direction + np.sign(direction[nearest]) * axes[nearest]
        axes = np.delete(axes - 2 * np.outer(normal, normal) / (normal @ normal), nearest, axis=1)
    influence = np.square(axes.T.astype(np.float32) @ obligors.loadings)
    influence = influence @ (obligors.units * obligors.counts)
    return np.ascontiguousarray(axes[:, np.argsort(-influence, kind="stable")])


def _regress(values: Matrix, on: Vector, weights: Vector) -> Matrix:
    """Weighted intercepts and slopes; the slopes are zero when `on` does not vary."""
    centred = on - weights @ on
    variance = weights @ centred**2
    slopes = (weights * centred) @ values / variance if variance > 1e-12 else np.zeros(2)
    return np.array([weights @ values - slopes * (weights @ on), slopes])
