"""Books whose obligors have a latent value, under a Gaussian or t copula with factors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...arrays import Array, Indices, Mask, Matrix, Singles, Vector
from ..checks import checked
from .base import Book
from .factors import conditioned
from .rows import row_squares

MIN_DF = 0.1  # below this, default thresholds and shocks leave the range of double precision
_GAUSSIAN_DF = 1e10  # above this, rounding in the shock's weight outweighs the shock
_ROUNDING = 1e-9  # by which squared loadings may sum above 1
_LEAST_LOADING = 1e-7  # an obligor with less has no systematic factor


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LatentBook(Book):
    loadings: Matrix
    df: float
    factor_root: Matrix | None

    def _take_factors(self, loadings: ArrayLike | None, df: float, root: ArrayLike | None) -> None:
        if loadings is None or np.ndim(loadings) < 2:
            loadings = np.empty((1, 0)) if loadings is None else np.reshape(loadings, (-1, 1))
        vars(self).update(
            loadings=checked("loadings", loadings, (len(self.lgd), np.shape(loadings)[-1]), -1, 1),
            df=math.inf if df > _GAUSSIAN_DF else float(df),
            factor_root=None if root is None else np.array(root, np.float64),
        )
        if (squares := row_squares(self.loadings)).max(initial=0) > 1 + _ROUNDING:
            raise ValueError(
                f"The squares of loadings[{squares.argmax()}] sum to {squares.max():g}, above 1."
            )
        if not self.df >= MIN_DF:
            raise ValueError(f"df must be at least {MIN_DF}, got {df}.")

    @property
    def _family(self) -> str:
        return "gaussian" if math.isinf(self.df) else f"t with {self.df:g} df"

    @property
    def _loadings(self) -> Matrix:
        return self.loadings if self.loadings.size else np.zeros((len(self.pd), 1))

    @cached_property
    def _conditioning(self) -> tuple[Matrix, Vector, Matrix]:
        return conditioned(self._loadings.shape[1], self.factor_root, self.fixed_factors)

    @cached_property
    def _follows(self) -> Mask:
        has_factor = row_squares(self._loadings) > _LEAST_LOADING**2
        return self._random & has_factor & (self.lgd_correlation > 0)

    def _rank_loadings(self, rows: Indices) -> Singles:
        """Of the ranks of the losses given default, on loadings . Z. Empty if they have none."""
        norms = np.sqrt(row_squares(self._loadings)[rows])[: len(rows) * self._follows.any()]
        ratios = math.sqrt(self.lgd_correlation) / np.maximum(norms, _LEAST_LOADING)
        return np.where(norms > _LEAST_LOADING, ratios, 0).astype(np.float32)


def upper_quantiles(chances: Array, df: float) -> Array:
    """The values that a latent one exceeds with these chances, within +-1e300."""
    distinct, places = np.unique(chances, return_inverse=True)
    lower = special.ndtri(distinct) if math.isinf(df) else special.stdtrit(df, distinct)
    lower = np.select([distinct <= 0, distinct >= 1], [-np.inf, np.inf], lower)
    return np.asarray(np.clip(-lower, -1e300, 1e300)[places].reshape(chances.shape))
