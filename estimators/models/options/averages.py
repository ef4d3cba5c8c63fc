"""The weighted averages of correlated prices over evenly spaced dates, the last at maturity."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Matrix, Vector
from ..checks import checked
from ..known import Support
from .paths import PATHS
from .terms import MAX_AMOUNT, MAX_DEVIATION, REACH, Assets, Option, count_of, each, prices_of

AVERAGES = ("arithmetic", "geometric")
DEFAULT_STEPS = 12


class Averages:
    """The assets load on independent Brownian motions, which take the inputs in turn.

    So the leading inputs make the first column of every motion's `path`.
    """

    def __init__(
        self,
        assets: Assets,
        loadings: Matrix,
        steps: int | None,
        weights: ArrayLike | None,
        average: str,
        path: str,
    ) -> None:
        for name, value, known in ("average", average, AVERAGES), ("path", path, tuple(PATHS)):
            if value not in known:
                raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(known)}.")
        self.weights = _normalised(weights, count_of("steps", steps, DEFAULT_STEPS, weights))
        exposures = np.cumsum(self.weights[::-1])  # to the path's steps, from the last one back
        if assets.deviations.max() ** 2 * np.mean(exposures**2) > MAX_DEVIATION**2:
            raise ValueError(
                "weights cancel so much that the log of the geometric average has a standard "
                f"deviation over the limit of {MAX_DEVIATION:g}."
            )
        self._is_geometric, self._path = average == "geometric", path
        self._shocks = assets.deviations[:, None] * loadings
        self._times = np.arange(1, self.steps + 1) / self.steps
        self._log_means = assets.log_means(self._times)

    def __call__(self, normals: Matrix) -> Matrix:
        """By sample and asset."""
        return self.geometric(normals) if self._is_geometric else self.arithmetic(normals)

    @property
    def steps(self) -> int:
        return len(self.weights)

    @property
    def dimension(self) -> int:
        return self.steps * len(self._shocks.T)

    @property
    def work(self) -> int:
        prices = 1 if self._is_geometric else self._log_means.size
        return 100 + self.dimension * (20 + prices // 20)

    @property
    def positive(self) -> bool:
        return self._is_geometric or bool(self.weights.min() >= 0)

    @property
    def all_geometric(self) -> bool:
        """Whether they are geometric averages, as those over a single date are too."""
        return self._is_geometric or np.count_nonzero(self.weights) == 1

    def arithmetic(self, normals: Matrix) -> Matrix:
        logs = normals @ self._loadings.T
        logs += self._log_means.ravel()
        prices = prices_of(logs).reshape(len(normals), *self._log_means.shape)
        averages: Matrix = np.einsum("ijk,k->ij", prices, self.weights)
        return averages

    def geometric(self, normals: Matrix) -> Matrix:
        means, loadings = self.geometric_law
        return prices_of(means + normals @ loadings.T)

    @property
    def extremes(self) -> Matrix:
        """Bounds below and above, by asset, with every log price within its `REACH`."""
        deviations = np.outer(np.linalg.norm(self._shocks, axis=1), np.sqrt(self._times))
        moves = REACH * np.sign(self.weights) * deviations
        logs = np.array([self._log_means - moves, self._log_means + moves])
        if self._is_geometric:
            return prices_of(logs @ self.weights)
        return np.asarray(prices_of(logs) @ self.weights)

    @cached_property
    def geometric_law(self) -> tuple[Vector, Matrix]:
        """The means of the log geometric averages, and their loadings by asset and input."""
        loadings = self.weights @ self._loadings.reshape(*self._log_means.shape, -1)
        return self._log_means @ self.weights, loadings

    @cached_property
    def _loadings(self) -> Matrix:
        """Of the log prices, asset by asset and date by date, on the inputs."""
        path = PATHS[self._path](self.weights)
        loadings: Matrix = np.einsum("am,tk->atkm", self._shocks, path).reshape(-1, self.dimension)
        return loadings


class AverageOption(Option):
    """What options on averages share as models."""

    averages: Averages

    @property
    def dimension(self) -> int:
        return self.averages.dimension

    @property
    def work(self) -> int:
        return self.averages.work

    @property
    def support(self) -> Support:
        extremes = self._payoffs_on(self.averages.extremes)
        return self.contract.support(extremes, positive=self.averages.positive)

    @abstractmethod
    def _payoffs_on(self, averages: Matrix) -> Vector:
        """From the averages by sample and asset. The payoff moves the same way with each."""


def _normalised(weights: ArrayLike | None, steps: int) -> Vector:
    given = each("weights", 1 if weights is None else weights, steps, -MAX_AMOUNT, MAX_AMOUNT)
    if not abs(given.sum()) > 1e-6 * np.abs(given).sum():
        raise ValueError("weights are scaled to sum to 1, so their sum must not be 0 or nearly so.")
    return checked("weights", given / given.sum(), (steps,), -1e6, 1e6)
