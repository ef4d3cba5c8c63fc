"""A multistart search for the design points: the points of {L(z) > x} nearest to the origin.

Markov chains follow what raises the loss at moderate levels, and can miss a failure region that
opens only far out. Rays along every axis and in random directions meet it all the same. From there
a point is moved towards the origin, first by shrinking its scores, which needs no gradient, and
then along the gradient, as in the first-order reliability method (Hasofer and Lind, 1974). That
method also gives the region behind a design point z the probability Phi(-|z|).

All starts and thresholds advance together, so that each step is one batch. If a user's function
fails on the axes, the rest of the search keeps to where the event's probability makes it matter.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.spatial import distance

from ...arrays import Indices, Matrix, Vector
from ...counting import counting
from ...models import LossModel
from ...models.reach import LEAST_REACH
from ..estimands import Estimands, Potential
from ..normals import GaussianMixture
from .sample import DIFFERENCE, Particles, losses_at, slopes_at, unit

_FURTHEST = 8.0  # for one score: beyond it, a uniform rounds to 1 and a user's function may fail
_OUT_OF_REACH = 1e-3  # the share of the rarest event that a shortened search leaves out
_GRID = np.linspace(0, 1, 21)[1:]  # of a line search, as shares of the ray
_WIDE = 4.0  # a random ray ends at a normal vector with this deviation
_SHRINKAGE = np.array([0.0, 0.6, 0.85])  # the factors that are tried on each score
_BLOCKS = 16  # of scores that are shrunk together, which bounds the batches of a sweep
_GRADIENT_STEPS = (
    3  # a linear limit state takes one, and the cross-entropy updates go on from there
)
_SAME = 2.0  # the squared distance within which two points are one design point
_APART = 100  # the ratio of the probabilities of the thresholds that are searched
_FAR_END = 0.998  # the rank among the levels' points at which a premium is searched too
_NEGLIGIBLE, _SERIOUS = 1e-4, 5e-3  # shares of an event: too small to add, too large to risk
# A design point z is uncovered when the proposal's density there is below e^-9 of the peak of a
# unit normal centred on z.
_UNCOVERED_LOG_RATIO = 9.0
_ROUNDS = 5  # each with twice the starts of the one before
_MOST_COMPONENTS = 256


def cover(
    model: LossModel,
    mixture: GaussianMixture,
    estimands: Estimands,
    known: Particles,
    size: int,
    rng: np.random.Generator,
) -> tuple[GaussianMixture, Particles]:
    """The mixture with a component at each design point that it lacked, and those held out.

    A round that finds an uncovered region suggests that there are more, so another follows. What
    the last round finds, or finds no room for, is held out: it stands for what is still unknown.
    """
    thresholds = _thresholds(estimands, known)
    probabilities = known.masses @ (known.losses[:, None] > thresholds)
    with counting() as counter:
        ends = _FURTHEST * np.kron([[1], [-1]], np.eye(model.dimension))
        axes = _Rays(model, ends, _GRID, _FURTHEST)
    reach = _reach(probabilities, model.dimension) if counter.count.beyond else _FURTHEST
    potential = estimands.potential(known.losses, known.masses)
    added = np.empty((0, model.dimension))
    for number in range(_ROUNDS):
        starts, which = _starts(model, thresholds, size << number, reach, rng)
        new_axes = None if number else axes
        points, which = _design_points(model, thresholds, starts, which, new_axes, reach)
        if estimands.premium.any():  # a larger loss may count for more than a nearer one
            far = axes.modes(potential)[: 0 if number else None]
            points = np.vstack([points, distinct(starts), far])
        # Phi(-|z|), at a step of the grid nearer, where the limit state may already lie.
        masses = special.ndtr(_FURTHEST * _GRID[0] - np.linalg.norm(points, axis=1))
        found = Particles.at(model, points, np.zeros(len(points), np.uint64), masses)
        # A region counts by its share of its threshold's event, or by its part in a premium.
        shares = potential(found.losses) * masses
        shares /= shares.max(initial=1.0)
        np.maximum.at(totals := probabilities.copy(), which, own := masses[: len(which)])
        shares[: len(which)] = np.maximum(shares[: len(which)], own / totals[which].clip(1e-300))
        # A shift that is off by a distance g has the log-ratio g^2 / 2, and adds exp(g^2) times
        # the squared share to the relative variance.
        log_ratios = np.log(mixture.weights(points)) + np.square(points).sum(axis=1) / 2
        gaps = _squared_distances(points, added).min(axis=1, initial=math.inf)
        costly = shares > np.maximum(np.exp(-np.maximum(log_ratios, 0)), _NEGLIGIBLE)
        new = np.flatnonzero(costly & (gaps > 2 * _SAME))
        new = new[np.argsort(-shares[new], kind="stable")]
        serious = ((shares > _SERIOUS) & (log_ratios > _UNCOVERED_LOG_RATIO))[new].any()
        room = 0 if serious and number == _ROUNDS - 1 else _MOST_COMPONENTS - len(added)
        added, left = np.vstack([added, points[new[:room]]]), new[room:]
        if len(left) or not serious:
            break
    shares = np.append(mixture.shares, np.full(len(added), 1 / max(len(added), 1)))
    mixture = replace(
        mixture, means=np.vstack([mixture.means, added]), shares=shares / shares.sum()
    )
    return mixture, found.part(left)


class _Rays:
    """The loss on a grid along rays from the origin."""

    def __init__(self, model: LossModel, ends: Matrix, grid: Vector, reach: float) -> None:
        self._ends, self._grid = np.clip(ends, -reach, reach), grid
        count = max(2**22 // (len(grid) * model.dimension), 1)  # rays at once, to bound the memory
        losses = [
            losses_at(
                model,
                (self._ends[start : start + count, None] * grid[:, None]).reshape(
                    -1, model.dimension
                ),
            )
            for start in range(0, len(ends), count)
        ]
        self._losses = np.concatenate([np.empty(0), *losses]).reshape(len(ends), len(grid))

    def crossings(self, thresholds: Vector | float) -> Matrix:
        """The first point of each ray beyond its threshold, or NaN."""
        beyond = self._losses > np.reshape(thresholds, (-1, 1))
        reach = np.where(beyond.any(axis=1), self._grid[beyond.argmax(axis=1)], np.nan)
        return np.asarray(reach[:, None] * self._ends)

    def modes(self, potential: Potential) -> Matrix:
        """The point of each ray where potential(L(z)) Phi(-|z|) is greatest, if that is not 0."""
        tails = special.ndtr(-np.outer(np.linalg.norm(self._ends, axis=1), self._grid))
        products = potential(self._losses.ravel()).reshape(tails.shape) * tails
        points = self._grid[products.argmax(axis=1), None] * self._ends
        return np.asarray(points[products.max(axis=1) > 0])


def _reach(probabilities: Vector, dimension: int) -> float:
    """The score r for which 2 d Phi(-r) is negligible beside the least of the probabilities."""
    score = -special.ndtri(_OUT_OF_REACH * probabilities.min(initial=1.0) / (2 * dimension))
    return float(np.clip(score, LEAST_REACH, _FURTHEST))


def _thresholds(estimands: Estimands, known: Particles) -> Vector:
    """The estimands' points that are well apart, and for a premium the far end of what is known."""
    points = np.unique(estimands.points[~estimands.mean])
    points = points[np.append(points[1:], math.inf) > np.nextafter(points, math.inf)]  # a VaR's two
    kept, last = [], math.inf
    for x, probability in zip(points, known.masses @ (known.losses[:, None] > points), strict=True):
        if probability * _APART <= last or x == points[-1]:
            kept.append(x)
            last = probability
    if estimands.premium.any():
        kept.append(np.quantile(known.losses, _FAR_END, method="lower"))
    return np.unique(kept)


