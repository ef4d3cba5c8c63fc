"""A credit book with every obligor's noise as an input of its own (Lam, 2021, section 4.3)."""

from functools import partial

import numpy as np
from scipy import special

from ...arrays import Matrix, Vector
from ...numerics.logits import expit, normal_of
from ..monotone import MonotoneForm, NotMonotone
from .obligors import Obligors


def monotone_book(book: Obligors, certain: Vector) -> MonotoneForm:
    """Inputs: the factors, the obligors, and the random losses."""
    signs = book.orientation()
    if (book.loans.owner[book.loans.random] >= book.singles).any():
        raise NotMonotone("the random losses of a pool's defaults are not inputs of their own")
    if (book.loans.own_loading < 1).any():
        raise NotMonotone(
            "losses given default that follow the factors are not inputs of their own"
        )
    by_loan = partial(_loan_units, book, signs)

    def parts(inputs: Matrix) -> Matrix:
        sums = np.zeros((len(certain), len(inputs)))
        np.add.at(sums, book.loans.component * ~book.loans.is_candidate, by_loan(inputs).T)
        return sums.T / book.scale

    return MonotoneForm(
        book.law.dimension + len(book) + int(book.loans.ranks[1].sum()),
        losses=lambda inputs: (by_loan(inputs).sum(axis=1) + book.certain_units) / book.scale,
        states=lambda inputs: parts(inputs) + certain,
        drivers=lambda inputs: book.law.shown(
            book.law.from_inputs(inputs[:, : len(signs)] * signs)
        ),
        parts=parts,
    )


def _loan_units(book: Obligors, signs: Vector, inputs: Matrix) -> Matrix:
    ends = np.cumsum([book.law.dimension, book.singles, len(book.pools)])
    factors, singles, pools, losses = np.split(inputs, ends, axis=1)
    blocks = [block for _, block in book.distances(book.law.from_inputs(factors * signs))]
    values = np.concatenate(blocks, dtype=np.float64)
    alone, pooled = np.s_[..., : book.singles], np.s_[..., book.singles :]
    values[alone] = values[alone] + book.idiosyncratic[alone] * normal_of(singles) > 0
    if book.pools.size:
        from scipy.stats import binom  # it takes seconds to import

        chances = special.ndtr(values[pooled] / np.maximum(book.idiosyncratic[pooled], 1e-30))
        values[pooled] = binom.isf(expit(-pools), book.pools, chances)
    units: Matrix = values.take(book.loans.owner, axis=1) * book.loans.units
    if losses.size:
        random = np.flatnonzero(book.loans.random)
        rows, loans = np.nonzero(units[:, random])
        a, b = book.loans.shapes[random[loans]].T
        _, inputs_of = np.unique(book.loans.ranks[0][random], return_inverse=True)
        ranks = losses[rows, inputs_of[loans]]
        units[rows, random[loans]] *= special.betainccinv(a, b, expit(-ranks))
    return units
