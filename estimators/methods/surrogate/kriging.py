"""A Gaussian process for one loss, on a scale on which it fits well.

A loss may span many orders of magnitude, of which only the neighbourhood of a target matters. So
the process is fitted to y = asinh((L - centre) / scale) for a few centres and scales (Snelson,
Rasmussen and Ghahramani, 2004), and the one that predicts best by leave-one-out is kept.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, optimize

from ...arrays import Array, Indices, Matrix, Vector
from ...models.risks import HUGE

if TYPE_CHECKING:
    from sklearn.gaussian_process import GaussianProcessRegressor

_MOST_FITTED = 256  # points for the hyperparameters, whose likelihood takes their number cubed
_STEPS = 20  # of the optimiser in a round. The next round goes on from there
_SCALES = 1e3, 0.5, 0.05  # times the median distance from the target. The first is all but linear
_LENGTHS_DIFFER = 1.5  # the prior deviation of their logarithms
_JITTER = 1e-10
_BLOCK = 512  # points that are predicted at once, so that their covariances stay in the cache


@dataclass(frozen=True, eq=False)
class Kriging:
    points: Matrix
    values: Vector
    """On the warped scale."""
    centre: float
    scale: float
    theta: Vector
    """The logarithms of the kernel's hyperparameters."""
    scores: int
    """How many columns of the points are normal scores."""
    inflation: float = 1.0
    """The factor by which its deviations were found too small."""

    def warped(self, losses: Array) -> Array:
        return np.arcsinh((losses - self.centre) / self.scale)

    def losses(self, values: Array) -> Array:
        losses = self.centre + self.scale * np.sinh(np.clip(values, -300, 300))
        return np.asarray(np.clip(losses, -HUGE, HUGE))

    def mean(self, points: Matrix) -> Vector:
        means = self._by_block(points, lambda _, cross: cross @ self._process.alpha_)
        return means * self._unit + float(self.values.mean())

    def predict(self, points: Matrix) -> tuple[Vector, Vector]:
        """The mean and the deviation of y."""

        def moments(own: Matrix, cross: Matrix) -> Matrix:
            explained = np.square(cross @ self._whitening.T).sum(axis=1)
            variances = np.maximum(self._process.kernel_.diag(own) - explained, _JITTER)
            return np.column_stack(
                [cross @ self._process.alpha_, self.inflation * np.sqrt(variances)]
            )

        means, deviations = self._by_block(points, moments).T * self._unit
        return means + self.values.mean(), deviations

    def covariance(self, points: Matrix) -> Matrix:
        kernel = self._process.kernel_
        whitened = kernel(points, self.points) @ self._whitening.T
        return np.asarray(
            (kernel(points) - whitened @ whitened.T) * (self.inflation * self._unit) ** 2
        )

    @property
    def left_out(self) -> tuple[Vector, Vector]:
        """Each point's residual and deviation, as predicted from the others (Dubrule, 1983)."""
        precisions = np.square(self._whitening).sum(axis=0)
        return self._unit * self._process.alpha_ / precisions, self._unit / np.sqrt(precisions)

    def tuned(self, rows: Indices) -> "Kriging":
        """With hyperparameters that make some of the points more likely."""
        from .kernel import TERMS

        def search(cost: Callable[..., Any], start: Vector, bounds: Matrix) -> tuple[Vector, float]:
            def penalised(theta: Vector) -> tuple[float, Vector]:
                """For each point, so that the optimiser's first step is of a fit size."""
                value, gradient = cost(theta)
                gaps = (theta[:lengths] - theta[:lengths].mean()) / _LENGTHS_DIFFER
                gradient[:lengths] += gaps / _LENGTHS_DIFFER
                return (value + gaps @ gaps / 2) / len(rows), gradient / len(rows)

            lengths = len(start) - TERMS
            options = {"maxfun": _STEPS, "maxiter": _STEPS, "ftol": 1e-4, "gtol": 1e-4}
            best = optimize.minimize(penalised, start, jac=True, bounds=bounds, options=options)
            return best.x, best.fun

        return replace(self, theta=self._fitted(rows, search).kernel_.theta)

    def _by_block(self, points: Matrix, read: Callable[[Matrix, Matrix], Array]) -> Array:
        blocks = (points[start : start + _BLOCK] for start in range(0, len(points) or 1, _BLOCK))
        return np.concatenate([read(x, self._process.kernel_(x, self.points)) for x in blocks])

    def _fitted(self, rows: Indices | slice, optimizer: Any) -> "GaussianProcessRegressor":
        from sklearn.gaussian_process import GaussianProcessRegressor

        from .kernel import TrendAndMatern

        kernel = TrendAndMatern.initial(self.scores)
        kernel.theta = self.theta if self.theta.size else kernel.theta
        jitter = _JITTER * kernel.diag(self.points).max()
        process = GaussianProcessRegressor(kernel, alpha=jitter, optimizer=optimizer)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a term that is not needed ends at its bound
            return process.fit(
                self.points[rows], (self.values - self.values.mean())[rows] / self._unit
            )

    @cached_property
    def _process(self) -> "GaussianProcessRegressor":
        return self._fitted(slice(None), None)

    @cached_property
    def _whitening(self) -> Matrix:
        root = self._process.L_
        return np.asarray(linalg.solve_triangular(root, np.eye(len(root)), lower=True))

    @cached_property
    def _unit(self) -> float:
        return float(self.values.std()) or 1.0


def fit_kriging(
    points: Matrix, scores: int, losses: Vector, target: float, starts: Sequence[Vector]
) -> tuple[Kriging, Kriging, tuple[Vector, ...]]:
    """The best near a `target` loss, the one on the loss's own scale, and the hyperparameters of
    each scale, to start from next."""
    losses = _within_reach(losses, target)
    spread = float(np.median(np.abs(losses - target))) or float(np.ptp(losses)) or 1.0
    warps = [(target, factor * spread) for factor in _SCALES]
    if (least := losses.min()) > 0 and losses.max() > 10 * least:  # as a logarithm
        warps.append((0.0, float(least)))
    nearest = np.argsort(np.abs(losses - target), kind="stable")
    near = nearest[: max(len(losses) // 2, 1)]
    fitted = nearest[np.unique(np.linspace(0, len(losses) - 1, _MOST_FITTED).astype(int))]
    fits, merits = [], []
    for k, (centre, scale) in enumerate(warps):
        start = starts[k] if k < len(starts) else np.empty(0)
        values = np.arcsinh((losses - centre) / scale)
        fit = Kriging(points, values, centre, scale, start, scores).tuned(fitted)
        residuals, deviations = (each[near] for each in fit.left_out)
        inflation = float(np.sqrt(np.mean(np.square(residuals / deviations)))) or 1.0
        # The logarithm of the predictive deviation of the loss itself.
        merits.append(np.log(inflation * deviations * scale * np.cosh(values[near])).mean())
        fits.append(replace(fit, inflation=max(inflation, 1.0)))
    return fits[int(np.argmin(merits))], fits[0], tuple(fit.theta for fit in fits)


def _within_reach(losses: Vector, target: float) -> Vector:
    """An infinite loss, as of a failed evaluation, only tells a side of the target."""
    finite = np.append(losses[np.abs(losses) < HUGE], target)
    margin = float(np.median(np.abs(finite - target))) or 1.0
    return np.where(np.abs(losses) < HUGE, losses, target + margin * np.sign(losses))
