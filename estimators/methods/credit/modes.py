"""The likeliest values of the factors and the shock, given that the loss reaches an aim.

The search starts from many points, because unrelated sectors, loadings of both signs and, under a
shock, very unequal default probabilities give several maxima.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize

from ...arrays import Matrix, Vector
from ...models import Obligors
from ...models.credit import FrailtyObligors
from .case import Case
from .landscape import NEGLIGIBLE, Landscape, Mode
from .ridges import waypoints

MAX_MODES = 48
_SAME_MODE = 1.75  # samples around one mode reach another this many deviations away
_PATIENCE = 8  # random starts in a row that bring nothing new, and three more per mode
_SCAN_STEP, _RAY_STEP = 0.2, 0.7
_PAIRED = 8  # directions, up to which each pair of them is tried together
_STRIDE = 1.5  # of a climb along any axis; a longer one could leap from its own hill to another
_MAX_STRIDES = 100
_SIDESTEP, _MAX_SIDESTEPS = 4.0, 32


def search_of(obligors: Obligors, case: Case) -> "Search":
    """With random losses given default tilted as much as the defaults are twisted."""
    search = Search(Landscape(obligors, case))
    if not obligors.loans.random.any():
        return search
    low, high, tilt = 0.0, math.inf, 0.0
    for _ in range(12):
        wanted = search.twist_per_unit()
        if abs(wanted - tilt) <= 0.15 * tilt or high < 1.1 * low:
            break
        low, high = (tilt, high) if wanted > tilt else (low, tilt)
        if low and high < math.inf:
            tilt = math.sqrt(low * high)
        else:
            tilt = min(max(wanted, tilt / 4), 4 * tilt + 4 / obligors.loans.units.max())
        search = Search(Landscape(obligors, replace(case, tilt=tilt)))
    return search


class Search:
    """It begins with the few starts that tell roughly how likely the case is."""

    def __init__(self, landscape: Landscape) -> None:
        self.landscape = landscape
        self._first_modes: list[Mode] = []
        self._visited: dict[bytes, tuple[float, Vector]] = {}
        if isinstance(landscape.obligors, FrailtyObligors):
            self._first_modes = self._scan()
        else:
            for start in self._first_starts():
                self._climb_into(self._first_modes, start)
        self.best_so_far = max(self._first_modes, key=lambda mode: mode.log_likelihood)

    def twist_per_unit(self) -> float:
        """At the best mode. Infinite if even all defaults would not make up the aim."""
        obligors = self.landscape.obligors
        amounts, remainder = self.landscape.case.amounts(obligors)
        if remainder > amounts @ obligors.counts:
            return math.inf
        return self.best_so_far.twist / remainder if remainder else 0.0

    def modes(self, rng: np.random.Generator) -> tuple[list[Mode], bool]:
        """The modes that matter, best first, and whether the search ran out of new ones."""
        found, best = list(self._first_modes), self.best_so_far
        near = max(float(np.linalg.norm(best.factors)), 2.0)
        far = min(1.2 * math.sqrt(2 * (NEGLIGIBLE - min(best.log_likelihood, 0))), 38.0)

        def leads_to_new(direction: Vector, climb: bool = True) -> bool:
            """A mode may be a cliff that no climb would feel. Along a ray it shows as a rise."""
            radii = np.arange(near, max(far, near + 1), max(_RAY_STEP, far / 24))
            ray = np.outer(radii, direction / (np.linalg.norm(direction) or 1.0))
            ray = np.column_stack([ray, np.full(len(ray), best.position[-1])])
            rises = np.diff([self._visit(point)[0] for point in ray]) < 0
            peaks = np.append(climb, rises & ~np.append(rises[1:], False))
            return sum(self._climb_into(found, start) for start in ray[peaks]) > 0

        directions = self._distinct_directions()
        for direction in directions:
            leads_to_new(direction)
        if len(directions) <= _PAIRED:
            for one, other in itertools.combinations(directions, 2):
                leads_to_new(one + other, climb=False)
        idle = 0
        while len(directions) > 2 and idle < _PATIENCE + 3 * (len(found) - 1):
            if len(_that_matter(found)) > MAX_MODES or len(found) > 2 * MAX_MODES:
                break
            blend = rng.exponential(size=len(directions)) ** 2 @ directions
            idle = 0 if leads_to_new(blend) else idle + 1
        for start in itertools.islice(_sidesteps(found, directions), _MAX_SIDESTEPS):
            self._climb_into(found, start)
        found = _that_matter(found)
        points = np.reshape([np.frombuffer(key) for key in self._visited], (-1, len(best.position)))
        costs = np.array([cost for cost, _ in self._visited.values()])
        more, in_sight = waypoints(self.landscape, found, points, costs, MAX_MODES - len(found))
        return [*found[:MAX_MODES], *more], in_sight and len(found) <= MAX_MODES

    def _visit(self, position: Vector) -> tuple[float, Vector]:
        if (key := position.tobytes()) not in self._visited:
            self._visited[key] = self.landscape.objective(position)
        return self._visited[key]

    def _first_starts(self) -> list[Vector]:
        """The origin and, with a shock, the likeliest defaults of safe and of risky obligors."""
        landscape = self.landscape
        starts, barriers = [np.zeros(landscape.loadings.shape[1] + 1)], landscape.barrier
        if not landscape.df:
            return starts
        order = np.argsort(barriers, kind="stable")
        by_size = np.searchsorted(barriers[order], np.geomspace(1, barriers.max(initial=1), 5))
        by_rank = np.linspace(0, len(order) - 1, 3).astype(int)
        last = 0.0
        for row in order[np.union1d(np.minimum(by_size, len(order) - 1), by_rank)]:
            loading, barrier = landscape.loadings[row], float(barriers[row])
            if barrier > 1.5 * last:
                last, square = barrier, float(loading @ loading)
                shock = min(math.sqrt(landscape.df * (1 + square)) / barrier, 1.0)
                factors = loading * barrier * shock / (1 + square)
                starts.append(np.append(factors, math.log(shock) / landscape.shock_unit))
        return starts[::-1]

    def _climb_into(self, found: list[Mode], start: Vector) -> bool:
        """Climb from `start`, and add the mode that this leads to if it is new and matters."""

        known = np.reshape([mode.position for mode in found], (-1, len(start)))

        def is_known(position: Vector, within: float) -> bool:
            return bool((np.square(known - position).sum(axis=1) < within**2).any())

        def is_astray(position: Vector) -> bool:
            return bool(np.abs(position - start).max() > 0.99 * stride)

        def stop_early(position: Vector) -> None:
            if is_known(position, 0.7 * _SAME_MODE) or is_astray(position):
                raise StopIteration

        # The first climb may end on any hill.
        (lows, highs), stride = np.transpose(self.landscape.bounds), _STRIDE if found else math.inf
        position = np.clip(start, lows, highs)
        for _ in range(_MAX_STRIDES):
            start = position
            box = optimize.Bounds(
                np.maximum(start - stride, lows), np.minimum(start + stride, highs)
            )
            position = optimize.minimize(
                self._visit,
                start,
                jac=True,
                method="L-BFGS-B",
                bounds=box,
                callback=stop_early,
                options={"gtol": 0.01, "ftol": 1e-7, "maxiter": 200, "maxls": 50},
            ).x
            if is_known(position, 0.7 * _SAME_MODE) or not is_astray(position):
                break
        mode = self.landscape.at(position)
        best = max((other.log_likelihood for other in found), default=-math.inf)
        if is_known(position, _SAME_MODE) or mode.log_likelihood < best - NEGLIGIBLE:
            return False
        found.append(mode)
        return True

    def _distinct_directions(self) -> Matrix:
        """Directions of the obligors' loadings, each as unlike those before it as can be."""
        norms = np.linalg.norm(self.landscape.loadings, axis=1)
        units = self.landscape.loadings[norms > 0] / norms[norms > 0, None]
        chosen: list[Vector] = []
        nearest = np.full(len(units), -2.0)
        while len(chosen) < 2 * MAX_MODES and nearest.min(initial=1) < 0.75:
            chosen.append(units[nearest.argmin()])
            nearest = np.maximum(nearest, units @ chosen[-1])
        return np.array(chosen)

    def _scan(self) -> list[Mode]:
        """The peaks along a frailty's score, which has no gradient if the frailty is discrete."""
        points: list[Mode] = []
        best = -math.inf
        for score in np.arange(-1, 38, _SCAN_STEP):
            if score > 0 and -(score**2) / 2 < best - NEGLIGIBLE:
                break
            points.append(self.landscape.at(np.array([score, 0.0])))
            best = max(best, points[-1].log_likelihood)
        heights = np.array([point.log_likelihood for point in points])
        reach = round(_SAME_MODE / _SCAN_STEP)
        windows = (heights[max(k - reach, 0) : k + reach + 1] for k in range(len(points)))
        return [p for p, w in zip(points, windows, strict=True) if p.log_likelihood == w.max()]


def _that_matter(modes: list[Mode], within: float = NEGLIGIBLE) -> list[Mode]:
    """Best first."""
    ranked = sorted(modes, key=lambda mode: -mode.log_likelihood)
    return [mode for mode in ranked if mode.log_likelihood > ranked[0].log_likelihood - within]


def _sidesteps(modes: list[Mode], directions: Matrix) -> Iterator[Vector]:
    """Starts from the better modes, with the help of one more sector that has no part in them."""
    for mode, direction in itertools.product(_that_matter(modes, NEGLIGIBLE / 2), directions):
        if -1 < (along := direction @ mode.factors) < _SIDESTEP / 2:
            yield mode.position + np.append((_SIDESTEP - along) * direction, 0.0)
