"""The capital of a book by formula, for comparison with the simulated capital.

Both formulas take the book to be infinitely granular, with one common factor Z (Gordy, 2003). Its
loss is then its conditional mean. Under a Gaussian or t copula with the shock S, that is

    sum of exposure x E[lgd | Z] x Phi((R Z - threshold S) / sqrt(1 - R^2)).

`basel_capital` is the IRB formula for corporate exposures (Basel Committee, CRE31), which has its
own R^2. `one_factor_capital` has each obligor's R^2, and the copula of the book.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse, special
from scipy.interpolate import RectBivariateSpline

from ...arrays import Array, Indices, Matrix, Vector
from ...numerics.gamma import shock_quantile
from ...numerics.logits import logit, logit_of_normal
from ..capabilities import CopulaBook, LoanBook

_BASEL_LEVEL = 0.999
_LEAST_ADJUSTED_PD = 1e-5  # the maturity adjustment has a pole at a pd of 3e-6
# Loans whose normal quantiles of pd, loadings or lgd are this close enter a quadrature as one, at
# their weighted mean. That moves a loss by about 1e-4 of itself.
_CLASS_WIDTH = 0.02
_REACH = 9.0  # of the normal scores in a quadrature
_NODES, _FINE_NODES, _LGD_NODES = 121, 1025, 289


def exposures(book: LoanBook) -> Vector:
    """By component."""
    return _by_component(book, _held(book))


def expected_losses(book: LoanBook) -> Vector:
    """By component."""
    return _by_component(book, book.expected_losses)


def basel_capital(book: LoanBook) -> float:
    """Without a floor on pd or the factor 1.06. A maturity that is not given is one year."""
    pd = book.pd
    share = np.expm1(-50 * pd) / math.expm1(-50)
    correlation = 0.12 * share + 0.24 * (1 - share)
    shifted = special.ndtri(pd) + np.sqrt(correlation) * special.ndtri(_BASEL_LEVEL)
    unexpected = special.ndtr(shifted / np.sqrt(1 - correlation)) - pd
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, _LEAST_ADJUSTED_PD))) ** 2
    years = np.clip(np.nan_to_num(book.maturity, nan=1.0), 1, 5)
    adjustment = (1 + (years - 2.5) * slope) / (1 - 1.5 * slope)
    return float((_held(book) * book.lgd) @ (unexpected * adjustment))


def one_factor_capital(book: CopulaBook, levels: Sequence[float]) -> Vector:
    """The quantiles of the limiting loss, less the expected loss.

    They are NaN for a book with fixed factors, which one common factor cannot express.
    """
    if book.fixed_factors:
        return np.full(len(levels), np.nan)
    amounts = _held(book) * book.lgd * (book.pd > 0)
    if not amounts.any():
        return np.zeros(len(levels))
    rows, scores = np.flatnonzero(amounts), special.ndtri(np.array(levels))
    if math.isfinite(book.df):
        quantiles = _student_quantiles(book, rows, amounts[rows], levels)
    else:  # the loss rises with the one factor
        kinds, ratios = _lgd_ratios(book, rows, amounts[rows], scores)
        chances = (_default_chances(book, rows, z) for z in scores)
        quantiles = np.array(
            [amounts[rows] * r[kinds] @ p for r, p in zip(ratios.T, chances, strict=True)]
        )
    return quantiles - math.fsum(book.expected_losses)


def _default_chances(book: CopulaBook, rows: Indices, score: float) -> Vector:
    """Given the normal score of the Gaussian factor, or of an Archimedean copula's frailty."""
    if book.copula is None or (frailty := book.copula.frailty) is None:
        return _probit(special.ndtri(book.pd[rows]), _loadings(book, rows), np.array(score))
    state = frailty.states(logit_of_normal(np.array([score])))
    log_hazards = frailty.log_hazards(state, np.maximum(-logit(book.pd[rows]), -700))
    return np.asarray(-np.expm1(-np.exp(np.minimum(log_hazards, 6))))


def _student_quantiles(
    book: CopulaBook, rows: Indices, amounts: Vector, levels: Sequence[float]
) -> Vector:
    """From the loss on a grid of the normal scores of the shock and of the factor."""
    scores, probits = np.linspace(-_REACH, _REACH, _NODES), special.ndtri(book.pd[rows])
    classes, (probits, loadings) = _classes(
        amounts, probits.clip(max=_REACH), _loadings(book, rows)
    )
    kinds, ratios = _lgd_ratios(book, rows, amounts, scores)
    weights = sparse.csr_array((amounts, (classes, kinds))) @ ratios
    quantiles = special.stdtrit(book.df, special.ndtr(probits)).clip(-1e300, 1e300)
    with np.errstate(over="ignore"):
        shocked = np.outer(shock_quantile(book.df, logit_of_normal(-scores)), quantiles)
        each = (_probit(own[:, None], loadings[:, None], scores) for own in shocked)
        grid = np.array([(weights * chances).sum(axis=0) for chances in each])
    return np.array([_quantile(scores, grid, 1 - level) for level in levels])


