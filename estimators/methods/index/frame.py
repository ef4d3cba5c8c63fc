"""The normal scores of a model's inputs, given the indices.

An index is linear in those scores, or for t and skew-t inputs it is T = skew W + sqrt(W) b . Z
(Taniguchi, 2017, algorithm 7). Either way it is known here by its own normal score.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...arrays import Matrix, Vector
from ...laws.skew_t import SkewT
from ...models import CopulaRisks, FactorDefaults, LossModel
from ...numerics.gamma import log_gamma_quantile, logit_of_gamma
from ...numerics.logits import logit_of_normal, normal_of

_ORDERED = 12  # directions after the indices that are put first among the rest


@dataclass(frozen=True, eq=False)
class Frame:
    axes: Matrix
    """Orthonormal columns: the indices, and then the other directions that matter most."""
    df: float = math.inf
    """If finite, input 0 is that of W, and the axes are for the other inputs."""
    skew: float = 0.0

    @classmethod
    def along(
        cls, indices: Matrix, others: Matrix, df: float = math.inf, skew: float = 0.0
    ) -> Self:
        columns = np.hstack([indices, others[:, :_ORDERED]])[math.isfinite(df) :]
        return cls(_orthonormal(columns, "reduced"), df, skew)

    def scores(self, normals: Matrix) -> Matrix:
        """From the indices' scores, followed by standard normals for the rest."""
        if math.isinf(self.df):
            return normals @ self._rotation.T
        index = self._law.quantile(logit_of_normal(normals[:, 0]))
        log_w, along = self._law.parts_given(index, logit_of_normal(normals[:, 1]))
        shock = -normal_of(logit_of_gamma(self.df / 2, math.log(self.df / 2) - log_w))
        return np.column_stack([shock, np.column_stack([along, normals[:, 2:]]) @ self._rotation.T])

    def index_of(self, scores: Matrix) -> Vector:
        """The first index."""
        if math.isinf(self.df):
            return scores @ self.axes[:, 0]
        root = mixing_root(self.df, scores[:, 0])
        index = root * (self.skew * root + scores[:, 1:] @ self.axes[:, 0])
        return normal_of(self._law.logit_of(index))

    @cached_property
    def _rotation(self) -> Matrix:
        """Householder's, which leaves the remaining inputs nearly as they are."""
        return _orthonormal(self.axes, "complete")

    @cached_property
    def _law(self) -> SkewT:
        return SkewT(self.df, self.skew)


def mixing_df(model: LossModel) -> float:
    """Finite if input 0 is that of a t or skew-t vector's mixing variable."""
    if isinstance(model, FactorDefaults):
        return model.factor_law.df
    return model.copula.mixing_df if isinstance(model, CopulaRisks) else math.inf


def mixing_root(df: float, scores: Vector) -> Vector:
    """sqrt(W)."""
    log_gamma = log_gamma_quantile(df / 2, -logit_of_normal(scores))
    return np.exp(np.minimum(math.log(df / 2) - log_gamma, 600) / 2)


def _orthonormal(columns: Matrix, mode: str) -> Matrix:
    axes, triangle = np.linalg.qr(columns, mode)  # type: ignore[call-overload]
    axes[:, : min(triangle.shape)] *= np.where(triangle.diagonal() < 0, -1, 1)
    return np.asarray(axes)