def _starts(
    model: LossModel, thresholds: Vector, size: int, reach: float, rng: np.random.Generator
) -> tuple[Matrix, Indices]:
    """Points beyond each threshold, from random rays, and the number of that threshold."""
    dimension = model.dimension
    most = int(np.clip(size // dimension, 4, size // 48))  # whose gradients take about `size`
    rays = _Rays(model, _WIDE * rng.standard_normal((size // 8, dimension)), _GRID[4::5], reach)
    # The first that cross and not the nearest, which would all lead to the same region.
    points, which = _stacked([_finite(rays.crossings(x))[:most] for x in thresholds], dimension)
    return _shrunk(model, points, thresholds[which], rng), which


def _design_points(
    model: LossModel,
    thresholds: Vector,
    points: Matrix,
    which: Indices,
    axes: _Rays | None,
    reach: float,
) -> tuple[Matrix, Indices]:
    """From the starts and, as many again, from the nearest crossings of the axes."""
    dimension, most = model.dimension, max(np.bincount(which, minlength=1).max(), 4)
    on_axes = [distinct(_finite(axes.crossings(x))) if axes else points[:0] for x in thresholds]
    groups = [np.vstack([points[which == k], each[:most]]) for k, each in enumerate(on_axes)]
    for _ in range(_GRADIENT_STEPS):
        points, which = _stacked(list(map(distinct, groups)), dimension)
        points = _along_gradient(model, points, thresholds[which], reach)
        groups = [points[which == k] for k in range(len(thresholds))]
    pairs = zip(groups, on_axes, strict=True)
    return _stacked([distinct(np.vstack([own, each[most:]])) for own, each in pairs], dimension)


def _shrunk(
    model: LossModel, points: Matrix, thresholds: Vector, rng: np.random.Generator
) -> Matrix:
    """With the scores as near to 0 as the thresholds allow, block by block in a random order."""
    points, dimension = points.copy(), points.shape[1]
    for _ in range(max(math.ceil(math.log(dimension, _BLOCKS)), 1)):
        ranks = (rng.random(points.shape) + (points == 0)).argsort(axis=1).argsort(axis=1)
        for block in range(min(_BLOCKS, dimension)):
            chosen = points * (ranks % _BLOCKS == block)
            rows = np.flatnonzero(chosen.any(axis=1))
            trials = points[rows, None] - (1 - _SHRINKAGE)[:, None] * chosen[rows, None]
            losses = losses_at(model, trials.reshape(-1, dimension)).reshape(trials.shape[:2])
            beyond = losses > thresholds[rows, None]
            kept = beyond.any(axis=1)
            points[rows[kept]] = trials[kept, beyond.argmax(axis=1)[kept]]
    return points


def _along_gradient(model: LossModel, points: Matrix, thresholds: Vector, reach: float) -> Matrix:
    """Each point, or a nearer one in the direction of its gradient or halfway to that."""
    keys = np.zeros(len(points), np.uint64)
    slopes = unit(slopes_at(model, points, keys, (2 * DIFFERENCE, 0.0)))
    radii = np.minimum(np.linalg.norm(points, axis=1, keepdims=True), 1.5 * _FURTHEST)
    ends = np.vstack([slopes * radii, unit(slopes + unit(points)) * radii])
    found = _Rays(model, ends, _GRID[3:], reach).crossings(np.tile(thresholds, 2))
    options = np.stack([points, *np.split(found, 2)], axis=1)
    return np.asarray(options[np.arange(len(points)), np.nanargmin(np.square(options).sum(2), 1)])


def distinct(points: Matrix) -> Matrix:
    """Nearest to the origin first, and without those that lie close to a nearer one."""
    waiting, kept = points[np.argsort(np.square(points).sum(axis=1), kind="stable")], []
    while len(waiting):
        kept.append(waiting[0].copy())  # a view would keep all the others alive
        waiting = waiting[np.square(waiting - waiting[0]).sum(axis=1) > _SAME]
    return np.reshape(kept, (len(kept), points.shape[1]))


def _finite(points: Matrix) -> Matrix:
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _stacked(groups: list[Matrix], dimension: int) -> tuple[Matrix, Indices]:
    numbers = np.repeat(np.arange(len(groups)), [len(group) for group in groups] or 0)
    return np.vstack([np.empty((0, dimension)), *groups]), numbers


def _squared_distances(points: Matrix, others: Matrix) -> Matrix:
    return np.asarray(distance.cdist(points, others, "sqeuclidean"))
