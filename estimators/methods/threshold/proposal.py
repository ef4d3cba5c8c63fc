"""Samples whose largest component lies in a chosen band, and their weights.

Without a frailty, a component picked at random is put into the band and the others are drawn given
it. The weight then counts the components that could have been the one (Arbenz, Cambou and Hofert,
2014), and needs no probability of the copula. A risk whose lower end does the harm counts reversed.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...laws.copulas import Frailty
from ...models import CopulaRisks
from ...numerics.logits import expit, logit, logit_of_normal
from ...points import Draws
from ..sample import Sample
from ..shares import allot
from ..survey import Normals
from .frailty import FrailtyBands

PLAIN_SHARE = 1 / 8  # of the samples that the normals serve


@dataclass(frozen=True, eq=False)
class Bands:
    """Band k holds the logits above lower[k], up to upper[k]."""

    lower: Vector
    upper: Vector
    shares: Vector
    normals: Normals | None = None
    """If given, it alone serves the samples that reach no band but the first."""

    @property
    def nested(self) -> bool:
        return bool(np.isinf(self.upper).all())

    @property
    def own_shares(self) -> Vector:
        return np.append(0.0, self.shares[1:]) if self.normals else self.shares

    def of(self, logits: Matrix | Vector) -> Indices:
        """The last band whose lower end is below each logit."""
        return np.maximum(np.searchsorted(self.lower, logits) - 1, 0)


def draw(model: CopulaRisks, bands: Bands, stratified: bool, draws: Draws) -> Sample:
    frailty = _frailty_bands(model, bands)
    points = draws.points(2 + max(model.copula.dim, model.copula.inputs))
    chosen, points[:, 0] = allot(bands.shares, draws.evenly(points[:, 0]))
    if not stratified:
        chosen, _ = allot(bands.shares, draws.generator().random(len(draws)))
    if frailty:
        harms, weights = _by_frailty(frailty, bands, chosen, points[:, : 2 + model.copula.dim])
    else:
        harms, weights = _by_one_component(model, bands, chosen, points)
    if bands.normals:
        rows = chosen == 0
        scores = bands.normals.draw(points[rows, : 1 + model.dimension], PLAIN_SHARE)
        harms[rows] = model.copula.from_inputs(logit_of_normal(scores)) * model.directions
        inside = bands.of(harms[rows].max(axis=1)) == 0
        weights[rows] = inside * bands.normals.weights(scores, PLAIN_SHARE) / bands.shares[0]
    logits = harms * model.directions
    additive = cast(Any, model)
    return Sample(model.losses_at(logits), weights, lambda rows: additive.parts_at(logits[rows]))


def _by_frailty(
    frailty: FrailtyBands, bands: Bands, chosen: Indices, points: Matrix
) -> tuple[Matrix, Vector]:
    harms, weights = frailty.draw(chosen, points)
    if not bands.nested:
        return harms, weights / bands.shares[chosen]
    probabilities = np.maximum(frailty.probabilities, 1e-300)
    reached = np.maximum(bands.of(harms.max(axis=1)), chosen)
    theorem_1 = 1 / np.maximum(np.cumsum(bands.own_shares / probabilities), 1e-9)[reached]
    return harms, theorem_1 * (weights / probabilities[chosen])


def _by_one_component(
    model: CopulaRisks, bands: Bands, chosen: Indices, points: Matrix
) -> tuple[Matrix, Vector]:
    dim, rows = model.copula.dim, np.arange(len(points))
    beyond, widths = expit(-bands.upper), expit(-bands.lower) - expit(-bands.upper)
    survivals = beyond[chosen] + widths[chosen] * np.maximum(1 - points[:, 0], 2.0**-53)
    columns, values = (
        (points[:, 1] * dim).astype(np.int64),
        -logit(np.minimum(survivals, 1 - 2e-16)),
    )
    logits = model.copula.given_one(
        columns, values * model.directions[columns], logit(points[:, 2 : 2 + model.dimension])
    )
    harms = logits * model.directions
    places = bands.of(harms)
    places[rows, columns] = np.maximum(places[rows, columns], chosen) if bands.nested else chosen
    if bands.nested:
        densities = np.cumsum(bands.own_shares / widths)[places].sum(axis=1)
        return harms, dim / np.maximum(densities, 1e-9)
    # A stratum rejects the samples in which another component lies beyond it.
    over = harms > bands.upper[chosen, None]
    over[rows, columns] = False
    inside = np.sum((places == chosen[:, None]) & (harms > bands.lower[0]), axis=1)
    return harms, ~over.any(axis=1) * dim * (widths / bands.shares)[chosen] / np.maximum(inside, 1)


def frailty_of(model: CopulaRisks) -> Frailty | None:
    """That of the risks as they do harm, if they have one."""
    if np.ptp(model.directions):
        return None
    return (model.copula if model.directions[0] > 0 else model.copula.flipped()).frailty


@lru_cache(maxsize=4)
def _frailty_bands(model: CopulaRisks, bands: Bands) -> FrailtyBands | None:
    frailty = frailty_of(model)
    return FrailtyBands(frailty, model.copula.dim, bands.lower, bands.upper) if frailty else None
