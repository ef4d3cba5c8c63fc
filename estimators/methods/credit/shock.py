"""Integrating a t copula's shock out (Chan and Kroese, 2010), for a model with a `shock_integral`.

Given the normal factors and the noise, each obligor defaults on one side of a critical value of the
shock, so the loss is a step function of it. A sample's scores are those of the normal factors, and
last that of the noise along the exposures.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import special

from ...arrays import Indices, Matrix, Vector
from ...measures import Tail
from ...measures.tail import Tally
from ...models import FactorDefaults
from ...models.credit import LossNodes
from ...points import Draws


def check(model: FactorDefaults) -> None:
    if model.shock_integral is None:
        raise ValueError(
            "Integrating the shock out needs a t copula, fixed losses given default and no pools."
        )


def tail_of(
    model: FactorDefaults, scores: Matrix, weights: Vector, tally: Tally, draws: Draws
) -> Tail:
    for steps in _steps(model, scores, draws):
        tally.add(steps.losses, masses := steps.masses * weights[steps.rows, None])
        tally.keep_nodes(steps.losses, masses, partial(_drivers, model, scores[steps.rows]))
        if tally.sections is None:
            continue
        sections = tally.sections.of(steps.losses)
        if tally.parts.size:
            steps.add_parts(tally.parts, np.where(masses > 0, sections, -1), masses)
        if tally.drivers.size:
            _add_drivers(model, tally, steps, sections, scores[steps.rows], weights[steps.rows])
    return tally.tail(len(draws))


def payoffs_of(
    model: FactorDefaults, scores: Matrix, payoffs: Callable[[Vector], Matrix], draws: Draws
) -> Matrix:
    """By sample, the expectation over the shock of each column that `payoffs` makes of losses."""
    blocks = []
    for steps in _steps(model, scores, draws):
        each = payoffs(steps.losses.ravel())
        each = each.reshape(*steps.losses.shape, each.shape[1])
        blocks.append(np.einsum("ij,ijg->ig", steps.masses, each))
    return np.concatenate(blocks)


def _add_drivers(
    model: FactorDefaults,
    tally: Tally,
    steps: LossNodes,
    sections: Indices,
    scores: Matrix,
    weights: Vector,
) -> None:
    """Neighbouring steps in one section count as one, with the shock at its mean over their range.

    With a = df / 2 and the regularised incomplete gamma function P,
    E[S; S < s] = E[S] P(a + 1/2, a s^2).
    """
    rows, nodes = np.nonzero(np.diff(sections, axis=1, prepend=-2))
    below = np.cumsum(steps.masses[:, ::-1], axis=1)[:, ::-1][rows, nodes].clip(max=1.0)
    shape = model.factor_law.df / 2
    moments = special.gammainc(shape + 0.5, special.gammaincinv(shape, below))
    moments *= special.poch(shape, 0.5) / math.sqrt(shape)
    continues = np.append(rows[1:] == rows[:-1], False)
    masses, moments = (x - np.roll(x, -1) * continues for x in (below, moments))

    def drivers(some: Indices) -> Matrix:
        known = _drivers(model, scores, rows[some], nodes[some])
        return np.where(np.isnan(known), (moments[some] / masses[some])[:, None], known)

    tally.add_drivers(steps.losses[rows, nodes], masses * weights[rows], drivers)


def _drivers(model: FactorDefaults, scores: Matrix, rows: Indices, nodes: Indices) -> Matrix:
    """A node stands for a whole range of the shock, which so has no value."""
    return model.factor_law.shown(np.column_stack([np.full(len(rows), np.nan), scores[rows, :-1]]))


def _steps(model: FactorDefaults, scores: Matrix, draws: Draws) -> Iterator[LossNodes]:
    assert model.shock_integral, "check comes first"
    return model.shock_integral(scores, draws.generator())
