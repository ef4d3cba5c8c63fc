"""A credit book with every obligor's noise as an input of its own (Lam, 2021, section 4.3)."""

from functools import partial

import numpy as np
from scipy import special

from ...arrays import Matrix, Vector
from ...numerics.gamma import shock_quantile
from ...numerics.logits import expit, normal_of
from ..monotone import MonotoneForm, NotMonotone
from .obligors import FAR, Obligors


def rising_book(book: Obligors, certain: Vector) -> MonotoneForm:
    """Inputs: the shock if there is one, the factors, the obligors, and the random losses."""
    up, down = (book.loadings > 0).any(axis=1), (book.loadings < 0).any(axis=1)
    if (up & down).any():
        raise NotMonotone(f"factor {(up & down).argmax() + 1} has loadings of both signs")
    uncertain = book.barrier[book.barrier > -1e299]
    if book.shocked and uncertain.min(initial=0) < 0 < uncertain.max(initial=0):
        raise NotMonotone("a t shock has opposite effects on a pd below and a pd above one half")
    if (book.loans.owner[book.loans.random] >= book.singles).any():
        raise NotMonotone("the random losses of a pool's defaults are not inputs of their own")
    signs = np.where(down, -1.0, 1.0)
    by_loan = partial(_loan_units, book, signs, 1.0 if uncertain.min(initial=0) < 0 else -1.0)

    def parts(inputs: Matrix) -> Matrix:
        sums = np.zeros((len(certain), len(inputs)))
        np.add.at(sums, book.loans.component, by_loan(inputs).T)
        return sums.T / book.scale

    return MonotoneForm(
        book.shocked + book.factors + len(book) + int(book.loans.random.sum()),
        losses=lambda inputs: (by_loan(inputs).sum(axis=1) + book.certain_units) / book.scale,
        states=lambda inputs: parts(inputs) + certain,
        parts=parts,
    )


def _loan_units(book: Obligors, signs: Vector, shock_sign: float, inputs: Matrix) -> Matrix:
    ends = np.cumsum([book.shocked, book.factors, book.singles, len(book.pools)])
    shock, factors, singles, pools, losses = np.split(inputs, ends, axis=1)
    shocks = shock_quantile(book.df, shock_sign * shock) if book.shocked else np.ones((1, 1))
    blocks = [block for _, block in book.systematic(normal_of(factors) * signs)]
    margins = np.concatenate(blocks) - np.clip(book.barrier * shocks, -FAR, FAR)
    alone, pooled = np.s_[..., : book.singles], np.s_[..., book.singles :]
    margins[alone] = margins[alone] + book.own[alone] * normal_of(singles) > 0
    if book.pools.size:
        from scipy.stats import binom  # it takes seconds to import

        chances = special.ndtr(margins[pooled] / np.maximum(book.own[pooled], 1e-30))
        margins[pooled] = binom.isf(expit(-pools), book.pools, chances)
    units: Matrix = margins.take(book.loans.owner, axis=1) * book.loans.units
    if losses.size:
        random = np.flatnonzero(book.loans.random)
        rows, loans = np.nonzero(units[:, random])
        a, b = book.loans.shapes[random[loans]].T
        units[rows, random[loans]] *= special.betainccinv(a, b, expit(-losses[rows, loans]))
    return units
