"""The moments of the goals' payoffs along an index, from samples that cover a stretch of it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...arrays import Matrix, Vector
from ...labels import aligned

_CELLS = 128  # in the stretch
_FINEST = 0.008
_RARE = 0.02
_LOWEST, _BEYOND = -8.5, 4.0  # the index is cut off there, and this far above the stretch


@dataclass(frozen=True, eq=False)
class Profile:
    """By knot and goal, relative to the goal's expectation and times the index's density."""

    knots: Vector
    means: Matrix
    roots: Matrix
    """The root of the second moment: (4.8) has the best proposal in proportion to it."""
    deviations: Matrix
    """The standard deviation: with stratification, (4.12) has it in proportion to this."""

    @classmethod
    def of(
        cls, index: Vector, payoffs: Matrix, others: tuple[Vector, Matrix] | None = None
    ) -> Self:
        """`others` are further points, each with its part of every relative second moment.

        They speak for the low stretch in which the payoff is too rare for these samples to see.
        """
        order = np.argsort(index, kind="stable")
        index, payoffs = index[order], payoffs[order] / np.maximum(payoffs.max(axis=0), 1e-300)
        spacing = max(float(np.ptp(index)) / _CELLS, _FINEST)
        knots = np.arange(min(_LOWEST, index[0]), max(index[-1] + _BEYOND, -_LOWEST), spacing)
        # Neighbours have nearly the same mean, so their difference shows the rest (4.15).
        halves = np.diff(payoffs, axis=0, append=payoffs[-1:]) ** 2 / 2
        starts = np.linspace(0, len(index), min(_CELLS, len(index) // 4), endpoint=False).astype(
            int
        )
        sizes = np.diff(starts, append=len(index))[:, None]
        centres = np.add.reduceat(index, starts) / sizes[:, 0]

        def on_knots(values: Matrix) -> Matrix:
            cells = np.add.reduceat(values, starts) / sizes
            padded = np.pad(cells, ((1, 1), (0, 0)), "edge")
            smooth = (padded[:-2] + 2 * cells + padded[2:]) / 4
            columns = [np.interp(knots, centres, column) for column in smooth.T]
            return np.reshape(columns, (-1, len(knots))).T  # there may be no goal at all

        density = np.exp(-(knots**2) / 2)[:, None]
        means = on_knots(payoffs) * density
        sizes_of_goals = np.where(means.any(axis=0), means.sum(axis=0), np.inf)
        roots, deviations = (
            np.sqrt(on_knots(each)) * density / sizes_of_goals for each in (payoffs**2, halves)
        )
        if others is not None:
            squares = np.zeros_like(roots)
            np.add.at(squares, np.searchsorted(knots[:-1], others[0]), others[1])
            squares = ndimage.gaussian_filter1d(squares, 2.0, axis=0)
            chances = density / density.sum()
            # Where it is that rare, the payoff's variance is all of its second moment.
            rare = np.sqrt(squares * chances) * (on_knots(np.sign(payoffs)) < _RARE)
            roots, deviations = np.maximum(roots, rare), np.maximum(deviations, rare)
        seen = roots.any(axis=0)
        return cls(knots, (means / sizes_of_goals)[:, seen], roots[:, seen], deviations[:, seen])


def explained(index: Vector, losses: Vector) -> float:
    """R^2: the share of the losses' variance that some function of the index explains."""
    scaled = losses / max(float(np.abs(losses).max()), 1e-300)
    rest = np.mean(np.diff(scaled[np.argsort(index, kind="stable")]) ** 2) / 2
    return float(np.clip(1 - rest / scaled.var(), 0, 1)) if scaled.var() else math.nan


def single_run_stderr(index: ArrayLike, values: ArrayLike, weights: ArrayLike = 1.0) -> float:
    """The standard error of mean(values x weights) in one run with an index that is stratified.

    The sample variance would count what the strata have removed. This takes the differences between
    neighbours along the index instead (Taniguchi, 2017, proposition 4.3.7).
    """
    _, given = aligned(index=index, values=values, weights=weights)
    arrays = np.broadcast_arrays(*(np.asarray(a, np.float64) for a in given))
    if arrays[0].ndim != 1 or len(arrays[0]) < 2:
        raise ValueError(f"Need vectors of at least two samples, got shape {arrays[0].shape}.")
    _, ordered, sizes = (array[np.argsort(arrays[0], kind="stable")] for array in arrays)
    return math.sqrt(np.mean((np.diff(ordered) * sizes[:-1]) ** 2) / 2 / len(ordered))
