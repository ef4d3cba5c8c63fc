"""A credit book under a Gaussian or t copula with a factor structure, or an Archimedean copula.

The model of Glasserman and Li (2005) and its t form; Taniguchi (2017), 4.7.3 and 4.7.4.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...arrays import Indices, Mask, Matrix, Vector, Words
from ...labels import aligned
from ...laws.copulas import Copula, check_copula
from ...numerics.logits import logit
from ...spreading import each, stretches
from ..amounts import in_whole_units, rounding_scale
from ..capabilities import Additive, FactorDefaults, Monotone
from ..checks import checked, names_of, numbered
from ..known import Accuracy, Components, Moments, Support
from ..monotone import MonotoneForm
from .conditional import ConditionalLoss, Stratum
from .factors import FactorLaw, NormalFactors, StudentFactors
from .frailty import FrailtyObligors
from .loans import Loans
from .monotone import monotone_book
from .obligors import Obligors, ShockIntegral
from .probit import ProbitObligors

MIN_DF = 0.1  # below this, default thresholds and shocks leave the range of double precision
MAX_POOL = 10**7  # single precision counts defaults exactly up to 2^24
_GAUSSIAN_DF = 1e10  # above this, rounding in the shock's weight outweighs the shock
_ROUNDING = 1e-9  # by which squared loadings may sum above 1
_SAME_NUMBER, _SAME_LOADING = 1e-9, 1e-12  # rounding within an obligor: relative, and absolute
_SINGLE_PRECISION = 2e-6
_LEAST_SD = 1e-6  # a loss given default that varies less is fixed
# Methods can do more with single obligors, so pools are written out while that is cheap.
_SMALL_POOL, _SMALL_POOLS_IN_ALL = 20, 2000
_BY_LOAN = "exposure", "pd", "loadings", "lgd", "lgd_sd", "count", "obligor"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CreditBook(FactorDefaults, Additive, Monotone):
    """The loss is the sum of exposure x lgd over the loans whose obligors default.

    `loadings` has a row per loan and a column per independent standard normal factor; a number or a
    vector stands for a single factor. `df` is that of a t copula, infinite for the Gaussian. An
    Archimedean `copula`, of any dimension, takes the place of both.

    With `lgd_sd`, the loss given default is beta with that standard deviation and the mean `lgd`.
    Loans with the same `obligor` default together. A row with a `count` is a pool of that many
    obligors. The ES is allocated to each obligor, or to the `groups` that label the loans.
    Series and DataFrames are matched by their index, in the order of `exposure`.
    """

    exposure: Vector
    pd: Vector
    loadings: Matrix
    lgd: Vector
    lgd_sd: Vector
    count: Vector
    obligor: Indices
    groups: Indices
    df: float
    copula: Copula | None
    _labels: ArrayLike | None

    def __init__(
        self,
        exposure: ArrayLike,
        pd: ArrayLike,
        loadings: ArrayLike | None = None,
        *,
        lgd: ArrayLike = 1.0,
        df: float = math.inf,
        copula: Copula | None = None,
        lgd_sd: ArrayLike = 0.0,
        count: ArrayLike = 1,
        obligor: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> None:
        index, (exposure, pd, loadings, lgd, lgd_sd, count, obligor, groups) = aligned(
            exposure=exposure,
            pd=pd,
            loadings=loadings,
            lgd=lgd,
            lgd_sd=lgd_sd,
            count=count,
            obligor=obligor,
            groups=groups,
        )
        shape = (np.size(exposure),)
        if loadings is None and copula is None:
            raise ValueError("Give loadings (0 for independent defaults) or an Archimedean copula.")
        if loadings is None or np.ndim(loadings) < 2:
            loadings = np.empty((1, 0)) if loadings is None else np.reshape(loadings, (-1, 1))
        owners = numbered("obligor", obligor, *shape)
        vars(self).update(
            exposure=checked("exposure", exposure, shape, 0, 1e100),
            pd=checked("pd", pd, shape, 0, 1),
            loadings=checked("loadings", loadings, (*shape, np.shape(loadings)[-1]), -1, 1),
            lgd=checked("lgd", lgd, shape, 0, 1),
            lgd_sd=checked("lgd_sd", lgd_sd, shape, 0, 0.5),
            count=checked("count", count, shape, 0, MAX_POOL),
            obligor=owners,
            groups=owners if groups is None else numbered("groups", groups, *shape),
            df=math.inf if df > _GAUSSIAN_DF else float(df),
            copula=copula,
            _labels=next((np.array(x) for x in (groups, obligor, index) if x is not None), None),
        )
        self._check_rows()
        if not self.df >= MIN_DF:
            raise ValueError(f"df must be at least {MIN_DF}, got {df}.")
        if copula is not None and (self.loadings.size or math.isfinite(self.df)):
            raise ValueError("An Archimedean copula takes the place of loadings and df.")
        if copula is not None:
            check_copula(copula)
        if copula is not None and copula.frailty is None:
            raise ValueError(
                f"{copula!r} has no frailty. A book needs an Archimedean copula with positive "
                "dependence; for a Gaussian or t copula, give loadings."
            )

    @cached_property
    def obligors(self) -> Obligors:
        units, scale = self._units
        rows = np.flatnonzero(self._at_risk & ~self._certain)
        firsts, owner, pools, rows = self._write_out(rows)
        shared = (
            Loans(owner, self.groups[rows], units[rows], self._shapes(rows), len(self.components)),
            pools,
            float((units * self.count)[self._certain].sum()),
            scale,
            rounding_scale(self._amounts[self._at_risk], units[self._at_risk], scale),
        )
        pd = self.pd[firsts]
        if self.copula is not None and self.copula.frailty is not None:
            grades, grade = np.unique(np.maximum(-logit(pd), -700), return_inverse=True)
            noise = np.ones(len(pd), np.float32)
            return FrailtyObligors(
                *shared, NormalFactors(1), noise, self.copula.frailty, grades, grade
            )
        loadings = self.loadings if self.loadings.size else np.zeros((len(self.pd), 1))
        count, gaussian = loadings.shape[1], math.isinf(self.df)
        quantile = special.ndtri(pd) if gaussian else special.stdtrit(self.df, pd)
        return ProbitObligors(
            *shared,
            NormalFactors(count) if gaussian else StudentFactors(count, self.df),
            np.sqrt(np.maximum(1 - _row_squares(loadings)[firsts], 0)).astype(np.float32),
            thresholds=np.clip(-np.where(pd == 1, np.inf, quantile), -1e300, 1e300),
            loadings=np.ascontiguousarray(loadings.astype(np.float32)[firsts].T),
        )

    @property
    def factor_law(self) -> FactorLaw:
        return self.obligors.law

    def conditional_loss(self, stratum: Stratum) -> ConditionalLoss:
        return self.obligors.conditional_loss(stratum)

    @property
    def shock_integral(self) -> ShockIntegral | None:
        return self.obligors.shock_integral

    @cached_property
    def support(self) -> Support:
        book, high = self.obligors, float(self._units[0] @ self.count)
        return Support(book.certain_units / book.scale, high / book.scale, book.step / book.scale)

    @cached_property
    def moments(self) -> Moments:
        mean = math.fsum(self.exposure * self.lgd * self.pd * self.count)
        return Moments(mean, stop_loss_bounds=self._least_premiums(self.support.low, mean))

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(_SINGLE_PRECISION, rounding=self.obligors.rounding)

    @cached_property
    def components(self) -> Components:
        amounts = self._units[0] * self.count / self._units[1]
        parts = amounts * self._certain, amounts * ~self._certain
        return Components(*(np.bincount(self.groups, part).astype(np.float64) for part in parts))

    @cached_property
    def component_names(self) -> tuple[str, ...]:
        return names_of(self._labels, len(self.pd))

    def standalone(self, chance: float) -> Vector:
        """Known for a group whose defaults are rarer than `chance` in all, and for one obligor
        with at most one random loss."""
        rows = np.flatnonzero(self._at_risk & ~self._certain)
        pairs = self.groups[rows] * len(self.pd) + self.obligor[rows]
        firsts, random = rows[np.unique(pairs, return_index=True)[1]], rows[self._random[rows]]

        def summed(rows: Indices, values: Vector) -> Vector:
            sums = np.bincount(self.groups[rows], values[rows], len(self.components))
            return sums.astype(np.float64)

        shares, (a, b) = self.lgd.copy(), self._shapes(random).T
        shares[random] = special.betainccinv(a, b, np.minimum(chance / self.pd[random], 1))
        single = (summed(firsts, self.count) == 1) & (summed(random, self.count) <= 1)
        values = np.where(single, summed(rows, self.exposure * shares), np.nan)
        is_rare = summed(firsts, self.pd * self.count) <= chance
        return self.components.certain + np.where(is_rare, 0.0, values)

    @cached_property
    def monotone_form(self) -> MonotoneForm:
        return monotone_book(self.obligors, self.components.certain)

    @property
    def work(self) -> int:
        book = self.obligors
        draws = 200 * len(book.pools) + 15 * int(book.loans.random.sum())
        return 500 + 30 * book.law.normals + len(book) * (120 + book.law.normals) // 20 + draws

    def losses(self, inputs: Matrix, noise_keys: Words) -> Vector:
        calls = [(inputs[rows], noise_keys[rows]) for rows in stretches(len(inputs), self.work)]
        return np.concatenate(each(_losses, self, calls))

    def parts(self, inputs: Matrix, noise_keys: Words) -> Matrix:
        book = self.obligors
        return (
            book.losses(book.law.from_inputs(inputs), noise_keys, len(self.components)) / book.scale
        )

    def _component_model(self, component: int) -> "CreditBook":
        rows = self.groups == component
        own = {name: getattr(self, name)[rows] for name in _BY_LOAN}
        return CreditBook(**own, df=self.df, copula=self.copula)

    def _summary(self) -> Mapping[str, Any]:
        law = self.copula or ("gaussian" if math.isinf(self.df) else f"t with {self.df:g} df")
        return {
            "loans": int(self.count.sum()),
            "factors": self.loadings.shape[1],
            "copula": law,
            "exposure": float(self.exposure @ self.count),
            "expected_loss": float((self.exposure * self.lgd * self.pd) @ self.count),
        }

    def _shapes(self, rows: Indices) -> Matrix:
        """Of the beta laws of the loans' lgd, or zeros for a fixed one."""
        mean, variance = self.lgd[rows], np.maximum(self.lgd_sd[rows], _LEAST_SD) ** 2
        size = (mean * (1 - mean) / variance - 1) * self._random[rows]
        return np.asarray(size[:, None] * np.column_stack([mean, 1 - mean]))

    @cached_property
    def _random(self) -> Mask:
        return self.lgd_sd > _LEAST_SD

    @cached_property
    def _amounts(self) -> Vector:
        """The most that each loan can lose."""
        return self.exposure * np.where(self._random, 1, self.lgd)

    @cached_property
    def _at_risk(self) -> Mask:
        return (self._amounts > 0) & (self.pd > 0) & (self.count > 0)

    @cached_property
    def _certain(self) -> Mask:
        return self._at_risk & np.equal(self.pd, 1) & ~self._random

    @cached_property
    def _units(self) -> tuple[Vector, float]:
        units, rows = np.zeros(len(self.pd)), self._at_risk
        units[rows], scale = in_whole_units(self._amounts[rows], self.count[rows])
        return units, scale

    def _least_premiums(self, low: float, mean: float) -> tuple[tuple[float, ...], ...]:
        """What each obligor's default would bring about alone, from the mean loss up."""
        rows = self._at_risk & ~self._certain
        owner = self.obligor[rows]
        amounts = np.bincount(owner, (self.exposure * self.lgd)[rows])
        defaults = np.zeros(len(amounts))
        defaults[owner] = (self.pd * self.count)[rows]
        if not 0 < mean - low < (largest := amounts.max(initial=0)):
            return ()
        losses = np.geomspace(max(mean - low, 1e-6 * largest), largest, 16, endpoint=False)
        return tuple(
            (low + x, float(defaults @ np.maximum(amounts - x, 0))) for x in losses.tolist()
        )

    def _write_out(self, rows: Indices) -> tuple[Indices, Indices, Vector, Indices]:
        """Each obligor's first row, each loan's obligor, the pools' sizes, and each loan's row."""
        counts = self.count[rows].astype(np.int64)
        pooled = counts > _SMALL_POOL
        pooled &= counts[pooled].sum() > _SMALL_POOLS_IN_ALL
        copies = np.where(pooled, 1, counts)
        rows, pooled = np.repeat(rows, copies), np.repeat(pooled, copies)
        copy = np.arange(len(rows)) - np.repeat(np.cumsum(copies) - copies, copies)
        keys = (pooled * len(self.pd) + self.obligor[rows]) * copies.max(initial=1) + copy
        _, firsts, owner = np.unique(keys, return_index=True, return_inverse=True)
        return rows[firsts], owner, self.count[rows[firsts[pooled[firsts]]]], rows

    def _check_rows(self) -> None:
        if (squares := _row_squares(self.loadings)).max(initial=0) > 1 + _ROUNDING:
            raise ValueError(
                f"The squares of loadings[{squares.argmax()}] sum to {squares.max():g}, above 1."
            )
        if (wrong := self.count % 1 > 0).any():
            raise ValueError(f"count[{wrong.argmax()}] is not a whole number.")
        if (wrong := too_spread(self.lgd, self.lgd_sd)).any():
            raise ValueError(f"lgd_sd[{wrong.argmax()}] must be below sqrt(lgd (1 - lgd)).")
        for name in ("pd", "count", "loadings"):
            if (wrong := differs_within(self.obligor, getattr(self, name))).any():
                raise ValueError(f"{name}[{wrong.argmax()}] differs from its obligor's first loan.")


