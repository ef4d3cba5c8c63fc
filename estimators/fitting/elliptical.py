"""The likelihoods of the Gaussian and t copulas. Hintz (2022), section 3.8.2."""

from typing import Any

import numpy as np

from ..arrays import Array, Matrix, Vector
from ..laws.copulas import Copula, GaussianCopula, TCopula
from ..numerics.logits import normal_of
from ..numerics.student import student_log_density, student_of
from .correlated import Evaluation, Likelihood
from .correlations import normalised, whitener_of
from .ranks import Ranks
from .result import Fit
from .search import Range

_FIRST_DF = 6.0
_LARGEST = 1e100  # of a t value, so that its square is finite
_EM_TOLERANCE, _EM_STEPS = 1e-11, 1000  # the profile is differenced, so it must be smooth


class GaussianLikelihood(Likelihood):
    family = "gaussian"

    def __init__(self, ranks: Ranks) -> None:
        self.ranks, self._normals = ranks, normal_of(ranks.observations.logits)

    def evaluate(self, shape: Vector, whitener: Matrix) -> Evaluation:
        observations, white = self.ranks.observations, self._normals @ whitener.T
        logs = (_squares(self._normals) - _squares(white)) / 2
        return Evaluation(observations.mean(logs), white.T * observations.weights(logs) @ white)

    def law(self, shape: Vector, correlation: Matrix) -> tuple[Copula, dict[str, Any]]:
        return GaussianCopula(correlation), {}


class TLikelihood(Likelihood):
    family = "t"

    def __init__(self, ranks: Ranks, df_bounds: tuple[float, float]) -> None:
        self.ranks, self.ranges = ranks, [Range("df", *df_bounds, "inverse")]

    def evaluate(self, shape: Vector, whitener: Matrix) -> Evaluation:
        values, margins = student_scores(df := float(shape[0]), self.ranks.observations.logits)
        white = values @ whitener.T
        objective, weights = self._e_step(df, white, margins)
        return Evaluation(objective, white.T * weights @ white)

    def law(self, shape: Vector, correlation: Matrix) -> tuple[Copula, dict[str, Any]]:
        return TCopula(shape[0], correlation), {"df": float(shape[0])}

    def start(self) -> tuple[Vector, Matrix]:
        return np.array([_FIRST_DF]), super().start()[1]

    def by_em(self) -> Fit[Copula]:
        return self._fit("em", *self._profile(self._em_correlation))

    def _em_correlation(self, shape: Vector) -> Matrix:
        """That of the likeliest scale matrix, whose diagonal is only near 1."""
        df, scale = float(shape[0]), self.start()[1]
        values, margins = student_scores(df, self.ranks.observations.logits)
        for _ in range(_EM_STEPS):
            _, weights = self._e_step(df, values @ whitener_of(scale).T, margins)
            # Dividing by the weights' own sum has the same fixed point, and gets there sooner.
            scale, before = values.T * weights @ values / weights.sum(), scale
            if np.abs(scale - before).max() < _EM_TOLERANCE:
                break
        return normalised(scale)

    def _e_step(self, df: float, white: Matrix, margins: Vector) -> tuple[float, Vector]:
        """The mean log-likelihood, and each point's weight times E(1 / W)."""
        observations, dim, squares = self.ranks.observations, self.ranks.dim, _squares(white)
        logs = _log_density(df, squares, dim) - margins
        return observations.mean(logs), observations.weights(logs) * (df + dim) / (df + squares)


def student_scores(df: float, logits: Matrix) -> tuple[Matrix, Vector]:
    """The t quantiles, and each row's log-density if they were independent."""
    values = np.clip(student_of(df, logits), -_LARGEST, _LARGEST)
    return values, _log_density(df, values**2, 1).sum(axis=1)


def _squares(rows: Matrix) -> Vector:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _log_density(df: float, squares: Array, dim: int) -> Array:
    with np.errstate(divide="ignore"):
        return student_log_density(df, np.log(squares) / 2, dim)
