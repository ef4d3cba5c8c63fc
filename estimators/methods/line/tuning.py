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
from .modes import Landscape, Mode
from .sampling import DEFENSIVE_SHARE, Line, dimension, follow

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


def first_line(landscape: Landscape, aim: float, mode: Mode, others: list[Mode]) -> Line:
    modes = np.array([mode.factors, *(other.factors for other in others)])
    distance = float(np.linalg.norm(mode.factors))
    if distance > 1e-3:
        direction = mode.factors / distance
    else:  # the aim is not rare, so the likeliest factors are zero
        direction = (landscape.counts * landscape.stakes) @ landscape.loadings
        direction /= np.linalg.norm(direction) or 1.0
    integrate = bool(direction.any()) and landscape.mismatch(mode, direction) < _MAX_MISMATCH
    direction = direction * integrate
    frame = _frame(direction, (landscape.loadings.T * landscape.stakes) @ landscape.loadings)
    return Line(
        aim=aim,
        modes=modes,
        direction=direction,
        frame=frame,
        shift=mode.factors @ frame,
        spread=np.ones(frame.shape[1]),
        shock_scale=mode.shock,
        nodes=_NODES if integrate else 1,
        centre=distance * integrate,
        width=1.0,
        saddle=np.array([[distance * integrate, mode.twist], [0.0, 0.0]]),
        steps=4,
    )


def try_line(obligors: Obligors, line: Line, threshold: float, edges: Vector, draws: Draws) -> Trial:
    points = draws.points(1 + dimension(obligors))
    tilted = points[:, 0] >= DEFENSIVE_SHARE
    tally, columns = Tally(edges), []
    for block in follow(obligors, line, points[:, 1:], draws.noise_keys(), tilted):
        tally.add(block.losses, block.weights)
        beyond = np.where(block.losses > threshold, block.weights, 0.0)
        moments = beyond @ np.column_stack([block.index, block.index**2])
        columns.append((beyond.sum(axis=1), moments, block.factors, block.shocks, block.saddles))
    return Trial(tally.tail(len(draws)), *map(np.concatenate, zip(*columns, strict=True)))


def refit(line: Line, trial: Trial) -> Line:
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

    centred = trial.factors - across
    covariance = (centred.T * weights) @ centred + np.outer(line.direction, line.direction)
    frame = _frame(direction, covariance)
    variances = np.einsum("ij,ij->j", frame, covariance @ frame)
    error = 8 * len(variances) * noise**2
    variances -= (variances - 1) * np.array([_noise_share((v - 1) ** 2, error) for v in variances])

    deviation = math.sqrt(max(index_square - index**2, 0.0))
    shocks = trial.shocks / line.shock_scale
    return replace(
        line,
        direction=direction,
        frame=frame,
        shift=mean @ frame,
        spread=np.maximum(np.sqrt(variances), _MIN_SPREAD),
        shock_scale=line.shock_scale * math.sqrt(weights @ np.minimum(shocks, 1e100) ** 2),
        # The weight starts where the loss passes the aim and decays from there like an exponential.
        centre=index - 0.8 * deviation,
        width=max(1.5 * deviation, 0.2),
        saddle=_regress(trial.saddles, np.minimum(shocks, 1e100), weights)
        / [[1.0], [line.shock_scale]],
        steps=1 if integrated else 3,
    )


def _noise_share(observed: float, noise: float) -> float:
    return 1.0 if observed <= noise else noise / observed


def _frame(direction: Vector, matrix: Matrix) -> Matrix:
    """Orthonormal axes across `direction` that make `matrix` diagonal, largest first.

    The integrand is then close to a sum of functions of one coordinate each, which suits RQMC.
    """
    axes = np.eye(len(direction))
    if direction.any():
        axes = np.linalg.qr(direction[:, None], mode="complete").Q[:, 1:]
    return axes @ np.linalg.eigh(axes.T @ matrix @ axes).eigenvectors[:, ::-1]


def _regress(values: Matrix, on: Vector, weights: Vector) -> Matrix:
    """Weighted intercepts and slopes; the slopes are zero when `on` does not vary."""
    centred = on - weights @ on
    variance = weights @ centred**2
    slopes = (weights * centred) @ values / variance if variance > 1e-12 else np.zeros(2)
    return np.array([weights @ values - slopes * (weights @ on), slopes])