def _losses(model: CreditBook, inputs: Matrix, noise_keys: Words) -> Vector:
    book = model.obligors
    units = book.losses(book.law.from_inputs(inputs), noise_keys)[:, 0]
    return (units + book.certain_units) / book.scale


def too_spread(lgd: Vector, lgd_sd: Vector) -> Mask:
    """Where no law between 0 and 1 with a density has that mean and standard deviation."""
    return (lgd_sd > _LEAST_SD) & (lgd_sd**2 >= lgd * (1 - lgd) * (1 - 1e-9))


def differs_within(obligor: Indices, values: Vector | Matrix) -> Mask:
    """The loans whose values are not those of their obligor's first loan, but for rounding.

    A matrix holds loadings, whose rounding is that of numbers near 1. In a vector, such as pd, the
    rounding is relative, so that 1e-20 differs from 2e-20.
    """
    _, firsts = np.unique(obligor, return_index=True)
    if len(firsts) == len(obligor):
        return np.zeros(len(obligor), bool)
    first = values[firsts[obligor]]
    if values.ndim == 1:
        return np.abs(values - first) > _SAME_NUMBER * np.abs(first)
    return np.asarray((np.abs(values - first) > _SAME_LOADING).any(axis=1))


def _row_squares(loadings: Matrix) -> Vector:
    squares: Vector = np.einsum("ij,ij->i", loadings, loadings)
    return squares
