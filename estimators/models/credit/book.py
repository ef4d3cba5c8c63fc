"""A credit book under a Gaussian or t copula with a factor structure, or an Archimedean copula.

The model of Glasserman and Li (2005) and its t form; Taniguchi (2017), 4.7.3 and 4.7.4.
"""

import math
from collections.abc import Iterable, Mapping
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
from ..capabilities import FactorDefaults, LoanBook, Monotone
from ..checks import checked, names_of, numbered
from ..known import Accuracy, Components, Moments, Support
from ..monotone import MonotoneForm
from .conditional import ConditionalLoss, Stratum
from .expectations import Latent, default_chances, mean_severities
from .factors import FactorLaw, NormalFactors, StudentFactors, conditioned
from .frailty import FrailtyObligors
from .loans import Loans
from .monotone import monotone_book
from .obligors import Obligors, ShockIntegral
from .probit import ProbitObligors
from .rows import LEAST_SD, WrittenOut, differs_within, row_squares, too_spread, written_out

MIN_DF = 0.1  # below this, default thresholds and shocks leave the range of double precision
MAX_POOL = 10**7  # single precision counts defaults exactly up to 2^24
_GAUSSIAN_DF = 1e10  # above this, rounding in the shock's weight outweighs the shock
_ROUNDING = 1e-9  # by which squared loadings may sum above 1
_SINGLE_PRECISION = 2e-6
_LEAST_LOADING = 1e-7  # an obligor with less has no systematic factor
_BY_LOAN = "exposure", "pd", "loadings", "lgd", "lgd_sd", "count", "obligor", "identity", "maturity"
_OF_BOOK = "df", "copula", "lgd_draw", "lgd_correlation", "factor_root", "fixed_factors"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CreditBook(FactorDefaults, LoanBook, Monotone):
    """The loss is the sum of exposure x lgd over the loans whose obligors default.

    `loadings` has a row per loan and a column per independent standard normal factor; a number or a
    vector stands for a single factor. `df` is that of a t copula, infinite for the Gaussian. An
    Archimedean `copula`, of any dimension, takes the place of both.

    With `lgd_sd`, the loss given default is beta with that standard deviation and the mean `lgd`.
    Loans with the same `obligor` default together. A row with a `count` is a pool of that many
    obligors. The ES is allocated to each obligor, or to the `groups` that label the loans.
    Series and DataFrames are matched by their index, in the order of `exposure`.

    Each loan draws the rank of its lgd, or with `lgd_draw="obligor"` an obligor's loans share one.
    With `lgd_correlation` rho, that rank is Phi(sqrt(rho) Y + sqrt(1 - rho) e) for the obligor's
    systematic factor Y, so that losses rise in a downturn.

    `factor_root` turns the independent factors into those that are reported, such as the sectors'.
    `fixed_factors` are pairs of the position of one of those and its value, which is negative in a
    downturn. The others then follow their conditional law.

    A `candidate` is no part of the book, and has an incremental shortfall. Random numbers go by
    `identity`, which has a whole number for each row's obligor and one for its loan, and by default
    by position. `maturity`, in years, serves only the Basel formula.
    """

    version = 2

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
    lgd_draw: str
    lgd_correlation: float
    factor_root: Matrix | None
    fixed_factors: tuple[tuple[int, float], ...]
    candidate: Mask
    identity: Matrix
    maturity: Vector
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
        lgd_draw: str = "loan",
        lgd_correlation: float = 0.0,
        factor_root: ArrayLike | None = None,
        fixed_factors: Iterable[tuple[int, float]] = (),
        candidate: ArrayLike = False,
        identity: ArrayLike | None = None,
        maturity: ArrayLike = math.nan,
    ) -> None:
        index, (exposure, pd, loadings, lgd, lgd_sd, count, obligor, groups, *more) = aligned(
            exposure=exposure,
            pd=pd,
            loadings=loadings,
            lgd=lgd,
            lgd_sd=lgd_sd,
            count=count,
            obligor=obligor,
            groups=groups,
            candidate=candidate,
            maturity=maturity,
        )
        shape = (np.size(exposure),)
        if loadings is None and copula is None:
            raise ValueError("Give loadings (0 for independent defaults) or an Archimedean copula.")
        if loadings is None or np.ndim(loadings) < 2:
            loadings = np.empty((1, 0)) if loadings is None else np.reshape(loadings, (-1, 1))
        owners = numbered("obligor", obligor, *shape)
        held = checked("candidate", more[0], shape, 0, 1) == 0
        labels = next((np.array(x) for x in (groups, obligor, index) if x is not None), None)
        numbers = owners if groups is None else numbered("groups", groups, *shape)
        components = np.zeros(shape, np.int64)
        components[held] = numbered("groups", numbers[held], int(held.sum()))
        identity = np.column_stack([owners, np.arange(*shape)]) if identity is None else identity
        vars(self).update(
            exposure=checked("exposure", exposure, shape, 0, 1e100),
            pd=checked("pd", pd, shape, 0, 1),
            loadings=checked("loadings", loadings, (*shape, np.shape(loadings)[-1]), -1, 1),
            lgd=checked("lgd", lgd, shape, 0, 1),
            lgd_sd=checked("lgd_sd", lgd_sd, shape, 0, 0.5),
            count=checked("count", count, shape, 0, MAX_POOL),
            obligor=owners,
            groups=components,
            df=math.inf if df > _GAUSSIAN_DF else float(df),
            copula=copula,
            lgd_draw=lgd_draw,
            lgd_correlation=float(lgd_correlation),
            factor_root=None if factor_root is None else np.array(factor_root, np.float64),
            fixed_factors=tuple((int(place), float(value)) for place, value in fixed_factors),
            candidate=~held,
            identity=checked("identity", identity, (*shape, 2), 0, 2**53),
            maturity=np.broadcast_to(np.array(more[1], np.float64), shape),
            _labels=None if labels is None else labels[held],
        )
        self._check_rows()
        self._check_factors()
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
        uncertain = np.flatnonzero(self._may_lose & ~self._certain)
        written = written_out(uncertain, self.count, self.obligor, self.identity)
        firsts, identities = written.rows[written.firsts], written.identities[written.firsts, 0]
        certain = float((units * self.count)[self._certain].sum())
        rounding = rounding_scale(self._amounts[self._at_risk], units[self._at_risk], scale)
        shared = (
            self._loans(written),
            self.count[firsts[written.singles :]],
            certain,
            scale,
            rounding,
        )
        if self.copula is not None and self.copula.frailty is not None:
            logits = np.maximum(-logit(self.pd[firsts]), -700)
            own = NormalFactors(1), np.ones(len(firsts), np.float32), identities
            grades, grade = np.unique(logits, return_inverse=True)
            return FrailtyObligors(*shared, *own, self.copula.frailty, grades, grade)
        (root, mean, free), latent = self._conditioning, self._latent
        law = (
            NormalFactors(len(free)) if math.isinf(self.df) else StudentFactors(len(free), self.df)
        )
        law.view = root @ free, root @ mean
        loadings = self._loadings[firsts] @ free if self.fixed_factors else self._loadings[firsts]
        norms = np.sqrt(row_squares(self._loadings)[firsts])[: len(firsts) * self._follows.any()]
        return ProbitObligors(
            *shared,
            law,
            latent.idiosyncratic[firsts].astype(np.float32),
            identities,
            thresholds=latent.thresholds[firsts],
            loadings=np.ascontiguousarray(loadings.astype(np.float32).T),
            offsets=latent.offsets[firsts].astype(np.float32),
            rank_loadings=np.where(
                norms > _LEAST_LOADING, self.lgd_correlation**0.5 / (norms + 1e-300), 0
            ).astype(np.float32),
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

    @property
    def candidates(self) -> int:
        return int(self.candidate.sum())

    @cached_property
    def expected_losses(self) -> Vector:
        """By row."""
        return np.asarray(self._mean_amounts * self._chances * self.count * ~self.candidate)

    @cached_property
    def moments(self) -> Moments:
        mean = math.fsum(self.expected_losses)
        return Moments(mean, stop_loss_bounds=self._least_premiums(self.support.low, mean))

    @property
    def accuracy(self) -> Accuracy:
        precision = max(_SINGLE_PRECISION, self.obligors.loans.quantiles.precision)
        return Accuracy(precision, rounding=self.obligors.rounding)

    @cached_property
    def components(self) -> Components:
        amounts = self._units[0] * self.count / self._units[1]
        parts = amounts * self._certain, amounts * ~self._certain
        return Components(*(np.bincount(self.groups, part).astype(np.float64) for part in parts))

    @cached_property
    def component_names(self) -> tuple[str, ...]:
        return names_of(self._labels, len(self.pd) - self.candidates)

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
        shares[random] = special.betainccinv(a, b, np.minimum(chance / self._chances[random], 1))
        if self.lgd_correlation:
            shares[random] = np.nan
        single = (summed(firsts, self.count) == 1) & (summed(random, self.count) <= 1)
        values = np.where(single, summed(rows, self.exposure * shares), np.nan)
        is_rare = summed(firsts, self._chances * self.count) <= chance
        return self.components.certain + np.where(is_rare, 0.0, values)

    @cached_property
    def monotone_form(self) -> MonotoneForm:
        return monotone_book(self.obligors, self.components.certain)

    @property
    def work(self) -> int:
        book = self.obligors
        draws = 200 * len(book.pools) + 2 * int(book.loans.random.sum())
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
        rows = (self.groups == component) & ~self.candidate
        own = {name: getattr(self, name)[rows] for name in _BY_LOAN}
        return CreditBook(**own, **{name: getattr(self, name) for name in _OF_BOOK})

    def _summary(self) -> Mapping[str, Any]:
        law = self.copula or ("gaussian" if math.isinf(self.df) else f"t with {self.df:g} df")
        return {
            "loans": int(self.count.sum()) - self.candidates,
            "factors": self.loadings.shape[1],
            "copula": law,
            "exposure": float(self.exposure @ (self.count * ~self.candidate)),
            "expected_loss": float(self.expected_losses.sum()),
        }

    def _shapes(self, rows: Indices) -> Matrix:
        """Of the beta laws of the loans' lgd, or zeros for a fixed one."""
        mean, variance = self.lgd[rows], np.maximum(self.lgd_sd[rows], LEAST_SD) ** 2
        size = (mean * (1 - mean) / variance - 1) * self._random[rows]
        return np.asarray(size[:, None] * np.column_stack([mean, 1 - mean]))

    @cached_property
    def _random(self) -> Mask:
        return self.lgd_sd > LEAST_SD

    @cached_property
    def _amounts(self) -> Vector:
        """The most that each loan can lose."""
        return self.exposure * np.where(self._random, 1, self.lgd)

    @cached_property
    def _at_risk(self) -> Mask:
        return self._may_lose & ~self.candidate

    @property
    def _may_lose(self) -> Mask:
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
        amounts = np.bincount(owner, self._mean_amounts[rows])
        defaults = np.zeros(len(amounts))
        defaults[owner] = (self._chances * self.count)[rows]
        if not 0 < mean - low < (largest := amounts.max(initial=0)):
            return ()
        losses = np.geomspace(max(mean - low, 1e-6 * largest), largest, 16, endpoint=False)
        return tuple(
            (low + x, float(defaults @ np.maximum(amounts - x, 0))) for x in losses.tolist()
        )

    @property
    def _loadings(self) -> Matrix:
        return self.loadings if self.loadings.size else np.zeros((len(self.pd), 1))

    @cached_property
    def _conditioning(self) -> tuple[Matrix, Vector, Matrix]:
        return conditioned(self._loadings.shape[1], self.factor_root, self.fixed_factors)

    @cached_property
    def _latent(self) -> Latent:
        (_, mean, free), squares = self._conditioning, row_squares(self._loadings)
        pd, places = np.unique(self.pd, return_inverse=True)
        quantile = special.ndtri(pd) if math.isinf(self.df) else special.stdtrit(self.df, pd)
        thresholds = np.clip(-np.where(pd == 1, np.inf, quantile), -1e300, 1e300)[places]
        spreads = np.sqrt(row_squares(self._loadings @ free) if self.fixed_factors else squares)
        return Latent(
            thresholds, self._loadings @ mean, spreads, np.sqrt(np.maximum(1 - squares, 0))
        )

    @cached_property
    def _chances(self) -> Vector:
        """Of default, given the fixed factors."""
        if not self.fixed_factors:
            return self.pd
        return np.where(self.pd % 1 == 0, self.pd, default_chances(self._latent, self.df))

    @cached_property
    def _follows(self) -> Mask:
        """Whether a loan's lgd depends on the factors."""
        has_factor = row_squares(self._loadings) > _LEAST_LOADING**2
        return self._random & has_factor & (self.lgd_correlation > 0)

    @cached_property
    def _mean_amounts(self) -> Vector:
        """What each loan loses on average, if it defaults."""
        means, rows = self.lgd.copy(), np.flatnonzero(self._follows & self._may_lose)
        if rows.size:
            latent = Latent(*(each[rows] for each in self._latent))
            means[rows] = mean_severities(latent, self.df, self._shapes(rows), self.lgd_correlation)
        return self.exposure * means

    def _loans(self, written: WrittenOut) -> Loans:
        rows, owner, identities, firsts, singles = written
        (units, scale), is_deal = self._units, self.candidate[rows]
        follows = np.bincount(owner, self._follows[rows], len(firsts)) > 0
        return Loans(
            owner,
            component=np.where(self.candidate, self.candidate.cumsum() - 1, self.groups)[rows],
            amounts=np.where(is_deal, self._amounts[rows] * scale, units[rows]),
            shapes=self._shapes(rows),
            rank=np.where(
                self.lgd_draw == "obligor", identities[firsts[owner], 0], identities[:, 1]
            ),
            is_candidate=is_deal,
            components=len(self.components),
            own_loading=np.sqrt(1 - self.lgd_correlation * follows).astype(np.float32),
            singles=singles,
        )

    def _check_factors(self) -> None:
        if self.lgd_draw not in ("loan", "obligor"):
            raise ValueError(f'lgd_draw must be "loan" or "obligor", got {self.lgd_draw!r}.')
        if not 0 <= self.lgd_correlation < 1:
            raise ValueError(f"lgd_correlation must be in [0, 1), got {self.lgd_correlation}.")
        if self.copula is not None and (self.lgd_correlation or self.fixed_factors):
            raise ValueError("lgd_correlation and fixed factors need a Gaussian or t copula.")
        if self.copula is None:
            _ = self._conditioning

    def _check_rows(self) -> None:
        if (wrong := self.candidate & (self.count != 1)).any():
            raise ValueError(f"count[{wrong.argmax()}] must be 1, since that row is a candidate.")
        if (squares := row_squares(self.loadings)).max(initial=0) > 1 + _ROUNDING:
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
