"""Integrating a t book's shock out.

Given the factors and the noise, each obligor defaults on one side of a critical value of the shock,
so the loss is a step function of it. A sample's scores are the factors', and last that of the noise
along the exposures.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...measures import Tail
from ...measures.tail import Tally
from ...models import Obligors
from ...numerics.gamma import shock_cdf
from ...points import Draws
from ..estimands import Estimands
from .kernel import deposit_parts


@dataclass(frozen=True)
class _Steps:
    """Some samples' losses, and their probabilities, by interval of the shock from the top."""

    rows: slice
    losses: Matrix
    masses: Matrix
    order: Indices
    """The obligors, as they change state from one interval to the next."""


def tail_of(book: Obligors, scores: Matrix, weights: Vector, tally: Tally, draws: Draws) -> Tail:
    loans = book.loans
    for steps in _follow(book, scores, draws):
        tally.add(steps.losses, masses := steps.masses * weights[steps.rows, None])
        if tally.sections is not None:
            sections = np.where(masses > 0, tally.sections.of(steps.losses), -1)
            cells = (np.argsort(steps.order, axis=1) + 1).astype(np.uint32)
            by_loan = loans.owner, loans.component, loans.units, book.scale
            deposit_parts(tally.parts, sections, masses, cells, book.barrier < 0, *by_loan)
    return tally.tail(len(draws))


def payoffs_of(book: Obligors, scores: Matrix, estimands: Estimands, draws: Draws) -> Matrix:
    """Their expectations over the shock, by sample and goal."""
    blocks = []
    for steps in _follow(book, scores, draws):
        each = estimands.payoffs(steps.losses.ravel()).reshape(
            *steps.losses.shape, len(estimands.points)
        )
        blocks.append(np.einsum("ij,ijg->ig", steps.masses, each))
    return np.concatenate(blocks)


def _follow(book: Obligors, scores: Matrix, draws: Draws) -> Iterator[_Steps]:
    rng, along = draws.generator(), book.units / (np.linalg.norm(book.units) or 1.0)
    barrier = np.where(book.barrier == 0, 1e-300, book.barrier)
    jumps = np.where(barrier < 0, -book.units, book.units)
    first = book.certain_units + book.units[barrier < 0].sum()
    for rows, systematic in book.systematic(scores[:, :-1]):
        noise = rng.standard_normal(systematic.shape)
        noise += np.outer(scores[rows, -1] - noise @ along, along)
        critical = np.maximum((systematic + book.own * noise) / barrier, 0)
        order = np.argsort(-critical, axis=1)
        below = shock_cdf(book.df, np.take_along_axis(critical, order, axis=1))
        masses = np.maximum(-np.diff(below, axis=1, prepend=1.0, append=0.0), 0)
        units = np.pad(np.cumsum(jumps[order], axis=1), ((0, 0), (1, 0))) + first
        yield _Steps(rows, units / book.scale, masses, order)
