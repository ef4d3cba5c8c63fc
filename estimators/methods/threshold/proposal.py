"""Samples whose largest component lies in a chosen band, and their weights.

Without a frailty, a component picked at random is put into the band and the others are drawn given
it. The weight then counts the components that could have been the one (Arbenz, Cambou and Hofert,
2014), and needs no probability of the copula. Components are oriented, so that up is adverse.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...arrays import Indices, Matrix, Vector, Words
from ...laws.copulas import Frailty
from ...models import AdditiveRisks, CopulaRisks
from ...numerics.logits import expit, logit, logit_of_normal
from ...points import Draws
from ..normals import GaussianMixture
from ..proposal import Proposal
from ..sample import Sample
from ..shares import DEFENSIVE_SHARE, allot
from .frailty import FrailtyBands


@dataclass(frozen=True, eq=False)
class Bands(Proposal):
    """Band k holds the logits above lower[k], up to upper[k]."""

    lower: Vector
    upper: Vector
    shares: Vector
    masses: Vector
    """The pilot's estimate of the probability from each lower end to the next."""
    mixture: GaussianMixture | None = None
    """If given, it alone draws the samples that reach no band but the first."""
    stratified: bool = True

    def points(self, model: CopulaRisks, draws: Draws) -> Matrix:
        """The first coordinate picks the band, and then the place in it."""
        further = model.dimension - model.copula.inputs
        points = draws.points(2 + max(model.copula.dim, model.copula.inputs) + further)
        points[:, 0] = draws.evenly(points[:, 0])
        if not self.stratified:
            points[:, 0] = draws.generator().uniform(2.0**-53, 1, len(draws))
        return points

    def sample(self, model: CopulaRisks, points: Matrix, keys: Words) -> Sample:
        chosen, points[:, 0] = allot(self.shares, points[:, 0])
        if frailty := _frailty_bands(model, self):
            oriented, weights = _by_frailty(
                frailty, self, chosen, points[:, : 2 + model.copula.dim]
            )
        else:
            oriented, weights = _by_one_component(model, self, chosen, points)
        further = logit(points[:, 2 + max(model.copula.dim, model.copula.inputs) :])
        logits = np.hstack([oriented * model.directions, further])
        if self.mixture:
            rows = chosen == 0
            scores = self.mixture.draw(points[rows, : 1 + model.dimension])
            logits[rows] = model.logits_of(logit_of_normal(scores))
            inside = self.of(_largest(model, logits[rows])) == 0
            weights[rows] = inside * self.mixture.weights(scores) / self.shares[0]
        if isinstance(model, AdditiveRisks):
            losses, parts_of = model.with_parts_at(logits, keys)
            sample = Sample(losses, weights, parts_of)
        else:
            sample = Sample(model.losses_at(logits), weights)
        return replace(sample, drivers_of=lambda rows: model.drivers_at(logits[rows]))

    def weights(self, model: CopulaRisks, scores: Matrix) -> Vector:
        places = self.of(largest_of(model, scores))
        weights = self._band_weights[places]
        if self.mixture:
            weights[places == 0] = self.mixture.weights(scores[places == 0]) / self.shares[0]
        return weights

    def work(self, model: CopulaRisks) -> int:
        return 200 + 30 * model.copula.dim + (self.mixture.work // 2 if self.mixture else 0)

    @property
    def weight_bound(self) -> float:
        if self.mixture:
            return float(1 / DEFENSIVE_SHARE / self.shares[0])
        return float(self._band_weights.max())

    @property
    def nested(self) -> bool:
        return bool(np.isinf(self.upper).all())

    @property
    def own_shares(self) -> Vector:
        return np.append(0.0, self.shares[1:]) if self.mixture else self.shares

    def of(self, logits: Matrix | Vector) -> Indices:
        """The last band whose lower end is below each logit."""
        return np.maximum(np.searchsorted(self.lower, logits) - 1, 0)

    @property
    def _band_weights(self) -> Vector:
        """About those of a sample, by the last band that its largest component reaches."""
        if not self.nested:
            return self.masses / self.shares
        densities = np.cumsum(self.own_shares / np.cumsum(self.masses[::-1])[::-1])
        return np.asarray(1 / np.maximum(densities, 1e-9))


def largest_of(model: CopulaRisks, scores: Matrix) -> Vector:
    """The logit of the largest component, from the normal scores of the inputs."""
    return _largest(model, model.logits_of(logit_of_normal(scores)))


def _largest(model: CopulaRisks, logits: Matrix) -> Vector:
    return np.asarray((logits[:, : model.copula.dim] * model.directions).max(axis=1))


def _by_frailty(
    frailty: FrailtyBands, bands: Bands, chosen: Indices, points: Matrix
) -> tuple[Matrix, Vector]:
    oriented, weights = frailty.draw(chosen, points)
    if not bands.nested:
        return oriented, weights / bands.shares[chosen]
    probabilities = np.maximum(frailty.probabilities, 1e-300)
    reached = np.maximum(bands.of(oriented.max(axis=1)), chosen)
    theorem_1 = 1 / np.maximum(np.cumsum(bands.own_shares / probabilities), 1e-9)[reached]
    return oriented, theorem_1 * (weights / probabilities[chosen])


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
    inputs = logit(points[:, 2 : 2 + model.copula.inputs])
    logits = model.copula.given_one(columns, values * model.directions[columns], inputs)
    oriented = logits * model.directions
    places = bands.of(oriented)
    places[rows, columns] = np.maximum(places[rows, columns], chosen) if bands.nested else chosen
    if bands.nested:
        densities = np.cumsum(bands.own_shares / widths)[places].sum(axis=1)
        return oriented, dim / np.maximum(densities, 1e-9)
    # A stratum rejects the samples in which another component lies beyond it.
    over = oriented > bands.upper[chosen, None]
    over[rows, columns] = False
    inside = np.sum((places == chosen[:, None]) & (oriented > bands.lower[0]), axis=1)
    return oriented, ~over.any(axis=1) * dim * (widths / bands.shares)[chosen] / np.maximum(
        inside, 1
    )


def frailty_of(model: CopulaRisks) -> Frailty | None:
    """That of the oriented components, if they have one."""
    if np.ptp(model.directions):
        return None
    return (model.copula if model.directions[0] > 0 else model.copula.flipped()).frailty


@lru_cache(maxsize=4)
def _frailty_bands(model: CopulaRisks, bands: Bands) -> FrailtyBands | None:
    frailty = frailty_of(model)
    return FrailtyBands(frailty, model.copula.dim, bands.lower, bands.upper) if frailty else None
