"""A credit book under a Gaussian or t copula with a factor structure.

The model of Glasserman and Li (2005) and its t form; Taniguchi (2017), 4.7.3 and 4.7.4.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Matrix, Vector, Words
from ..numerics.shock import shock_quantile
from .amounts import blur, in_whole_units
from .obligors import Obligors
from .protocols import Support

MIN_DF = 0.1  # below this, barriers and shocks leave the range of double precision
_GAUSSIAN_DF = 1e10  # above this, rounding in the shock's weight outweighs the shock
_ROUNDING = 1e-9  # by which squared loadings may sum above 1
_SINGLE_PRECISION = 2e-6


@dataclass(frozen=True, eq=False, init=False)
class CreditBook:
    """The loss is the sum of exposure x lgd over the obligors that default.

    `loadings` has a row per obligor and a column per independent standard normal factor; a number
    or a vector stands for a single factor. `df` is that of a t copula, infinite for the Gaussian.
    """

    exposure: Vector
    pd: Vector
    loadings: Matrix
    lgd: Vector
    df: float

    def __init__(
        self,
        exposure: ArrayLike,
        pd: ArrayLike,
        loadings: ArrayLike,
        *,
        lgd: ArrayLike = 1.0,
        df: float = math.inf,
    ) -> None:
        count = np.size(exposure)
        if np.ndim(loadings) < 2:
            loadings = np.reshape(loadings, (-1, 1))
        fields = {
            "exposure": _checked("exposure", exposure, (count,), 0, 1e100),
            "pd": _checked("pd", pd, (count,), 0, 1),
            "lgd": _checked("lgd", lgd, (count,), 0, 1),
            "loadings": _checked("loadings", loadings, (count, np.shape(loadings)[-1]), -1, 1),
        }
        vars(self).update(fields, df=math.inf if df > _GAUSSIAN_DF else float(df))
        if (squares := _row_squares(self.loadings)).max(initial=0) > 1 + _ROUNDING:
            raise ValueError(
                f"The squares of loadings[{squares.argmax()}] sum to {squares.max():g}, above 1."
            )
        if not self.df >= MIN_DF:
            raise ValueError(f"df must be at least {MIN_DF}, got {df}.")

    @cached_property
    def obligors(self) -> Obligors:
        amounts = self.exposure * self.lgd
        at_risk = np.flatnonzero((amounts > 0) & (self.pd > 0))
        units, scale = in_whole_units(amounts[at_risk])
        certain = self.pd[at_risk] == 1
        rows = at_risk[~certain]
        pd = self.pd[rows]
        quantile = special.ndtri(pd) if math.isinf(self.df) else special.stdtrit(self.df, pd)
        return Obligors(
            units=units[~certain],
            certain_units=float(units[certain].sum()),
            scale=scale,
            blur=blur(amounts[at_risk], units, scale),
            barrier=np.clip(-quantile, -1e300, 1e300),
            loadings=np.ascontiguousarray(self.loadings.astype(np.float32)[rows].T),
            own=np.sqrt(np.maximum(1 - _row_squares(self.loadings)[rows], 0)).astype(np.float32),
            df=self.df,
        )

    @cached_property
    def support(self) -> Support:
        book = self.obligors
        return Support(
            low=book.certain_units / book.scale,
            high=float(book.certain_units + book.units.sum()) / book.scale,
            step=float(np.gcd.reduce(book.units.astype(np.int64))) / book.scale,
            mean=math.fsum(self.exposure * self.lgd * self.pd),
            precision=_SINGLE_PRECISION,
            blur=book.blur,
        )

    @property
    def dimension(self) -> int:
        return int(self.loadings.shape[1]) + math.isfinite(self.df)

    @property
    def work(self) -> int:
        count, factors = map(int, self.loadings.shape)
        return 500 + 30 * factors + count * (120 + factors) // 20

    def losses(self, points: Matrix, noise_keys: Words) -> Vector:
        """The first coordinate drives the shock, if there is one, and the rest the factors."""
        book = self.obligors
        shocks = shock_quantile(self.df, points[:, 0]) if book.shocked else np.ones(len(points))
        return book.losses(special.ndtri(points[:, int(book.shocked) :]), shocks, noise_keys)


def _row_squares(loadings: Matrix) -> Vector:
    squares: Vector = np.einsum("ij,ij->i", loadings, loadings)
    return squares


def _checked(
    name: str, values: ArrayLike, shape: tuple[int, ...], low: float, high: float
) -> Vector:
    """A read-only array of the given shape. One that is read-only already is shared, not copied."""
    array = np.asarray(values, dtype=np.float64)
    try:
        array = np.broadcast_to(array.copy() if array.flags.writeable else array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, expected {shape}.") from None
    if (wrong := np.argwhere(~((array >= low) & (array <= high)))).size:
        index = wrong[0].tolist()
        raise ValueError(f"{name}{index} is {array[*index]:g}, outside [{low:g}, {high:g}].")
    return array
