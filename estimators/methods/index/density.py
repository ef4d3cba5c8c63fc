"""Proposals for one standard normal index.

Each is tabulated, with a share for the best proposal without strata and one for the index's own
law. So it has support wherever that law has more than 1e-17, which spares the optimal stratified
proposal its debiasing and the uniform one its bias, and the first coordinate maps to it smoothly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize

from ...arrays import Matrix, Vector
from ..shares import DEFENSIVE_SHARE
from .regression import IndexMoments

Shape = Literal["optimal", "shift", "location-scale", "extreme-value", "uniform"]

_OWN = DEFENSIVE_SHARE / 2  # under an exact index, all the variance is in proportion to it
_UNSTRATIFIED = 1 / 16  # the share of the best proposal without strata
_SPREAD = 0.15  # of an estimated density is spread wider, over what its samples may have missed
_TAILS = 0.8  # the scale of that spread, in the density's own deviations
# Of its smoothing, likewise, without strata and with them. A payoff's deviation given the index
# ends far more sharply than its second moment, and too few samples just beyond cost much.
_BANDWIDTHS = 0.12, 0.3
_TRIMMED = 1e-3  # of the best proposal for any estimand lies on each side of the uniform one


@dataclass(frozen=True, eq=False)
class IndexLaw:
    """A density whose logarithm is linear between evenly spaced knots."""

    knots: Vector
    logs: Vector

    @classmethod
    def through(cls, knots: Vector, heights: Vector) -> "IndexLaw":
        rough = cls(knots, np.log(np.maximum(heights / heights.max(), 1e-200)))
        return cls(knots, rough.logs - np.log(rough._masses().sum()))

    def quantile(self, uniforms: Vector) -> Vector:
        masses = self._masses()
        ends = np.cumsum(masses)
        cells = np.minimum(np.searchsorted(ends, uniforms * ends[-1]), len(masses) - 1)
        shares = np.clip(1 - (ends[cells] - uniforms * ends[-1]) / masses[cells], 1e-12, 1 - 1e-12)
        rises = self._rises()[cells]
        across = np.log1p(shares * np.expm1(rises)) / rises
        return np.asarray(self.knots[cells] + across * (self.knots[1] - self.knots[0]))

    def weights(self, index: Vector) -> Vector:
        index = np.clip(index, self.knots[0], self.knots[-1])
        logs = np.interp(index, self.knots, self.logs)
        return np.asarray(np.exp(-(index**2) / 2 - logs) / np.sqrt(2 * np.pi))

    def _rises(self) -> Vector:
        rises = np.diff(self.logs)
        return np.where(np.abs(rises) < 1e-12, 1e-12, rises)

    def _masses(self) -> Vector:
        rises = self._rises()
        step = float(self.knots[1] - self.knots[0])
        return np.asarray(np.exp(self.logs[:-1]) * np.expm1(rises) / rises * step)


def propose(
    moments: IndexMoments, shape: Shape, stratified: bool, drift: float | None
) -> tuple[IndexLaw, dict[str, float]]:
    """The law, and facts about it. `drift` is a shift that is settled already."""
    t, facts = moments.knots, dict[str, float]()
    own = _normal(t, 0.0, 1.0)
    if not moments.roots.size:
        return IndexLaw.through(t, own), facts
    best = unstratified = _smoothed(t, _evened(moments.roots), _BANDWIDTHS[stratified])
    if stratified and moments.deviations.any():
        best = _smoothed(t, _evened(moments.deviations), _BANDWIDTHS[stratified])

    def mixed(heights: Vector) -> Vector:
        shaped = (1 - _UNSTRATIFIED) * heights / max(heights.sum(), 1e-300)
        return (1 - _OWN) * (shaped + _UNSTRATIFIED * unstratified) + _OWN * own

    def least_variance(family: Callable[[float], Vector], low: float, high: float) -> Vector:
        def variance(parameter: float) -> float:
            return float(np.sum(best**2 / np.maximum(mixed(family(parameter)), 1e-300)))

        start = min(np.linspace(low, high, 33), key=variance)
        step = (high - low) / 32
        near = max(start - step, low), min(start + step, high)
        return family(optimize.minimize_scalar(variance, bounds=near).x)

    mode = float(t[best.argmax()]) if drift is None else drift
    if shape == "shift":
        best = _normal(t, mode, 1.0)
    elif shape == "location-scale":  # Hintz, algorithm 5.2.1
        best = least_variance(lambda log_scale: _normal(t, mode, np.exp(log_scale)), -3.5, 1.5)
    elif shape == "extreme-value":  # Gumbel's law with the constants (5.11)
        best = least_variance(lambda centre: _gumbel(centre * (t - centre)), 0.5, t[-1])
    elif shape == "uniform":
        below = np.cumsum(moments.roots, axis=0) / moments.roots.sum(axis=0)
        inside = (below.max(axis=1) > _TRIMMED) & (np.roll(below, 1, 0).min(axis=1) < 1 - _TRIMMED)
        best = inside.astype(np.float64)
        facts["bias_bound"] = float(moments.means[~inside].sum(axis=0).max())  # (5.12), relative
    return IndexLaw.through(t, mixed(best)), facts


def _evened(heights: Matrix) -> Vector:
    """One density for all estimands, under which their relative variances are about equal."""
    weights = np.ones(heights.shape[1])
    for _ in range(8):
        density = np.sqrt(heights**2 @ weights)
        variances = (heights**2 / np.maximum(density, 1e-300)[:, None]).sum(axis=0)
        weights *= np.sqrt(np.maximum(variances / variances.max(), 1e-2))
    return np.asarray(density / density.sum())


def _smoothed(t: Vector, density: Vector, bandwidth: float) -> Vector:
    """Smoothed over a fraction of its width, and with exponential tails on both sides."""
    spacing = t[1] - t[0]
    width = max(spacing / np.sqrt(12 * np.sum(density**2) ** 2), spacing)  # also if it has gaps
    offsets = np.abs(np.arange(1 - len(t), len(t))) * spacing / width
    near, far = np.exp(-((offsets / bandwidth) ** 2) / 2), np.exp(-offsets / _TAILS)
    kernel = (1 - _SPREAD) * near / near.sum() + _SPREAD * far / far.sum()
    smooth = np.convolve(density, kernel, "valid")
    return np.asarray(smooth / smooth.sum())


def _normal(t: Vector, mean: float, deviation: float) -> Vector:
    heights = np.exp(-(((t - mean) / deviation) ** 2) / 2)
    return np.asarray(heights / max(heights.sum(), 1e-300))


def _gumbel(x: Vector) -> Vector:
    return np.exp(-x - np.exp(np.minimum(-x, 300)))