def _quantile(scores: Vector, grid: Matrix, chance: float) -> float:
    """Of a smooth function of two independent normals, given on a grid.

    Along the axis on which it is steeper, the points where it crosses a loss are interpolated. The
    chance of exceeding that loss is then smooth along the other axis.
    """
    middle, out = len(scores) // 2, np.abs(scores + special.ndtri(chance)).argmin()
    near = slice(max(out - 2, 0), out + 3)
    if np.ptp(grid[near, middle]) > np.ptp(grid[middle, near]):
        grid = grid.T
    fine = np.linspace(-_REACH, _REACH, _FINE_NODES)
    losses = RectBivariateSpline(scores, scores, grid)(fine[::4], fine)
    tops, widths = np.maximum(losses[:, 1:], losses[:, :-1]), np.abs(np.diff(losses))
    widths = np.maximum(widths, 1e-14 * grid.max())
    outer = np.exp(-(fine[::4] ** 2) / 2)
    masses = np.outer(outer / outer.sum(), -np.diff(special.ndtr(-fine)))

    def excess(x: float) -> float:
        return float((masses * np.clip((tops - x) / widths, 0, 1)).sum() - chance)

    low, high = (tops - 2 * widths).min(), tops.max()
    return float(optimize.brentq(excess, low, high, xtol=1e-10 * high))


def _lgd_ratios(
    book: CopulaBook, rows: Indices, amounts: Vector, scores: Vector
) -> tuple[Indices, Matrix]:
    """Each loan's class of lgd, and by class and score of the factor, E[lgd | Z] / E[lgd]."""
    if not (rho := book.lgd_correlation):
        return np.zeros(len(rows), np.int64), np.ones((1, len(scores)))
    lgd = book.lgd[rows]
    spreads = book.lgd_sd[rows] / np.sqrt(np.maximum(lgd * (1 - lgd), 1e-300))
    spreads *= _loadings(book, rows) > 0  # an lgd follows only its own obligor's factor
    odds = logit(lgd.clip(max=1 - 1e-12))
    kinds, (odds, spreads) = _classes(amounts, odds / 4, spreads)
    means, is_random = special.expit(4 * odds)[:, None], spreads > 1e-5
    sizes = 1 / np.maximum(spreads[:, None], 1e-5) ** 2 - 1
    ranks, step = np.linspace(-_REACH, _REACH, _LGD_NODES, retstep=True)
    shapes = (sizes * means)[is_random], (sizes * (1 - means))[is_random]
    quantiles = special.betaincinv(*shapes, special.ndtr(ranks))
    gaps = (ranks[:, None] - math.sqrt(rho) * scores) / max(math.sqrt(1 - rho), step)
    kernel, ratios = np.exp(-(gaps**2) / 2), np.ones((len(means), len(scores)))
    ratios[is_random] = quantiles @ (kernel / kernel.sum(axis=0)) / means[is_random]
    return kinds, ratios


def _classes(weights: Vector, first: Vector, second: Vector) -> tuple[Indices, list[Vector]]:
    """Each row's class by two values, the second from 0 to 1, and the classes' weighted means."""
    keys = np.rint(first / _CLASS_WIDTH) * (2 / _CLASS_WIDTH) + np.rint(second / _CLASS_WIDTH)
    classes = np.unique(keys, return_inverse=True)[1]
    totals = np.bincount(classes, weights)
    return classes, [np.bincount(classes, weights * x) / totals for x in (first, second)]


def _probit(quantiles: Array, loadings: Array, scores: Array) -> Array:
    noise = np.sqrt(np.maximum(1 - loadings**2, 1e-24))
    return np.asarray(special.ndtr((quantiles + loadings * scores) / noise))


def _loadings(book: CopulaBook, rows: Indices) -> Vector:
    """On the one factor: the root of R^2."""
    squares = np.einsum("ij,ij->i", book.loadings, book.loadings)
    return np.asarray(np.sqrt(np.minimum(squares[rows], 1)))


def _held(book: LoanBook) -> Vector:
    return np.asarray(book.exposure * book.count * ~book.candidate)


def _by_component(book: LoanBook, values: Vector) -> Vector:
    own = ~book.candidate
    return np.bincount(book.groups[own], values[own], len(book.components)).astype(np.float64)
